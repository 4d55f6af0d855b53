-- Every issue's power of the whole fleet, for each step.
-- published by day of: issued_at
SELECT * FROM fleet_forecast_rows
