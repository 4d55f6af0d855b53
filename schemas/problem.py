"""One site's dispatch problem, as `sunplan solve` reads it."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime, Field, PlainSerializer, PlainValidator, model_validator

from sunplan.schemas.base import Fraction, NonNegative, Positive, Settings, Timezone
from sunplan.schemas.cars import CarLoad
from sunplan.schemas.charges import Charges
from sunplan.schemas.devices import Devices, Running
from sunplan.schemas.equipment import Battery, Grid
from sunplan.schemas.hot_water import HotWaterLoad

LARGEST_NUMBER = 1e9  # beyond any power or price, and beyond what the solver can tell apart


def _numbers(value: Any, dimensions: int, expected: str) -> NDArray[np.float64]:
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"should be {expected}") from None
    if given.dtype.kind not in "fiu" or given.ndim != dimensions or not given.size:
        raise ValueError(f"should be {expected}")
    usable = np.abs(given) <= LARGEST_NUMBER
    if not usable.all():
        place = "".join(f"[{index}]" for index in np.argwhere(~usable)[0])
        raise ValueError(f"should hold finite numbers up to {LARGEST_NUMBER:g}, but {place} is {given[~usable][0]}")
    return given.astype(float)


def _series(value: Any) -> NDArray[np.float64]:
    return _numbers(value, 1, "a list of one or more numbers")


def _paths(value: Any) -> NDArray[np.float64]:
    return _numbers(value, 2, "a list of equally long lists of numbers")


def _slices(value: Any) -> NDArray[np.float64]:
    values = _series([value] if np.isscalar(value) else value)
    if (np.diff(values) > 0).any():
        raise ValueError("should not rise from one slice of the battery to the next")
    return values


_as_list = PlainSerializer(lambda values: values.tolist())
Series = Annotated[Any, PlainValidator(_series), _as_list]  # any sequence in, an array of floats out
Paths = Annotated[Any, PlainValidator(_paths), _as_list]
Slices = Annotated[Any, PlainValidator(_slices), _as_list]
Step = Annotated[int, Field(ge=0)]

NO_BATTERY = Battery(kwh=1, charge_kw=0, discharge_kw=0, soc_min=0, soc_max=0, soc_initial=0)


class Peak(Settings):
    """A demand charge on the highest import of a billing period."""

    per_kw: NonNegative
    so_far_kw: NonNegative = 0.0
    resets: tuple[Step, ...] = ()  # the steps at which a new period starts


class PeakCost(Settings):
    """What each peak of one month or day costs by the end of the billing period, in place of the rise of its fee."""

    charge: Annotated[int, Field(ge=0)] = 0  # its place among `charges.peaks`; a plain peak charge comes after those
    slot: str  # the billing month, such as 2026-10, or the day where the charge has `highest_days`
    kw: Series  # rising, from the highest peak that costs nothing more
    cost: Series

    @model_validator(mode="after")
    def _is_a_rising_curve(self) -> Self:
        if len(self.kw) < 2 or len(self.kw) != len(self.cost) or min(np.diff(self.kw)) <= 0:
            raise ValueError("needs two or more rising values of kw, and a cost for each")
        return self


class End(Settings):
    """What is asked of the battery after the last step, and what its state then is worth."""

    soc: Fraction | None = None
    soc_at_least: Fraction | None = None
    value_per_kwh: Slices | None = None  # one value, or one for each equal slice from soc_min up to soc_max
    peak_costs: tuple[PeakCost, ...] = ()

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if self.soc is not None and self.soc_at_least is not None:
            raise ValueError("takes soc or soc_at_least, not both")
        return self


class DeferrableLoad(Running):
    """A load that needs some energy between two steps, both included."""

    name: str = "deferrable"
    energy_kwh: NonNegative
    first_step: Step = 0
    last_step: Step | None = None
    running_minutes: NonNegative = 0.0  # for which it has been on when the first step begins

    @model_validator(mode="after")
    def _runs_within_its_window(self) -> Self:
        if self.running_minutes and self.first_step:
            raise ValueError("running_minutes: needs first_step 0, as the load is on when the problem begins")
        return self

    @property
    def window(self) -> slice:
        """The steps in which it may run."""
        return slice(self.first_step, None if self.last_step is None else self.last_step + 1)


class Scenarios(Settings):
    """Equally likely joint paths, a row each. A quantity without paths is the same in all."""

    pv_kw: Paths | None = None
    load_kw: Paths | None = None
    battery_follows: bool = False  # whether the battery follows each path within bounds, or holds one set-point

    @model_validator(mode="after")
    def _are_joint(self) -> Self:
        counts = {len(paths) for paths in (self.pv_kw, self.load_kw) if paths is not None}
        if len(counts) != 1:
            raise ValueError("needs pv_kw or load_kw, and as many paths of one as of the other")
        return self


class Problem(Devices):
    """Prices, power and equipment over a run of equal steps. The battery starts at its `soc_initial`."""

    step_minutes: Annotated[float, Field(gt=0, le=1440)]
    buy_per_kwh: Series
    sell_per_kwh: Series
    pv_kw: Series | None = None
    load_kw: Series | None = None
    battery: Battery = NO_BATTERY
    reserve_soc: Series | None = None  # for each step's end, on top of the battery's own reserve_soc
    curtailable: bool = False
    inverter_kw: Positive | None = None
    grid: Grid = Grid()
    peak: Peak | None = None
    end: End = End()
    deferrable: tuple[DeferrableLoad, ...] = ()  # type: ignore[assignment]  # windows in steps, not by the clock
    cars: tuple[CarLoad, ...] = ()  # type: ignore[assignment]  # with their stays
    hot_water: HotWaterLoad | None = None  # type: ignore[assignment]  # with its draws by step
    scenarios: Scenarios | None = None
    charges: Charges | None = None
    billing_state: dict[str, dict[str, float]] = Field(default_factory=dict)  # what each charge has counted so far
    start: AwareDatetime | None = None  # of the first step, for charges and devices that go by the calendar
    timezone: Timezone = "UTC"

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.buy_per_kwh)

    @property
    def hours(self) -> float:
        """The length of one step."""
        return self.step_minutes / 60

    @property
    def is_hedged(self) -> bool:
        """Whether its plan has bounds or modes that allow for forecast error, and so is never proven cheapest."""
        return self.battery.control == "modes" or bool(self.scenarios and self.scenarios.battery_follows)

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        series = {name: getattr(self, name) for name in ("sell_per_kwh", "pv_kw", "load_kw", "reserve_soc")}
        if self.scenarios:
            series |= {"scenarios.pv_kw": self.scenarios.pv_kw, "scenarios.load_kw": self.scenarios.load_kw}
        if self.hot_water:
            series |= {f"hot_water.{name}": getattr(self.hot_water, name) for name in ("draw_kw", "temp_air_c")}
        for name, values in series.items():
            if values is not None and (length := np.shape(values)[-1]) != self.steps:
                raise ValueError(f"{name}: has {length} steps, but buy_per_kwh has {self.steps}")
        return self

    @model_validator(mode="after")
    def _steps_exist(self) -> Self:
        for index, load in enumerate(self.deferrable):
            last = self.steps - 1 if load.last_step is None else load.last_step
            if not load.first_step <= last < self.steps:
                raise ValueError(f"deferrable[{index}]: needs first_step <= last_step <= {self.steps - 1}")
        for index, car in enumerate(self.cars):
            if any(stay.arrival_step >= self.steps or (stay.departure_step or 0) > self.steps for stay in car.stays):
                raise ValueError(f"cars[{index}]: needs arrival_step < departure_step <= {self.steps}")
        if self.hot_water and max(self.hot_water.hygiene_steps, default=0) >= self.steps:
            raise ValueError(f"hot_water.hygiene_steps: should be steps up to {self.steps - 1}")
        if self.peak and max(self.peak.resets, default=0) >= self.steps:
            raise ValueError(f"peak.resets: should be steps up to {self.steps - 1}")
        return self

    @model_validator(mode="after")
    def _has_one_demand_charge(self) -> Self:
        if self.peak and self.charges and self.charges.peak_per_kw:
            raise ValueError("charges.peak_per_kw: give the demand charge here or as peak, not both")
        return self

    @model_validator(mode="after")
    def _fits_the_calendar(self) -> Self:
        if self.end.peak_costs and not self.start:
            raise ValueError("start: is required with end.peak_costs")
        if self.start and self.start.utcoffset() and "timezone" not in self.model_fields_set:
            raise ValueError("timezone: is required where start is not in UTC, as an offset does not name a zone")
        if self.start and self.step_minutes % 1:
            raise ValueError("step_minutes: should be a whole number in a problem that has a start")
        return self

    @model_validator(mode="after")
    def _reserves_are_by_step(self) -> Self:
        if self.battery.reserves:
            raise ValueError("battery.reserves: a problem has no dates. Give reserve_soc, a fraction for each step")
        if self.reserve_soc is not None and not 0 <= self.reserve_soc.min() <= self.reserve_soc.max() <= 1:
            raise ValueError("reserve_soc: should hold fractions from 0 to 1")
        return self
