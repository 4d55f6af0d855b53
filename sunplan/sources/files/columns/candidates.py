"""A column or label that may become a channel, and the search for its unit."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from sunplan.schemas.file_format import QUANTITIES
from sunplan.schemas.units import CURRENCIES, Unit, find_unit
from sunplan.sources.files.columns.names import split_name
from sunplan.sources.files.columns.roles import rule_for
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.parse_report import Unreadable, quoted
from sunplan.sources.files.profiles.base import Rule
from sunplan.sources.files.values.numbers import currency_in_cells, missing_as_null, to_numbers, unit_in_cells

_CODES = "|".join(CURRENCIES)
_CURRENCY = rf"(?:(?<![A-Za-z])(?i:{_CODES})|(?<=[a-z])(?:{_CODES})|€|£)(?![A-Za-z])"
_SHARED_SIGNS = {"[$¢]": ("USD", "AUD", "CAD", "NZD"), "öre": ("SEK",), r"øre|\bkr\b": ("DKK", "NOK", "SEK", "ISK")}


@dataclass(frozen=True)
class ChannelCandidate:
    """A series whose meaning is known, before its unit is found and one series per quantity is chosen."""

    name: str
    column: str
    rule: Rule
    cells: pl.DataFrame
    position: int | None  # of the column whose header may give the unit
    labels: tuple[str, ...] = ()

    @cached_property
    def values(self) -> pl.Series:
        """The series' cells, with null where a value is missing."""
        return missing_as_null(self.cells[self.column])


def unit_of(context: ParseContext, candidate: ChannelCandidate) -> Unit | None:
    """The unit from the first source that gives one: `--column`, the file, `--unit`, the profile, a default."""
    meaning, name = candidate.rule.meaning, candidate.name
    dimensions = QUANTITIES[meaning.role].dimensions
    stated, given = _stated_unit(context, candidate), find_unit(context.options.unit or "")
    given = given if given and given.dimension in dimensions else None
    unit = (
        (meaning.unit if candidate.rule.is_from_user else None)
        or stated
        or given
        or meaning.unit
        or _usual_unit(context, candidate)
    )
    if given and unit is stated and stated != given:
        context.report.warn(f"{quoted([name])} states its unit, so --unit was not applied. --column overrules it.")
    if unit is None:
        return None
    if stated and (unit.dimension, unit.factor) != (stated.dimension, stated.factor):
        context.report.warn(f"The file gives {quoted([name])} in {stated.name}, but --column says {unit.name}.")
    if unit.dimension not in dimensions:
        advice = [{"columns": {name: "ignore"}}]
        raise Unreadable(f"{quoted([name])} is in {unit.name}, which is no unit for {meaning.role}.", advice=advice)
    if unit.dimension != "price" or not (currency := currency_of(context, candidate, unit)):
        return unit
    if unit.currency not in (None, currency):
        context.report.warn(f"The file gives {quoted([name])} in {currency}, so {unit.currency} was not applied.")
    in_cents = unit.name[:-4] not in ("", unit.currency)
    return replace(unit, name=unit.name if in_cents else currency + unit.name[-4:], currency=currency)


def currency_of(context: ParseContext, candidate: ChannelCandidate, unit: Unit | None = None) -> str | None:
    """The currency that a price's header names, else its unit or cells. A shared sign like $ is the fleet's."""
    if written := re.search(_CURRENCY, candidate.name):
        return {"€": "EUR", "£": "GBP"}.get(written[0], written[0].upper())
    tariffs = [config.tariff for site in context.sites.values() for config in site.configs if config.tariff]
    used = {code for tariff in tariffs for code in (tariff.currency, *tariff.exchange_rates)}
    text = f"{candidate.name} {candidate.values.drop_nulls().first()!s}"
    shared = next((codes for sign, codes in _SHARED_SIGNS.items() if re.search(sign, text)), ())
    likeliest = min(shared, key=lambda code: code not in used, default=None)
    return (unit and unit.currency) or currency_in_cells(candidate.values) or likeliest


def _stated_unit(context: ParseContext, candidate: ChannelCandidate) -> Unit | None:
    """The unit that the file states: in or below the header, in the cells, in a column, or in the preamble."""
    layout, position = context.layout, candidate.position
    names = [candidate.name] if position is None else [candidate.name, layout.names[position]]
    unit = next(filter(None, (split_name(name).unit for name in names)), None)
    unit = unit or (None if position is None else layout.unit_below(position)) or unit_in_cells(candidate.values)
    if unit is None and "unit" in candidate.cells:
        beside = missing_as_null(candidate.cells["unit"].cast(pl.String).filter(candidate.values.is_not_null()))
        spellings = beside.drop_nulls().unique().sort().to_list()
        units = {find_unit(text) for text in spellings}
        unclear = len({unit and unit.dimension for unit in units}) > 1 or None in units
        if unclear and not (candidate.rule.is_from_user and candidate.rule.meaning.unit):
            raise Unreadable(f"{quoted([candidate.name])} is in {quoted(spellings)}, not in one unit that can be read.")
        unit = find_unit(spellings[0]) if spellings else None
    above = re.search(r"(?im)^(?:uom|units?|einheit)\W+([^,\s]+)", layout.preamble)
    unit = unit or (find_unit(above[1]) if above and context.profile.kind == "meter" else None)
    titles = layout.above(position) if position is not None and context.profile.name == "table" else []
    over = (split_name(title).unit for title in titles if not re.search(r"(?i)\d\s*[km]?w", title))
    dimensions = QUANTITIES[candidate.rule.meaning.role].dimensions
    return unit or next((one for one in over if one and one.dimension in dimensions), None)


def _usual_unit(context: ParseContext, candidate: ChannelCandidate) -> Unit | None:
    """The default unit of a state of charge, or the unit that a rule gives a long table's value column."""
    if candidate.rule.meaning.role == "soc":
        shares = to_numbers(candidate.values if context.profile.name != "sunplan" else candidate.values.clear())
        return find_unit("%" if 2 * (shares > 1).sum() > (shares > 0).sum() else "fraction")
    if candidate.position is None or not candidate.labels:
        return None
    holder = rule_for(context, context.layout.names[candidate.position])
    return holder.meaning.unit if holder else None
