-- What past plans cost according to the meter, by site and local day, and what they saved against having no battery
-- and against the inverter's own rule.
SELECT
    site_id,
    day,
    currency,
    basis,
    settled_steps,
    cost,
    cost_without_battery,
    cost_self_consumption,
    round(cost_without_battery - cost, 6) AS saving,
    round(cost_self_consumption - cost, 6) AS saving_over_self_consumption,
    complete,
    -- The peak of part of a day counts once a complete day follows. Until then, the peak that it avoids may be to come.
    CASE WHEN complete THEN saving WHEN day < last_complete_day THEN coalesce(counted_saving, 0) ELSE 0 END
        AS counted_saving,
    CASE
        WHEN complete THEN saving_over_self_consumption
        WHEN day < last_complete_day THEN coalesce(counted_saving_over_self_consumption, 0)
        ELSE 0
    END AS counted_saving_over_self_consumption,
    cost_unplanned,
    round(cost_unplanned - cost_without_battery, 6) AS saving_by_devices
FROM (
    -- A day that was settled before `complete` was stored is judged by its number of steps.
    SELECT *, max(day) FILTER (complete) OVER (PARTITION BY site_id) AS last_complete_day
    FROM (
        SELECT settled.* REPLACE (coalesce(complete, settled_steps * step_minutes >= 23 * 60) AS complete)
        FROM settlement_rows AS settled LEFT JOIN site_rows USING (site_id)
    )
)
