-- Every time for which a car was plugged in: from files, and else from its plug state and its charger's meter.
WITH changes AS (
    SELECT site_id, device, time, plugged FROM device_readings WHERE plugged IS NOT NULL
    QUALIFY plugged IS DISTINCT FROM lag(plugged) OVER (PARTITION BY site_id, device ORDER BY time)
),
seen AS (
    SELECT site_id, device, time AS arrival, lead(time) OVER (PARTITION BY site_id, device ORDER BY time) AS departure
    FROM changes
    QUALIFY plugged = 1
),
-- An interval counts for the last stay that began before its end.
charged AS (
    SELECT site_id, device, arrival, sum(power_kw * step_minutes / 60) AS energy_kwh
    FROM (SELECT *, time + to_minutes(step_minutes) AS until FROM device_readings WHERE power_kw IS NOT NULL) AS metered
    ASOF JOIN (SELECT *, arrival + INTERVAL 1 SECOND AS until FROM seen) AS begun USING (site_id, device, until)
    WHERE departure IS NULL OR time < departure
    GROUP BY ALL
)
SELECT site_id, device, arrival, departure, energy_kwh, 'file' AS source FROM imported_stays
UNION ALL
SELECT site_id, device, arrival, departure, energy_kwh, 'plug state'
FROM seen LEFT JOIN charged USING (site_id, device, arrival)
WHERE NOT EXISTS (
    FROM imported_stays AS loaded
    WHERE loaded.site_id = seen.site_id AND loaded.device = seen.device
        AND loaded.departure > seen.arrival AND loaded.arrival < coalesce(seen.departure, 'infinity')
)
