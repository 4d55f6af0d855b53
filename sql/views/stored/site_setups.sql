-- Each site's equipment and tariff over time; `settings` has all of it as JSON.
SELECT * EXCLUDE (grid_offset_minutes, pv_from, battery_from)
FROM site_rows JOIN setup_rows USING (site_id)
