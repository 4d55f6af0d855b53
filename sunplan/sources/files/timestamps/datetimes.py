"""Parsing dates with clock times, as people and programs write them."""

import re
from dataclasses import dataclass, replace

import polars as pl

from sunplan.schemas.file_format import DateOrder, fixed_offset_minutes
from sunplan.sources.files.formats.sheet import HEAD_ROWS, trimmed
from sunplan.sources.files.timestamps.dates import ORDER_NAMES, find_order, is_date, read_date

_CLOCK = (
    r"(?i)^(?P<date>.*?)[\sT,_]*(?:\b|T)(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])(?:\.?m\.?|\b)|uhr|dst)?\s*(?P<zone>.*)$"
)
_A_CLOCK = r"[012]?\d(?:[:.h][0-5]\d(?::\d\d)?)?(?: ?[ap]m)?"
DASH = r"[-–—~～〜]"  # noqa: RUF001
CLOCK_RANGE = rf"(?i)^((?:.*\d\.?,?\s+)?(?:klo?\.? ?)?{_A_CLOCK})\s*{DASH}\s*({_A_CLOCK})(?: ?(?:h|uhr))?$"
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d(:\d\d)?")
_RESPELLINGS = {
    r"(?i)\s+(klo?\.?|um|om|at|à)\s+": " ",
    r" 0?([23])[AB]:": " ${1}:",  # the two hours of an autumn night
    r"^((?:19|20)\d\d[01]\d[0-3]\d)[T: _-]?([0-2]\d)([0-5]\d)([0-5]\d)(\D.*)?$": "${1} ${2}:${3}:${4}${5}",
    r"^((?:19|20)\d\d[01]\d[0-3]\d)[T: _-]?([0-2]\d)([0-5]\d)(\D.*)?$": "${1} ${2}:${3}${4}",
    r"^(20[0-3]\d[01]\d[0-3]\d) ?([0-2]?\d)$": "${1} ${2}:00",
    r"^(\S{6,} \d{1,2})\.(\d\d)\.(\d\d)$": "${1}:${2}:${3}",
    r"^(.*\d\d\.?,? \d{1,2})[.h](\d\d)$": "${1}:${2}",
    r"(?i)^(\S*\d[-/.]\d\S*[ T]\d{1,2})( ?[ap]m)?$": "${1}:00${2}",
}
_ZONE_HOURS = {
    **{"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "JST": 9},
}
_EXCEL_EPOCH_DAYS = 25569
_SECOND = 1_000_000


@dataclass(frozen=True)
class ParsedDatetimes:
    """A column of parsed dates and times, before any time zone is applied."""

    wall: pl.Series  # the wall-clock time as written; null where it cannot be read
    offset: pl.Series  # minutes east of UTC; null where none is written
    has_clock: bool = True  # False if there are only dates
    has_hour_24: bool = False  # midnight is written as 24:00
    interpretation: str | None = None  # for the summary, such as "Unix times"


def is_date_or_time(text: str) -> bool:
    """Whether a cell looks like a date or a time, going by its shape."""
    shapes = (
        r"\d:\d\d|\d[-/.]\d{1,2}[-/.]\d|^\d\d\.\d\d\.$|^(19|20)\d{6}|^1\d{9}(\d{3})*(\.\d+)?$|^[3-5]\d{4}([.,]\d+)?$"
    )
    return bool(re.search(shapes, text) or re.match(CLOCK_RANGE, text)) or is_date(text)


def has_date(text: str) -> bool:
    """Whether a cell holds a date, and not only a clock time."""
    start = re.sub(CLOCK_RANGE, r"\1", text)
    clock = re.match(_CLOCK, start)
    return is_date(clock["date"]) if clock else is_date_or_time(start)


def parse_datetimes(
    cells: pl.Series, given: DateOrder | None = None, usual: DateOrder | None = None
) -> ParsedDatetimes:
    """Parse ISO 8601, local spellings, Unix times or Excel's serial days.

    `given` is the user's order of day and month, and `usual` the layout's.
    """
    if isinstance(cells.dtype, pl.Datetime):
        aware = cells.dtype.time_zone is not None
        wall = cells.dt.cast_time_unit("us").to_physical().cast(pl.Datetime("us"))
        return ParsedDatetimes(wall, pl.repeat(0 if aware else None, len(cells), dtype=pl.Int16, eager=True))
    if isinstance(cells.dtype, pl.Categorical):
        return _from_categories(cells, given, usual)
    texts = cells.cast(pl.String)
    if iso := _from_iso(texts):
        return iso
    distinct = texts.drop_nulls().unique(maintain_order=True)
    spelled = distinct
    for pattern, replacement in _RESPELLINGS.items():
        spelled = spelled.str.replace(pattern, replacement)
    counts = spelled.str.contains(r"^(\d{5}|\d{9,19})([.,]\d+)?$")
    parsed = _from_numbers(spelled) if 2 * counts.sum() > len(distinct) else _from_text(spelled, given, usual)
    table = pl.DataFrame({"text": distinct, "wall": parsed.wall, "offset": parsed.offset.cast(pl.Int16)})
    rows = texts.to_frame("text").join(table, on="text", how="left", maintain_order="left")
    return replace(parsed, wall=rows["wall"], offset=rows["offset"])


def _from_categories(cells: pl.Series, given: DateOrder | None, usual: DateOrder | None) -> ParsedDatetimes:
    assert isinstance(cells.dtype, pl.Categorical)
    texts = pl.select(trimmed(pl.lit(cells.dtype.categories.to_series()))).to_series()
    read, codes = parse_datetimes(texts, given, usual), cells.to_physical()
    return replace(read, wall=read.wall.gather(codes).rechunk(), offset=read.offset.gather(codes).rechunk())


def _from_iso(texts: pl.Series) -> ParsedDatetimes | None:
    """Parse ISO 8601 (the fast path). None if any cell is in another form."""
    iso = _ISO.match(next(iter(texts.head(HEAD_ROWS).drop_nulls()), ""))
    if not iso:
        return None
    text, spelling = pl.col(texts.name), f"%Y-%m-%d{iso[1]}%H:%M{':%S' if iso[2] else ''}"
    parts = (
        texts.to_frame()
        .lazy()
        .select(
            wall=text.str.head(iso.end()).str.to_datetime(spelling, time_unit="us", strict=False, cache=False),
            zone=text.str.slice(iso.end()).cast(pl.Categorical(pl.Categories.random())),
        )
        .collect(engine="streaming")
    )
    zones = parts["zone"].drop_nulls().unique().head(100)
    offsets = [fixed_offset_minutes(re.sub(r"^\.0+", "", zone)) for zone in zones]
    unknown = [zone for zone, offset in zip(zones, offsets, strict=True) if offset is None and zone]
    if unknown or len(zones) == 100 or parts["wall"].null_count() > texts.null_count():
        return None
    offset = parts["zone"].to_physical().replace_strict(zones.to_physical(), offsets, return_dtype=pl.Int16)
    return ParsedDatetimes(parts["wall"], offset)


def _from_numbers(texts: pl.Series) -> ParsedDatetimes:
    """Unix times in seconds or finer, and Excel's days since 1900."""
    counts = texts.str.replace(",", ".").cast(pl.Float64, strict=False).fill_nan(None)
    middle = counts.drop_nulls().sort()[counts.count() // 2]
    is_excel = middle < 1e5
    per_second = next((10**power for power in (0, 3, 6) if middle < 5e9 * 10**power), 10**9)
    seconds = (counts - _EXCEL_EPOCH_DAYS) * 86400 if is_excel else counts / per_second
    seconds = seconds.set(~seconds.is_between(0, 4e9).fill_null(True), None)
    # Days with four or five decimals miss the minute by a few seconds.
    rounding = 60 if is_excel and ((seconds + 5) % 60 <= 10).all() else 1
    wall = ((seconds / rounding).round().cast(pl.Int64) * rounding * _SECOND).cast(pl.Datetime("us"))
    offset = pl.repeat(None if is_excel else 0, len(texts), dtype=pl.Int16, eager=True)
    has_clock = not is_excel or bool((counts % 1 != 0).any())
    return ParsedDatetimes(wall, offset, has_clock, interpretation="Excel's serial days" if is_excel else "Unix times")


def _from_text(texts: pl.Series, given: DateOrder | None, usual: DateOrder | None) -> ParsedDatetimes:
    parts = texts.str.extract_groups(_CLOCK).struct.unnest()
    parts = parts.with_columns(date=pl.col("date").fill_null(texts), zone=pl.col("zone").fill_null(""))
    dates = parts["date"].unique(maintain_order=True).to_list()
    order, why = find_order(dates, given, usual, within_days=len(parts) > 2 * len(dates))
    days = pl.col("date").replace_strict(
        {text: read_date(text, order) for text in dates}, default=None, return_dtype=pl.Date
    )
    zones = {text: zone_offset_minutes(text) for text in parts["zone"].unique()}
    offset = pl.col("zone").replace_strict(zones, default=None, return_dtype=pl.Int16)
    seconds = _seconds_of_day()
    readable = (seconds <= 86400) & (offset.is_not_null() | (pl.col("zone") == ""))
    is_bare, is_midnight = pl.col("hour").is_null(), seconds % 86400 == 0
    # Among clock times that spell out midnight, a bare date heads or totals its day.
    readable &= ~(is_bare & (is_midnight & ~is_bare).any() & ~is_midnight.all())
    wall = pl.when(readable).then(days.cast(pl.Datetime("us")) + pl.duration(seconds=seconds))
    read, dated = parts.select(wall=wall, offset=offset), parts.filter(days.is_not_null())
    has_clock, has_hour_24 = dated.select(~is_bare.all(), at_24=(seconds == 86400).any()).row(0)
    interpretation = f"{ORDER_NAMES[order]} ({why})" if why else None
    return ParsedDatetimes(read["wall"], read["offset"], has_clock, has_hour_24, interpretation)


def _seconds_of_day() -> pl.Expr:
    hour, half = pl.col("hour").cast(pl.Int64, strict=False).fill_null(0), pl.col("half").str.to_lowercase()
    hour = (
        pl.when(half.is_null() | ((half == "p") & (hour > 12)))
        .then(hour)
        .when(hour <= 12)
        .then(hour % 12 + 12 * (half == "p"))
    )
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0).round().cast(pl.Int64)
    return 3600 * hour + 60 * pl.col("minute").cast(pl.Int64, strict=False).fill_null(0) + second


def zone_offset_minutes(zone: str) -> int | None:
    """Minutes east of UTC of "Z", "+02:00", "(CEST)" or "CEST+0200"."""
    zone = re.sub(r"\[.*\]|[()\s]", "", zone).upper()
    if zone in _ZONE_HOURS:
        return 60 * _ZONE_HOURS[zone]
    return fixed_offset_minutes(re.sub(r"^[A-Z]+(?=[+-])|(?<=\d)[A-Z]+$", "", zone))
