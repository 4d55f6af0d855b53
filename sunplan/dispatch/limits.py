"""A problem's limits as numbers, and the record of a soft limit that a plan cannot keep."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from sunplan.billing.bill import calendar_of
from sunplan.core.arrays import Floats
from sunplan.schemas.problem import Problem


@dataclass(frozen=True)
class Breach:
    """A limit or target that cannot be kept. `amount` is the worst miss."""

    kind: str  # import_limit, export_limit, soc_min, soc_max, reserve, end, hygiene, or the key of a flexible load
    steps: tuple[int, ...]
    amount: float
    unit: str
    name: str | None = None  # of the flexible load

    def __str__(self) -> str:
        return f"{self.kind}{f' {self.name}' if self.name else ''}: missed by up to {self.amount:.3g} {self.unit}"


class GridLimits(NamedTuple):
    """The most that may be imported and exported, each (steps,) in kW and infinite where there is no limit."""

    import_kw: Floats
    export_kw: Floats


def find_breach(problem: Problem, kind: str, miss: Floats, unit: str, name: str | None = None) -> Iterator[Breach]:
    """The breach, if there is one, of a limit that each step misses by `miss`: (steps,), in `unit`."""
    if (worst := miss.max()) > (allowed := tolerance(problem)):
        yield Breach(kind, tuple(np.flatnonzero(miss > allowed).tolist()), round(float(worst), 6), unit, name)


def at_step(problem: Problem, step: int, miss: float) -> Floats:
    """The (steps,) misses of a target that falls due in one step."""
    misses = np.zeros(problem.steps)
    misses[step] = miss
    return misses


def tolerance(problem: Problem) -> float:
    """The kW or kWh by which the solver's rounding may pass a limit."""
    return 1e-5 * max(problem.battery.kwh, 1)


def whole_steps_kwh(energy_kwh: float, least_kw: float, most_kw: float, hours: float, least_steps: int = 0) -> float:
    """The least energy, from `energy_kwh` up, that a load can take in whole steps at `least_kw` to `most_kw`."""
    steps = ceil(energy_kwh / (most_kw * hours) - 1e-6)
    return max(energy_kwh, max(steps, least_steps) * least_kw * hours) if steps else energy_kwh


def or_unlimited(limit_kw: float | None) -> float:
    """A limit as a number, which is infinite where there is none."""
    return np.inf if limit_kw is None else limit_kw


def grid_limits(problem: Problem) -> GridLimits:
    """The grid's limits in each step: the lowest of its own, those of its windows, and none below an export price."""
    grid, steps = problem.grid, problem.steps
    import_kw, export_kw = (
        _constant(or_unlimited(grid.import_kw), steps),
        _constant(or_unlimited(grid.export_kw), steps),
    )
    for window in grid.limits:
        applies = calendar_of(problem).applies(window)
        import_kw = np.minimum(import_kw, np.where(applies, or_unlimited(window.import_kw), np.inf))
        export_kw = np.minimum(export_kw, np.where(applies, or_unlimited(window.export_kw), np.inf))
    if grid.no_export_below is not None:
        export_kw = np.where(problem.sell_per_kwh < grid.no_export_below, 0, export_kw)
    return GridLimits(import_kw, export_kw)


def floor_kwh(problem: Problem) -> Floats:
    """The least energy that should be stored at each step's end: (steps,), from `soc_min` and the reserves."""
    battery = problem.battery
    floor = _constant(max(battery.soc_min, battery.reserve_soc) * battery.kwh, problem.steps)
    return floor if problem.reserve_soc is None else np.maximum(floor, problem.reserve_soc * battery.kwh)


@lru_cache(maxsize=256)
def _constant(value: float, steps: int) -> Floats:
    """A read-only series. Each solve asks for its limits several times."""
    series = np.full(steps, float(value))
    series.flags.writeable = False
    return series
