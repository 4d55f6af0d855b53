-- Each site's last forecast day, which is tomorrow once the daily cycle has run.
-- The band adds up each step's 10 % and 90 % quantiles, so it is wider than the day's own 80 % band.
SELECT
    site_id,
    timezone(timezone, time)::DATE AS day,
    round(sum(mean_kw * step_minutes / 60) FILTER (target = 'pv'), 1) AS pv_kwh,
    round(sum(q10_kw * step_minutes / 60) FILTER (target = 'pv'), 1) AS pv_low_kwh,
    round(sum(q90_kw * step_minutes / 60) FILTER (target = 'pv'), 1) AS pv_high_kwh,
    round(sum(mean_kw * step_minutes / 60) FILTER (target = 'load'), 1) AS load_kwh,
    string_agg(DISTINCT fallback, '; ') AS fallback
FROM latest_forecasts JOIN sites USING (site_id)
GROUP BY site_id, day
QUALIFY day = max(day) OVER (PARTITION BY site_id)
ORDER BY site_id;
