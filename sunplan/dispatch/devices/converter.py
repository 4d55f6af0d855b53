"""The battery's converter in the programme: its limits, and how much of the AC power reaches the cells."""

import numpy as np
from numpy.typing import ArrayLike

from sunplan.core.arrays import Flags, Floats
from sunplan.core.linear_programme import Indices
from sunplan.dispatch.network import TIE_BREAK, Network
from sunplan.dispatch.profiles import dc_kw, mean_profiles
from sunplan.schemas.equipment import LEAST_EFFICIENCY, Battery
from sunplan.schemas.problem import Problem


class ConverterModel:
    """The (steps,) variables of charging and discharging, which all scenarios share. It rests unless `running`."""

    def __init__(self, network: Network, running: Flags) -> None:
        self._network, self._programme = network, network.programme
        self._problem, self._battery = network.problem, network.problem.battery
        # Whether a flexible load runs is not known yet; `GridModel` deals with that where there is one scenario.
        flexible_kw = 0 if self._problem.scenarios else network.most_flexible_kw
        most_charge_kw, most_discharge_kw = converter_limits(self._problem, flexible_kw)
        self._most_charge_kw, self._most_discharge_kw = running * most_charge_kw, running * most_discharge_kw
        self.charge_kw = self._programme.variables(running.shape, self._most_charge_kw, penalty=TIE_BREAK)
        self.discharge_kw = self._programme.variables(running.shape, self._most_discharge_kw, penalty=TIE_BREAK)
        self._programme.add_terms(network.balance, self.charge_kw, -1)
        self._programme.add_terms(network.balance, self.discharge_kw)
        self._forbid_both_ways()
        self.upkeep_kw = running * upkeep_kw(self._problem) if self._battery.standby_kw else 0.0
        self.is_on: Indices | None = None  # (2, steps): whether it charges, and discharges; only with `no_load_kw`

    def feed(self, balance: Indices) -> None:
        """Take from each of the (steps,) rows the power that the cells gain, apart from their standby loss."""
        programme, battery = self._programme, self._battery
        programme.add_terms(balance, self.discharge_kw, 1 / battery.discharge_efficiency)
        if battery.pv_efficiency == battery.charge_efficiency:
            programme.add_terms(balance, self.charge_kw, -battery.charge_efficiency)
        else:
            self._add_dc_side(balance)
        if battery.no_load_kw:
            self.is_on = self._add_switches()
            programme.add_terms(balance, self.is_on, battery.no_load_kw)

    def beyond_upkeep(self) -> Indices:
        """(steps,) variables that are above zero wherever it charges more than its standby loss takes."""
        if not self._battery.standby_kw:
            return self.charge_kw
        beyond = self._programme.variables(self.charge_kw.shape, self._most_charge_kw, penalty=TIE_BREAK / 10)
        rows = self._programme.rows(beyond.shape, high=self.upkeep_kw)
        self._programme.add_terms(rows, self.charge_kw)
        self._programme.add_terms(rows, beyond, -1)
        return beyond

    def _forbid_both_ways(self) -> None:
        """Below some negative price, burning energy in the converter earns more than it wears."""
        battery, prices = self._battery, self._network.prices
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        cheapest = np.minimum(prices.buy_per_kwh, prices.sell_per_kwh)
        burning_pays = cheapest * (1 - round_trip) < -battery.wear_per_kwh * (1 + round_trip)
        # The first of a pair must be able to stay at zero, and a standby loss may force charging.
        pair = (self.discharge_kw, self.charge_kw) if battery.standby_kw else (self.charge_kw, self.discharge_kw)
        self._programme.add_complementarity(*pair, needs_binary=burning_pays)

    def _add_dc_side(self, balance: Indices) -> None:
        """charge = PV - unused PV + power from the AC side, which is drawn only once no PV is unused."""
        programme, battery, pv_kw = self._programme, self._battery, dc_kw(*mean_profiles(self._problem))
        efficiency = np.where(pv_kw > 0, battery.pv_efficiency, battery.charge_efficiency)
        programme.add_terms(balance, self.charge_kw, -efficiency)
        mixed = (pv_kw > 0) & (pv_kw < self._most_charge_kw)
        shape, pv_kw = pv_kw[mixed].shape, pv_kw[mixed]
        from_ac = programme.variables(shape, self._most_charge_kw[mixed] - pv_kw, penalty=TIE_BREAK)
        unused, sources = programme.variables(shape, pv_kw), programme.rows(shape, pv_kw, pv_kw)
        programme.add_terms(sources, self.charge_kw[mixed])
        programme.add_terms(sources, unused)
        programme.add_terms(sources, from_ac, -1)
        programme.add_terms(balance[mixed], from_ac, battery.pv_efficiency - battery.charge_efficiency)
        is_trickle = pv_kw * battery.pv_efficiency < battery.standby_kw
        programme.add_complementarity(np.where(is_trickle, unused, from_ac), np.where(is_trickle, from_ac, unused))

    def _add_switches(self) -> Indices:
        """While it is on, its power is high enough for the efficiency to be above the least."""
        programme, battery, steps = self._programme, self._battery, self._problem.steps
        per_day = max(round(24 / self._problem.hours), 1)  # each day's switches are rounded beside the others'
        is_on = np.hstack([programme.switches((2, min(per_day, steps - first))) for first in range(0, steps, per_day)])
        charging, discharging = is_on
        gain_kw = battery.standby_kw + battery.no_load_kw / (1 - LEAST_EFFICIENCY)
        least_charge_kw = _charge_kw_for(battery, gain_kw, dc_kw(*mean_profiles(self._problem)))
        least_discharge_kw = battery.discharge_efficiency * battery.no_load_kw / (1 / LEAST_EFFICIENCY - 1)
        upkeep, charge, discharge = self.upkeep_kw, self.charge_kw, self.discharge_kw
        self._add_rows(0, (charge, -1), (charging, least_charge_kw))
        self._add_rows(upkeep, (charge, 1), (charging, upkeep - self._most_charge_kw), (discharging, upkeep))
        self._add_rows(0, (discharge, -1), (discharging, least_discharge_kw))
        self._add_rows(0, (discharge, 1), (discharging, -self._most_discharge_kw))
        self._add_rows(1, (charging, 1), (discharging, 1))
        return is_on

    def _add_rows(self, high: ArrayLike, *terms: tuple[Indices, ArrayLike]) -> None:
        rows = self._programme.rows((self._problem.steps,), high=high)
        for variables, weight in terms:
            self._programme.add_terms(rows, variables, weight)


def converter_limits(problem: Problem, flexible_kw: Floats | float = 0) -> tuple[Floats, Floats]:
    """The most that a set-point may charge and discharge, each (steps,) in kW.

    Without `grid_charging` that is the expected surplus, and without `grid_export` the expected deficit.
    """
    battery, (pv, load) = problem.battery, mean_profiles(problem)
    available = np.inf if battery.grid_charging else np.maximum(pv - load, upkeep_kw(problem))
    if battery.grid_charge_kw is not None:
        available = np.minimum(available, dc_kw(pv, load) + battery.grid_charge_kw)
    deficit = np.inf if battery.grid_export else np.maximum(load + flexible_kw - pv, 0)
    return np.minimum(battery.charge_kw, available), np.minimum(battery.discharge_kw, deficit)


def upkeep_kw(problem: Problem) -> Floats | float:
    """The (steps,) charging that just makes up for the standby loss. It is allowed even without `grid_charging`."""
    battery = problem.battery
    return _charge_kw_for(battery, battery.standby_kw, dc_kw(*mean_profiles(problem))) if battery.standby_kw else 0.0


def _charge_kw_for(battery: Battery, gain_kw: float, pv_kw: Floats) -> Floats:
    from_pv_kw = np.minimum(gain_kw / battery.pv_efficiency, pv_kw)
    return from_pv_kw + (gain_kw - from_pv_kw * battery.pv_efficiency) / battery.charge_efficiency
