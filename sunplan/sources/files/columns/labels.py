"""Tables with one column of values that holds several series, told apart by a label column or by sections."""

import re
from dataclasses import replace

import polars as pl

from sunplan.sources.files.columns.roles import Roles, rule_for
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.formats.sheet import column_id
from sunplan.sources.files.values.numbers import to_numbers

_TIMES = ("date", "time", "end_date", "end")
_DIRECTIONS = {
    "export": r"(?i)\b(received|export|returned|feed.?in|\w*einspeisung|teruglevering|injecti)",
    "import": r"(?i)\b(delivered|import|consumption|\w*bezug|levering|afname|verbr)",
}


def as_long_table(context: ParseContext, roles: Roles, cells: pl.DataFrame) -> tuple[Roles, pl.DataFrame]:
    """The table as a long one if labels or sections say what its one measured column holds; else as it is."""
    if len(roles.measured) != 1 or context.profile.name not in ("table", "green-button"):
        return roles, cells
    ((position, rule),) = roles.measured.items()
    if "label" in cells and _are_directions(context, roles, cells, rule.meaning.role):
        labels: pl.Series | None = cells["label"]
    else:
        labels = _section_labels(context, cells, column_id(position)) if context.profile.kind == "meter" else None
    if labels is None:
        return roles, cells.rename({"label": f"_unread {column_id(roles.structure.get('label', 0))}"}, strict=False)
    structure = {"label": position} | roles.structure | {"value": position}
    long = cells.rename({column_id(position): "value"}).with_columns(label=labels)
    return replace(roles, structure=structure, measured={}), long


def _are_directions(context: ParseContext, roles: Roles, cells: pl.DataFrame, role: str) -> bool:
    """Whether the labels tell the rows of one time apart, or say more than `role`, the meaning of the header."""
    position, labels = roles.structure["label"], cells["label"]
    rows = [name for name in (*_TIMES, "year", "month", "day", "hour", "minute", "site_id", "meter") if name in cells]
    if cells.n_unique([*rows, "label"]) > 1.5 * cells.n_unique(rows):
        return True
    rules = [rule_for(context, text) for text in labels.cast(pl.String).drop_nulls().unique().head(100)]
    found = {rule.meaning.role for rule in rules if rule}
    is_given = rule_for(context, context.layout.names[position], position) or any(r and r.is_from_user for r in rules)
    return bool(is_given or len(found) > 1 or (role in ("load", "import") and "export" in found))


def _section_labels(context: ParseContext, cells: pl.DataFrame, column: str) -> pl.Series | None:
    """Each row's direction by the titles above it, or else the number of its section among those of its time."""
    times = [name for name in _TIMES if cells.schema.get(name) == pl.String]
    if not times:
        return None
    has_value = pl.col(column).cast(pl.String).str.contains(r"^[-+]?[.,\d]+$").fill_null(False)
    is_title = ~(has_value | pl.col(times[0]).str.contains(r"^\d").fill_null(False))
    if not cells.select(is_title.any()).item():
        return None
    text = pl.concat_str(pl.col(pl.String), separator=" ", ignore_nulls=True)
    named = [pl.when(is_title & text.str.contains(words)).then(pl.lit(way)) for way, words in _DIRECTIONS.items()]
    above = reversed(context.layout.preamble.splitlines())
    first = next((way for line in above for way, words in _DIRECTIONS.items() if re.search(words, line)), None)
    # A header below a title may say "consumption" for either direction, so an export's title outranks it.
    section = (is_title & ~is_title.shift(fill_value=False)).cum_sum()
    rows = cells.with_columns(_section=section, _named=pl.coalesce(named))
    rows = rows.with_columns(_named=pl.col("_named").min().over("_section").forward_fill().fill_null(pl.lit(first)))
    if rows.filter(has_value)["_named"].drop_nulls().n_unique() > 1:
        return rows["_named"]
    turn = pl.when(has_value).then(pl.col("_section").rank("dense").over(times))
    rows = rows.with_columns(_turn=turn, _differs=pl.col(column).n_unique().over(times) > 1)
    if rows.select(((pl.col("_turn") > 1) & pl.col("_differs")).sum() < has_value.sum() / 10).item():
        return None
    labels = rows.select(pl.format("section {}", pl.col("_turn").max().over("_section"))).to_series()
    return _by_sign(context, labels, to_numbers(rows[column]))


def _by_sign(context: ParseContext, labels: pl.Series, values: pl.Series) -> pl.Series:
    """Name a section that is never negative as import and one that is never positive as export. A third is net."""
    value = pl.col("value")
    sections = pl.DataFrame({"label": labels, "value": values}).drop_nulls().group_by("label")
    found = sections.agg(total=value.sum(), low=value.min(), high=value.max()).sort("total", "label").rows(named=True)
    if not 2 <= len(found) <= 3 or not found[0]["total"] < 0 <= found[-1]["low"] or found[0]["high"] > 0:
        return labels
    context.report.add_fact("Notes", f"by their signs, {found[-1]['label']} is import and {found[0]['label']} export")
    return labels.replace({found[0]["label"]: "export", found[-1]["label"]: "import"})
