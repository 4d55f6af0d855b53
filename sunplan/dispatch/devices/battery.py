"""The battery in the programme, after Kut and Pietrucha-Urbanik (2025). Its simulator is `BatterySimulator`."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from sunplan.core.arrays import Flags, Floats
from sunplan.core.linear_programme import Indices, Solution
from sunplan.dispatch.devices.converter import ConverterModel
from sunplan.dispatch.limits import Breach, at_step, find_breach, floor_kwh
from sunplan.dispatch.network import Network, Penalty
from sunplan.schemas.problem import Problem


class BatteryModel:
    """The battery's variables, each (steps,) and shared by all scenarios, and the rows that bind them.

    It is added after the flexible loads, whose power it may cover. It rests in the steps that `idle` marks.
    """

    def __init__(self, network: Network, idle: ArrayLike = False) -> None:
        self._network, self._programme = network, network.programme
        self._problem, self._battery = network.problem, network.problem.battery
        self._capacity = self._battery.kwh / self._problem.hours  # in kW-steps, like `_stored`
        running = np.logical_not(idle, out=np.empty(self._problem.steps, bool))
        self.converter = ConverterModel(network, running)
        self.charge_kw, self.discharge_kw = self.converter.charge_kw, self.converter.discharge_kw
        self._stored, self._energy_balance = self._add_storage(running)
        self._add_reserve_and_soc_limits()
        self._add_end()

    def power_kw(self, solution: Solution) -> Floats:
        """The solver's (steps,) battery power, positive when charging."""
        return solution.values[self.charge_kw] - solution.values[self.discharge_kw]

    def stored_kwh(self, solution: Solution) -> Floats:
        """The solver's (steps,) stored energy at each step's end."""
        return solution.values[self._stored] * self._problem.hours

    def value_per_kwh(self, solution: Solution) -> Floats:
        """The (steps,) marginal value of stored energy, in currency: the dual of the energy balance."""
        return -solution.duals[self._energy_balance] * self._network.price_scale

    def _add_storage(self, running: Flags) -> tuple[Indices, Indices]:
        """stored[t] = stored[t - 1] + what the converter feeds in - standby_kw"""
        programme, battery, start = self._programme, self._battery, np.zeros(self._problem.steps)
        start[0] = battery.soc_initial * self._capacity
        start -= running * battery.standby_kw
        low, high = min(battery.soc_min, battery.soc_initial), max(battery.soc_max, battery.soc_initial)
        stored = programme.variables(start.shape, high * self._capacity, low=low * self._capacity)
        balance = programme.rows(start.shape, start, start)
        programme.add_terms(balance, stored)
        programme.add_terms(balance[1:], stored[:-1], -1)
        self.converter.feed(balance)
        return stored, balance

    def _add_reserve_and_soc_limits(self) -> None:
        network, battery, floor = self._network, self._battery, floor_kwh(self._problem)
        if (reserved := floor > battery.soc_min * battery.kwh).any():
            network.add_soft_bounds(self._stored[reserved], Penalty.RESERVE, low=floor[reserved] / self._problem.hours)
        # A battery that starts outside its limits returns to them as fast as it can.
        if battery.soc_initial < battery.soc_min:
            network.add_soft_bounds(self._stored, Penalty.SOC_LIMIT, low=battery.soc_min * self._capacity)
        if battery.soc_initial > battery.soc_max:
            network.add_soft_bounds(self._stored, Penalty.SOC_LIMIT, high=battery.soc_max * self._capacity)

    def _add_end(self) -> None:
        end, last, capacity = self._problem.end, self._stored[-1:], self._capacity
        if end.soc is not None:
            self._network.add_soft_bounds(last, Penalty.END, low=end.soc * capacity, high=end.soc * capacity)
        if end.soc_at_least is not None:
            self._network.add_soft_bounds(last, Penalty.END, low=end.soc_at_least * capacity)
        if end.value_per_kwh is not None:
            self._add_end_value(last, end.value_per_kwh)

    def _add_end_value(self, last: Indices, value_per_kwh: Floats) -> None:
        """The energy that is left fills equal slices from `soc_min` up, each with its own value."""
        programme, battery, capacity = self._programme, self._battery, self._capacity
        size = (battery.soc_max - battery.soc_min) * capacity / len(value_per_kwh)
        low, high = np.zeros_like(value_per_kwh), np.full_like(value_per_kwh, size)
        low[0], high[-1] = -capacity, 2 * capacity  # the outer slices also cover a state outside the limits
        slices = programme.variables(high.shape, high, low, penalty=-value_per_kwh / self._network.price_scale)
        total = programme.rows((1,), battery.soc_min * capacity, battery.soc_min * capacity)
        programme.add_terms(total, last)
        programme.add_terms(total, slices, -1)


def battery_breaches(problem: Problem, stored_kwh: Floats) -> Iterator[Breach]:
    """The limits, reserves and end target that the (steps,) stored energy misses."""
    battery, end, floor = problem.battery, problem.end, floor_kwh(problem)
    yield from find_breach(problem, "soc_min", battery.soc_min * battery.kwh - stored_kwh, "kWh")
    yield from find_breach(problem, "soc_max", stored_kwh - battery.soc_max * battery.kwh, "kWh")
    yield from find_breach(problem, "reserve", (floor - stored_kwh) * (floor > battery.soc_min * battery.kwh), "kWh")
    if end.soc is not None:
        miss_kwh = abs(end.soc * battery.kwh - stored_kwh[-1])
    else:
        miss_kwh = (end.soc_at_least or 0) * battery.kwh - stored_kwh[-1]
    yield from find_breach(problem, "end", at_step(problem, problem.steps - 1, miss_kwh), "kWh")
