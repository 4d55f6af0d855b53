-- The newest total for each site, target and day, and for the fleet.
SELECT * FROM daily_forecasts QUALIFY issued_at = max(issued_at) OVER (PARTITION BY site_id, target, day)
