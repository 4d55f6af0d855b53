-- Energy that a file gave per day. It is never spread over hours.
SELECT site_id, day, arg_max(COLUMNS('_kwh$'), import_id), max(import_id) AS import_id
FROM daily_total_rows
GROUP BY site_id, day
