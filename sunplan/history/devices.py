"""What is known of one flexible load: its readings, and for a car its stays and the targets that were stated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from sunplan.core.arrays import Floats, reindex
from sunplan.core.time_grid import TimeGrid

REMEMBERED = timedelta(days=180)  # for how long a stay is learned from
_COVERAGE = 0.9  # of a step; the mean of less would be a guess


class Reading(NamedTuple):
    """One value of a state, such as a temperature, and its Unix time."""

    seconds: float
    value: float


class Readings(NamedTuple):
    """The values of one state and their Unix times, each (readings,) and in order of time."""

    seconds: Floats
    values: Floats


class Stays(NamedTuple):
    """A car's stays, each array (stays,) and in order of time. They do not overlap."""

    arrival: Floats  # Unix time
    departure: Floats  # infinite while the car is there
    energy_kwh: Floats  # from the charger; NaN if unknown

    @classmethod
    def of(cls, arrival: Floats, departure: Floats, energy_kwh: Floats) -> "Stays":
        """The stays in order, with those that overlap joined into one."""
        if not len(arrival):
            return NO_STAYS
        order = np.argsort(arrival, kind="stable")
        arrival, departure = arrival[order], np.maximum.accumulate(departure[order])
        firsts = np.flatnonzero(np.r_[True, arrival[1:] >= departure[:-1]])
        return cls(arrival[firsts], np.maximum.reduceat(departure, firsts), np.add.reduceat(energy_kwh[order], firsts))

    def where(self, wanted: np.ndarray) -> "Stays":
        """The stays for which the (stays,) `wanted` is true."""
        return Stays(*(values[wanted] for values in self))

    def as_of(self, now: float) -> "Stays":
        """The stays that had begun by a Unix time. Of one that had not ended, only the arrival is known."""
        begun = self.where(self.arrival <= now)
        is_over = begun.departure <= now
        return Stays(begun.arrival, np.where(is_over, begun.departure, np.inf), np.where(is_over, begun[2], np.nan))


NO_STAYS = Stays(np.empty(0), np.empty(0), np.empty(0))


class ChargingTarget(NamedTuple):
    """What a user asked of a car. Times are Unix times. One that states nothing cancels the one before."""

    stated_at: float
    departure: float | None = None
    soc: float | None = None
    energy_kwh: float | None = None  # from the charger, counted from `stated_at` or a later arrival
    at_once: bool = False

    @property
    def holds_until(self) -> float:
        """Until when a car that arrives takes it up: its departure, or else for a day."""
        states_any = self.at_once or self.soc is not None or self.energy_kwh is not None
        return self.departure or self.stated_at + 86400 * states_any


@dataclass(frozen=True)
class DeviceHistory:
    """One device's readings, stays and targets. A device of which nothing is stored has the defaults."""

    time_grid: TimeGrid | None = None
    power_kw: Floats | None = None  # (steps of `time_grid`,), NaN where it was not metered
    states: Mapping[str, Readings] = field(default_factory=dict)  # by column of `device_readings`
    stays: Stays = NO_STAYS
    targets: tuple[ChargingTarget, ...] = ()  # the oldest first

    def as_of(self, now: float) -> "DeviceHistory":
        """What was known at a Unix time: a power when its step had ended, and anything else at once."""
        power_kw = self.power_kw
        if self.time_grid and power_kw is not None:
            power_kw = np.where(self.time_grid.seconds + 60 * self.time_grid.step_minutes <= now, power_kw, np.nan)
        counts = {name: np.searchsorted(own.seconds, now, "right") for name, own in self.states.items()}
        return replace(
            self,
            power_kw=power_kw,
            states={name: Readings(*(part[:n] for part in self.states[name])) for name, n in counts.items() if n},
            stays=self.stays.as_of(now),
            targets=tuple(target for target in self.targets if target.stated_at <= now),
        )

    def metered_kw(self, time_grid: TimeGrid) -> Floats:
        """The (steps,) metered power on a grid of the same step; NaN where there is none."""
        if self.time_grid is None or self.power_kw is None:
            return np.full(len(time_grid), np.nan)
        return reindex(self.power_kw, self.time_grid, time_grid)


def step_means(starts: Floats, minutes: Floats, power_kw: Floats, time_grid: TimeGrid) -> Floats:
    """The (steps,) mean of powers that each last some minutes from a Unix time; NaN where too little is covered.

    The arrays are (readings,) and in order of time. A reading ends where the next begins, at the latest.
    """
    seconds = np.minimum(60 * minutes, np.diff(starts, append=np.inf))
    moments, edges = np.c_[starts, starts + seconds].ravel(), np.r_[time_grid.seconds, time_grid.end.timestamp()]
    energy, covered = (
        np.diff(np.interp(edges, moments, np.c_[np.zeros(len(starts)), amounts].cumsum()))
        for amounts in (seconds * power_kw, seconds)
    )
    return energy / np.where(covered >= _COVERAGE * 60 * time_grid.step_minutes, covered, np.nan)
