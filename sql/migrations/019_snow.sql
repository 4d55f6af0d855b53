ALTER TABLE weather_rows ADD COLUMN snowfall_cm DOUBLE;
ALTER TABLE weather_rows ADD COLUMN snow_depth_m DOUBLE;
ALTER TABLE typical_weather_rows ADD COLUMN snowfall_cm DOUBLE;
ALTER TABLE typical_weather_rows ADD COLUMN snow_depth_m DOUBLE;
