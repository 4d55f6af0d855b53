-- Each step's forecast as the last re-plan corrected it by the latest readings.
-- published by day of: time
SELECT * FROM intraday_forecast_rows
