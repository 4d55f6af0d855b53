"""Channels, the measured series of a table: what each is, and which to read where several give one quantity."""

from dataclasses import dataclass, replace

import polars as pl

from sunplan.schemas.file_format import QUANTITIES
from sunplan.schemas.units import Unit
from sunplan.sources.files.columns.advice import ask_for_meanings, ask_for_units, hinted_meaning, option_names
from sunplan.sources.files.columns.candidates import ChannelCandidate, unit_of
from sunplan.sources.files.columns.names import normalise_name, spellings, split_name
from sunplan.sources.files.columns.roles import VALUES, Roles, is_left_alone, rule_for
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.formats.sheet import column_id
from sunplan.sources.files.parse_report import Options, Unreadable, either, quoted
from sunplan.sources.files.profiles.base import Rule
from sunplan.sources.files.profiles.general import TABLES
from sunplan.sources.files.values.numbers import is_number


@dataclass(frozen=True)
class Channel:
    """A measured series: a column of values, or in a long table the rows that have one of `labels`."""

    name: str  # the header or labels, as written
    column: str  # of the loaded cells
    rule: Rule
    unit: Unit
    labels: tuple[str, ...] = ()
    counter: bool = False  # the values are cumulative

    @property
    def quantity(self) -> str:
        """What is measured, as a key of `QUANTITIES`."""
        return self.rule.meaning.role

    @property
    def is_amount(self) -> bool:
        """Whether a value is a total for its interval, and not a rate."""
        return self.unit.dimension in ("energy", "irradiation")


def restated(context: ParseContext, channels: list[Channel], role: str | None = None, *flags: str) -> Options:
    """The `--column` options that read the channels in their units, with another role or with flags like counter."""
    columns: dict[str, str] = {}
    for one in channels:
        words = [role or one.quantity, one.unit.name, *flags, *["inverted"] * one.rule.meaning.inverted]
        columns |= dict.fromkeys(option_names(context, one.name, one.column, one.labels), ",".join(words))
    return {"columns": columns}


def find_channels(context: ParseContext, roles: Roles, cells: pl.DataFrame) -> list[Channel]:
    """The channels to read, each with its unit. Unused columns are reported; a file with no channel is refused."""
    names = context.layout.names
    if roles.is_long:
        offered = cells["label"].cast(pl.String).drop_nulls().unique(maintain_order=True).to_list()
        candidates = _labelled(context, roles, cells, offered)
    elif roles.wide:
        offered, rule = [VALUES], rule_for(context, VALUES)
        unknown_sites = [name for n, name in enumerate(names) if n not in (*roles.wide, *roles.structure.values())]
        if roles.columns_are_sites and unknown_sites:
            context.report.warn(f"Not read, since they are no sites of fleet.yaml: {quoted(unknown_sites)}.")
        candidates = [ChannelCandidate(VALUES, VALUES, rule, cells, position=None)] if rule else []
    else:
        offered = [name for position, name in enumerate(names) if position not in roles.structure.values()]
        candidates = [ChannelCandidate(names[n], column_id(n), rule, cells, n) for n, rule in roles.measured.items()]
    _refuse_unmatched(context, [*names, *offered])
    candidates = [candidate for candidate in candidates if candidate.rule.meaning.role in QUANTITIES]
    if not candidates:
        ask_for_meanings(context, offered, roles, cells)
    filled = [candidate for candidate in candidates if candidate.values.null_count() < len(candidate.cells)]
    if not filled:
        raise Unreadable(f"has no values under {quoted([candidate.name for candidate in candidates])}.")
    units = [(one, unit_of(context, one)) for one in _chosen(context, filled)]
    if lacking := [one for one, unit in units if unit is None]:
        ask_for_units(context, lacking)
    channels = [Channel(one.name, one.column, one.rule, unit, one.labels) for one, unit in units if unit]
    used = {name for channel in channels for name in channel.labels or [channel.name]}
    _report_unused(context, list(dict.fromkeys(name for name in offered if name not in used)), roles.is_long)
    return channels


def _labelled(context: ParseContext, roles: Roles, cells: pl.DataFrame, labels: list[str]) -> list[ChannelCandidate]:
    """The candidates of a long table: one for each label, or for each set of registers that take turns."""
    groups: dict[object, tuple[Rule, list[str]]] = {}
    position = roles.structure.get("value")
    holder = None if position is None else rule_for(context, context.layout.names[position], position)
    rules = {label: _under(holder, rule) for label in labels[:1000] if (rule := rule_for(context, label))}
    may_take_turns = context.profile.registers_take_turns or context.profile.name == "table"
    as_one = may_take_turns and _never_overlap(cells, rules)
    for name, rule in rules.items():
        groups.setdefault(rule.meaning if as_one else normalise_name(name), (rule, []))[1].append(name)
    column, label = VALUES if roles.wide else "value", pl.col("label").cast(pl.String)
    return [
        ChannelCandidate(", ".join(group), column, rule, cells.filter(label.is_in(group)), position, tuple(group))
        for rule, group in groups.values()
    ]


def _under(holder: Rule | None, rule: Rule) -> Rule:
    """A label's rule below a header that has a meaning too. Below a grid meter's, "Solar" is an export."""
    if holder is None or holder.meaning.role not in QUANTITIES or rule.is_from_user:
        return rule
    at_the_grid = {"load": "import", "pv": "export"} if holder.meaning.role == "import" else {}
    return (holder if holder.is_from_user else rule).read_as(at_the_grid.get(rule.meaning.role, rule.meaning.role))


def _never_overlap(cells: pl.DataFrame, rules: dict[str, Rule]) -> bool:
    """Whether no two labels of one meaning have a row for the same time."""
    meanings = {label: rule.meaning.role for label, rule in rules.items()}
    rows = cells.select("wall", "label", meaning=pl.col("label").replace_strict(meanings, default=None)).drop_nulls()
    on_a_grid = (rows["wall"].dt.epoch("s") % 300 == 0).all()  # two loggers miss each other by seconds
    return on_a_grid and rows.n_unique(["wall", "label"]) == rows.n_unique(["wall", "meaning"])


def _refuse_unmatched(context: ParseContext, names: list[str]) -> None:
    known = spellings(names)
    positions = {column_id(position) for position in range(len(context.layout.names))}
    absent = [name for name in context.options.columns if name not in positions and normalise_name(name) not in known]
    if absent and not context.options_are_saved:
        raise Unreadable(f"has no column {quoted(absent)}, only {quoted(list(dict.fromkeys(names)), 20)}.")
    if absent:
        context.report.warn(f"The site's meter_format names {quoted(absent)}, which this file does not have.")


def _chosen(context: ParseContext, candidates: list[ChannelCandidate]) -> list[ChannelCandidate]:
    """For each quantity the preferred column, or the parts of its sum."""
    chosen: dict[str, list[ChannelCandidate]] = {}
    for candidate in sorted(candidates, key=lambda candidate: candidate.rule.rank):
        alternatives = chosen.setdefault(candidate.rule.meaning.role, [])
        if not alternatives or alternatives[0].rule.rank == candidate.rule.rank:
            alternatives.append(candidate)
    for quantity, alternatives in chosen.items():
        if QUANTITIES[quantity].kind != context.profile.kind:
            raise Unreadable(f"{quantity} belongs in a {QUANTITIES[quantity].kind} file, which this is not.")
        can_add = alternatives[0].rule.adds and {"energy", "irradiance"} & set(QUANTITIES[quantity].dimensions)
        chosen[quantity] = alternatives if len(alternatives) == 1 or can_add else [_one_of(quantity, alternatives)]
    for whole, parts in (("net", ("import", "export")), ("battery", ("charge", "discharge"))):
        present = [part for part in parts if part in chosen]
        if whole in chosen and present:
            by_user = chosen[whole][0].rule.is_from_user and not any(chosen[p][0].rule.is_from_user for p in present)
            for dropped in present if by_user or len(present) == 1 else [whole]:
                del chosen[dropped]
    if len(halves := {"charge", "discharge"} & set(chosen)) == 1 and len(chosen) > 1:
        name = chosen.pop(halves.pop())[0].name
        context.report.warn(f"{quoted([name])} was not read: battery power needs both charging and discharging.")
    return _with_grid_consumption(context, chosen)


def _one_of(quantity: str, alternatives: list[ChannelCandidate]) -> ChannelCandidate:
    """The fullest of several copies of a column, or of one series at two steps. Different series are refused."""
    fullest, *others = sorted(alternatives, key=lambda one: one.values.null_count())
    count = fullest.values.count()
    if all(
        o.values.equals(fullest.values) or (o.name == fullest.name and 2 * o.values.count() <= count + 1)
        for o in others
    ):
        return fullest
    alike = len({one.name for one in alternatives}) < len(alternatives)
    names = [one.column if alike else one.name for one in alternatives]
    advice = either("columns", *({name: quantity} for name in names[:3]))
    raise Unreadable(f"{quoted(names)} could each be {quantity}; if you name several, they are added.", advice=advice)


def _with_grid_consumption(context: ParseContext, chosen: dict[str, list[ChannelCandidate]]) -> list[ChannelCandidate]:
    """The chosen candidates in column order. Beside only an export, "consumption" is taken as the import."""
    is_beside_export = context.profile.name == "table" and set(chosen) == {"load", "export"}
    if is_beside_export and not chosen["load"][0].rule.is_from_user:
        (load,) = chosen.pop("load")
        chosen["import"] = [replace(load, rule=load.rule.read_as("import"))]
    return sorted((one for alternatives in chosen.values() for one in alternatives), key=lambda one: one.position or 0)


def _report_unused(context: ParseContext, names: list[str], are_labels: bool) -> None:
    if not names:
        return
    context.report.add_fact("Not used", quoted(names))
    if context.profile.name == "sunplan" or (are_labels and context.profile.name in ("table", "fluvius")):
        names = [name for name in names if not rule_for(context, name)]
    else:
        names = [name for name in names if _is_worth_a_warning(context, name)]
    if names:
        context.report.warn(f"Not read, since their meaning is unknown: {quoted(names)}. --column gives one.")


def _is_worth_a_warning(context: ParseContext, name: str) -> bool:
    """Whether an unread column deserves a warning.

    In a plain table, any with a unit or a telling name does. In a vendor's meter file, a battery's flow does, and
    what a plain table would read.
    """
    key, unit = split_name(name)
    names = context.layout.names
    if rule_for(context, name) or (name in names and is_left_alone(context, names.index(name))):
        return False
    if unit is None:
        has_numbers = name not in names or any(map(is_number, context.layout.sample(names.index(name))))
        return context.profile.name == "table" and has_numbers and hinted_meaning(context, name) not in (None, "ignore")
    plain = next(profile for profile in TABLES if profile.kind == context.profile.kind)
    is_flow = plain.rule_for(key) is not None or (unit.dimension in ("power", "energy") and "batter" in key)
    return context.profile is plain or (context.profile.kind == "meter" and is_flow)
