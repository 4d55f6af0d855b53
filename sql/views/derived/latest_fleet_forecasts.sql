-- The fleet's newest forecast for each target and time. A newer issue replaces the whole span that it covers.
WITH issues AS (
    SELECT target, issued_at, min(time) AS first_time, max(time + to_minutes(interval_minutes)) AS end_time
    FROM fleet_forecasts
    GROUP BY ALL
)
SELECT own.*
FROM fleet_forecasts AS own
ANTI JOIN issues ON issues.target = own.target AND issues.issued_at > own.issued_at
    AND own.time >= issues.first_time AND own.time < issues.end_time
