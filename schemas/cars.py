"""A car with its charger: in the fleet file, and in a problem with its stays."""

from itertools import pairwise
from typing import Any, Literal, Self, get_args

from pydantic import Field, model_validator

from sunplan.schemas.base import ClockTime, Efficiency, Fraction, NonNegative, Positive, Settings
from sunplan.schemas.device_drivers import DeviceDriver

# What a stay's departure rests on. An expected stay has not begun.
Basis = Literal["stated", "usual", "learned", "at once", "expected"]
BASES: tuple[Basis, ...] = get_args(Basis)


class Charger(Settings):
    """What limits a car's charging. Powers are on the AC side."""

    name: str = Field(default="car", min_length=1, max_length=100)
    power_kw: Positive
    min_power_kw: NonNegative = 0.0
    kwh: Positive | None = None  # of the car's battery; needed where a state of charge is given
    efficiency: Efficiency = 0.9  # from the charger into that battery
    from_battery: bool = True  # whether the site's battery may discharge while the car charges

    @model_validator(mode="after")
    def _powers_are_in_order(self) -> Self:
        if self.min_power_kw > self.power_kw:
            raise ValueError(f"min_power_kw ({self.min_power_kw:g}) should not be above power_kw ({self.power_kw:g})")
        return self

    def energy_between(self, soc: float, target_soc: float) -> float:
        """The kWh from the charger that raise the state of charge to a target. It needs `kwh`."""
        assert self.kwh, "the caller checks for it"
        return max(target_soc - soc, 0) * self.kwh / self.efficiency


class Car(Charger):
    """A car that charges at a site. Its usual target holds whenever no other is stated."""

    departure: ClockTime | None = None  # else it is learned
    target_soc: Fraction = 1.0
    energy_kwh: Positive | None = None  # what a stay needs while the state of charge is unknown; else it is learned
    driver: DeviceDriver | None = Field(default=None, exclude=True)


class Stay(Settings):
    """A time for which a car is plugged in, counted in steps from the problem's start, and what it needs by then."""

    arrival_step: NonNegative = 0.0  # 2.5 is the middle of the third step
    departure_step: Positive | None = None  # the problem's end if absent
    energy_kwh: NonNegative | None = None  # from the charger
    soc: Fraction | None = None  # on arrival
    target_soc: Fraction | None = None
    basis: Basis = "stated"
    takes_more: bool = False  # whether the need is a guess, so that the charger stays on once it is met
    later: tuple[tuple[float, NonNegative], ...] = ()  # what it could take after the problem's end: price and kWh

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.energy_kwh is None) == (self.target_soc is None):
            raise ValueError("needs either energy_kwh or target_soc")
        if self.target_soc is not None and self.soc is None:
            raise ValueError("has a target_soc, which needs the soc on arrival")
        if self.departure_step is not None and self.departure_step <= self.arrival_step:
            raise ValueError("departure_step should be above arrival_step")
        if self.departure_step is not None and self.later:
            raise ValueError("has later, so it stays beyond the problem's end and has no departure_step")
        return self


class CarLoad(Charger):
    """A car in a problem. The keys of a single stay may stand beside its own."""

    stays: tuple[Stay, ...]

    @model_validator(mode="before")
    @classmethod
    def _takes_one_stay(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "stays" in given:
            return given
        stay = {key: value for key, value in given.items() if key in Stay.model_fields}
        return {key: value for key, value in given.items() if key not in stay} | {"stays": [stay]}

    @model_validator(mode="after")
    def _stays_fit(self) -> Self:
        if self.kwh is None and any(stay.soc is not None for stay in self.stays):
            raise ValueError("kwh: is required where a stay has a soc")
        for earlier, later in pairwise(self.stays):
            if earlier.departure_step is None or earlier.departure_step > later.arrival_step:
                raise ValueError("stays: each should have a departure_step that is not after the next arrival_step")
        return self
