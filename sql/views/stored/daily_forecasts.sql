-- Every issue's energy for each local day, of each site and of the fleet.
-- published by day of: issued_at
SELECT * FROM daily_forecast_rows
