"""Options for reading a file: those of `sunplan ingest`, and a site's `meter_format`."""

import codecs
import re
from dataclasses import dataclass
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from sunplan.schemas.base import Settings
from sunplan.schemas.units import Dimension, Unit, find_unit

DateOrder = Literal["dmy", "mdy", "ymd"]
Stamp = Literal["start", "end"]  # which end of its interval a timestamp marks


@dataclass(frozen=True)
class Quantity:
    """A measured quantity: the kind of file that holds it, the column that it goes to, and its possible dimensions."""

    kind: Literal["meter", "weather", "prices"]
    column: str
    dimensions: tuple[Dimension, ...]
    column_unit: float = 1  # as a multiple of the standard unit of its dimension


def _flow(column: str) -> Quantity:
    return Quantity("meter", column, ("power", "energy"))


QUANTITIES = {
    **{name: _flow(f"{name}_kw") for name in ("pv", "load", "import", "export", "battery", "deferrable")},
    "net": _flow("import_kw"),  # import less export
    "charge": _flow("battery_kw"),
    "discharge": _flow("battery_kw"),
    "soc": Quantity("meter", "soc", ("share",), 100),
    **{
        name: Quantity("weather", f"{name}_wm2", ("irradiance", "irradiation")) for name in ("ghi", "dni", "dhi", "bhi")
    },
    "temp_air": Quantity("weather", "temp_air_c", ("temperature",)),
    "humidity": Quantity("weather", "humidity_pct", ("share",)),
    "wind": Quantity("weather", "wind_ms", ("speed",)),
    "pressure": Quantity("weather", "pressure_hpa", ("pressure",)),
    "cloud": Quantity("weather", "cloud_pct", ("share",)),
    "precip": Quantity("weather", "precip_mm", ("depth",)),
    "snowfall": Quantity("weather", "snowfall_cm", ("depth",), 10),
    "snow_depth": Quantity("weather", "snow_depth_m", ("depth",), 1000),
    "price": Quantity("prices", "price_per_mwh", ("price",)),
}
# The roles of columns that measure nothing, and give a row's time, site, label or unit.
STRUCTURE = (
    *("time", "date", "end", "end_date", "year", "month", "day", "hour", "minute", "step_minutes", "timezone"),
    *("site_id", "meter", "zone", "currency", "issued_at", "published_at"),
    *("label", "value", "unit", "status", "ignore"),
)


@dataclass(frozen=True)
class Meaning:
    """What a column holds, as `--column` or a profile states it."""

    role: str  # one of QUANTITIES or STRUCTURE
    unit: Unit | None = None
    counter: bool | None = None  # whether the values are cumulative; None to detect it
    inverted: bool = False  # the file has the opposite sign


def parse_meaning(text: str) -> Meaning:
    """Parse a meaning such as "pv", "import,kWh,counter" or "battery,W,inverted". Raises `ValueError`."""
    role, *words = re.split(r"[\s,:]+", text.strip())
    role, unit = role.lower(), None
    if role not in QUANTITIES and role not in STRUCTURE:  # sunplan's own names, such as pv_kw, carry their unit
        role, spelled = next(
            ((name, role.removeprefix(f"{name}_")) for name in QUANTITIES if role.startswith(f"{name}_")), ("", "")
        )
        unit = find_unit(spelled)
        if unit is None:
            raise ValueError(f"should start with one of {', '.join([*QUANTITIES, *STRUCTURE])}")
    flags = {word.lower() for word in words} & {"counter", "interval", "inverted"}
    for word in (word for word in words if word.lower() not in flags):
        unit = find_unit(word)
        if unit is None:
            raise ValueError("may go on with a unit such as kWh, and with counter, interval or inverted")
    counter = True if "counter" in flags else False if "interval" in flags else None
    return Meaning(role, unit, counter, "inverted" in flags)


def fixed_offset_minutes(timezone: str) -> int | None:
    """Minutes east of UTC of a zone written as UTC, UTC+10 or -03:30; None for any other zone."""
    match = re.fullmatch(r"(?:UTC|GMT|Z)|(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?(00|30|45))?", timezone.upper())
    if not match:
        return None
    return int(f"{match[1]}1") * (60 * int(match[2]) + int(match[3] or 0)) if match[1] else 0


def fixed_zone(minutes: int) -> str:
    """The name of the zone that is `minutes` east of UTC all year, such as UTC+10:00."""
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"


class FileFormat(Settings):
    """Options for reading a file. What is left unset is detected."""

    layout: str | None = None  # the name of a profile
    columns: dict[str, str] = Field(default_factory=dict)  # meanings by header, as `parse_meaning` takes them
    unit: str | None = None
    timezone: str | None = None
    stamp: Stamp | None = None
    date_order: DateOrder | None = None
    decimal: Literal["point", "comma"] | None = None
    step_minutes: Annotated[int, Field(ge=1, le=1440)] | None = None
    encoding: str | None = None
    sheet: Annotated[str | None, Field(coerce_numbers_to_str=True)] = None  # of a workbook
    meter: Annotated[str | None, Field(coerce_numbers_to_str=True)] = None  # the one to read, in a file of several

    def overlaid(self, other: "FileFormat") -> "FileFormat":
        """These options, except where `other` gives its own."""
        return self.model_copy(
            update=other.model_dump(exclude_defaults=True) | {"columns": self.columns | other.columns}
        )

    @field_validator("columns")
    @classmethod
    def _have_meanings(cls, columns: dict[str, str]) -> dict[str, str]:
        for name, meaning in columns.items():
            try:
                parse_meaning(meaning)
            except ValueError as error:
                raise ValueError(f'the meaning of "{name}" {error}, not {meaning!r}') from None
        return columns

    @field_validator("unit")
    @classmethod
    def _is_a_unit(cls, name: str | None) -> str | None:
        if name is not None and find_unit(name) is None:
            raise ValueError("should be a unit such as W, kW, MW, Wh, kWh, MWh or EUR/MWh")
        return name

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        try:
            if name is not None and fixed_offset_minutes(name) is None:
                ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("should be a time zone such as Europe/Berlin, UTC or UTC+1") from None
        return name

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                codecs.lookup(name)
                "a".encode(name)  # a codec such as base64 is no text encoding
        except (LookupError, ValueError):
            raise ValueError("should be an encoding such as cp1250 or utf-16") from None
        return name
