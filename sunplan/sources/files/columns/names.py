"""Headers, however they are spelled, as a key and a unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from sunplan.schemas.units import Unit, find_unit

_BEFORE_A_UNIT = re.compile(r"(\s+in\s+(?!hg)|[\s_,-]+|(?<!\d)/(?=[km]?wh?$))|(?<=[a-z])(?=kwh?$)", re.IGNORECASE)
# In "Roof 5 kW east" the unit is that of a size, and in "Roof W 2" there is none.
_INSIDE = re.compile(r"(?i)(?:^|(?P<size>\b\d+ |per )|[ _(\[])(?P<unit>[^\s(\[]+/[km]wh|[km]wh?|wh|^w)(?=[ _.)\]])")


class SplitName(NamedTuple):
    """A header or label, split into its key and its unit."""

    key: str  # the name without its unit, normalised
    unit: Unit | None


def normalise_name(text: str) -> str:
    """Text reduced to its letters, digits and the bar before a device's name, in lower case and without accents."""
    plain = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    # A meter's registers A+ and A- differ in nothing else.
    plain = re.sub(r"\b[ap] ?([-+])(?!\w)|(?<!\w)([-+])a\b", lambda one: "aplus" if "+" in one[0] else "aminus", plain)
    return "".join(character for character in plain if character.isalnum() or character == "|")


def spellings(names: Iterable[str]) -> set[str]:
    """The normalised names by which `--column` may call these, with or without their units."""
    return {spelling for name in names for spelling in (normalise_name(name), split_name(name).key)}


@lru_cache(maxsize=8192)
def split_name(name: str) -> SplitName:
    """The key and unit of "Energy Produced (Wh)", "pv_kw", "Temp - °C", "Yield in kWh" or "Energy Wh (A)"."""
    name = unicodedata.normalize("NFKC", name.strip()[:200].replace("º", "°"))
    for bracket in reversed(list(re.finditer(r"[\[(]([^\[\]()]*)[\])]", name))):
        if unit := find_unit(bracket[1]):
            return SplitName(normalise_name(name[: bracket.start()] + name[bracket.end() :]), unit)
    if (unit := find_unit(name)) and len(name) > 1:
        return SplitName("", unit)
    for divider in _BEFORE_A_UNIT.finditer(name):
        unit = find_unit(name[divider.end() :])
        # A closing "in" is a direction more often than inches, and a closing "m" the height of a sensor.
        if unit and (unit.name not in ("in", "cm", "m") or re.search("(?i)rain|precip|snow|schnee|sneeuw", name)):
            return SplitName(normalise_name(name[: divider.start()]), unit)
    if (inside := _INSIDE.search(name)) and not inside["size"] and (unit := find_unit(inside["unit"])):
        return SplitName(normalise_name(name[: inside.start("unit")] + name[inside.end() :]), unit)
    return SplitName(normalise_name(name), None)
