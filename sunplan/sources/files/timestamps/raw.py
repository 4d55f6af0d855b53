"""Each row's timestamp as written, and its interval's length where the file states it."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import polars as pl

from sunplan.schemas.file_format import DateOrder
from sunplan.sources.files.columns.names import normalise_name
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.parse_report import LONG_PERIODS, Unreadable, quoted
from sunplan.sources.files.profiles.general import ENDS, STARTS
from sunplan.sources.files.timestamps.datetimes import ParsedDatetimes, parse_datetimes, zone_offset_minutes
from sunplan.sources.files.timestamps.parts import join_parts, with_counted_intervals

_TOTAL = (
    r"(?i)^\W*(\w+ )?((sub)?tot(aa?l[eist]?|aux)|\w*summe|s[ou]m(m?[ae])?|\w*gesamt\w*|razem|i alt|yhteensä|celkem"
    r"|spolu|skupaj|ukupno|összesen|toplam|итого|всего|合計|合计)(\s|:|$)"
)
_NOT_DATA = (
    rf"{_TOTAL}|^\W*(average|mean|mittelwert|durchschnitt|count|(min|max)(imum)?|name|address|account|customer"
    r"|kunde\w*)(\s|:|$)"
)
_NAMED_AN_END = r"(?i)^(?!.*(start|begin|from|von))(?:.*[\W_])?(end|ending|ende|until|bis|eind\w*|fin|koniec)([\W_]|$)"
_MINUTES_IN = {"h": "60", "hour": "60", "day": "1440"}
_PLAUSIBLE = (datetime(1950, 1, 1), datetime(2101, 1, 1))  # noqa: DTZ001


@dataclass(frozen=True)
class RawTimestamps:
    """A table's rows with their timestamps parsed, before any time zone is applied."""

    rows: pl.DataFrame  # with `wall` and `offset`, and `step_minutes` if the file states it
    has_clock: bool  # False if there are only dates
    end_evidence: str | None  # what shows that timestamps end their intervals, in words for the summary
    says_start: bool  # the header says that they start them
    has_ends: bool  # each row gives its end too


def read_timestamps(context: ParseContext, cells: pl.DataFrame, time_header: str) -> RawTimestamps:
    """Replace the date and time columns with `wall` and `offset`. Rows without a time are skipped or rejected."""
    only_ends = "end" in cells and "time" not in cells and not _date_has_clock(cells)
    only_ends |= "end" not in cells and bool(re.fullmatch(ENDS, normalise_name(time_header)))
    if only_ends and "end" in cells:
        cells = cells.rename({"end": "time"} | ({"end_date": "date"} if "date" not in cells else {}), strict=False)
    cells = with_counted_intervals(cells)
    starts, ends = join_parts(context, cells)
    parsed = _parse_together(context, starts, ends)
    if parsed.interpretation:
        context.report.add_fact("Dates", parsed.interpretation)
    rows = cells.with_columns(wall=parsed.wall[: len(cells)], offset=parsed.offset[: len(cells)])
    plausible = rows["wall"].is_between(*_PLAUSIBLE, closed="left")
    if not plausible.all():
        rows = rows.with_columns(wall=pl.when(plausible).then("wall"))
    rows = _without_times_of_totals(rows)
    if ends is not None:
        moved = pl.duration(minutes=(pl.lit(parsed.offset[len(cells) :]) - pl.col("offset")).fill_null(0))
        end = pl.lit(parsed.wall[len(cells) :]) - moved
        if not parsed.has_clock:  # a row from one date to the same includes its last day
            end += pl.duration(days=(end == pl.col("wall")).any().cast(pl.Int32))
        rows = rows.with_columns(step_minutes=_minutes_between(pl.col("wall"), end))
    elif "step_minutes" in rows:
        rows = rows.with_columns(step_minutes=_minutes(rows["step_minutes"]))
    rows = _without_undated(context, rows)
    if ends is not None:
        rows = _without_totals(context, rows)
    if "timezone" in rows and parsed.has_clock and not context.options.timezone:
        rows = _with_stated_offsets(context, rows)
    rows = rows.drop("^(time|date|end|end_date|year|month|day|hour|minute|timezone)$", strict=False)
    has_24 = parsed.has_hour_24 or (not context.profile.stamp and _runs_to_midnight(rows["wall"]))
    is_named = only_ends or (not context.profile.stamp and re.search(_NAMED_AN_END, time_header[:200]))
    says_start = bool(re.search(f"start|begin|^{STARTS}$", normalise_name(time_header[:200])))
    runs_to_midnight = ("_minutes_to_add" in rows or (has_24 and not says_start)) and "its days run to midnight"
    end_evidence = None if ends is not None else "the column is named so" if is_named else runs_to_midnight or None
    if ends is None and context.profile.name == "table" and _are_last_minutes(rows["wall"]):
        rows, end_evidence = rows.with_columns(pl.col("wall").dt.round("5m")), "each is its interval's last minute"
    return RawTimestamps(rows, parsed.has_clock, end_evidence, says_start, has_ends=ends is not None)


def _without_times_of_totals(rows: pl.DataFrame) -> pl.DataFrame:
    """Clear the time of a row that says "Total" in a column where most others do not, so that it is skipped."""
    texts = rows.select(pl.selectors.matches("^(_unread .*|label|status)$") & pl.selectors.string())
    says = [values.str.contains(_NOT_DATA if values.name == "_unread #1" else _TOTAL) for values in texts]
    marks = [said.fill_null(False) for said in says if 0 < 3 * said.sum() < len(rows)]
    return rows.with_columns(wall=pl.when(~pl.any_horizontal(marks)).then("wall")) if marks else rows


def _are_last_minutes(walls: pl.Series) -> bool:
    """Whether all times are like 12:14 or 12:59:59, which close an interval."""
    return len(walls) > 2 and (walls.dt.minute() % 15 == 14).all() and walls.dt.second().is_in([0, 59]).all()


def _without_totals(context: ParseContext, rows: pl.DataFrame) -> pl.DataFrame:
    """Skip the rows whose start and end enclose other rows of their series, as a total or subtotal does."""
    minutes, start = pl.col("step_minutes").cast(pl.Int64), pl.col("wall")
    if not rows.select(minutes.max() >= 2 * minutes.min()).item():
        return rows
    is_long = (minutes >= 2 * minutes.quantile(0.25, "lower")).fill_null(False)
    others = start.filter(~is_long).sort()
    is_total = is_long & (others.search_sorted(start + pl.duration(minutes=minutes)) > others.search_sorted(start) + 1)
    series = [name for name in ("site_id", "zone", "label", "meter", "issued_at") if name in rows]
    kept = pl.concat(part.filter(~is_total) for part in (rows.partition_by(series) if series else [rows]))
    if len(kept) < len(rows):
        context.report.add_fact("Not used", f"{len(rows) - len(kept):,} totals over other rows")
    return kept


def _with_stated_offsets(context: ParseContext, rows: pl.DataFrame) -> pl.DataFrame:
    """Fill `offset` from a column of zones such as UTC+01:00 or CEST."""
    zones = rows["timezone"].cast(pl.String)
    offsets = {text: zone_offset_minutes(text) for text in zones.drop_nulls().unique().head(100)}
    if len(offsets) == 1 and any(offsets.values()):
        context.report.warn(f"Every row says {quoted(list(offsets))}. If its clock has summer time, pass --timezone.")
    return rows.with_columns(pl.col("offset").fill_null(zones.replace_strict(offsets, default=None).cast(pl.Int16)))


def _runs_to_midnight(walls: pl.Series) -> bool:
    """Whether whole days start one step after midnight, and end on it."""
    first, last = walls.min(), walls.max()
    if not (isinstance(first, datetime) and isinstance(last, datetime)) or last.time() != time.min:
        return False
    lead = first - datetime.combine(first, time.min)
    return timedelta(0) < lead <= timedelta(hours=1) and walls.filter(walls > first).min() == first + lead


def date_order_of(context: ParseContext) -> DateOrder | None:
    """The order in a pattern such as [dd.MM.yyyy] above the data, else the layout's."""
    pattern = re.search(r"(dd?)[-/.]mm?[-/.]yy|mm?[-/.]dd?[-/.]yy", context.layout.preamble.lower())
    return context.profile.date_order if pattern is None else "dmy" if pattern[1] else "mdy"


def _date_has_clock(cells: pl.DataFrame) -> bool:
    return "date" in cells and cells["date"].cast(pl.String).head(50).str.contains(r"[1-9]\d?:\d\d|:[1-5]").any()


def _parse_together(context: ParseContext, starts: pl.Series, ends: pl.Series | None) -> ParsedDatetimes:
    """The starts followed by the ends, parsed as one column so that both get the same order of day and month."""
    if ends is not None:
        alike = starts.dtype == ends.dtype
        starts = pl.concat([starts, ends] if alike else [starts.cast(pl.String), ends.cast(pl.String)])
    return parse_datetimes(starts, context.options.date_order, date_order_of(context))


def _minutes_between(start: pl.Expr, end: pl.Expr) -> pl.Expr:
    minutes = ((end - start).dt.total_seconds() / 60).round().cast(pl.Int64)
    minutes = pl.when(minutes < -120).then(minutes + 1440).otherwise(minutes)  # an end without a date of its own
    minutes = minutes + (minutes % 5 == 4)  # 12:00 to 12:14
    # On the clock, the interval that holds a clock change looks an hour longer or shorter than its neighbours.
    usual = minutes.filter(minutes > 0).median().cast(pl.Int64)
    nearby = pl.when(minutes > 0).then(minutes).rolling_median(9, min_samples=1, center=True)
    nearby = nearby.cast(pl.Int64).fill_null(usual)
    is_odd = (minutes <= 0) | (minutes - nearby == 60)
    return pl.when(is_odd).then(nearby).otherwise(minutes).cast(pl.Int32, strict=False)


def _minutes(stated: pl.Series) -> pl.Series:
    """The minutes in a stated duration such as "15", "60min", "Hour" or "Day"."""
    text = stated.cast(pl.String).str.to_lowercase().str.replace("^1 ?([hd])", "${1}").replace(_MINUTES_IN)
    minutes = text.str.extract(r"^(\d+)(?:\.0*)?\s*(?:min.*|m)?$").cast(pl.Int32, strict=False)
    return minutes.set(minutes.fill_null(0) == 0, None)


def _without_undated(context: ParseContext, rows: pl.DataFrame) -> pl.DataFrame:
    """Skip totals, legends and repeated headers, and reject other rows that have no time."""
    if not rows["wall"].has_nulls():
        return rows
    if rows["wall"].null_count() == len(rows):
        _refuse_undated(rows)
    when = pl.col(next(role for role in ("date", "time", "year") if role in rows)).cast(pl.String)
    above = {text for row in context.layout.sheet.head[: context.layout.first_row] for text in row}
    labels = pl.col("^(time|date|site_id|zone|label|status|meter|_unread .*)$").cast(pl.String)
    is_summary = pl.any_horizontal(labels.str.contains(_NOT_DATA) & ~labels.is_in(list(context.sites)), False)
    has_number = pl.any_horizontal(pl.col(r"^(#\d+|values?)$").cast(pl.String).str.contains(r"^[-+]?[.,\d]*\d$"), False)
    is_note = ~(has_number.fill_null(False) | when.str.contains(r"^\d").fill_null(False))
    if context.id_column in rows:
        dated = rows.drop_nulls("wall")[context.id_column].unique().implode()
        is_note &= ~pl.col(context.id_column).is_in(dated).fill_null(False)
    is_legend = when.str.contains(r"^[^\d\s]\S*: \S").fill_null(False)
    is_header = when.is_in(list(above))
    skipped = pl.col("wall").is_null() & (is_summary | is_note | is_legend | is_header).fill_null(False)
    count = rows.filter(skipped)["line"].n_unique()
    if count:
        context.report.add_fact("Not used", f"{count:,} line{'s' * (count > 1)} of totals or notes")
    reason = pl.when(when.is_null()).then(pl.lit("time is empty")).otherwise(pl.lit("time cannot be read"))
    return context.report.reject(rows.filter(~skipped), pl.col("wall").is_null(), reason)


def _refuse_undated(rows: pl.DataFrame) -> None:
    written = rows.select(pl.concat_str(pl.col("^(date|time|year)$").cast(pl.String), separator=" ", ignore_nulls=True))
    text = written.item(0, 0) or ""
    if re.fullmatch(r"[^\W\d]{3,}\.?[ -]?\d\d(\d\d)?|\d{4}([-/.]\d\d?)?|\d\d?[-/.]\d{4}", text):
        raise Unreadable(LONG_PERIODS)
    raise Unreadable(
        f"{quoted([text])} is not a date and time that can be read, nor is any other. "
        "Write times as 2025-06-01 14:00, or name another column: --column NAME=time.",
        rows["line"][0],
    )
