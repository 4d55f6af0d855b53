"""Tasks that load what a shard's forecasts and plans need, and store the results."""

from sunplan.operate import cycle, retention, totals
from tasks.runtime import warehouse_task

load_inputs = warehouse_task(cycle.load_inputs)
load_replan_inputs = warehouse_task(cycle.load_replan_inputs)
store_outputs = warehouse_task(cycle.store_outputs)
store_fleet_forecast = warehouse_task(totals.store_fleet_forecast)
is_metered = warehouse_task(cycle.is_metered)
thin_replans = warehouse_task(retention.thin_replans)
