"""Whole dates and times from whichever columns hold their parts."""

import re
from datetime import date

import polars as pl

from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.parse_report import Unreadable
from sunplan.sources.files.timestamps.datetimes import CLOCK_RANGE, DASH, has_date, parse_datetimes

_EXCEL_DAY_ZERO = r"^1899-12-3[01] "
_MIDNIGHT = r"(?i)[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?am)$"
_RANGES = (
    rf"^(.*\d:\d\d.*?)(?:\s+(?:{DASH}|to|bis|tot|t/m|till?|à|al?|do)\s+|\s*[{DASH}--[-]]\s*)(.*\d:\d\d.*)$",
    CLOCK_RANGE,
    r"^(\d{4}-\S+T\S+)/(\d{4}-\S+)$",  # ISO 8601
    r"^([-/.\d]{8,10})\s+(?:\p{Pd}|\pL{1,3}|t/m)\s+([-/.\d]{8,10})$",
)
_OFFSET = r"\s\d\d?:\d\d(?::\d\d)? ?-(\d\d?(?::\d\d)?)$"
_ITS_CLOCK = r"(?i)[ T]+(kl\S* )?\d\d?(:\d\d.*|[.h]\d\d| ?[ap]m)?$"


def with_counted_intervals(cells: pl.DataFrame) -> pl.DataFrame:
    """Give times to the hours, half-hours or quarter-hours that are numbered from 1 in each day.

    On a day of 23 or 25 hours the numbers count from midnight, whatever the clock says. Its rows all get the end of the
    first interval as their time, and what to add to that in `_minutes_to_add`.
    """
    role = "hour" if "hour" in cells else "time"
    day = [name for name in ("date", "year", "month", "day") if name in cells]
    has_minutes = "minute" in cells or "_minutes_to_add" in cells
    if has_minutes or not day or role not in cells or cells[role].dtype.is_temporal():
        return cells
    number = pl.col(role).cast(pl.String).str.extract(r"^(\d\d?|100)(?:\.0|:00)?$").cast(pl.Int32)
    step = {2: 30, 4: 15}.get(round(cells.select(number.max().fill_null(0)).item() / 24), 60)
    counted = ((number.max() * step).is_in([1380, 1500]) & (number.n_unique() == number.max())).over(day)
    if not cells.select((number.min() == 1) & (number.count() > 0.9 * pl.len()) & (counted.any() | (step < 60))).item():
        return cells
    end = pl.when(counted).then(step).otherwise(number * step)
    return cells.with_columns(pl.coalesce(_as_clock(end), role).alias(role), _minutes_to_add=number * step - end)


def join_parts(context: ParseContext, cells: pl.DataFrame) -> tuple[pl.Series, pl.Series | None]:
    """The start of each row as one text or datetime, and its end if the file gives that."""
    cells = cells.with_columns(pl.col("^(year|month|day|hour|minute)$").cast(pl.String).str.strip_suffix(".0"))
    if "year" in cells:
        day = pl.concat_str("year", "month", "day", separator="-")
        cells = cells.with_columns(date=day)
    if "hour" in cells:
        hour = pl.col("hour")
        clock = hour + ":" + pl.col("minute").str.zfill(2) if "minute" in cells else hour
        cells = cells.with_columns(time=pl.when(hour.str.contains(":")).then(hour).otherwise(clock))
    if "time" not in cells:
        cells = cells.rename({"date": "time"})
    starts, ends = _split_range(cells["time"])
    ends = cells.get_column("end", default=ends)
    day = cells.get_column("date", default=None)
    if day is not None and 2 * day.null_count() > len(day):  # written once a day, as in merged cells
        day = day.forward_fill()
    if starts.dtype == pl.String and day is None and not _has_dates(starts):
        return _on_given_day(context, starts), None
    starts = _dated(starts, day)
    if ends is None:
        return starts, None
    start_day = starts.cast(pl.String).str.replace(_ITS_CLOCK, "")
    return starts, _dated(ends, cells.get_column("end_date", default=start_day))


def _split_range(times: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    if times.dtype != pl.String:
        return times, None
    sample = times.drop_nulls().head(200)
    found = next((pattern for pattern in _RANGES if sample.str.contains(pattern).any()), None)
    # "2025-06-21 00:00-01:00" could be a time with its offset, but offsets hardly vary.
    if found is None or 0 < sample.str.extract(_OFFSET).drop_nulls().n_unique() <= 2:
        return times, None
    return times.str.extract(found, 1), times.str.extract(found, 2)


def _has_dates(times: pl.Series) -> bool:
    return any(
        has_date(text) and not re.match(rf"{_EXCEL_DAY_ZERO}|\d\d\.\d\d\.?$", text)
        for text in times.drop_nulls().head(50)
    )


def _dated(times: pl.Series, days: pl.Series | None) -> pl.Series:
    if days is None or isinstance(times.dtype, pl.Datetime) or _has_dates(times.cast(pl.String)):
        return times
    day = pl.lit(days).cast(pl.String).str.replace(_MIDNIGHT, "")
    serial = pl.when(day.str.contains(r"^\d{5}$")).then(day.cast(pl.Int32, strict=False) - 25569).cast(pl.Date)
    return pl.select(pl.coalesce(serial.cast(pl.String), day) + " " + _clock(times)).to_series()


def _clock(times: pl.Series) -> pl.Expr:
    """Clock times without the day that a workbook gives them, or from fractions of a day."""
    text = pl.lit(times).cast(pl.String).str.replace(_EXCEL_DAY_ZERO, "").str.replace("^1900-01-01 00:", "24:")
    text = text.str.replace(r"/ ?\d\d$", "")  # Sunny Portal's week has the day of the month here
    share = times.cast(pl.String).str.replace(",", ".").cast(pl.Float64, strict=False)
    if share.null_count() < len(share) / 2 and share.is_between(0, 1).all() and (share % 1 > 0).any():
        return _as_clock((pl.lit(share) * 1440).round().cast(pl.Int64))
    return text.str.replace(r"^(\d\d?)(\.0)?$", "${1}:00")


def _as_clock(minutes: pl.Expr) -> pl.Expr:
    return pl.format("{}:{}", minutes // 60, (minutes % 60).cast(pl.String).str.zfill(2))


def _on_given_day(context: ParseContext, times: pl.Series) -> pl.Series:
    """Complete clock times that have no date, or days that have no year, from `--day` or the file's name."""
    sample = times.drop_nulls().head(50)
    is_days = sample.str.contains(r"^\d\d\.\d\d\.$").any()
    if not is_days and not sample.str.contains(r"^(1899\S+ )?\d\d?:\d\d").any():
        return times
    day = context.day or _day_in(context.file_name)
    if day is None:
        lacking = "days but no year" if is_days else "clock times but no date"
        raise Unreadable(f"has {lacking}. Give the day that the file starts on, as in --day 2025-06-01.")
    context.report.add_fact("Dates", f"from {day}, {'as given' if context.day else 'the date in the name of the file'}")
    if is_days:
        return times + str(day.year)
    clocks = pl.select(_clock(times)).to_series()
    wall = parse_datetimes(f"{day} " + clocks).wall
    days_on = (wall.forward_fill().diff().dt.total_hours() < -12).fill_null(False).cum_sum()
    return pl.select(pl.lit(wall) + pl.duration(days=pl.lit(days_on))).to_series()


def _day_in(name: str) -> date | None:
    days = re.findall(r"(?<!\d)(20\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)", name)
    try:
        return date(*map(int, days[0])) if len(days) == 1 else None
    except ValueError:
        return None
