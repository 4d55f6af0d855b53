"""Converting local clock times to UTC across the changes of daylight saving time."""

from typing import Literal

import polars as pl

from sunplan.core.batch import UTC_TIME
from sunplan.core.frame_keys import has_repeats
from sunplan.schemas.file_format import fixed_offset_minutes
from sunplan.sources.files.timestamps.steps import HOUR, MINUTE

_A_SECOND = pl.duration(seconds=1)
_QUARTER = 15 * MINUTE
_WHICH: tuple[Literal["earliest", "latest"], ...] = ("earliest", "latest")


def localize(
    rows: pl.DataFrame, series: list[str], timezone: str, lone_hour_is_second: bool = False
) -> tuple[pl.Series, bool]:
    """UTC for each row's `wall`, and whether the clock changes show that timestamps end their intervals.

    A row without an `offset` goes by `timezone`, and gets null if that clock skipped its time.
    Rows must be in the file's order, which tells the two autumn hours apart. `series` names the columns that identify
    one series.
    """
    fixed = fixed_offset_minutes(timezone)
    offsets = rows["offset"] if fixed is None else rows["offset"].fill_null(fixed)
    stated = rows["wall"].to_physical()
    if offsets.has_nulls() or (offsets != 0).any():
        stated = stated - offsets.cast(pl.Int64) * MINUTE
    if not offsets.has_nulls():
        return stated.cast(UTC_TIME).alias("time"), False
    rows = rows.select(*series, "wall", stated=stated.cast(UTC_TIME))
    plain = _by_clock(rows, series, timezone, lone_hour_is_second)
    conflicts = _count_conflicts(rows, series, plain)
    if not any(conflicts):
        return plain, False
    # Some meters label an interval's end by the clock that ran during it: 02:00 in spring, and 03:00 twice in autumn.
    before = _by_clock(rows.with_columns(pl.col("wall", "stated") - _A_SECOND), series, timezone, lone_hour_is_second)
    skipped, repeated = _count_conflicts(rows, series, before)
    if not skipped and repeated < sum(conflicts):
        return pl.select(time=pl.lit(before) + _A_SECOND).to_series(), True
    return plain, False


def _by_clock(rows: pl.DataFrame, series: list[str], timezone: str, lone_hour_is_second: bool) -> pl.Series:
    """UTC for each row, with the repeated autumn hour resolved by the order of the rows."""
    first, second = _earliest_and_latest(rows["wall"], timezone)
    times = (first if rows["stated"].null_count() == len(rows) else rows["stated"].fill_null(first)).alias("time")
    twice = first != second
    if not twice.any():
        return times
    day = pl.col("wall").to_physical() // (24 * HOUR)
    days = rows.filter(twice).select(day.unique()).to_series()
    around = rows.with_row_index("position").with_columns(first=first, second=second)
    around = around.lazy().filter(day.is_in(pl.concat([days - 1, days, days + 1]).implode())).collect()
    falling = (pl.col("wall").diff().dt.total_seconds().sign().sum() < 0).over(series)
    ordered = around.with_columns(order=pl.col("position").cast(pl.Int64) * (1 - 2 * falling))
    repeated = ordered.filter(pl.col("first") != pl.col("second")).sort("order")
    night = [*series, pl.col("first").dt.year()]
    # Whether the two hours follow each other or are interleaved, the second shows in a time already passed.
    wall, reached = pl.col("wall"), pl.col("wall").cum_max().shift()
    is_second = ((wall == reached) | (wall < reached).fill_null(False).cum_max()).fill_null(False)
    if lone_hour_is_second:
        is_second = is_second | ~is_second.any()
    later = repeated.filter(is_second.over(night) & pl.col("stated").is_null())
    return times.scatter(later["position"], later["second"]) if len(later) else times


def _earliest_and_latest(walls: pl.Series, timezone: str) -> tuple[pl.Series, pl.Series]:
    """The earlier and the later UTC time that each may mean. Many rows share one look-up per quarter-hour."""
    quarters = walls.to_physical() // _QUARTER
    low, high = quarters.to_frame().select(low=pl.all().min().fill_null(0), high=pl.all().max().fill_null(0)).row(0)
    if high - low >= len(walls):
        return _on_clock(walls, timezone, "earliest"), _on_clock(walls, timezone, "latest")
    asked, row = pl.int_range(low, high + 1, eager=True) * _QUARTER, (quarters - low).cast(pl.UInt32)
    early, late = (_on_clock(asked, timezone, which).to_physical() - asked for which in _WHICH)
    first = (walls.to_physical() + early.gather(row)).cast(UTC_TIME)
    return first, first if early.equals(late) else (walls.to_physical() + late.gather(row)).cast(UTC_TIME)


def _on_clock(walls: pl.Series, timezone: str, which: Literal["earliest", "latest"]) -> pl.Series:
    local = walls.cast(pl.Datetime("us")).dt.replace_time_zone(timezone, ambiguous=which, non_existent="null")
    return local.cast(UTC_TIME)


def _count_conflicts(rows: pl.DataFrame, series: list[str], times: pl.Series) -> tuple[int, int]:
    """How many times do not exist, and how many are given again."""
    localized = rows.select(*series, time=times).drop_nulls("time")
    return times.null_count(), len(localized) - localized.n_unique() if has_repeats(localized, localized.columns) else 0
