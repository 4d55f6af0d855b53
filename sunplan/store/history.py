"""Reading a shard's facts out of the warehouse, as arrays on its clock."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from schemas.columns import METER_VALUES, WEATHER_VALUES
from schemas.fleet import Site
from sunplan.clock import Clock
from sunplan.known import Floats, History
from sunplan.spot import spot_on_clock
from sunplan.store.connection import among, frame
from sunplan.store.warehouse import reading
from sunplan.weather import weather_on_clock
from sunplan.workspace import Workspace

# Rows that start this long before the clock may still reach into it.
_LONGEST_ROW = timedelta(days=1)


def load_history(workspace: Workspace, sites: Sequence[Site], clock: Clock, *, with_weather: bool = True) -> History:
    """Everything stored about `sites`, which share `clock` (see `known.shards`). Models read it through `as_of`."""
    zones = sorted({zone for site in sites for zone in site.spot_zones})
    ids, reach = [site.id for site in sites], [clock.start - _LONGEST_ROW, clock.end + _LONGEST_ROW]
    with reading(workspace) as db:
        db.register("wanted", pl.DataFrame({"site_id": ids}).with_row_index("row"))
        meter = frame(
            db,
            f"""SELECT row, time, {", ".join(METER_VALUES)} FROM readings JOIN wanted USING (site_id)
            WHERE time >= ? AND time < ? AND {among("site_id", ids)}""",
            [clock.start, clock.end],
        )
        weather = frame(
            db,
            f"""SELECT row, import_id, issued_at, time, step_minutes, {", ".join(WEATHER_VALUES)}
            FROM weather_rows JOIN wanted USING (site_id)
            WHERE time >= ? AND time < ? AND {among("site_id", ids if with_weather else [])}""",
            reach,
        )
        prices = frame(
            db, "FROM price_rows WHERE list_contains(?::VARCHAR[], zone) AND time >= ? AND time < ?", [zones, *reach]
        )
    return History(
        tuple(sites),
        clock,
        _matrices(meter, len(sites), clock),
        weather_on_clock(weather, sites, clock),
        spot_on_clock(prices, clock),
    )


def first_reading(workspace: Workspace) -> datetime | None:
    with reading(workspace) as db:
        first: datetime | None = frame(db, "SELECT min(time) FROM meter_rows").item()
    return first


def _matrices(meter: pl.DataFrame, sites: int, clock: Clock) -> dict[str, Floats]:
    rows, steps = meter["row"].to_numpy(), clock.indices(meter["time"])
    matrices = {}
    for name in METER_VALUES:
        if meter[name].count():
            matrices[name] = np.full((sites, len(clock)), np.nan)
            matrices[name][rows, steps] = meter[name].to_numpy()
    return matrices
