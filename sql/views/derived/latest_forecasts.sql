-- The newest forecast for each site, target and time. An older one on another step gives way for the whole hour.
SELECT *
FROM forecasts
QUALIFY issued_at = max(issued_at) OVER (PARTITION BY site_id, target, time)
    AND interval_minutes
    = arg_max(interval_minutes, issued_at) OVER (PARTITION BY site_id, target, epoch_us(time) // 3600000000)
