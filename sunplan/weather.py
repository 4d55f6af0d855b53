"""Stored weather, of any step, on a shard's clock."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from schemas.columns import WEATHER_VALUES
from schemas.fleet import Site
from sunplan.clock import Clock, grid_offset_minutes
from sunplan.known import WeatherIssues
from sunplan.resample import is_on_grid, resample

_SERIES = ["row", "issued_at", "import_id"]
# Unlike energy, weather over half a step is a fair guess at the whole.
_COVERAGE = 0.5


def weather_on_clock(rows: pl.DataFrame, sites: Sequence[Site], clock: Clock) -> WeatherIssues:
    """`rows` has the weather table's columns, with each site's position in `row`."""
    values = [name for name in WEATHER_VALUES if rows[name].count()]
    delays = pl.Series([int(site.meter_delay.total_seconds()) for site in sites])
    observed_at = pl.col("time").dt.epoch("s") + 60 * pl.col("step_minutes") + pl.lit(delays).gather(pl.col("row"))
    rows = rows.select(
        *_SERIES, "time", "step_minutes", *values, known_at=pl.col("issued_at").dt.epoch("s").fill_null(observed_at)
    )
    offset = grid_offset_minutes(sites[0])
    on_grid = rows.select(is_on_grid(clock.step_minutes, offset)).to_series()
    if not on_grid.all():
        pieces = _subdivided(rows.filter(~on_grid), values, clock.step_minutes)
        if not pieces.select(is_on_grid(clock.step_minutes, offset).all()).item():
            pieces = resample(pieces, _SERIES, clock.step_minutes, offset, _COVERAGE)
        rows = pl.concat([rows.filter(on_grid), pieces.select(rows.columns)])
    rows = rows.filter(pl.col("time").is_between(clock.start, clock.end, closed="left"))
    steps, known_at = clock.indices(rows["time"]), rows["known_at"].to_numpy()
    order = rows.select(pl.arg_sort_by("time", "known_at", "import_id")).to_series().to_numpy()
    return WeatherIssues(
        rows=rows["row"].to_numpy().astype(np.intp)[order],
        steps=steps[order],
        known_at=known_at[order],
        observed=rows["issued_at"].is_null().to_numpy()[order],
        values={name: rows[name].to_numpy()[order] for name in values},
    )


def _subdivided(rows: pl.DataFrame, values: list[str], step_minutes: int) -> pl.DataFrame:
    """Cut long intervals into steps along a slope that keeps their mean, so that a morning is no staircase."""
    length, part, parts = pl.col("step_minutes"), pl.col("part"), pl.col("parts")
    divisible = (length > step_minutes) & (length % step_minutes == 0)
    if not rows.select(divisible.any()).item():
        return rows
    sloped = [name for name in values if name != "precip_mm"]
    return (
        rows.sort(*_SERIES, "time")
        .with_columns(
            *(_slope(name).alias(f"{name}_slope") for name in sloped),
            parts=pl.when(divisible).then(length // step_minutes).otherwise(1),
        )
        .with_columns(part=pl.int_ranges(0, parts))
        .explode("part")
        .with_columns(
            *(pl.col(name) + pl.col(f"{name}_slope") * ((part + 0.5) / parts - 0.5) for name in sloped),
            *(pl.col(name) / parts for name in values if name not in sloped),
            time=pl.col("time") + pl.duration(minutes=part * step_minutes),
            step_minutes=length // parts,
        )
        .select(rows.columns)
    )


def _slope(name: str) -> pl.Expr:
    """Change across an interval, limited so that no piece passes a neighbour's value (van Leer's limiter)."""
    value, length = pl.col(name), pl.duration(minutes=pl.col("step_minutes"))
    # An observation has no issue time and so no slope: its later neighbour was not yet known.
    joined = [
        pl.all_horizontal(pl.col(key) == pl.col(key).shift(shift) for key in _SERIES)
        & (pl.col("time").shift(shift) == pl.col("time") - shift * length)
        for shift in (1, -1)
    ]
    before, after = value - value.shift(1), value.shift(-1) - value
    steady = pl.all_horizontal(*joined, before * after > 0)
    return pl.when(steady).then(2 * before * after / (before + after)).otherwise(0.0)
