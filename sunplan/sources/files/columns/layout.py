"""Finding the header among a sheet's first rows, and the profile that it fits."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from sunplan.schemas.columns import DAILY_VALUES, METER_VALUES, WEATHER_VALUES
from sunplan.schemas.file_format import FileFormat
from sunplan.schemas.units import Unit, find_unit
from sunplan.sources.files.columns.names import normalise_name, split_name
from sunplan.sources.files.formats.sheet import WITHIN_THE_HEAD, Sheet, column_id
from sunplan.sources.files.parse_report import Unreadable
from sunplan.sources.files.profiles import PROFILES
from sunplan.sources.files.profiles.base import FileKind, Profile
from sunplan.sources.files.profiles.general import STRUCTURE
from sunplan.sources.files.timestamps.datetimes import is_date_or_time
from sunplan.sources.files.values.numbers import is_number

_OWN_COLUMNS = {*METER_VALUES, *DAILY_VALUES, *WEATHER_VALUES, "price_per_mwh"}
_OF_GAS = r"(?im)^(resource|commodity)\W+(natural )?(gas|water)"
_ROWS_BELOW_A_HEADER = 4  # of units, kinds and the like


@dataclass(frozen=True)
class Layout:
    """Where the table lies in a sheet, what its columns are called, and which profile it matches."""

    sheet: Sheet
    profile: Profile
    header_row: int  # -1 if there is none
    names: list[str]  # "#3" for a column without a name

    @cached_property
    def first_row(self) -> int:
        """The first row of data, below any rows of units."""
        below = range(self.header_row + 1, min(self.header_row + 1 + _ROWS_BELOW_A_HEADER, len(self.sheet.head)))
        rows = {row: self.sheet.head[row] for row in below}
        if self.profile.name == "sunplan":  # where a row that cannot be read is a mistake to report
            return next((row for row, cells in rows.items() if not any(map(find_unit, cells[1:]))), self.header_row + 1)
        return next((row for row, cells in rows.items() if _holds_data(cells)), self.header_row + 1)

    @cached_property
    def preamble(self) -> str:
        """Everything above the data. It may name the customer, and is never stored."""
        return _joined(self.sheet.head[: self.first_row])

    def sample(self, position: int) -> list[str]:
        """The filled cells of a column among the first data rows."""
        return [row[position] for row in self.sheet.head[self.first_row :] if position < len(row) and row[position]]

    def unit_below(self, position: int) -> Unit | None:
        """The unit that stands between a column's header and its data, if one does."""
        rows = self.sheet.head[self.header_row + 1 : self.first_row]
        return next(filter(None, (find_unit(row[position]) for row in rows if position < len(row))), None)

    def above(self, position: int) -> list[str]:
        """The titles over a column's header, the nearest first. A title reaches to the right, up to the next."""
        rows = [row for row in self.sheet.head[: max(self.header_row, 0)][-3:] if not any(map(is_number, row))]
        return [titles[-1] for row in reversed(rows) if (titles := list(filter(None, row[: position + 1])))]


def find_layout(sheet: Sheet, kind: FileKind, options: FileFormat) -> Layout:
    """The layout of the first profile that the sheet matches, else of a plain table."""
    if options.layout not in {None, *(profile.name for profile in PROFILES if profile.kind == kind)}:
        names = dict.fromkeys(profile.name for profile in PROFILES if profile.kind == kind)
        raise Unreadable(f'"{options.layout}" is no layout of {kind} files. Allowed: {", ".join(names)}.')
    profiles = [profile for profile in PROFILES if profile.kind == kind and options.layout in (None, profile.name)]
    layout = _match_profile(sheet, profiles)
    if layout:
        return layout
    if options.layout not in (None, "table"):
        raise Unreadable(f"does not have the header of the layout {options.layout}. Leave out --layout.")
    other = _match_profile(sheet, [profile for profile in PROFILES if profile.kind != kind])
    layout = _plain_table(sheet, profiles[-1], options)
    if other and not options.columns and not (layout and _quantities(layout.names, layout.profile)):
        raise Unreadable(f"is a {other.profile.kind} file. Use `sunplan ingest {other.profile.kind}`.")
    if layout is None:
        raise Unreadable(f"has no table of dates and values {WITHIN_THE_HEAD}")
    for vendor in profiles:
        if vendor.telltale and re.search(vendor.telltale, layout.preamble, re.IGNORECASE | re.MULTILINE):
            advice = [{"layout": "table", "stamp": vendor.stamp}]
            raise Unreadable(f"looks like the layout {vendor.name}, but its header differs from that.", advice=advice)
    return layout


def _match_profile(sheet: Sheet, profiles: list[Profile]) -> Layout | None:
    """The layout at the first row that has the signature of one of the profiles."""
    rows = (row for row, cells in enumerate(sheet.head) if any(cells) and not _is_reading(cells))
    for row in rows:
        for profile in profiles:
            above = sheet.head[max(row + 1 - profile.header_rows, 0) : row + 1]
            names = [" ".join(filter(None, parts)) for parts in zip_longest(*above)]
            if profile.name == "sunplan" and not _OWN_COLUMNS & {name.lower() for name in names}:
                continue
            keys = (split_name(name).key for name in names)
            if profile.signature and profile.fits(list(keys), _joined(sheet.head[: row + 1])):
                return _layout(sheet, profile, row, [] if "#1" in profile.columns else names)
    return None


def _plain_table(sheet: Sheet, profile: Profile, options: FileFormat) -> Layout | None:
    """The layout of a table of no known vendor.

    Its header is the row above some data that has the most known names, and then the most distinct words.
    """
    filled = [row for row, cells in enumerate(sheet.head) if any(cells) and not _is_only_a_time(cells)]
    readings = {row for row in filled if _is_reading(sheet.head[row])}
    given = {normalise_name(name) for name in options.columns}

    def score(row: int) -> tuple[int, int]:
        names = [name for name in sheet.head[row] if name and normalise_name(name) != "timezone"]
        known = [name for name in names if normalise_name(name) in given or STRUCTURE.rule_for(split_name(name).key)]
        words = [name for name in names if not find_unit(name) and not re.search(r"(?i)yy|hh:", name)]
        return len(known) + _quantities(names, profile), len(set(words))

    candidates = [
        row
        for index, row in enumerate(filled)
        if row not in readings
        and len(sheet.head[row]) > 1
        and readings.intersection(filled[index + 1 : index + 2 + _ROWS_BELOW_A_HEADER])
    ]
    if not readings:
        dated = [row for row in filled if score(row) >= (2, 0)]
        return _layout(sheet, profile, dated[0], sheet.head[dated[0]]) if dated else None
    if not candidates or (min(readings) < min(candidates) and max(map(score, candidates)) < (1, 0)):
        return _layout(sheet, profile, min(readings) - 1, [])
    row = max(candidates, key=score)
    return _layout(sheet, profile, row, sheet.head[row])


def _layout(sheet: Sheet, profile: Profile, row: int, names: list[str]) -> Layout:
    if profile.kind == "meter" and re.search(_OF_GAS, _joined(sheet.head[: max(row, 0)])):
        raise Unreadable("holds gas or water, not electricity.")
    names = names or [""] * max(map(len, sheet.head[row + 1 :]), default=0)
    timed = {
        n for cells in sheet.head[row + 1 : row + 9] for n, text in enumerate(cells) if re.match(r"\d.*:\d\d", text)
    }
    width = max((n + 1 for n, name in enumerate(names) if name or (any(names) and n in timed)), default=len(names))
    return Layout(sheet, profile, row, [name or column_id(position) for position, name in enumerate(names[:width])])


def _quantities(names: list[str], profile: Profile) -> int:
    return sum(profile.rule_for(split_name(name).key) is not None for name in names)


def _is_reading(cells: list[str]) -> bool:
    """Whether a row has a time and a number. A header of hours, 1 to 24, has no time."""
    times = [text for text in (*cells[:12], *cells[12:][-2:]) if is_date_or_time(text)]
    numbers = [text for text in cells if is_number(text)]
    is_dated = bool(times) or (bool(cells) and bool(re.fullmatch(r"(19|20)\d\d", cells[0])))
    return is_dated and bool(numbers) and len({*times, *numbers}) > 1


def _is_only_a_time(cells: list[str]) -> bool:
    """Whether a row has a time and empty values, as PV's may be all night."""
    return is_date_or_time(cells[0]) and ":" in cells[0] and not any(cells[1:])


def _holds_data(cells: list[str]) -> bool:
    return any(map(is_number, cells)) or (any(map(is_date_or_time, cells)) and not any(map(find_unit, cells)))


def _joined(rows: list[list[str]]) -> str:
    return "\n".join(",".join(row) for row in rows)
