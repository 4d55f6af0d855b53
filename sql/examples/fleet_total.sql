-- The fleet's expected energy by UTC hour. `sites` shows when a site is missing from the sum.
-- For the total's band, see the view `latest_fleet_forecasts`.
SELECT
    time_bucket(INTERVAL 1 HOUR, time) AS hour,
    target,
    round(sum(mean_kw * interval_minutes / 60), 2) AS energy_kwh,
    count(DISTINCT site_id) AS sites
FROM latest_forecasts JOIN sites USING (site_id)
GROUP BY hour, target
ORDER BY hour, target;
