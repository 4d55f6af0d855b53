"""Flexible loads that follow a strategy's plans through a past period, and what its planner knows of them."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from sunplan.core.arrays import Floats, reindex
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.device_state import DeviceState, days_before
from sunplan.dispatch.initial_state import InitialState
from sunplan.evaluate.charging import ChargingCar
from sunplan.evaluate.simulation_result import SimulationResult
from sunplan.history.devices import DeviceHistory, Stays
from sunplan.history.snapshot import History

_HOLD_THE_LOAD = ("load_kw", "import_kw")


class DeviceReplay:
    """Carries out the plans' `devices`, and records their power in `result`.

    A car takes what its real stay allows. The other loads have no record of what they needed, so they run as planned.
    """

    def __init__(self, result: SimulationResult, *, replans: bool, targets_are_stated: bool = True) -> None:
        self._result, self._period, self._replans, self._are_stated = result, result.period, replans, targets_are_stated
        self._cars = {
            (row, name, id(config)): ChargingCar(real)
            for row, devices in self._period.devices.items()
            for config, time_grid in devices.configs()
            for name, real in devices.real_stays(config, time_grid).items()
        }
        self._plans: dict[int, tuple[TimeGrid, Mapping[str, Mapping[str, Any]]]] = {}
        self._planned_kw = deepcopy(result.device_kw)
        self._states: dict[tuple[int, str], dict[str, float]] = {}
        self.history = self._own_history()  # as the site's meters would have it under this strategy

    def events(self, time_grid: TimeGrid) -> dict[int, set[int]]:
        """By step of `time_grid`, the rows of the sites that are re-planned because a car comes or has gone."""
        events: dict[int, set[int]] = {}
        for (row, *_), car in self._cars.items() if self._replans else ():
            arrivals, departures = (
                (moments - time_grid.start.timestamp()) / (60 * time_grid.step_minutes)
                for moments in car.real.stays[:2]
            )
            steps = np.r_[np.floor(arrivals), np.ceil(departures)]
            for step in steps[(steps >= 0) & (steps < len(time_grid))].astype(int).tolist():
                events.setdefault(step, set()).add(row)
        return events

    def completed(self, row: int, state: InitialState, horizon: TimeGrid) -> InitialState:
        """A site's state with that of its flexible loads.

        A strategy that re-plans does so when a car arrives, so its plan for a step knows the arrivals within that step.
        """
        if row not in self._period.devices:
            return state
        before, now = days_before(horizon), horizon.start.timestamp()
        until = now + (60 * horizon.step_minutes if self._replans else 1)
        states = {}
        for name, power_kw in self._result.device_kw[row].items():
            history, earlier_kw = DeviceHistory(), reindex(power_kw, self._period.time_grid, before)
            if car := self._car(row, name, horizon):
                stays = self._known_stays(row, name, now, until)
                history = DeviceHistory(stays=stays, targets=car.targets(now, until, self._are_stated))
            planned_kw = reindex(self._planned_kw[row][name], self._period.time_grid, before)
            states[name] = DeviceState(history, before, earlier_kw, planned_kw, self._states.get((row, name), {}))
        total_kw = reindex(self._result.flexible_kw[row], self._period.time_grid, before)[-(DAY // horizon.step) :]
        return replace(state, flexible_kw=np.nan_to_num(total_kw), devices=states)

    def follow(self, row: int, horizon: TimeGrid, devices: Mapping[str, Mapping[str, Any]]) -> None:
        """Put a site's new plan in force."""
        if row in self._period.devices:
            self._plans[row] = horizon, devices

    def run(self, time_grid: TimeGrid) -> None:
        """Carry out the plans in force through some steps of one day."""
        for row, (horizon, devices) in self._plans.items():
            if time_grid.end > horizon.end:
                continue
            span, own, power_kw = self._period.time_grid.span(time_grid), horizon.span(time_grid), {}
            for name, columns in devices.items():
                car, planned_kw = self._car(row, name, time_grid), columns["power_kw"][own]
                power_kw[name] = car.charge(time_grid, columns["order_kw"][own]) if car else planned_kw
                self._planned_kw[row][name][span] = planned_kw
                ends = {key: values[own.stop - 1] for key, values in columns.items() if isinstance(values, np.ndarray)}
                self._states[row, name] = {
                    key: end for key, end in ends.items() if isinstance(end, float) and not np.isnan(end)
                }
            self._result.record_devices(row, time_grid, power_kw)
            self._meter(row, time_grid, self._result.flexible_kw[row, span])

    def _car(self, row: int, name: str, time_grid: TimeGrid) -> ChargingCar | None:
        return self._cars.get((row, name, id(self._period.devices[row].site.on(time_grid.days[0].item()))))

    def _known_stays(self, row: int, name: str, now: float, until: float) -> Stays:
        stays = self._period.devices[row].histories.get(name, DeviceHistory()).stays
        stays = stays.where((stays.arrival < until) & ~np.isnan(stays.energy_kwh))
        is_over = stays.departure <= now
        return Stays(
            stays.arrival, np.where(is_over, stays.departure, np.inf), np.where(is_over, stays.energy_kwh, np.nan)
        )

    def _own_history(self) -> History:
        history, devices = self._period.history, self._period.devices
        if not devices:
            return history
        meter = dict(history.meter) | {
            name: history.meter[name].copy() for name in _HOLD_THE_LOAD if name in history.meter
        }
        meter["deferrable_kw"] = history.meter.get(
            "deferrable_kw", np.full((len(history.sites), len(history.time_grid)), np.nan)
        ).copy()
        sites = tuple(devices[row].site if row in devices else site for row, site in enumerate(history.sites))
        return replace(history, sites=sites, meter=meter, devices={})

    def _meter(self, row: int, time_grid: TimeGrid, flexible_kw: Floats) -> None:
        meter, span = self.history.meter, self.history.time_grid.span(time_grid)
        added_kw = flexible_kw - self._period.devices[row].metered_kw[self._period.time_grid.span(time_grid)]
        for name in meter.keys() & _HOLD_THE_LOAD:
            meter[name][row, span] += added_kw
        meter["deferrable_kw"][row, span] = np.nan_to_num(meter["deferrable_kw"][row, span]) + added_kw
