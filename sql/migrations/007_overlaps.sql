ALTER TABLE meter_rows ADD COLUMN overlapped BOOLEAN DEFAULT true;
ALTER TABLE weather_rows ADD COLUMN overlapped BOOLEAN DEFAULT true;
