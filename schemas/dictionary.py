"""The data dictionary, from the schemas: `python -m schemas.dictionary > docs/data-dictionary.md`."""

from collections.abc import Iterable, Mapping

from schemas import tables
from schemas.columns import COLUMNS, Column
from schemas.schedules import SCHEDULE_COLUMNS, SCHEDULES
from schemas.sizing import OPTION_COLUMNS, STUDY_COLUMNS

_INTRODUCTION = """# Data dictionary

Generated from the schemas by `python -m schemas.dictionary`. Power is the interval's mean, on the AC side. An empty
value is missing, never zero. An input row with a value outside its range goes to `quarantine`. [SQL](sql.md) lists the
other views, and the columns that say where a row came from."""

VIEWS: dict[str, tuple[Iterable[str], Mapping[str, Column]]] = {
    "readings": (tables.METER.columns, COLUMNS),
    "weather": (tables.WEATHER.columns, COLUMNS),
    "prices": (tables.PRICES.columns, COLUMNS),
    "daily_totals": (tables.DAILY_TOTALS.columns, COLUMNS),
    "forecasts": (tables.FORECASTS.columns, COLUMNS),
    "schedules": (SCHEDULES.columns, SCHEDULE_COLUMNS),
    "sizing": (OPTION_COLUMNS, OPTION_COLUMNS),
    "sizing_studies": (STUDY_COLUMNS, STUDY_COLUMNS),
}


def dictionary() -> str:
    sections = [_INTRODUCTION]
    for view, (names, catalogue) in VIEWS.items():
        rows = (f"| `{name}` | {_kind(catalogue[name])} | {catalogue[name].meaning} |" for name in names)
        sections.append("\n".join([f"## `{view}`", "", "| Column | Type | Meaning |", "|---|---|---|", *rows]))
    return "\n\n".join(sections)


def _kind(column: Column) -> str:
    if column.low is None:
        return column.kind
    return f"{column.kind}, " + (
        f"from {column.low:g}" if column.high is None else f"{column.low:g} to {column.high:g}"
    )


if __name__ == "__main__":
    print(dictionary())
