-- Errors of the published forecasts by local day, for the steps that have a reading so far. A step is scored by the
-- newest issue before it. Persistence is the same time on the latest day whose reading had arrived at that issue.
-- The report has the same in sunplan/publish/report/quality.py, where it is quicker; a test holds the two together.
WITH calendar AS (
    -- Joining on these times turns a filter on `day` into one on `time`, so that the other days are not scored.
    SELECT timezone, time, timezone(timezone, time)::DATE AS day
    FROM (SELECT DISTINCT timezone FROM sites), (SELECT DISTINCT time FROM forecasts)
),
issued AS (
    SELECT forecasts.*, day, meter_delay_minutes
    FROM forecasts JOIN sites USING (site_id) JOIN calendar USING (timezone, time)
    WINDOW issue AS (PARTITION BY site_id, target, day, issued_at)
    QUALIFY issued_at = max(CASE WHEN issued_at <= time THEN issued_at END)
        OVER (PARTITION BY site_id, target, day, time)
        -- An issue from before a change of step has no readings to match. A few gaps do not make it one.
        AND epoch(max(time) OVER issue - min(time) OVER issue) / 60 / sites.step_minutes
            BETWEEN count(*) OVER issue - 1 AND 1.4 * (count(*) OVER issue - 1)
),
setups AS (
    SELECT
        site_id,
        valid_from,
        valid_to,
        kwp IS NOT NULL AS exports,
        battery_kwh IS NOT NULL AND site_id IN (SELECT site_id FROM readings WHERE battery_kw IS NOT NULL)
            AS meters_battery
    FROM site_setups
),
actuals AS NOT MATERIALIZED (
    SELECT
        site_id,
        time,
        step_minutes,
        pv_kw AS pv,
        CASE WHEN load_kw IS NOT NULL THEN greatest(load_kw - coalesce(deferrable_kw, 0), 0) END AS load,
        -- A flow without a reading is zero only if the site lacks it. A battery that is never metered stays in.
        CASE WHEN load_kw IS NULL THEN
            import_kw - coalesce(deferrable_kw, 0)
            - coalesce(export_kw, CASE WHEN NOT exports THEN 0 END)
            - coalesce(battery_kw, CASE WHEN NOT meters_battery THEN 0 END)
        END AS net
    FROM readings JOIN setups USING (site_id)
    WHERE valid_from <= time AND time < valid_to
),
steps AS (
    SELECT
        issued.*,
        CASE target WHEN 'pv' THEN later.pv WHEN 'load' THEN later.load ELSE later.net END AS actual_kw,
        ceil((epoch(time - issued_at) + 60 * (later.step_minutes + meter_delay_minutes)) / 86400)::BIGINT AS days_back
    FROM issued JOIN actuals AS later USING (site_id, time)
),
compared AS (
    SELECT
        steps.*,
        abs(q50_kw - actual_kw) AS miss_kw,
        abs(CASE target WHEN 'pv' THEN earlier.pv WHEN 'load' THEN earlier.load ELSE earlier.net END - actual_kw)
            AS persistence_miss_kw
    FROM steps
    LEFT JOIN actuals AS earlier
        ON earlier.site_id = steps.site_id
        AND earlier.time = make_timestamptz(epoch_us(steps.time) - 86400000000 * days_back)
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
