"""Local clock times into UTC, across clock changes."""

from dataclasses import dataclass

import polars as pl

from schemas.file_format import fixed_offset_minutes
from schemas.tables import UTC_TIME

_A_SECOND = pl.duration(seconds=1)


@dataclass(frozen=True)
class Placed:
    times: pl.Series  # null for a time that the clock skipped
    marks_ends: bool = False  # the clock changes show that stamps end their intervals


def place(rows: pl.DataFrame, series: list[str], timezone: str, lone_hour_is_second: bool = False) -> Placed:
    """UTC for each row's `wall`: by its `offset` if it has one, else by `timezone`. Rows are in the file's order."""
    fixed = fixed_offset_minutes(timezone)
    offset = pl.col("offset") if fixed is None else pl.col("offset").fill_null(fixed)
    stated = (pl.col("wall") - pl.duration(minutes=offset.cast(pl.Int64))).dt.replace_time_zone("UTC")
    if fixed is not None or not rows["offset"].has_nulls():
        return Placed(rows.select(time=stated).to_series())
    rows = rows.select(*series, "wall", stated=stated)
    plain = _by_clock(rows, series, timezone, lone_hour_is_second)
    faults = _faults(rows, series, plain)
    if not any(faults):
        return Placed(plain)
    # Some meters label an interval's end by the clock that ran during it: 02:00 in spring, and 03:00 twice in autumn.
    before = _by_clock(rows.with_columns(pl.col("wall", "stated") - _A_SECOND), series, timezone, lone_hour_is_second)
    skipped, repeated = _faults(rows, series, before)
    if not skipped and repeated < sum(faults):
        return Placed(pl.select(time=pl.lit(before) + _A_SECOND).to_series(), marks_ends=True)
    return Placed(plain)


def _by_clock(rows: pl.DataFrame, series: list[str], timezone: str, lone_hour_is_second: bool) -> pl.Series:
    first, second = (
        pl.col("wall").dt.replace_time_zone(timezone, ambiguous=which, non_existent="null").cast(UTC_TIME)
        for which in ("earliest", "latest")
    )
    rows = rows.with_row_index("position").with_columns(first=first, second=second)
    times = rows.select(time=pl.coalesce("stated", "first")).to_series()
    twice = pl.col("first") != pl.col("second")
    if not rows.select(twice.any()).item():
        return times
    falling = (pl.col("wall").diff().dt.total_seconds().sign().sum() < 0).over(series)
    repeated = (
        rows.with_columns(order=pl.col("position").cast(pl.Int64) * (1 - 2 * falling)).filter(twice).sort("order")
    )
    night = [*series, pl.col("first").dt.year()]
    # Whether the two hours follow each other or are interleaved, the second shows in a time already passed.
    wall, reached = pl.col("wall"), pl.col("wall").cum_max().shift()
    is_second = ((wall == reached) | (wall < reached).fill_null(False).cum_max()).fill_null(False)
    if lone_hour_is_second:
        is_second = is_second | ~is_second.any()
    later = repeated.filter(is_second.over(night) & pl.col("stated").is_null())
    return times.scatter(later["position"], later["second"]) if len(later) else times


def _faults(rows: pl.DataFrame, series: list[str], times: pl.Series) -> tuple[int, int]:
    """How many times do not exist, and how many are given again."""
    placed = rows.select(*series, time=times).drop_nulls("time")
    return times.null_count(), len(placed) - placed.n_unique()
