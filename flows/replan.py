"""The flow that makes new plans from the latest readings."""

import logging
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path

import polars as pl

from sunplan.core.sites import SHARD_SITES, shards
from sunplan.cycle.shard import ShardOutputs, first_orders, plan_again
from sunplan.workspace import Workspace
from tasks.cycle import load_replan_inputs, store_outputs, thin_replans
from tasks.publish import publish
from tasks.runtime import flow, map_shards

log = logging.getLogger("sunplan.replan")


@flow(name="replan")
def replan(workspace_root: Path, now: datetime | None = None, site_ids: list[str] | None = None) -> pl.DataFrame:
    """Correct today's forecasts and plan from `now` on. Returns the sites' `first_orders`."""
    workspace, now = Workspace(workspace_root), (now or datetime.now(UTC)).astimezone(UTC).replace(microsecond=0)
    fleet = workspace.fleet()

    batches = shards(fleet.select(site_ids))
    inputs = ((load_replan_inputs(workspace, shard, now),) for shard in batches)
    orders = [first_orders(ShardOutputs())]  # so that a fleet without batteries gets the same columns
    sites = sum(map(len, batches))
    for done, outputs in zip(
        accumulate(map(len, batches)), map_shards(plan_again, inputs, fleet.dask, sites), strict=True
    ):
        store_outputs(workspace, outputs, repeats=True)
        orders.append(first_orders(outputs))
        if sites > SHARD_SITES:
            log.info("%d of %d sites done", done, sites)

    publish(workspace, settle=True)
    thin_replans(workspace, now)  # last, since the hand-off should not wait for it
    return pl.concat(orders).sort("site_id")
