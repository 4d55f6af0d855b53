"""The devices that a site can have besides its PV, its battery and its grid connection."""

from typing import Self

from pydantic import Field, model_validator

from sunplan.schemas.base import WEEKDAYS, ClockTime, NonNegative, Positive, Settings, Weekday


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

    @model_validator(mode="after")
    def _run_fits_the_window(self) -> Self:
        minutes = (60 * (self.end.hour - self.start.hour) + self.end.minute - self.start.minute) % 1440 or 1440
        if self.min_run_minutes > minutes:
            raise ValueError(f"min_run_minutes ({self.min_run_minutes:g}) should fit the window of {minutes} minutes")
        return self


_PUMP = {"name": "pump", "energy_kwh": 6, "power_kw": 1.5, "from": "20:00", "to": "07:00"}


class Devices(Settings):
    """The keys that state a flexible load, in a site and in a problem.

    Each line registers one kind of device: the class in `sunplan/dispatch/devices/` that has this `key`. The tests try
    it on its `examples`. The value is one device or a tuple of them, and is empty or None at a site that has none.
    """

    deferrable: tuple[Deferrable, ...] = Field(default=(), examples=[[_PUMP]])

    @property
    def has_flexible_loads(self) -> bool:
        """Whether any of these keys is in use."""
        return any(getattr(self, key) for key in _KEYS)


_KEYS = tuple(Devices.model_fields)
