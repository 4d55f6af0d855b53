-- Whether another row has the same key. Views merge only those, which makes reading several times quicker.
ALTER TABLE meter_rows ADD COLUMN overlapped BOOLEAN DEFAULT true;
ALTER TABLE weather_rows ADD COLUMN overlapped BOOLEAN DEFAULT true;
