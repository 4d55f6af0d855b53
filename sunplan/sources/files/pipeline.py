"""The pipeline from a layout to rows, which is the same for every vendor."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from sunplan.core.batch import Kind
from sunplan.sources.files.columns.advice import ask_about_repeats
from sunplan.sources.files.columns.ambiguous import check_ambiguous_columns
from sunplan.sources.files.columns.cells import load_cells
from sunplan.sources.files.columns.channels import Channel, find_channels
from sunplan.sources.files.columns.labels import as_long_table
from sunplan.sources.files.columns.roles import Roles, assign_roles
from sunplan.sources.files.columns.site_assignment import assign_site_or_zone
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.parse_report import Unreadable, quoted
from sunplan.sources.files.timestamps.raw import RawTimestamps, read_timestamps
from sunplan.sources.files.timestamps.time_zones import in_utc
from sunplan.sources.files.timestamps.typical_year import as_one_year
from sunplan.sources.files.values.blocks import Block, read_values
from sunplan.sources.files.values.combine import join_blocks, to_standard_units, with_turns_filled
from sunplan.sources.files.values.counter_detection import with_counters
from sunplan.sources.files.values.daily import by_day, daily_totals, is_daily
from sunplan.sources.files.values.intervals import split_by_step, to_intervals
from sunplan.sources.files.values.vendor_fixes import apply_vendor_fixes


def read_table(context: ParseContext, once_loaded: Callable[[], object] = lambda: None) -> tuple[Kind, pl.DataFrame]:
    """Run the stages on a file whose layout is known. Returns the kind of batch and its rows."""
    roles = assign_roles(context)
    cells = _require_rows(context, load_cells(context, roles))
    once_loaded()
    # Later steps need each column in one piece. One at a time, that takes little more memory.
    cells = pl.DataFrame([cells.drop_in_place(name).rechunk() for name in cells.columns])
    roles, cells = as_long_table(context, roles, cells)
    timestamps = read_timestamps(context, cells, roles.time_header(context.layout.names))
    cells = _require_rows(context, assign_site_or_zone(context, timestamps.rows))
    if context.profile.name == "pvgis":
        context.report.add_fact("Notes", "PVGIS gives the irradiance of one moment, which is stored for its hour")
    if context.profile.typical_year:
        cells = as_one_year(context, cells)
    elif context.profile.name == "pvgis":  # its times have the minute of the satellite's image
        cells = cells.with_columns(pl.col("wall").dt.truncate("1h"))
    channels = find_channels(context, roles, cells)
    if context.profile.name == "table":
        ask_about_repeats(context, cells, list({channel.column for channel in channels}), timestamps.has_clock)
    blocks = [to_standard_units(context, block) for block in read_values(context, cells, channels)]
    if context.profile.kind == "meter":
        check_ambiguous_columns(context, blocks)
    if is_daily(context, timestamps, channels):
        return "daily_totals", _require_rows(context, _days(context, blocks, timestamps))
    rows = _require_rows(context, _intervals(context, roles, blocks, timestamps))
    if context.profile.kind == "meter":
        return "meter", apply_vendor_fixes(context, rows, channels)
    if context.profile.kind == "prices":
        return "prices", _with_currency(context, rows, channels[0])
    return "typical_weather" if context.profile.typical_year else "weather", rows


def _days(context: ParseContext, blocks: list[Block], timestamps: RawTimestamps) -> pl.DataFrame:
    """The rows of a file of daily totals."""
    blocks = [day for block in blocks if (day := by_day(context, block)).channels]
    if not blocks:
        needed = "energy, in kWh, for pv, load, import or export" if context.profile.kind == "meter" else "clock times"
        raise Unreadable(f"has one row a day. That needs {needed}; else export hours or quarter-hours.")
    return daily_totals(context, _classified(context, blocks, "day"), timestamps)


def _intervals(context: ParseContext, roles: Roles, blocks: list[Block], timestamps: RawTimestamps) -> pl.DataFrame:
    """The rows of a file of intervals, counter readings or samples, as mean values over intervals in UTC."""
    zones = set(context.layout.sample(roles.structure["timezone"])) if "timezone" in roles.structure else set()
    header = " ".join([roles.time_header(context.layout.names), *(zones if len(zones) == 1 else ())])
    localized = [in_utc(context, block, header) for block in blocks]
    blocks = [block for block, _ in localized if len(block.rows)]
    if not blocks:
        return pl.DataFrame()
    blocks = _classified(context, blocks, "time")
    if any(ends for _, ends in localized) and not (timestamps.says_start or timestamps.end_evidence):
        timestamps = replace(timestamps, end_evidence="its clock changes show it")
    marks_ends = _marks_ends(context, blocks, timestamps)
    until = max(block.rows.select(pl.col("time").to_physical().max()).item() for block in blocks)
    parts = [part for block in blocks for part in split_by_step(context, block)]
    return join_blocks(context, [to_intervals(context, part, marks_ends, until) for part in parts])


def _marks_ends(context: ParseContext, blocks: list[Block], timestamps: RawTimestamps) -> bool:
    """Whether timestamps mark the end of their interval. The decision and its reason are reported."""
    given, usual, end_evidence = context.options.stamp, context.profile.stamp, timestamps.end_evidence
    settled = {
        "the time of each reading": all(channel.counter for block in blocks for channel in block.channels),
        "hourly means end at their stamp; later changes hold from theirs": context.profile.logs_changes,
        f"the {usual} of each hour (as in this layout)": context.profile.typical_year,
        "each row gives its start and its end": timestamps.has_ends,
    }
    if fact := next((fact for fact, holds in settled.items() if holds), None):
        context.report.add_fact("Stamp", fact)
        return False
    if given == "start" and end_evidence:
        context.report.warn(f"--stamp says start, but the stamps seem to end their intervals: {end_evidence}.")
    if given:
        stamp, why = given, "as given"
    elif end_evidence:
        stamp, why = "end", end_evidence
    elif timestamps.says_start:
        stamp, why = "start", "the column is named so"
    elif usual:
        stamp, why = usual, "as in this layout"
    else:
        stamp, why = "start", "assumed, since the file does not say; --stamp end overrules it"
    context.report.add_fact("Stamp", f"the {stamp} of each interval ({why})")
    return stamp == "end"


def _classified(context: ParseContext, blocks: list[Block], when: str) -> list[Block]:
    """The blocks with their counters marked and their tariffs' turns filled. Each channel's meaning is reported."""
    blocks = [with_turns_filled(block) for block in with_counters(context, blocks, when)]
    for channel in (channel for block in blocks for channel in block.channels):
        how = ", a counter" if channel.counter else " per interval" if channel.is_amount else ""
        inverted = ", inverted" if channel.rule.meaning.inverted else ""
        meaning = f"{channel.quantity} in {channel.unit.name}{how}{inverted}"
        context.report.add_fact("Columns", f"{quoted([channel.name])} is {meaning}")
    return blocks


def _with_currency(context: ParseContext, rows: pl.DataFrame, price: Channel) -> pl.DataFrame:
    """Add `currency`: the row's own, else that of the price's unit."""
    written = pl.col("currency").cast(pl.String).str.to_uppercase() if "currency" in rows else pl.lit(None, pl.String)
    rows = rows.with_columns(currency=pl.coalesce(written, pl.lit(price.unit.currency, pl.String)))
    return context.report.reject(rows, ~pl.col("currency").str.contains("^[A-Z]{3}$"), "currency is no ISO 4217 code")


def _require_rows(context: ParseContext, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows, or refuse the file if none are left."""
    if len(rows):
        return rows
    rejected = context.report.rejected
    if len(rejected):
        raise Unreadable(f"{rejected['reason'][0]}, and no other row can be read either.", rejected["line"][0])
    raise Unreadable("has a header, but no readings that fill an interval.")
