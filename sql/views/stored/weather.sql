-- Every issue of the weather forecast, and observations, at the step they came in.
-- published by day of: time
SELECT site_id, issued_at, time, step_minutes, COLUMNS('_(wm2|c|pct|ms|hpa|mm|cm|m)$'), import_id
FROM weather_rows
WHERE NOT overlapped
UNION ALL
SELECT
    site_id,
    issued_at,
    time,
    step_minutes,
    arg_max(COLUMNS('_(wm2|c|pct|ms|hpa|mm|cm|m)$'), import_id),
    max(import_id) AS import_id
FROM weather_rows
WHERE overlapped
GROUP BY site_id, issued_at, time, step_minutes
