-- Each metered battery's capacity and efficiency beside the fleet file's, as of the last `sunplan score`.
SELECT * FROM battery_estimate_rows
