-- Forecast and measured energy by local day, over the steps that have both.
WITH paired AS (
    SELECT
        site_id,
        target,
        timezone(timezone, time)::DATE AS day,
        readings.step_minutes / 60 AS hours,
        mean_kw,
        CASE target
            WHEN 'pv' THEN pv_kw
            WHEN 'load' THEN load_kw - coalesce(deferrable_kw, 0)
        END AS actual_kw
    FROM latest_forecasts JOIN readings USING (site_id, time) JOIN sites USING (site_id)
)
SELECT
    site_id,
    target,
    day,
    count(*) AS steps,
    round(sum(mean_kw * hours), 1) AS forecast_kwh,
    round(sum(actual_kw * hours), 1) AS actual_kwh,
    round(avg(abs(mean_kw - actual_kw)), 3) AS mae_kw
FROM paired
WHERE actual_kw IS NOT NULL
GROUP BY site_id, target, day
ORDER BY day DESC, site_id, target;
