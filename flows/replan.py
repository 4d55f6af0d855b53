"""New plans from the latest readings."""

from datetime import UTC, datetime
from pathlib import Path

import polars as pl
from prefect import flow

from schemas.schedules import SCHEDULES
from schemas.tables import empty
from sunplan.dispatch.day_ahead import first_steps, plan_ahead
from sunplan.dispatch.posing import is_planned
from sunplan.known import shards
from sunplan.store.results import store_results
from sunplan.workspace import Workspace
from tasks.dispatch import load_replan
from tasks.publish import publish
from tasks.savings import settle_plans
from tasks.shards import map_shards


@flow(name="replan")
def replan(workspace_root: Path, now: datetime | None = None, site_ids: list[str] | None = None) -> pl.DataFrame:
    """Plan from `now` to the end of the last forecast day. Returns each site's first step, and when its plan ends."""
    workspace, now = Workspace(workspace_root), (now or datetime.now(UTC)).astimezone(UTC).replace(microsecond=0)
    fleet = workspace.fleet()
    sites = [site for site in fleet.select(site_ids) if any(map(is_planned, site.setups))]
    jobs = (load_replan(workspace, shard, now) for shard in shards(sites))
    orders = [first_steps(empty(SCHEDULES))]
    for schedules in map_shards(plan_ahead, jobs, fleet.dask):
        store_results(workspace, "schedules", SCHEDULES.validate(schedules))
        orders.append(first_steps(schedules))
    settle_plans(workspace)
    publish(workspace)
    return pl.concat(orders).sort("site_id")
