-- What was measured at each flexible load. Each value is that of the newest import that has one.
-- published by day of: time
SELECT site_id, device, time, step_minutes, power_kw, plugged, soc, temp_c, import_id FROM device_rows WHERE NOT overlapped
UNION ALL
SELECT
    site_id,
    device,
    time,
    arg_max(step_minutes, (power_kw IS NOT NULL, import_id)),
    arg_max(COLUMNS(['power_kw', 'plugged', 'soc', 'temp_c']), import_id),
    max(import_id)
FROM device_rows
WHERE overlapped
GROUP BY site_id, device, time
