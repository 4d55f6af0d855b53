"""What a flexible load's driver reports, and what it is told."""

from dataclasses import dataclass, field
from datetime import datetime, time
from typing import NamedTuple, Protocol

from pydantic import BaseModel


class Setting(NamedTuple):
    """Whether a load may run, and the limit of a charger whose current can be set."""

    is_on: bool
    amperes: int | None = None

    def __str__(self) -> str:
        return "off" if not self.is_on else "on" if self.amperes is None else f"on at {self.amperes} A"


class Request(BaseModel, frozen=True):
    """What a user has asked of a car in evcc or Home Assistant. The defaults ask for nothing."""

    departure: datetime | time | None = None  # on the site's clock, unless it has an offset
    soc: float | None = None
    energy_kwh: float | None = None
    at_once: bool = False


@dataclass(frozen=True)
class LoadSample:
    """What a driver reports at one moment. What it lacks is None."""

    setting: Setting | None = None
    power_kw: float | None = None
    plugged: bool | None = None
    soc: float | None = None
    temp_c: float | None = None
    request: Request | None = field(default_factory=Request)  # None while a part of it cannot be read

    def __str__(self) -> str:
        parts = [] if self.plugged is None else ["plugged in" if self.plugged else "not plugged in"]
        formats = {"{:.2f} kW": self.power_kw, "charge {:.0%}": self.soc, "{:.1f} °C": self.temp_c}
        parts += [text.format(value) for text, value in formats.items() if value is not None]
        return ", ".join(parts) or "no measurements"


class LoadDriver(Protocol):
    """One flexible load's device. Its coroutines raise DeviceError."""

    sets_current: bool

    async def read(self) -> LoadSample:
        """The measurements, the setting and the user's request."""

    async def write(self, setting: Setting, present: Setting | None) -> None:
        """Change what differs from the `present` setting. It does not lapse."""

    async def close(self) -> None:
        """Drop the connection."""
