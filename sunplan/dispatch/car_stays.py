"""From what is known of a car to its stays in one plan. Times are Unix times."""

from collections.abc import Iterator
from datetime import UTC, datetime
from math import ceil
from typing import Any

import numpy as np

from sunplan.core.clock import next_clock_time
from sunplan.dispatch.car_habits import expected_stays, habit
from sunplan.dispatch.device_state import DeviceState
from sunplan.dispatch.devices.base import Horizon, Surplus
from sunplan.history.devices import ChargingTarget
from sunplan.schemas.cars import Basis, Car, Stay

_HOUR = 3600.0
_PLUG_STATE_HOLDS = 6 * _HOUR  # the controller repeats it in every step
_SOC_BEFORE_ARRIVAL = 600.0  # a reading that is older was taken on the way, or before the trip
_LATER_STEPS_REACH = 7 * 24 * _HOUR
_SPARE = 0.5  # the share of the usual surplus that a car counts on; the battery and clouds may take the rest
_JUST_BEGUN = 0.05  # of a step; a plan that is made by then has all of it
_NO_TARGET = ChargingTarget(-np.inf)


def coming_stays(car: Car, horizon: Horizon) -> tuple[Stay, ...]:
    """The stay that a car is in and those that are expected, or with hindsight the real ones."""
    planner = _StayPlanner(car, horizon)
    return tuple(planner.real_stays() if horizon.hindsight else planner.planned_stays())


class _StayPlanner:
    """Works out one car's stays on one horizon."""

    def __init__(self, car: Car, horizon: Horizon) -> None:
        self.car, self.horizon, self.timezone = car, horizon, horizon.time_grid.timezone
        self.state: DeviceState = horizon.device(car.name)
        self.stays = self.state.history.stays
        self.start, self.end = horizon.time_grid.start.timestamp(), horizon.time_grid.end.timestamp()
        self.step = 60.0 * horizon.time_grid.step_minutes
        self.now = horizon.now.timestamp() if horizon.now else self.start

    def real_stays(self) -> Iterator[Stay]:
        """The stays, which lie within the horizon."""
        for arrival, departure, energy_kwh in zip(*(values.tolist() for values in self.stays), strict=True):
            yield self._stay(
                arrival, departure, energy_kwh, "at once" if self._target_of(arrival).at_once else "stated"
            )

    def planned_stays(self) -> Iterator[Stay]:
        """The stays that have begun, and then one for each day on which the car is expected."""
        free_from = max(self.now, self.start + self.step if self.now >= self.start else self.now)
        for arrival in self._arrivals():
            stay, departure = self._present_stay(arrival)
            free_from = max(free_from, departure)
            if stay:
                yield stay
        finished = self.stays.where(np.isfinite(self.stays.departure))
        for expected in expected_stays(finished, free_from, self.start, self.end, self.timezone):
            arrival = max(expected.arrival, free_from)
            if arrival < min(expected.departure, self.end):
                # Of a stay that begins before the plan does, the plans before it are expected to give their share.
                share = (expected.departure - max(arrival, self.start)) / (expected.departure - arrival)
                yield self._stay(arrival, expected.departure, share * expected.energy_kwh, "expected")
                free_from = expected.departure

    def _arrivals(self) -> list[float]:
        """When the car arrived, if it is there. Without a plug state, stating a target says that it is."""
        plugged, target = self.state.measured("plugged"), self._newest_target()
        is_fresh = plugged is not None and self.now - plugged.seconds <= _PLUG_STATE_HOLDS
        is_open = np.isinf(self.stays.departure)
        if is_open.any() and (is_fresh or plugged is None or plugged.seconds < self.stays.arrival[-1]):
            return self.stays.arrival[is_open].tolist()
        if is_fresh or target.holds_until <= self.now or self._has_left_since(target.stated_at, self.now):
            return []
        return [target.stated_at]

    def _next_arrival(self, arrival: float) -> float:
        return float(min(self.stays.arrival[self.stays.arrival > arrival], default=np.inf))

    def _newest_target(self, before: float = np.inf) -> ChargingTarget:
        return next((one for one in reversed(self.state.history.targets) if one.stated_at < before), _NO_TARGET)

    def _target_of(self, arrival: float) -> ChargingTarget:
        """The newest target, if it was stated during this stay or reaches into it."""
        target = self._newest_target(self._next_arrival(arrival))
        is_used_up = target.departure is None and self._has_left_since(target.stated_at, arrival)
        return (
            target if target.stated_at >= arrival or (target.holds_until > arrival and not is_used_up) else _NO_TARGET
        )

    def _has_left_since(self, since: float, until: float) -> bool:
        return bool(((self.stays.departure > since) & (self.stays.departure <= until)).any())

    def _present_stay(self, arrival: float) -> tuple[Stay | None, float]:
        """The stay, unless it is over before the plan begins, and its departure."""
        car, target, begins = self.car, self._target_of(arrival), max(arrival, self.now, self.start)
        if arrival <= self.start and begins - self.start < _JUST_BEGUN * self.step:
            begins = self.start
        soc, needed_kwh, departure = self._soc(arrival), None, target.departure
        if target.energy_kwh is not None:
            needed_kwh = target.energy_kwh - self._delivered(arrival, max(target.stated_at, arrival))
        elif soc is not None:
            needed_kwh = car.energy_between(soc, car.target_soc if target.soc is None else target.soc)
        basis: Basis = "stated"
        if departure is None and car.departure is not None:
            moment = next_clock_time(car.departure, datetime.fromtimestamp(arrival, UTC), self.timezone)
            basis, departure = "usual", moment.timestamp()
        learned = habit(self.stays, arrival, self.timezone) if needed_kwh is None or departure is None else None
        takes_more = needed_kwh is None and (target.at_once or target.soc is not None or car.energy_kwh is None)
        if needed_kwh is None:
            needed_kwh = self._guessed_need(arrival, car.energy_kwh or (learned and learned.energy_kwh), takes_more)
        finished = begins + max(needed_kwh, 0) / car.power_kw * _HOUR
        if departure is None and learned and learned.departure is not None and learned.departure > finished:
            basis, departure = "learned", learned.departure
        if departure is not None and self.now < departure <= self.start and not target.at_once:
            return None, departure
        if target.at_once or departure is None or departure <= begins or np.isnan(needed_kwh):
            # It ends with a whole step, so that a limit on import may delay it.
            finished = np.nan_to_num(finished, nan=begins)
            basis, departure = "at once", self.start + (ceil((finished - self.start) / self.step) + 1) * self.step
        departure = min(departure, self._next_arrival(arrival))
        stay = self._stay(begins, departure, np.nan_to_num(needed_kwh), basis, takes_more=takes_more, soc=soc)
        return stay, departure

    def _guessed_need(self, arrival: float, usual_kwh: float | None, takes_more: bool) -> float:
        """What is left of the usual need; NaN if there is none. A car that took little of its last order is full."""
        state = self.state
        during = state.time_grid.seconds >= arrival
        was_ordered = during & (state.planned_kw > 0.1 * self.car.power_kw)
        if takes_more and (state.metered_kw[was_ordered][-1:] < 0.5 * state.planned_kw[was_ordered][-1:]).any():
            return 0.0
        return np.nan if usual_kwh is None else usual_kwh - self._delivered(arrival, arrival)

    def _soc(self, arrival: float) -> float | None:
        """The state of charge when the plan begins: the last reading of this stay, with what was charged since."""
        reading = self.state.measured("soc")
        if not (reading and self.car.kwh) or reading.seconds < arrival - _SOC_BEFORE_ARRIVAL:
            return None
        since_kwh = self._delivered(arrival, max(reading.seconds, arrival))
        return min(reading.value + since_kwh * self.car.efficiency / self.car.kwh, 1.0)

    def _delivered(self, arrival: float, since: float) -> float:
        """The kWh that the stay has had from `since` until the plan's start.

        What a step that is under way has given is not counted until its end, so that the car is never left short.
        """
        left_at = max(self.stays.departure[self.stays.departure <= arrival], default=-np.inf)
        return self.state.kwh_since(since, left_at if since == arrival else None)

    def _stay(self, arrival: float, departure: float, energy_kwh: float, basis: Basis, **more: Any) -> Stay:
        """A stay in steps."""
        return Stay.model_construct(
            arrival_step=max(arrival - self.start, 0) / self.step,
            departure_step=(departure - self.start) / self.step if departure <= self.end else None,
            energy_kwh=max(float(energy_kwh), 0.0),
            basis=basis,
            later=self._later(departure) if departure > self.end else (),
            **more,
        )

    def _later(self, departure: float) -> tuple[tuple[float, float], ...]:
        """The prices and kWh on offer from the horizon's end until a departure. The next day stands for all."""
        horizon, seconds = self.horizon, min(departure - self.end, _LATER_STEPS_REACH)
        buy = horizon.buy_per_kwh[len(horizon.time_grid) :]
        offsets = np.arange(0, seconds, self.step)
        hours = (
            np.bincount(np.arange(len(offsets)) % len(buy), np.minimum(seconds - offsets, self.step), len(buy)) / _HOUR
        )
        surplus = horizon.later_surplus or Surplus(np.zeros(len(buy)), buy)
        spare_kw = np.minimum(_SPARE * surplus.kw, self.car.power_kw)
        prices, kwh = np.r_[surplus.sell_per_kwh, buy], np.r_[spare_kw * hours, (self.car.power_kw - spare_kw) * hours]
        return tuple(zip(prices[kwh > 0].tolist(), kwh[kwh > 0].tolist(), strict=True))
