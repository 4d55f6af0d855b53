"""Keeping the view `battery_estimates` up to date."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from sunplan.core.sites import configs_on, shards
from sunplan.core.time_grid import DAY, TimeGrid, local_day
from sunplan.schemas.fleet import Site
from sunplan.store.connection import frame
from sunplan.store.history import read_meter
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace


def estimate_batteries(workspace: Workspace) -> list[str]:
    """Estimate each battery whose power and state of charge are metered. Returns a line for each warning."""
    with read_connection(workspace) as db:
        last_read = dict(frame(db, "SELECT site_id, max(time) FROM meter_rows WHERE soc >= 0 GROUP BY ALL").rows())
    by_last_day: dict[date, list[Site]] = {}
    for site in workspace.fleet().sites:
        if site.id in last_read and site.on(day := local_day(last_read[site.id], site.timezone)).battery:
            by_last_day.setdefault(day, []).append(site)
    rows = [
        row for day, sites in by_last_day.items() for shard in shards(sites) for row in _rows(workspace, shard, day)
    ]
    with transaction(workspace) as db:
        db.register("estimated", pl.DataFrame(rows, schema=frame(db, "FROM battery_estimate_rows LIMIT 0").schema))
        db.execute("DELETE FROM battery_estimate_rows; INSERT INTO battery_estimate_rows BY NAME FROM estimated")
    return [f"{row['site_id']}: {row['warning']}" for row in rows if row["warning"]]


def _rows(workspace: Workspace, sites: Sequence[Site], last: date) -> Iterator[dict[str, Any]]:
    # This brings the planner, which a fleet without metered batteries does not need.
    from sunplan.evaluate.battery_estimate import ESTIMATED_DAYS, estimate_battery

    time_grid = TimeGrid.of_days(sites[0], last - (ESTIMATED_DAYS - 1) * DAY, last)
    with read_connection(workspace) as db:
        meter = read_meter(db, sites, time_grid)
    unread = np.full((len(sites), len(time_grid)), np.nan)
    for row, site in enumerate(sites):
        battery_kw, soc, pv_kw = (meter.get(name, unread)[row].copy() for name in ("battery_kw", "soc", "pv_kw"))
        battery = site.on(last).battery
        assert battery, "the caller chose the sites that have one"
        for config, span in configs_on(site, time_grid):
            if not config.battery or config.battery.kwh != battery.kwh:  # those are another battery's readings
                soc[span] = np.nan
        if estimate := estimate_battery(battery, time_grid.hours, battery_kw, soc, pv_kw):
            yield {"site_id": site.id, "day": last, **asdict(estimate), "warning": estimate.warning}
