-- Each site's newest typical year. Its months come from different years.
SELECT * EXCLUDE (import_id), import_id
FROM typical_weather_rows
QUALIFY import_id = max(import_id) OVER (PARTITION BY site_id)
