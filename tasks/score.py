"""Tasks that score the published forecasts, and bill the readings."""

from sunplan.operate import battery_estimates, scoring
from sunplan.store import bills
from tasks.runtime import warehouse_task

recent_accuracy = warehouse_task(scoring.recent_accuracy)
flag_drift = warehouse_task(scoring.flag_drift)
estimate_batteries = warehouse_task(battery_estimates.estimate_batteries)
update_bills = warehouse_task(bills.update_bills)
