"""Reading a shard's readings, weather and prices out of the warehouse, as arrays on its time grid."""

import logging
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats
from sunplan.core.resample import resample
from sunplan.core.sites import shards
from sunplan.core.time_grid import TimeGrid, local_day
from sunplan.history.prices import align_prices
from sunplan.history.snapshot import History, SpotPrices
from sunplan.history.weather import align_weather
from sunplan.schemas.columns import METER_VALUES, WEATHER_VALUES
from sunplan.schemas.fleet import Site
from sunplan.store.connection import Database, among, frame
from sunplan.store.definitions import stored_views
from sunplan.store.devices import read_devices, with_device_totals
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

# Rows that start this long before the time grid may still reach into it.
_LONGEST_ROW = timedelta(days=1)
# For training, a shard's history is cut to this many steps: 500 days of 250 quarter-hour sites.
_MOST_STEPS = 12_000_000


def load_history(
    workspace: Workspace, sites: Sequence[Site], time_grid: TimeGrid, *, with_weather: bool = True
) -> History:
    """Everything that is stored about `sites` on `time_grid`.

    They must be one shard. Models read it through `as_of`.
    """
    ids, reach = [site.id for site in sites], [time_grid.start - _LONGEST_ROW, time_grid.end + _LONGEST_ROW]
    with read_connection(workspace) as db:
        meter, devices = read_meter(db, sites, time_grid), read_devices(db, sites, time_grid)
        db.register("wanted", pl.DataFrame({"site_id": ids}).with_row_index("row"))
        weather = frame(
            db,
            f"""SELECT row, import_id, issued_at, time, step_minutes, {", ".join(WEATHER_VALUES)}
            FROM weather_rows JOIN wanted USING (site_id)
            WHERE time >= ? AND time < ? AND {among("site_id", ids if with_weather else [])}""",
            reach,
        )
        spot = read_prices(db, sites, time_grid)
    return History(
        tuple(sites),
        time_grid,
        meter,
        align_weather(weather, sites, time_grid),
        spot,
        devices,
    )


def read_prices(db: Database, sites: Sequence[Site], time_grid: TimeGrid) -> dict[tuple[str, str], SpotPrices]:
    """The spot prices of the sites' zones on `time_grid`, by zone and currency."""
    zones = sorted({zone for site in sites for zone in site.spot_zones})
    where = "list_contains(?::VARCHAR[], zone) AND time >= ? AND time < ?"
    reach = [time_grid.start - _LONGEST_ROW, time_grid.end + _LONGEST_ROW]
    return align_prices(frame(db, f"FROM price_rows WHERE {where}", [zones, *reach]), time_grid)


def read_histories(
    workspace: Workspace, as_of: datetime, history_days: int, wanted: Sequence[Site]
) -> Iterator[History]:
    """The history to train on, shard by shard: the last `history_days` of each that has readings before `as_of`."""
    done = 0
    with read_connection(workspace) as db:
        spans = frame(db, "SELECT site_id, min(time), max(time) FROM meter_rows WHERE time < ? GROUP BY ALL", [as_of])
    read = {site_id: (first, last) for site_id, first, last in spans.rows()}
    for sites in shards(wanted):
        if periods := [read[site.id] for site in sites if site.id in read]:
            site, firsts, lasts = sites[0], *zip(*periods, strict=True)
            days = min(history_days, _MOST_STEPS * site.step_minutes // (1440 * len(sites)))
            # Count back from `as_of` while readings may be on their way: a live run cannot tell where they end.
            end = as_of if as_of - max(lasts) <= max(site.meter_delay for site in sites) + timedelta(1) else max(lasts)
            first, last = (
                local_day(moment, site.timezone) for moment in (max(min(firsts), end - timedelta(days)), end)
            )
            yield load_history(workspace, sites, TimeGrid.of_days(site, first, last))
        done += len(sites)
        log.info("Read the history of %d of %d sites", done, len(wanted))


def first_reading(workspace: Workspace) -> datetime | None:
    """The time of the earliest reading in the warehouse; None if it has none."""
    with read_connection(workspace) as db:
        first: datetime | None = frame(db, "SELECT min(time) FROM meter_rows").item()
    return first


def read_meter(db: Database, sites: Sequence[Site], time_grid: TimeGrid) -> dict[str, Floats]:
    """The columns of `readings` that hold any value, each (sites, steps), with NaN where there is no reading."""
    ids = [site.id for site in sites]
    db.register("metered_sites", pl.DataFrame({"site_id": ids}).with_row_index("row"))
    readings = "readings" if time_grid.step_minutes == sites[0].step_minutes else _regridded(db, ids, time_grid)
    meter = frame(
        db,
        f"""SELECT row, time, {", ".join(METER_VALUES)} FROM {readings} JOIN metered_sites USING (site_id)
        WHERE time >= ? AND time < ? AND {among("site_id", ids)}""",
        [time_grid.start, time_grid.end],
    )
    rows, steps = meter["row"].to_numpy(), time_grid.indices(meter["time"])
    matrices = {}
    for name in METER_VALUES:
        if meter[name].count():
            matrices[name] = np.full((len(sites), len(time_grid)), np.nan)
            matrices[name][rows, steps] = meter[name].to_numpy()
    return with_device_totals(db, matrices, sites, time_grid)


def _regridded(db: Database, site_ids: Sequence[str], time_grid: TimeGrid) -> str:
    """A subquery that is `readings` on a time grid of another step than the sites have now."""
    loaded = frame(
        db,
        f"FROM meter_rows WHERE NOT derived AND time >= ? AND time < ? AND {among('site_id', site_ids)}",
        [time_grid.start - _LONGEST_ROW, time_grid.end],
    )
    offset_minutes = int(time_grid.start.timestamp()) // 60 % time_grid.step_minutes
    db.register("regridded", resample(loaded, ["import_id", "site_id"], time_grid.step_minutes, offset_minutes))
    view = next(view for view in stored_views() if view.name == "readings")
    return (
        f"(WITH meter_rows AS (SELECT *, true AS on_grid, true AS overlapped FROM regridded) FROM (\n{view.select}\n))"
    )
