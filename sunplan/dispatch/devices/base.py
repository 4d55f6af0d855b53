"""What a kind of flexible load has to state, and finding those that a problem or a site has."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sunplan.core.arrays import Flags, Floats
from sunplan.core.discovery import subclasses_in
from sunplan.core.linear_programme import Indices
from sunplan.core.time_grid import TimeGrid
from sunplan.dispatch.device_state import DeviceState
from sunplan.dispatch.limits import Breach
from sunplan.dispatch.network import Network
from sunplan.errors import InputError
from sunplan.schemas.devices import Devices
from sunplan.schemas.problem import Problem


class Surplus(NamedTuple):
    """The PV that a site usually has to spare in each step of the 24 hours after a plan, and what it sells for."""

    kw: Floats
    sell_per_kwh: Floats


@dataclass(frozen=True)
class Horizon:
    """The steps of a live plan, with what a device may need to know about the time around them."""

    time_grid: TimeGrid
    earlier_kw: Floats  # what all flexible loads together took in each step of the 24 hours before
    buy_per_kwh: Floats  # for each step, and for those of the 24 hours after
    devices: Mapping[str, DeviceState] = field(default_factory=dict)  # by name
    temp_air_c: Floats | None = None  # for each step, NaN where unknown; only for a kind that `uses_weather`
    now: datetime | None = None  # when the plan is made, if not at its start
    hindsight: bool = False  # whether `devices` know what is to come, as under the strategy `perfect`
    later_surplus: Surplus | None = None

    def device(self, name: str) -> DeviceState:
        """What is known of one device, which may be nothing."""
        return self.devices.get(name) or DeviceState.unknown(self.time_grid)


class FlexibleLoad(ABC):
    """One device whose consumption the plan decides.

    It states its physics twice: for the solver in `add_to`, and step by step in `simulate`. Every solve compares the
    two. Its power is the same in all scenarios.
    """

    key: ClassVar[str]  # its field in `schemas.devices.Devices`

    def __init__(self, settings: Any, problem: Problem) -> None:
        self.settings, self.problem = settings, problem

    @abstractmethod
    def add_to(self, network: Network) -> Mapping[str, Indices]:
        """Add its variables and rows. Returns `power_kw`, from `network.add_load`, and any states, each (steps,).

        The programme must stay feasible with the power at zero, so whatever the device needs is a soft constraint.
        """

    @abstractmethod
    def simulate(self, ordered_kw: Floats) -> Mapping[str, Floats]:
        """What it really does when it is told to take `ordered_kw`: (steps,) values for each name of `add_to`."""

    @abstractmethod
    def unplanned_kw(self) -> Floats:
        """The (steps,) power that it takes when there is no optimised plan."""

    @abstractmethod
    def breaches(self, power_kw: Floats) -> Iterable[Breach]:
        """The needs that it does not meet with this (steps,) power."""

    @classmethod
    def for_horizon(cls, settings: Any, horizon: Horizon) -> Any:
        """A site's value for `key`, as the value of a live problem. Most kinds need no change."""
        return settings

    @classmethod
    def uses_weather(cls, settings: Any) -> bool:
        """Whether `for_horizon` needs `Horizon.temp_air_c` for a site's value for `key`."""
        return False

    def columns(self, power_kw: Floats) -> Mapping[str, Any]:
        """Its (steps,) columns of `device_schedules` with this planned power. An `order_kw` of NaN is no order."""
        return {**self.simulate(power_kw), "power_kw": power_kw, "order_kw": power_kw}

    @property
    def bars_discharge(self) -> bool:
        """Whether the battery may not discharge in a step in which this load runs."""
        return False

    @property
    def name(self) -> str:
        """Its name at the site, or else its kind's key. Loads of one name are one device, such as its daily windows."""
        return getattr(self.settings, "name", self.key)

    @property
    def time_grid(self) -> TimeGrid:
        """The dates and local clock times of the problem's steps."""
        if (time_grid := TimeGrid.of_problem(self.problem)) is None:
            raise InputError(f"problem: start: is required, as {self.key} goes by the clock.")
        return time_grid


@cache
def flexible_load_kinds() -> tuple[type[FlexibleLoad], ...]:
    """Every kind of flexible load that has a file in this package."""
    return subclasses_in("sunplan.dispatch.devices", FlexibleLoad)


def flexible_loads(problem: Problem) -> list[FlexibleLoad]:
    """The problem's flexible loads, kind after kind."""
    kinds = [kind for kind in flexible_load_kinds() if getattr(problem, kind.key)]
    return [kind(settings, problem) for kind in kinds for *_, settings in problem.devices_under(kind.key)]


def barred_steps(problem: Problem, flexible_kw: Floats) -> Flags:
    """The (steps,) in which a load runs that the battery may not feed. `flexible_kw` is (loads, steps)."""
    return np.any(flexible_kw[[load.bars_discharge for load in flexible_loads(problem)]] > 1e-6, axis=0)


def device_columns(loads: Sequence[FlexibleLoad], flexible_kw: Floats) -> dict[str, dict[str, Any]]:
    """By name, each device's `kind` and its `columns`. `flexible_kw` is (loads, steps)."""
    devices: dict[str, dict[str, Any]] = {}
    for load, power_kw in zip(loads, flexible_kw, strict=True):
        columns = {"kind": load.key, **load.columns(power_kw)}
        if earlier := devices.get(load.name):
            columns |= {name: earlier[name] + columns[name] for name in ("power_kw", "order_kw")}
        devices[load.name] = columns
    return devices


def uses_weather(configs: Iterable[Devices]) -> bool:
    """Whether any flexible load of these sites is planned on the air temperature."""
    with_loads = [config for config in configs if config.has_flexible_loads]
    kinds = [(kind, getattr(config, kind.key)) for config in with_loads for kind in flexible_load_kinds()]
    return any(kind.uses_weather(settings) for kind, settings in kinds if settings)


def flexible_load_fields(site: Devices, horizon: Horizon) -> dict[str, Any]:
    """The fields of a live `Problem` that state the site's flexible loads."""
    kinds = [kind for kind in flexible_load_kinds() if getattr(site, kind.key)]
    return {kind.key: kind.for_horizon(getattr(site, kind.key), horizon) for kind in kinds}
