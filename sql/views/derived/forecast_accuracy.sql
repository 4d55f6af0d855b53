-- Errors of the published forecasts by local day, for the steps that have a reading so far. A step is scored by the
-- newest issue before it. Persistence is the same time on the latest day that was metered when that issue was made.
WITH actuals AS (
    SELECT
        site_id,
        time,
        step_minutes,
        pv_kw AS pv,
        CASE WHEN load_kw IS NOT NULL THEN greatest(load_kw - coalesce(deferrable_kw, 0), 0) END AS load,
        import_kw - coalesce(export_kw, 0) - coalesce(battery_kw, 0) - coalesce(deferrable_kw, 0) AS net
    FROM readings
),
issued AS (
    SELECT * FROM forecasts
    WHERE issued_at <= time
    QUALIFY issued_at = max(issued_at) OVER (PARTITION BY site_id, target, time)
),
steps AS (
    SELECT
        issued.*,
        CASE target WHEN 'pv' THEN later.pv WHEN 'load' THEN later.load ELSE later.net END AS actual_kw,
        make_timestamptz(
            epoch_us(time) - 86400000000 * ceil((epoch(time - issued_at) + 60 * later.step_minutes) / 86400)::BIGINT
        ) AS persisted_time
    FROM issued JOIN actuals AS later USING (site_id, time)
),
compared AS (
    SELECT
        steps.*,
        timezone(sites.timezone, steps.time)::DATE AS day,
        abs(q50_kw - actual_kw) AS miss_kw,
        abs(CASE target WHEN 'pv' THEN earlier.pv WHEN 'load' THEN earlier.load ELSE earlier.net END - actual_kw)
            AS persistence_miss_kw
    FROM steps
    JOIN sites USING (site_id)
    LEFT JOIN actuals AS earlier ON earlier.site_id = steps.site_id AND earlier.time = persisted_time
    WHERE actual_kw IS NOT NULL
)
SELECT
    site_id,
    target,
    day,
    arg_max(model, (q95_kw, time)) AS model,
    arg_max_null(model_version, (q95_kw, time)) AS model_version,
    min(fallback) AS fallback,
    count(*) AS steps,
    avg(actual_kw) AS actual_kw,
    avg(miss_kw) AS mae_kw,
    sqrt(avg((mean_kw - actual_kw) ** 2)) AS rmse_kw,
    avg(mean_kw - actual_kw) AS bias_kw,
    avg(
        greatest(0.05 * (actual_kw - q05_kw), 0.95 * (q05_kw - actual_kw))
        + greatest(0.10 * (actual_kw - q10_kw), 0.90 * (q10_kw - actual_kw))
        + greatest(0.25 * (actual_kw - q25_kw), 0.75 * (q25_kw - actual_kw))
        + 0.5 * miss_kw
        + greatest(0.75 * (actual_kw - q75_kw), 0.25 * (q75_kw - actual_kw))
        + greatest(0.90 * (actual_kw - q90_kw), 0.10 * (q90_kw - actual_kw))
        + greatest(0.95 * (actual_kw - q95_kw), 0.05 * (q95_kw - actual_kw))
    ) / 7 AS pinball_kw,
    100 * avg((actual_kw BETWEEN q10_kw AND q90_kw)::INTEGER) FILTER (target <> 'pv' OR q95_kw > 0) AS coverage_80,
    avg(persistence_miss_kw) AS persistence_mae_kw,
    1 - avg(miss_kw) FILTER (persistence_miss_kw IS NOT NULL) / nullif(avg(persistence_miss_kw), 0) AS skill
FROM compared
GROUP BY site_id, target, day
