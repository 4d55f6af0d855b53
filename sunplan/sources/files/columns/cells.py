"""Loading a table's cells, named by their columns' roles, with wide tables unpivoted."""

import re

import polars as pl

from sunplan.schemas.units import find_unit
from sunplan.sources.files.columns.names import split_name
from sunplan.sources.files.columns.roles import VALUES, Roles
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.formats.sheet import column_id, trimmed
from sunplan.sources.files.parse_report import quoted
from sunplan.sources.files.profiles.general import NOT_ELECTRICITY
from sunplan.sources.files.values.numbers import shown_decimal

_DATED = r"\d[-/.:]\w|^\d+$|\d \w+ \d{4}"
_WHOLE_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[\d.]+\S*|[-/.\d]{8,10}[T ][:\d]{4,8}(Z| ?[AP]M)?")
_TIMES = ("time", "issued_at")
_MANY_SITES = 5


def load_cells(context: ParseContext, roles: Roles) -> pl.DataFrame:
    """The cells of the data rows, with `line` and without blank or malformed rows.

    Structural columns are named by role, and value columns by position. Any other is named like `_unread #3`; it may
    say "Total", or tell apart the rows of one time.
    """
    layout, width = context.layout, len(context.layout.names)
    columns = {role: column_id(position) for role, position in roles.structure.items()}
    columns |= {column_id(position): column_id(position) for position in (*roles.measured, *roles.wide)}
    columns |= {f"_unread {name}": name for name in map(column_id, range(width)) if name not in columns.values()}
    beyond = pl.col(column_id(width)).str.contains(r"[^\s]") if layout.sheet.delimiter else pl.lit(False)
    body = layout.sheet.body(layout.first_row, width).select("line", **columns, _beyond=beyond)
    cells = _load_plain_numbers(context, roles, body)
    if cells is None:
        cells = body.with_columns(trimmed(pl.col(pl.String))).collect()
    cells = _without_malformed(context, cells)
    if "unit" in cells and context.profile.kind == "meter" and context.profile.name == "table":
        units = cells["unit"].cast(pl.String).fill_null("")
        others = [text for text in units.unique() if re.search(NOT_ELECTRICITY, text) and not find_unit(text)]
        if others and not units.is_in(others).all():
            context.report.add_fact("Not used", f"rows in {quoted(sorted(others))}")
            cells = cells.filter(~units.is_in(others))
    for position, header in enumerate(layout.names):
        pattern, name = context.profile.row_filters.get(split_name(header).key), f"_unread {column_id(position)}"
        if pattern and name in cells and not (wanted := cells[name].fill_null("").str.contains(pattern)).all():
            context.report.add_fact("Not used", f"rows of {quoted(sorted(set(cells[name].filter(~wanted))))}")
            cells = cells.filter(wanted)
    return _unpivoted(cells, roles) if roles.wide else cells


def _load_plain_numbers(context: ParseContext, roles: Roles, body: pl.LazyFrame) -> pl.DataFrame | None:
    """The cells with plain numbers converted as they stream in (the fast path). None if any number is not plain."""
    layout = context.layout
    sample = pl.Series([text for position in roles.measured for text in layout.sample(position)], dtype=pl.String)
    is_own = context.profile.name == "sunplan" and layout.sheet.delimiter == ","
    decimal = context.options.decimal or shown_decimal(sample) or ("point" if is_own else None)
    if not (decimal and layout.sheet.delimiter and roles.measured):
        return None
    numbers = pl.col(column_id(position) for position in roles.measured)
    if decimal == "comma":  # and a point, which may group thousands, is left to the slow way
        numbers = numbers.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    shared = [role for role in _TIMES if role in roles.structure] if _shares_times(context, roles) else []
    others = pl.col(pl.String).exclude(*shared, context.id_column, *map(column_id, roles.measured))
    # Each has categories of its own, since all of them are read as one column's times.
    times = [pl.col(role).cast(pl.Categorical(pl.Categories.random())) for role in shared]
    converted = numbers.cast(pl.Float64), *times, trimmed(others)
    try:
        cells = body.with_columns(converted).collect(engine="streaming")
    except pl.exceptions.InvalidOperationError:
        return None
    if decimal == "comma":
        context.report.add_fact("File", "decimal commas")
    return cells


def _shares_times(context: ParseContext, roles: Roles) -> bool:
    """Whether many sites repeat the timestamps of one column, so that each needs parsing only once."""
    if not {"time", "site_id"} <= set(roles.structure) or {"date", "end"} & set(roles.structure):
        return False
    sample = context.layout.sample(roles.structure["time"])
    return len(context.sites) >= _MANY_SITES and bool(sample) and all(map(_WHOLE_TIMESTAMP.fullmatch, sample))


def _without_malformed(context: ParseContext, cells: pl.DataFrame) -> pl.DataFrame:
    """Reject a truncated last line and rows with too many cells, and drop blank rows."""
    if context.layout.sheet.is_truncated and len(cells):
        last = pl.col("line") == cells["line"][-1]
        has_digit = pl.any_horizontal(pl.col("^(time|date)$").cast(pl.String).str.contains(r"^\d"), False)
        cells = context.report.reject(cells, last & has_digit, "the line breaks off, as in a cut download")
    if cells["_beyond"].any():
        is_dated = pl.any_horizontal(pl.col("^(time|date|end|year)$").cast(pl.String).str.contains(_DATED), False)
        cells = context.report.reject(cells, pl.col("_beyond") & is_dated, "the row has more cells than the header")
    cells = cells.drop("_beyond")
    if not all(values.has_nulls() for values in cells.drop("line")):
        return cells
    blank = cells.select(pl.all_horizontal(pl.exclude("line").is_null())).to_series()
    return cells.filter(~blank) if blank.any() else cells


def _unpivoted(cells: pl.DataFrame, roles: Roles) -> pl.DataFrame:
    """One row for each cell of a wide table."""
    headers = {column_id(position): header for position, header in roles.wide.items()}
    kept = [name for name in cells.columns if name not in headers]
    long = cells.unpivot(list(headers), index=kept, variable_name="_column", value_name=VALUES)
    header = pl.col("_column").replace_strict(headers, return_dtype=pl.String)
    if roles.columns_are_sites:
        return long.with_columns(site_id=header).drop("_column")
    if roles.counts_hours:
        # On a day of 23 or 25 values the numbers count the hours since midnight, whatever the clock says.
        hour, filled = header.str.extract(r"^(\d+)").cast(pl.Int64), pl.col(VALUES).is_not_null()
        counted = hour.filter(filled).max().over("line") != 23
        long = long.with_columns(_minutes_to_add=pl.when(counted).then(60 * hour).otherwise(0))
        header = pl.when(pl.col("_minutes_to_add") > 0).then(pl.lit("0:00 - 1:00")).otherwise(header)
    long = long.drop_nulls(VALUES).sort("line", maintain_order=True)
    if "date" not in long and "time" in long:
        long = long.rename({"time": "date"})
    return long.with_columns(time=header).drop("_column", "end", strict=False)
