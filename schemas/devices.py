"""The devices that a site can have besides its PV, its battery and its grid connection."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Self

from pydantic import Field, model_validator

from sunplan.schemas.base import WEEKDAYS, ClockTime, NonNegative, Positive, Settings, Weekday
from sunplan.schemas.cars import Car
from sunplan.schemas.device_drivers import DeviceDriver
from sunplan.schemas.hot_water import HotWater


class Running(Settings):
    """How a deferrable load may run."""

    power_kw: Positive
    min_power_kw: NonNegative | None = None
    min_run_minutes: NonNegative = 0.0
    unbroken: bool = False  # whether it takes all its energy in one run

    @property
    def has_runs(self) -> bool:
        """Whether it has to keep running once it has started."""
        return self.unbroken or self.min_run_minutes > 0

    @property
    def least_kw(self) -> float:
        """The least power while it is on. A load with runs that states none is either off or at full power."""
        return self.power_kw * self.has_runs if self.min_power_kw is None else self.min_power_kw

    @model_validator(mode="after")
    def _least_power_fits(self) -> Self:
        if self.least_kw > self.power_kw:
            raise ValueError(f"min_power_kw ({self.least_kw:g}) should not be above power_kw ({self.power_kw:g})")
        if self.has_runs and not self.least_kw:
            raise ValueError("min_power_kw: should be above 0 with min_run_minutes or unbroken, or be left out")
        return self


class Deferrable(Running):
    """A load that needs some energy within a daily window, which runs into the next day if it ends before it starts."""

    name: str = Field(min_length=1)
    energy_kwh: Positive
    start: ClockTime = Field(alias="from")
    end: ClockTime = Field(alias="to")
    days: tuple[Weekday, ...] = WEEKDAYS
    driver: DeviceDriver | None = Field(default=None, exclude=True)

    @model_validator(mode="after")
    def _run_fits_the_window(self) -> Self:
        minutes = (60 * (self.end.hour - self.start.hour) + self.end.minute - self.start.minute) % 1440 or 1440
        if self.min_run_minutes > minutes:
            raise ValueError(f"min_run_minutes ({self.min_run_minutes:g}) should fit the window of {minutes} minutes")
        return self


_PUMP = {"name": "pump", "energy_kwh": 6, "power_kw": 1.5, "from": "20:00", "to": "07:00"}
_TANK = {"litres": 200, "power_kw": 3, "draws": [{"from": "06:30", "to": "08:00", "litres": 100}], "hygiene": {}}


class Devices(Settings):
    """The keys that state a flexible load, in a site and in a problem.

    Each line registers one kind of device: the class in `sunplan/dispatch/devices/` that has this `key`. The tests try
    it on its `examples`. The value is one device or a tuple of them, and is empty or None at a site that has none.
    """

    deferrable: tuple[Deferrable, ...] = Field(default=(), examples=[[_PUMP]])
    cars: tuple[Car, ...] = Field(default=(), examples=[[{"power_kw": 11, "min_power_kw": 4.1}]])
    hot_water: HotWater | None = Field(default=None, examples=[_TANK])

    @property
    def has_flexible_loads(self) -> bool:
        """Whether any of these keys is in use."""
        return any(getattr(self, key) for key in _KEYS)

    def devices_under(self, *keys: str) -> Iterator[tuple[str, str, Any]]:
        """The key, the name and the settings of each device under these keys, or under any."""
        for key in keys or _KEYS:
            if value := getattr(self, key):
                for settings in value if isinstance(value, tuple) else (value,):
                    yield key, getattr(settings, "name", key), settings

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        """Only a deferrable load may be listed again, for another window."""
        if not self.has_flexible_loads:
            return self
        names = [name for key, name, _ in self.devices_under() if key != "deferrable"]
        for name, count in Counter([*names, *{load.name for load in self.deferrable}]).items():
            if count > 1:
                raise ValueError(f"each device needs its own name, but {name!r} is used more than once")
        return self


_KEYS = tuple(Devices.model_fields)
