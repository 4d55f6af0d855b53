"""Each flexible load's newest plan and its readings on the charted days."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats
from sunplan.core.sites import shards
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.history.devices import DeviceHistory, Readings
from sunplan.publish.report.windows import CHARTED_DAYS
from sunplan.schemas.cars import BASES
from sunplan.schemas.fleet import Site
from sunplan.store.connection import among, frame
from sunplan.store.devices import read_devices
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

_PLANNED = ("power_kw", "needed_kwh", "soc", "temp_c", "basis")  # the last as its place among BASES


@dataclass(frozen=True)
class ChartedDevice:
    """One flexible load on a site's page."""

    name: str
    kind: str
    series: dict[str, Floats]  # each (charted steps,), NaN where missing


def charted_devices(workspace: Workspace, sites: Sequence[Site], day: date) -> dict[str, list[ChartedDevice]]:
    """By site id, the flexible loads that each has on `day`."""
    charted = {}
    for shard in shards(site for site in sites if site.on(day).has_flexible_loads):
        time_grid = TimeGrid.of_days(shard[0], day - (CHARTED_DAYS - 1) * DAY, day)
        query = f"""SELECT site_id, device, time, {", ".join(_PLANNED)} FROM latest_device_schedules
            WHERE {among("site_id", [site.id for site in shard])} AND time >= ? AND time < ? AND step_minutes = ?"""
        with read_connection(workspace) as db:
            rows = frame(db, query, [time_grid.start, time_grid.end, time_grid.step_minutes])
            histories = read_devices(db, shard, time_grid)
        rows = rows.with_columns(pl.col("basis").cast(pl.Enum(BASES), strict=False).to_physical())
        plans = rows.partition_by("site_id", "device", as_dict=True)
        for site in shard:
            kinds, own = {name: kind for kind, name, _ in site.on(day).devices_under()}, histories.get(site.id, {})
            charted[site.id] = [
                ChartedDevice(
                    name,
                    kind,
                    _series(plans.get((site.id, name), rows.clear()), own.get(name, DeviceHistory()), time_grid),
                )
                for name, kind in kinds.items()
            ]
    return charted


def _series(plan: pl.DataFrame, history: DeviceHistory, time_grid: TimeGrid) -> dict[str, Floats]:
    planned = np.full((len(_PLANNED), len(time_grid)), np.nan)
    planned[:, time_grid.indices(plan["time"])] = plan.select(pl.col(_PLANNED).cast(pl.Float64)).to_numpy().T
    measured = {f"{name}_actual": _last_in_each_step(own, time_grid) for name, own in history.states.items()}
    return dict(zip(_PLANNED, planned, strict=True)) | measured | {"power_kw_actual": history.metered_kw(time_grid)}


def _last_in_each_step(readings: Readings, time_grid: TimeGrid) -> Floats:
    values = np.full(len(time_grid), np.nan)
    steps = ((readings.seconds - time_grid.start.timestamp()) // (60 * time_grid.step_minutes)).astype(int)
    within = (steps >= 0) & (steps < len(time_grid))
    values[steps[within]] = readings.values[within]
    return values
