"""Resampling intervals to another step, so that energy is conserved and gaps stay gaps."""

from collections.abc import Iterable, Sequence

import polars as pl

from sunplan.core.time_grid import grid_offset_minutes
from sunplan.schemas.columns import METER_VALUES, WEATHER_SUMS, WEATHER_VALUES
from sunplan.schemas.fleet import Site

_MINUTE = 60_000_000


def sites_by_grid(sites: Iterable[Site]) -> dict[tuple[int, int], list[str]]:
    """The ids of the sites for each step and offset, in minutes."""
    grids: dict[tuple[int, int], list[str]] = {}
    for site in sites:
        grids.setdefault((site.step_minutes, grid_offset_minutes(site)), []).append(site.id)
    return grids


def is_on_grid(step_minutes: int | pl.Expr, offset_minutes: int | pl.Expr = 0) -> pl.Expr:
    """An expression that is true for rows which are exactly one step of this grid, and need no resampling."""
    starts_on_step = pl.col("time").dt.epoch("us") % (_microseconds(step_minutes)) == _microseconds(offset_minutes)
    return starts_on_step & (pl.col("step_minutes") == step_minutes)


def resample(
    rows: pl.DataFrame, keys: Sequence[str], step_minutes: int, offset_minutes: int = 0, coverage: float = 1.0
) -> pl.DataFrame:
    """Meter or weather rows, each with its own `step_minutes`, on steps that start `offset_minutes` past a whole one.

    A value is missing unless rows cover `coverage` of its step. A `known_at` column takes its latest value.
    """
    step, offset = step_minutes * _MINUTE, offset_minutes * _MINUTE
    values = [name for name in (*METER_VALUES, *WEATHER_VALUES) if name in rows.columns]
    start, end, step_start = pl.col("_start"), pl.col("_end"), pl.col("_step")
    pieces = (
        rows.lazy()
        .with_columns(_start=pl.col("time").dt.epoch("us"))
        .with_columns(_end=start + _microseconds(pl.col("step_minutes")))
        .with_columns(_step=pl.int_ranges((start - offset) // step * step + offset, end, step))
        .explode("_step")
        .with_columns(_share=(pl.min_horizontal(end, step_start + step) - pl.max_horizontal(start, step_start)) / step)
    )
    latest = [pl.col("known_at").max()] if "known_at" in rows.columns else []
    return (
        pieces.group_by(*keys, "_step", maintain_order=True)
        .agg(*(_combined(name, step, coverage).alias(name) for name in values), *latest)
        .with_columns(time=step_start.cast(pl.Datetime("us", "UTC")), step_minutes=pl.lit(step_minutes, pl.Int32))
        .drop("_step")
        .filter(pl.any_horizontal(pl.col(values).is_not_null()))
        .collect()
    )


def _combined(name: str, step: int, coverage: float) -> pl.Expr:
    value, share = pl.col(name), pl.col("_share")
    if name == "soc":  # a state at the interval's end, not a mean
        return pl.when(pl.col("_end") == pl.col("_step") + step).then(value).max()
    if name in WEATHER_SUMS:
        value = value * step / (pl.col("_end") - pl.col("_start"))
    covered = (share * value.is_not_null()).sum()
    return pl.when(covered >= coverage - 1e-9).then((value * share).sum() / covered)


def _microseconds(minutes: int | pl.Expr) -> pl.Expr:
    if isinstance(minutes, int):
        return pl.lit(minutes * _MINUTE, pl.Int64)
    return (minutes.cast(pl.Float64) * _MINUTE).round().cast(pl.Int64)
