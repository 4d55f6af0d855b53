"""The role of each column: the time, the site, a label, or measured values."""

import re
from dataclasses import dataclass, replace

from sunplan.schemas.file_format import QUANTITIES, STRUCTURE, parse_meaning
from sunplan.schemas.units import find_unit
from sunplan.sources.files.columns.names import normalise_name, split_name
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.formats.sheet import column_id
from sunplan.sources.files.parse_report import LONG_PERIODS, Unreadable, quoted
from sunplan.sources.files.profiles import general
from sunplan.sources.files.profiles.base import USER_RANK, Rule
from sunplan.sources.files.timestamps.dates import is_date
from sunplan.sources.files.timestamps.datetimes import CLOCK_RANGE, has_date, is_date_or_time
from sunplan.sources.files.values.numbers import is_number

VALUES = "values"  # the name of a wide table's cells
_CLOCK_HEADER = re.compile(rf"{CLOCK_RANGE}|\d\d?[:.]\d\d(:\d\d)?( ?[ap]m)?")
_HOUR_HEADER = re.compile(r"(?:h|he|hour ?)?(\d{1,2})[ab*]?", re.IGNORECASE)
_TIME_ROLES = ("date", "time", "end_date", "end")
_KEPT_FOR = {"issued_at": "weather", "published_at": "prices", "zone": "prices", "currency": "prices"}


@dataclass(frozen=True)
class Roles:
    """The roles of a table's columns, by position from 0.

    A table has a column for each quantity; or it is long, with a label and a value in each row; or it is wide, with a
    column for each clock time or each site.
    """

    structure: dict[str, int]  # the column of each role that measures nothing, such as time or site_id
    measured: dict[int, Rule]  # each column that holds one quantity
    wide: dict[int, str]  # in a wide table, each column's clock time or site
    columns_are_sites: bool = False
    counts_hours: bool = False  # the columns are numbered, not named for the clock

    def time_header(self, names: list[str]) -> str:
        """The headers of the time columns as one text, which may name a time zone or an interval's end."""
        return " ".join([names[self.structure[role]] for role in ("time", "date", "end") if role in self.structure][:2])

    @property
    def is_long(self) -> bool:
        """Whether a label in each row says what its value measures."""
        return "label" in self.structure and not self.measured


def rule_for(context: ParseContext, name: str, position: int | None = None) -> Rule | None:
    """The rule for a column or label: the user's if there is one, else the profile's."""
    key = split_name(name).key
    given = context.options.columns
    folded = {normalise_name(text): meaning for text, meaning in given.items() if not text.startswith("#")}
    by_number = None if position is None else given.get(column_id(position))
    if meaning := by_number or given.get(name) or folded.get(normalise_name(name)) or folded.get(key):
        return Rule(parse_meaning(meaning), rank=USER_RANK, adds=True)
    if context.id_column == "zone" and context.requested_id and key == normalise_name(context.requested_id):
        return Rule(parse_meaning("price"), rank=0)
    is_unnamed = position is not None and name == column_id(position)
    return (context.profile.rule_for(name) if is_unnamed else None) or context.profile.rule_for(key)


def assign_roles(context: ParseContext) -> Roles:
    """Give each column its role, from the user's options, the profile, common names and the cells themselves."""
    names, kind = context.layout.names, context.profile.kind
    wide = _clock_headers(names)
    rules = {n: rule for n, name in enumerate(names) if n not in wide and (rule := _any_rule(context, name, n))}
    structure: dict[str, int] = {}
    for position, rule in sorted(rules.items(), key=lambda item: item[1].rank):
        role = rule.meaning.role
        if role in STRUCTURE and role != "ignore" and _KEPT_FOR.get(role, kind) == kind:
            structure.setdefault(role, position)
    measured = {position: rule for position, rule in rules.items() if rule.meaning.role in QUANTITIES}
    if kind == "prices":
        structure.pop("site_id", None)
    if context.profile.name == "table":
        _find_starts_and_ends(context, structure, rules)
    _resolve_time_roles(context, structure, taken={*rules, *wide, *structure.values()}, has_clock=bool(wide))
    if wide:
        structure.pop("value", None)
        numbered = all(re.fullmatch(r"\D*\d+", names[position]) for position in wide)
        if labelled := [n for n in range(min(wide)) if _has_labels(context, n)]:
            structure.setdefault("label", labelled[0])
        return Roles(structure, measured={}, wide=wide, counts_hours=numbered)
    sites = {position: name for position, name in enumerate(names) if name in context.sites}
    if sites and not measured and "site_id" not in structure:
        structure = {role: n for role, n in structure.items() if n not in sites}
        return Roles(structure, measured={}, wide=sites, columns_are_sites=True)
    if measured or not {"label", "value"} <= set(structure):
        structure.pop("value", None)
        if len(measured) != 1 or context.profile.name != "table":  # else `labels` decides whether they matter
            structure.pop("label", None)
    return Roles(structure, measured, wide={})


def is_left_alone(context: ParseContext, position: int) -> bool:
    """Whether a column is of gas or water, or of extremes, going by its header and what stands above and below."""
    layout = context.layout
    rows = layout.sheet.head[max(layout.header_row - 1, 0) : layout.first_row]
    texts = ["".join(row[position : position + 1]) for row in rows]
    titles = [title for title in layout.above(position)[:1] if not re.search(r"(?i)ele[ck]tri|stroo?m", title)]
    is_other = context.profile.kind == "meter" and re.search(general.NOT_ELECTRICITY, " ".join(titles + texts[-2:]))
    return bool(is_other or (len(texts) > 1 and re.fullmatch(r"(?i)hi(gh)?|low?|max\.?|min\.?|in(side)?", texts[0])))


def _any_rule(context: ParseContext, name: str, position: int) -> Rule | None:
    rule, is_plain = rule_for(context, name, position), context.profile.name == "table"
    if rule and is_plain and not rule.is_from_user and is_left_alone(context, position):
        return None
    common = general.STRUCTURE.rule_for(split_name(name).key)
    is_open = rule is None and is_plain and (not common or common.meaning.role == "label")
    if is_open and (role := _role_by_cells(context, position)):
        return Rule(parse_meaning(role), rank=0)
    if rule is None and common:
        return replace(common, rank=common.rank + len(context.profile.columns))
    return rule


def _role_by_cells(context: ParseContext, position: int) -> str | None:
    """The role of a column of units, of time zones or of directions, in whatever language it is named."""
    texts = set(context.layout.sample(position)) - {context.layout.names[position]}
    if not 0 < len(texts) <= 8:
        return None
    if all(re.fullmatch(r"(?i)(UTC|GMT) ?[-+]\d[\d:]*", text) for text in texts):
        return "timezone"
    if all((unit := find_unit(text)) and unit.dimension in ("power", "energy", "price") for text in texts):
        return "unit"
    return "label" if _has_labels(context, position) else None


def _has_labels(context: ParseContext, position: int) -> bool:
    return any(rule_for(context, text) for text in set(context.layout.sample(position)) if not is_number(text))


def _find_starts_and_ends(context: ParseContext, structure: dict[str, int], rules: dict[int, Rule]) -> None:
    """Give their roles to the columns named for the start or the end of an interval, each a date, a time or both."""
    layout, found = context.layout, dict[str, int]()
    keys = [normalise_name(name) for name in layout.names]
    if any(rules[n].is_from_user or "utc" in keys[n] for role, n in structure.items() if role in _TIME_ROLES):
        return
    for words, (day, clock) in ((general.STARTS, _TIME_ROLES[:2]), (general.ENDS, _TIME_ROLES[2:])):
        for n, key in enumerate(keys):
            is_free = n not in rules or rules[n].meaning.role in _TIME_ROLES
            is_free &= not layout.names[n].startswith("_")  # InfluxDB's _start and _stop are those of the query
            if is_free and re.fullmatch(words, key) and _holds_times(sample := layout.sample(n), n):
                found.setdefault(day if all(map(is_date, sample[:20])) else clock, n)
    for role in [role for role, n in structure.items() if n in found.values()]:
        del structure[role]
    structure |= found
    if {"date", "end_date"} <= set(found) and not {"time", "end", "hour"} & set(structure):  # whole days
        structure |= {"time": structure.pop("date"), "end": structure.pop("end_date")}


def _clock_headers(names: list[str]) -> dict[int, str]:
    """The clock time or range of each column in a table with one row a day; empty for any other table."""
    times = {n: re.sub(r"^1899-12-3\d |^1900-01-01 ", "", name) for n, name in enumerate(names)}
    clocks = {n: name.replace(".", ":") for n, name in times.items() if _CLOCK_HEADER.fullmatch(name)}
    hours = {n: int(match[1]) for n, name in enumerate(names) if (match := _HOUR_HEADER.fullmatch(name))}
    if len(hours) >= 24 and max(hours.values()) <= 25:
        first = min(hours.values())
        return {n: f"{hour - first}:00 - {hour - first + 1}:00" for n, hour in hours.items()}
    if len(clocks) < 4:
        return {}
    last = max(clocks)
    return clocks | {last: "24:00"} if re.fullmatch("0?0:00(:00)?", clocks[last]) else clocks


def _resolve_time_roles(context: ParseContext, structure: dict[str, int], taken: set[int], has_clock: bool) -> None:
    """Reduce the time roles in `structure` to `time`, with `date` if it has none; or to year, month, day and hour."""
    layout = context.layout

    def dated(position: int) -> bool:
        return any(map(has_date, layout.sample(position)[:20]))

    if "day" in structure and dated(structure["day"]):
        structure.setdefault("date", structure.pop("day"))
    if {"year", "month", "day"} <= set(structure) and not {"time", "date"} & set(structure):
        return
    coarse = [structure.pop(role) for role in ("year", "month", "day") if role in structure]
    unnamed = [n for n in range(len(layout.names)) if n not in taken and _holds_times(layout.sample(n), n)]
    if "date" not in structure and not ("time" in structure and dated(structure["time"])):
        found = next((n for n in unnamed if dated(n)), None)
        if found is not None and not ("end" in structure and dated(structure["end"])):
            structure["date"] = found
        if "end_date" in structure and "time" not in structure:
            structure["date"] = structure.pop("end_date")
    if "time" not in structure and "end" not in structure and not has_clock:
        found = next((n for n in unnamed if not dated(n)), None)
        if found is not None:
            structure["time"] = found
    if "time" in structure:
        structure.pop("hour", None)
        structure.pop("minute", None)
    if not {"time", "date", "end"} & set(structure) and layout.names[:1] == [column_id(0)] and 0 not in taken:
        structure["time"] = 0
    if not {"time", "date", "end"} & set(structure):
        lack = f"has no column of times among {quoted(layout.names)}. Name it: --column NAME=time."
        lack = LONG_PERIODS if coarse else lack
        raise Unreadable(lack if layout.names[1:] or layout.sample(0) else "has no readings.", layout.header_row + 1)


def _holds_times(sample: list[str], position: int) -> bool:
    """Whether most cells are dates or times. Beyond the first column, a bare number counts as a value."""
    times = [text for text in sample[:20] if is_date_or_time(text) and (position == 0 or not is_number(text))]
    return 2 * len(times) > len(sample[:20])
