-- Meter readings at the site's step. Load that is not metered is derived from the other flows.
-- published by day of: time
WITH newest AS (
    SELECT site_id, time, step_minutes, COLUMNS('_kw$|^soc$'), import_id
    FROM meter_rows
    WHERE on_grid AND NOT overlapped
    UNION ALL
    SELECT
        site_id,
        time,
        max(step_minutes) AS step_minutes,
        arg_max(COLUMNS('_kw$|^soc$'), import_id),
        max(import_id) AS import_id
    FROM meter_rows
    WHERE on_grid AND overlapped
    GROUP BY site_id, time
),
balanced AS (
    SELECT
        newest.*,
        import_kw
        + CASE
            WHEN pv_kw IS NOT NULL THEN pv_kw - export_kw
            -- An export register may hide PV that the fleet file does not know of.
            WHEN export_kw IS NULL AND (pv_from IS NULL OR time < pv_from) THEN 0
        END
        - coalesce(battery_kw, CASE WHEN battery_from IS NULL OR time < battery_from THEN 0 END) AS balance_kw
    FROM newest LEFT JOIN site_rows USING (site_id)
)
SELECT
    site_id,
    time,
    step_minutes,
    pv_kw,
    -- Two meters never agree exactly; a balance well below zero is no load at all, but a fault.
    coalesce(load_kw, CASE WHEN balance_kw >= -0.05 * abs(coalesce(pv_kw, 0)) THEN greatest(balance_kw, 0) END)
        AS load_kw,
    import_kw,
    export_kw,
    battery_kw,
    soc,
    deferrable_kw,
    import_id
FROM balanced
