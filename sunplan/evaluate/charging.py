"""A car's real stays in a past period, and what it takes of the power that it is offered. Times are Unix times."""

from dataclasses import dataclass

import numpy as np

from sunplan.core.arrays import Flags, Floats
from sunplan.core.time_grid import TimeGrid
from sunplan.history.devices import ChargingTarget, DeviceHistory, Stays


@dataclass(frozen=True)
class RealStays:
    """One car's stays within some steps, each with the energy that its charger can give of what it took."""

    power_kw: float
    stays: Stays
    at_once: Flags  # (stays,), where all strategies charge alike, since a step that is not billed would be free
    is_cut_short: Flags  # (stays,), where the steps end before the stay does

    @classmethod
    def within(cls, stays: Stays, power_kw: float, time_grid: TimeGrid, billed: Flags) -> "RealStays":
        """The stays cut to the steps, of which `billed` marks some. Before them the car has charged at once."""
        start, end, step = time_grid.start.timestamp(), time_grid.end.timestamp(), 60 * time_grid.step_minutes
        stays = stays.where((stays.departure > start) & (stays.arrival < end) & ~np.isnan(stays.energy_kwh))
        arrival, departure = np.maximum(stays.arrival, start), np.minimum(stays.departure, end)
        left_kwh = stays.energy_kwh - power_kw * (arrival - stays.arrival) / 3600
        energy_kwh = np.clip(left_kwh, 0, power_kw * (departure - arrival) / 3600)
        unbilled = np.r_[0, np.cumsum(~billed)]
        first, last = ((arrival - start) // step).astype(int), np.ceil((departure - start) / step).astype(int)
        return cls(
            power_kw, Stays(arrival, departure, energy_kwh), unbilled[last] > unbilled[first], stays.departure > end
        )

    def with_hindsight(self) -> DeviceHistory:
        """The stays as the strategy `perfect` knows them."""
        at_once = (ChargingTarget(arrival, at_once=True) for arrival in self.stays.arrival[self.at_once].tolist())
        return DeviceHistory(stays=self.stays, targets=tuple(at_once))


class ChargingCar:
    """A car on its way through its real stays. It shares no formula with the planner's model of it."""

    def __init__(self, real: RealStays) -> None:
        self.real, self.left_kwh = real, real.stays.energy_kwh.copy()

    def charge(self, time_grid: TimeGrid, order_kw: Floats) -> Floats:
        """The (steps,) mean power that it takes under these orders. With an order of NaN it charges at full power."""
        real, starts, power_kw = self.real, time_grid.seconds, np.zeros(len(time_grid))
        order_kw = np.minimum(np.nan_to_num(order_kw, nan=np.inf), real.power_kw)
        for stay in self._during(time_grid.start.timestamp(), time_grid.end.timestamp()):
            ends = np.minimum(starts + 60 * time_grid.step_minutes, real.stays.departure[stay])
            hours = np.maximum(ends - np.maximum(starts, real.stays.arrival[stay]), 0) / 3600
            offered_kwh = hours * (real.power_kw if real.at_once[stay] else order_kw)
            taken_kwh = np.minimum(np.cumsum(offered_kwh), self.left_kwh[stay])
            self.left_kwh[stay] -= taken_kwh[-1]
            power_kw += np.diff(taken_kwh, prepend=0) / time_grid.hours
        return power_kw

    def targets(self, now: float, until: float, are_stated: bool) -> tuple[ChargingTarget, ...]:
        """What its driver says at `now`, and on arriving before `until`."""
        real = self.real
        return tuple(
            ChargingTarget(
                stated_at=max(float(real.stays.arrival[stay]), now),
                departure=float(real.stays.departure[stay]),
                energy_kwh=float(self.left_kwh[stay]),
                at_once=bool(real.at_once[stay]),
            )
            for stay in self._during(now, until)
            if are_stated or real.at_once[stay] or real.is_cut_short[stay]
        )

    def _during(self, start: float, end: float) -> list[int]:
        return list(np.flatnonzero((self.real.stays.departure > start) & (self.real.stays.arrival < end)))
