-- Each site's newest first day, which is tomorrow once the daily cycle has run, with the 80 % band of its PV.
WITH fallbacks AS (
    SELECT site_id, issued_at, string_agg(DISTINCT fallback, '; ') AS fallback
    FROM forecasts WHERE lead_days = 1
    GROUP BY ALL
)
SELECT
    site_id,
    day,
    round(sum(mean_kwh) FILTER (target = 'pv'), 1) AS pv_kwh,
    round(sum(q10_kwh) FILTER (target = 'pv'), 1) AS pv_low_kwh,
    round(sum(q90_kwh) FILTER (target = 'pv'), 1) AS pv_high_kwh,
    round(sum(mean_kwh) FILTER (target = 'load'), 1) AS load_kwh,
    any_value(fallback) AS fallback
FROM latest_daily_forecasts JOIN fallbacks USING (site_id, issued_at)
WHERE lead_days = 1
GROUP BY site_id, day
QUALIFY day = max(day) OVER (PARTITION BY site_id)
ORDER BY site_id;
