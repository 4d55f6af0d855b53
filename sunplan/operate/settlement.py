"""Keeping the views of savings and bills up to date."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from sunplan.core.sites import shards
from sunplan.core.time_grid import DAY, TimeGrid, local_day, midnight
from sunplan.operate.progress import stage
from sunplan.schemas.fleet import Site
from sunplan.store.devices import first_arrival_day
from sunplan.store.history import load_history
from sunplan.store.savings import last_settlements, mark_settled, plans_in_force, store_settlements, unsettled_days
from sunplan.workspace import Workspace

# A bill takes some milliseconds for each site and month. A larger fleet's wait for `score`, or for a query.
_SITES_BILLED_AT_ONCE = 50


def settle_readings(workspace: Workspace) -> None:
    """Work out what new readings and prices mean for the savings, and for the bills of a fleet that is not large."""
    settle_plans(workspace)
    if len(workspace.fleet().sites) <= _SITES_BILLED_AT_ONCE:
        from sunplan.store.bills import update_bills

        with stage("Working out the bills"):
            update_bills(workspace)


@stage("Working out what past plans saved")
def settle_plans(workspace: Workspace) -> None:
    """Settle the days whose plans, readings or prices have changed."""
    unsettled, progress = unsettled_days(workspace)
    firsts = unsettled.with_columns(first=pl.col("day").min().over("site_id"))
    for (first,), days in firsts.partition_by("first", as_dict=True, include_key=False).items():
        ids = set(days["site_id"])
        for sites in shards(site for site in workspace.fleet().sites if site.id in ids):
            inputs = days.filter(pl.col("site_id").is_in([site.id for site in sites]))
            ends = (midnight(day, "UTC") for day in (first, max(inputs["day"]) + DAY))
            first_day, last_day = (local_day(moment, sites[0].timezone) for moment in ends)
            _settle_shard(workspace, sites, first_day, last_day, inputs)
    if len(unsettled):
        mark_settled(workspace, progress)


def _settle_shard(workspace: Workspace, sites: Sequence[Site], first: date, last: date, inputs: pl.DataFrame) -> None:
    # These bring the solver, which most imports do not need.
    from sunplan.billing.tariff import first_day_needed
    from sunplan.evaluate.savings import PLAN_COLUMNS, settle

    # What a car takes now it would have taken on arrival, so the days since then are settled again.
    first = min(first, first_arrival_day(workspace, sites, first))
    time_grid = TimeGrid.of_days(sites[0], first, last)
    since = first_day_needed(sites, first)
    history = load_history(workspace, sites, TimeGrid.of_days(sites[0], since, last), with_weather=False)
    plans = plans_in_force(workspace, sites, time_grid, PLAN_COLUMNS)
    rows = settle(history, first, last, plans, last_settlements(workspace, sites, first))
    store_settlements(workspace, sites, first, rows, inputs)
