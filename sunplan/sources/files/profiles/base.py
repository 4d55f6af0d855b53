"""A profile describes one export layout as data: how to recognise it, and what its columns mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal

from sunplan.schemas.file_format import DateOrder, Meaning, Stamp, parse_meaning
from sunplan.sources.files.values.numbers import DecimalMark

FileKind = Literal["meter", "weather", "prices"]
USER_RANK = -1


@dataclass(frozen=True)
class Rule:
    """The meaning of a column or label, and its priority among others with that meaning."""

    meaning: Meaning
    rank: int  # of several columns for one quantity, the lowest is read; the user's own have USER_RANK
    adds: bool = False  # columns that match are parts of one sum

    @property
    def is_from_user(self) -> bool:
        """Whether the user gave this meaning, and not a profile."""
        return self.rank == USER_RANK

    def read_as(self, role: str) -> "Rule":
        """This rule with another role."""
        return replace(self, meaning=replace(self.meaning, role=role))


@dataclass(frozen=True)
class Profile:
    """One export layout: how to recognise it, what its columns mean, and the vendor's conventions.

    Patterns match whole keys. A key is a header or label without its unit, in lower case, with only its letters, digits
    and |. `columns` maps patterns to meanings as `--column` takes them, the preferred column first. A leading + adds up
    all columns that match.
    """

    name: str  # as `--layout` takes it; a vendor's layouts share one
    title: str  # for the summary
    kind: FileKind
    signature: tuple[str, ...]  # patterns that must each match a key of the header
    columns: Mapping[str, str]
    preamble: str | None = None  # searched for in the header and the lines above it
    telltale: str | None = None  # above the data, it gives the vendor away even if the header has changed
    header_rows: int = 1  # names may be split over two rows
    stamp: Stamp | None = None  # which end of its interval a timestamp marks; None assumes the start
    timezone: str | None = None  # else the site's
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    missing: Mapping[str, float] = field(default_factory=dict)  # a quantity's placeholder
    row_filters: Mapping[str, str] = field(default_factory=dict)  # a column's key, and what its cell must match
    caveat: str | None = None  # a warning for every file, unless --timezone is given
    typical_year: bool = False
    registers_take_turns: bool = False  # like day and night: one that is absent does not spoil the sum
    empty_direction_is_zero: bool = False  # beside a value for the other direction
    direction_unknown: bool = False  # the same header may stand for export
    may_be_submeter: bool = False  # the same header may stand for PV or a battery
    blank_at_night: bool = False  # PV is left empty while the inverter sleeps
    zeros_before_start: bool = False  # the time before the system was live is filled with zeros
    lone_hour_is_second: bool = False  # an autumn hour that appears once is the winter one
    logs_changes: bool = False  # a row holds until the next
    day_end_readings_before: date | None = None  # until then, a day's counter was read at its end

    def rule_for(self, key: str) -> Rule | None:
        """The rule of the first pattern in `columns` that matches the key, if any does."""
        for rank, (pattern, meaning) in enumerate(self.columns.items()):
            if re.fullmatch(pattern, key):
                return Rule(parse_meaning(meaning.removeprefix("+")), rank, meaning.startswith("+"))
        return None

    def fits(self, keys: list[str], preamble: str) -> bool:
        """Whether a header with these keys, below this preamble, is of this layout."""
        if not all(any(re.fullmatch(pattern, key) for key in keys) for pattern in self.signature):
            return False
        return self.preamble is None or bool(re.search(self.preamble, preamble, re.IGNORECASE | re.MULTILINE))
