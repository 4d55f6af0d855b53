"""Choosing the time zone of a block's rows, and converting their times to UTC."""

import re
from itertools import pairwise
from zoneinfo import available_timezones

import polars as pl

from sunplan.core.batch import UTC_TIME
from sunplan.core.frame_keys import distinct
from sunplan.schemas.file_format import fixed_offset_minutes, fixed_zone
from sunplan.sources.files.columns.layout import Layout
from sunplan.sources.files.columns.names import normalise_name
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.parse_report import Unreadable, either, quoted
from sunplan.sources.files.timestamps.clock_changes import localize
from sunplan.sources.files.timestamps.datetimes import parse_datetimes
from sunplan.sources.files.timestamps.raw import date_order_of
from sunplan.sources.files.values.blocks import Block

_ZONES_IN_HEADERS = {
    r"\bCET/CEST\b": "Europe/Brussels",
    r"\bEET/EEST\b": "Europe/Athens",
    r"\bWET/WEST\b": "Europe/Lisbon",
    r"(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?": None,
    r"UTC|GMT": "UTC",
}


def series_keys(context: ParseContext, rows: pl.DataFrame) -> list[str]:
    """The columns that identify one series: the site or zone, and a forecast's issue time."""
    return [context.id_column, "issued_at"] if "issued_at" in rows else [context.id_column]


def in_utc(context: ParseContext, block: Block, time_header: str) -> tuple[Block, bool]:
    """The block with `time` in place of `wall`, and whether clock changes show that timestamps mark ends."""
    rows, (stated, reason) = block.rows, _stated_zone(context, time_header)
    others = [name for name in ("issued_at", "published_at") if name in rows]
    is_local = rows["offset"].has_nulls()
    if stated or not is_local:
        context.report.add_fact("Zone", f"{stated} ({reason})" if is_local else "as each time states it")
    has_local_others = any(rows[name].dtype != UTC_TIME for name in others)
    by_sites = not stated and (is_local or has_local_others)
    by_timezone = _by_own_timezone(context, rows, is_local) if by_sites else {stated or "UTC": rows}
    parts, marks_ends = [], False
    for timezone, part in by_timezone.items():
        for name in others:
            part = _other_time(context, part, name, timezone)
        times, shows_ends = localize(part, series_keys(context, part), timezone, context.profile.lone_hour_is_second)
        part = part.with_columns(times)
        if "_minutes_to_add" in part:
            part = part.with_columns(pl.col("time") + pl.duration(minutes="_minutes_to_add")).drop("_minutes_to_add")
        parts.append(_without_skipped(context, part, block.columns, timezone))
        marks_ends |= shows_ends
    return Block(pl.concat(parts).drop("wall", "offset"), block.channels), marks_ends


def _stated_zone(context: ParseContext, time_header: str) -> tuple[str | None, str]:
    """The time zone that the user, the file or the profile gives, in that order of priority, and which did."""
    if context.options.timezone:
        return context.options.timezone, "the file's own" if context.profile.typical_year else "as given"
    for text in (time_header, _zone_above(context.layout)):
        named = re.search(r"(?!Date/)\b[A-Z][a-z]+(/[A-Z][\w-]+)+", text)
        if named and named[0] in available_timezones():
            return named[0], "as the file says"
        for pattern, timezone in _ZONES_IN_HEADERS.items():
            match = re.search(pattern, text.upper())
            if match and (timezone or fixed_offset_minutes(match[0]) is not None):
                return timezone or match[0], "as the file says"
    return context.profile.timezone, "as in this layout"


def _zone_above(layout: Layout) -> str:
    """What stands beside or below the word "time zone" in the preamble."""
    for row, below in pairwise(layout.sheet.head[: layout.header_row + 1]):
        for position, text in enumerate(row):
            if normalise_name(text) == "utcoffsetseconds":  # Open-Meteo keeps it, whatever zone is named beside it
                return _zone_at_offset("".join(below[position : position + 1]))
            if re.match(r"(?i)\W*(time ?zone|zeitzone)\b", text):
                found = " ".join(below[position : position + 1] if position else row)
                # "(UTC+01:00) Amsterdam, Berlin" is how Windows names a zone that does change its clock.
                return "" if re.search(r"\d\) ?\w", found) else found
    return ""


def _zone_at_offset(seconds: str) -> str:
    """The fixed zone of an offset in seconds, which a spreadsheet may have saved as 7,200 or 7200.0."""
    digits = re.sub(r"[.,]0{1,2}$|[.,\s](?=\d{3})", "", seconds)
    if not re.fullmatch(r"-?\d{1,5}", digits):
        raise Unreadable(f"has {quoted([seconds])} below utc_offset_seconds. Give the offset, as in --timezone UTC+1.")
    return fixed_zone(int(digits) // 60)


def _by_own_timezone(context: ParseContext, rows: pl.DataFrame, is_local: bool) -> dict[str, pl.DataFrame]:
    """The rows by the time zone of their site or bidding zone."""
    ids_by_timezone: dict[str, list[str]] = {}
    for site_or_zone in distinct(rows[context.id_column]).sort():
        timezone = _timezone_of(context, site_or_zone) if is_local or site_or_zone in context.sites else "UTC"
        ids_by_timezone.setdefault(timezone, []).append(site_or_zone)
    for timezone in ids_by_timezone if is_local else ():
        context.report.add_fact("Zone", f"{timezone} (the site's; the file does not say, and --timezone overrules it)")
    if is_local and context.profile.name == "sunplan":
        context.report.warn(
            "Its times have no zone, and were read as local clock time. If they are UTC, pass --timezone UTC."
        )
    if len(ids_by_timezone) == 1:
        return dict.fromkeys(ids_by_timezone, rows)
    return {timezone: rows.filter(pl.col(context.id_column).is_in(ids)) for timezone, ids in ids_by_timezone.items()}


def _timezone_of(context: ParseContext, site_or_zone: str) -> str:
    if context.id_column == "site_id":
        return context.sites[site_or_zone].timezone
    timezones = {site.timezone for site in context.sites.values() if site_or_zone in site.spot_zones}
    if len(timezones) != 1:
        likely = sorted(timezones or {site.timezone for site in context.sites.values() if "Europe" in site.timezone})
        advice = either("timezone", *dict.fromkeys([*likely[:2], "UTC"]))
        raise Unreadable(f"does not say which clock the prices of {quoted([site_or_zone])} follow.", advice=advice)
    return timezones.pop()


def _other_time(context: ParseContext, rows: pl.DataFrame, name: str, timezone: str) -> pl.DataFrame:
    """Convert `issued_at` or `published_at` to UTC, rejecting rows where it cannot be read."""
    if rows[name].dtype == UTC_TIME:
        return rows
    parsed = parse_datetimes(rows[name], context.options.date_order, date_order_of(context))
    each_alone = pl.DataFrame({"wall": parsed.wall, "offset": parsed.offset, "row": range(len(rows))})
    times, _ = localize(each_alone, ["row"], timezone)
    unread = times.is_null() & rows[name].is_not_null()
    if not unread.any():
        return rows.with_columns(times.alias(name))
    unread &= rows[name].cast(pl.String).str.strip_chars().ne_missing("")
    context.report.reject(rows, unread, f"{name} cannot be read")
    return rows.with_columns(times.alias(name)).filter(~unread)


def _without_skipped(context: ParseContext, rows: pl.DataFrame, columns: list[str], timezone: str) -> pl.DataFrame:
    """Drop the rows in the hour that the clock skips in spring. Those with values are reported as rejected."""
    if not rows["time"].has_nulls():
        return rows
    rows = rows.filter(pl.col("time").is_not_null() | pl.any_horizontal(pl.col(columns).is_not_null()))
    if rows["time"].has_nulls() and context.profile.name in ("table", "sunplan"):
        context.report.warn(
            f"Some rows lie in the hour that {timezone} skips in spring. If the file keeps UTC or winter time all "
            "year, pass --timezone, such as --timezone UTC or --timezone UTC+1."
        )
    return context.report.reject(rows, pl.col("time").is_null(), "the clock skipped this time")
