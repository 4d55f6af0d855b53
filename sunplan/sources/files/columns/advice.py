"""Refusals for a lack of meanings or units, with the options that the file's own names and numbers suggest."""

import re
from collections.abc import Iterator
from statistics import mode
from typing import NamedTuple, NoReturn

import polars as pl

from sunplan.core.frame_keys import has_repeats
from sunplan.core.sites import largest_kwp
from sunplan.schemas.file_format import QUANTITIES
from sunplan.sources.files.columns.candidates import ChannelCandidate, currency_of
from sunplan.sources.files.columns.names import split_name
from sunplan.sources.files.columns.roles import VALUES, Roles, is_left_alone
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.formats.sheet import column_id
from sunplan.sources.files.parse_report import Unreadable, either, quoted
from sunplan.sources.files.profiles.general import HINTS, NOT_ELECTRICITY, TARIFF
from sunplan.sources.files.values.numbers import to_numbers

# What names differ in if their series are parts of one flow.
_PART = rf"{TARIFF}|\d|(phase|l)?[abc\d]$|east|west|ost|south|north|to(battery|consumers)"
_AN_ENERGY = r"(?i)energ|verbr|us(age|ed)|consum|volum|m.ng[de]|l[ei]ver|receiv|return|yield|ertrag"
_WEATHER_UNITS = {
    **{"irradiance": ("W/m2", "Wh/m2"), "temperature": ("C", "F"), "share": ("%", "fraction")},
    **{"speed": ("m/s", "km/h"), "pressure": ("hPa", "inHg"), "depth": ("mm", "cm", "in")},
}


class _Series(NamedTuple):
    """A column or label without a meaning."""

    name: str
    option: str  # its name for --column
    rows: pl.DataFrame  # with its numbers in `value`


def option_names(context: ParseContext, name: str, column: str, labels: tuple[str, ...] = ()) -> tuple[str, ...]:
    """What `--column` must call a series: its labels, its header, or its number where the header will not do."""
    by_number = column in context.options.columns or context.layout.names.count(name) > 1 or len(name) > 45
    return labels or (column if by_number and column.startswith("#") else name,)


def hinted_meaning(context: ParseContext, name: str) -> str | None:
    """The meaning that some part of a name suggests."""
    hints = HINTS[context.profile.kind].items()
    return next((meaning for words, meaning in hints if re.search(words, split_name(name).key)), None)


def ask_for_meanings(context: ParseContext, offered: list[str], roles: Roles, cells: pl.DataFrame) -> NoReturn:
    """Refuse a file in which no column or label has a known meaning."""
    kind, layout = context.profile.kind, context.layout
    if not offered:
        raise Unreadable("has times, but no column of values.")
    series = [one for one in _series(context, offered, roles, cells) if hinted_meaning(context, one.name) != "ignore"]
    if not series and kind == "meter" and re.search(NOT_ELECTRICITY, " ".join([layout.preamble, *offered])):
        raise Unreadable(f"seems to hold gas or water, not electricity: {quoted(offered)}. --column overrules that.")
    series = [one for one in series if split_name(one.name).unit] or series
    guesses = [_guess(context, series, pair) for pair in _pairs(context, series)]
    advice = either("columns", *(guess for n, guess in enumerate(guesses) if guess and guess not in guesses[:n]))
    allowed = ", ".join(name for name, quantity in QUANTITIES.items() if quantity.kind == kind)
    question = f"does not say what {quoted(offered, 20)} measure{'s' * (len(offered) == 1)}. Meanings: {allowed}."
    raise Unreadable(f"{question} Check this guess." if advice else f"{question} --column gives one.", advice=advice)


def _series(context: ParseContext, offered: list[str], roles: Roles, cells: pl.DataFrame) -> Iterator[_Series]:
    """The columns or labels that may measure something. A long number that never changes is an account's."""
    if roles.is_long or roles.wide:
        for name in (name for name in offered[:20] if not re.search(NOT_ELECTRICITY, name)):
            rows = cells.filter(pl.col("label").cast(pl.String) == name) if roles.is_long else cells
            yield _Series(name, name, rows.with_columns(value=to_numbers(rows[VALUES if roles.wide else "value"])))
    for n, name in enumerate(context.layout.names):
        if (column := f"_unread {column_id(n)}") in cells and name in offered and not is_left_alone(context, n):
            values = to_numbers(cells[column])
            if values.count() and (values.drop_nulls().n_unique() > 1 or (values.abs() < 1000).all()):
                yield _Series(name, option_names(context, name, column_id(n))[0], cells.with_columns(value=values))


def _guess(context: ParseContext, series: list[_Series], pair: tuple[str, str]) -> dict[str, str]:
    """Meanings for `--column`, by the series' names, or else from `pair`, whose second follows the sun."""
    hints = [hinted_meaning(context, one.name) for one in series]
    guess, taken = {}, dict[str, object]()
    for hint, one in sorted(zip(hints, series, strict=True), key=lambda item: item[0] is None):
        key, unit = split_name(one.name)
        stem = (re.sub(_PART, "", key), unit) if hint else one.option
        meaning = hint or pair[_is_solar(context, one)]
        # Beside telling names, a column without one needs a unit to count.
        is_measured = hint or (one.rows["value"].n_unique() > 1 and (unit or not any(hints)))
        if is_measured and taken.setdefault(meaning, stem) == stem:
            guess[one.option] = meaning
    return guess


def _pairs(context: ParseContext, series: list[_Series]) -> list[tuple[str, str]]:
    """The meanings that series may have, the likelier pair first. A load never rests, but an import does."""
    if context.profile.kind != "meter":
        return [("temp_air", "ghi") if context.profile.kind == "weather" else ("price", "price")]
    others = [one for one in series if not _is_solar(context, one)]
    is_behind_the_meter = len(others) < len(series) and all((one.rows["value"] > 0).all() for one in others)
    return [("import", "export"), ("load", "pv")][:: -1 if is_behind_the_meter else 1]


def _is_solar(context: ParseContext, series: _Series) -> bool:
    rests = rests_at_night(context, series.rows, "value")
    return 3 * (series.rows["value"] == 0).sum() > len(series.rows) if rests is None else rests


def rests_at_night(context: ParseContext, rows: pl.DataFrame, column: str) -> bool | None:
    """Whether a column is next to nothing in the first hours of the day. None if the rows do not show that."""
    site = context.sites.get(rows[context.id_column][0])
    east = pl.duration(minutes=round(4 * (site.longitude if site else 0)) - pl.col("offset"))
    hour, value = pl.coalesce(pl.col("wall") + east, "wall").dt.hour(), pl.col(column).abs()
    rests: bool | None = rows.select(value.filter(hour < 3).mean() < 0.01 * value.filter(hour // 4 == 3).mean()).item()
    return rests


def ask_about_repeats(context: ParseContext, cells: pl.DataFrame, columns: list[str], has_clock: bool) -> None:
    """Refuse a table that has several values in `columns` for one time, if an unread column tells them apart."""
    keys = [name for name in (context.id_column, "issued_at", "label", "wall", "_minutes_to_add") if name in cells]
    unread = [name for name in cells.columns if name.startswith("_unread ")]
    if not (unread and has_repeats(cells, keys)) or cells.n_unique([*keys, *columns]) < 1.3 * cells.n_unique(keys):
        return
    for count, column in sorted((cells[name].n_unique(), name) for name in unread):
        is_clock = count >= 23 and not has_clock
        if (is_clock or 2 * count <= len(cells)) and cells.n_unique([*keys, column]) > 0.9 * len(cells):
            name = context.layout.names[int(column.partition("#")[2]) - 1]
            role = "time" if is_clock else "meter" if len(columns) > 1 or "label" in cells else "label"
            advice = either("columns", {option_names(context, name, column.removeprefix("_unread "))[0]: role})
            raise Unreadable(f"has several rows for each time, which differ in {quoted([name])}.", advice=advice)


def ask_for_units(context: ParseContext, lacking: list[ChannelCandidate]) -> NoReturn:
    """Refuse a file that gives no unit for these series."""
    likely = [_likely_units(context, one) for one in lacking]
    advice = either("unit", *dict.fromkeys(mode(likely)))
    if len(set(map(frozenset, likely))) > 1:
        columns = {
            name: f"{one.rule.meaning.role},{units[0]}"
            for one, units in zip(lacking, likely, strict=True)
            for name in option_names(context, one.name, one.column, one.labels)
        }
        advice = either("columns", columns)
    question = f"{quoted([lacking[0].name])} has no unit{f', nor have {len(lacking) - 1} more' * (len(lacking) > 1)}."
    raise Unreadable(question, max(context.layout.header_row + 1, 1), advice)


def _likely_units(context: ParseContext, candidate: ChannelCandidate) -> tuple[str, ...]:
    """The units that fit a series' size, shape and name, the likeliest first."""
    if context.profile.kind == "weather":
        return _WEATHER_UNITS[QUANTITIES[candidate.rule.meaning.role].dimensions[0]]
    values = abs(to_numbers(candidate.values.drop_nulls().head(2000), context.options.decimal).drop_nulls().to_numpy())
    high, changes = values.max(initial=0), values[1:] - values[:-1]
    if context.profile.kind == "prices":
        money, is_named = currency_of(context, candidate) or "EUR", re.search(r"(?i)cent|ct\b", candidate.name)
        in_cents = ("ct/kWh",) if money == "EUR" and high < (200 if is_named else 60) else ()
        return (*in_cents, f"{money}/MWh")[:: 1 if is_named else -1] if high > 10 else (f"{money}/kWh",)
    if (
        len(values) > 5
        and min((changes > 0).mean(), (changes < 0).mean()) < 0.05
        and values.min() > 10 * abs(changes).mean()
    ):
        return ("Wh", "kWh") if abs(changes).max() > 200 else ("kWh", "Wh")  # a counter
    site = context.sites[candidate.cells["site_id"][0]]
    if candidate.cells["wall"].dt.time().n_unique() == 1 < len(candidate.cells):  # a row a day
        return ("Wh", "kWh") if high > 100 * max(largest_kwp(site), 10) else ("kWh", "Wh")
    units = ("W", "Wh") if high > 10 * max(largest_kwp(site), 5) else ("kW", "kWh")
    names = f"{candidate.name} {context.layout.names[candidate.position or 0]}"
    return units[::-1] if re.search(_AN_ENERGY, names) or "step_minutes" in candidate.cells else units
