"""One site's stochastic dynamic programme: what stored energy and a low peak are worth, and the policy that follows.

Trading is priced at the bill's marginal prices. docs/explanation/optimisation.md states the recursion.
"""

import numpy as np
from numpy.typing import NDArray

from sunplan.billing.bill import Bill, price_scale
from sunplan.core.arrays import Floats
from sunplan.dispatch.policy.backward_pass import backward
from sunplan.dispatch.policy.bounds import Policy, mode_bounds_kw
from sunplan.dispatch.policy.cost_table import TERMS
from sunplan.dispatch.policy.forward_pass import forward, mean_cost
from sunplan.dispatch.policy.peak_levels import PeakLevels, peak_levels
from sunplan.dispatch.policy.regimes import Regimes
from sunplan.dispatch.profiles import Profiles, scenario_profiles
from sunplan.dispatch.simulator import BatterySimulator
from sunplan.schemas.problem import Problem

LEVELS = 15  # of stored energy, from soc_min to soc_max
BREACH_PRICE = 10  # what a kWh beyond a limit weighs, in units of the largest price


class CostToGo:
    """The solved dynamic programme of a problem.

    `scenarios` are its (scenarios, steps) PV and load, flexible loads included. `other_caps_kw` is the (steps,) import
    above which a peak charge rises that is not the one in the programme's state.
    """

    def __init__(self, problem: Problem, scenarios: Profiles, other_caps_kw: Floats | float, bill: Bill) -> None:
        self.simulator = simulator = BatterySimulator.of([problem], [bill])
        self._scenarios = Profiles(*(np.array(power_kw, order="C") for power_kw in scenarios))
        self._peaks = peak_levels(problem, bill, self._scenarios)
        self._battery, self._conditions = simulator.batteries[0], simulator.conditions[0]
        self._terms = _terms(bill, self._peaks, is_other_cap=other_caps_kw < self._conditions["import_max_kw"])
        self._conditions["import_max_kw"] = np.minimum(self._conditions["import_max_kw"], other_caps_kw)
        self._spacing_kwh = max(self._battery["top_kwh"] - self._battery["bottom_kwh"], 1e-9) / (LEVELS - 1)
        self._end_cost = self._end_costs(problem)
        self._modes_kw = mode_bounds_kw(problem.battery)
        self._regimes = Regimes.of(self._scenarios, problem.hours, has_peak=self._peaks.kw.shape[1] > 1)
        self._terms["persistence"] = self._regimes.persistence
        self._first, self._table, self._thresholds = backward(
            *(self._battery, self._conditions, self._terms, *self._regimes.means, self._regimes.shares),
            *(self._peaks.kw, self._peaks.costs, self._end_cost, self._modes_kw),
        )

    def marginal_storage_values(self) -> Floats:
        """What a kWh is worth before the first step, in each slice of the battery: (slices,), falling upwards."""
        return np.minimum.accumulate(-np.diff(self._regimes.shares @ self._first[0]) / self._spacing_kwh)

    def policy(self) -> Policy:
        """The bounds and caps with the least mean cost to go over the scenarios."""
        low_kw, high_kw, caps_kw, value_per_kwh = forward(
            *(self._battery, self._conditions, self._terms, self._scenarios.pv_kw, self._scenarios.load_kw),
            *(self._regimes.of_scenarios, self._peaks.kw, self._table, self._thresholds, self._modes_kw),
        )
        return Policy(low_kw=low_kw, high_kw=high_kw, import_max_kw=caps_kw, value_per_kwh=value_per_kwh)

    def mean_cost(self, policy: Policy) -> float:
        """What a policy costs on average over the scenarios, with its breaches, its peaks and the energy it leaves."""
        return mean_cost(
            *(self._battery, self._conditions, self._terms, self._scenarios.pv_kw, self._scenarios.load_kw),
            *(self._peaks.kw, self._peaks.costs, self._end_cost, policy.low_kw, policy.high_kw, policy.import_max_kw),
        )

    def caps_by_level_kw(self) -> Floats:
        """The (peak levels, steps) caps on import that hold the peak at each of its levels."""
        above_lowest_kw = (self._peaks.kw - self._peaks.kw[:, :1])[self._terms["slot"]].T
        caps_kw = self._terms["cap_kw"] + self._terms["cap_per_peak"] * above_lowest_kw
        return np.minimum(caps_kw, self._conditions["import_max_kw"])

    def _end_costs(self, problem: Problem) -> Floats:
        end, kwh, breach = problem.end, problem.battery.kwh, self._terms["breach_per_kwh"][0]
        levels = self._battery["bottom_kwh"] + self._spacing_kwh * np.arange(LEVELS)
        miss = np.maximum((end.soc_at_least or 0) * kwh - levels, 0) if end.soc is None else abs(end.soc * kwh - levels)
        if end.value_per_kwh is None:
            return breach * miss
        slices = len(end.value_per_kwh)
        filled = (np.arange(LEVELS)[:, None] * slices / (LEVELS - 1) - np.arange(slices)).clip(0, 1)
        return breach * miss - filled @ end.value_per_kwh * (levels[-1] - levels[0]) / slices


def marginal_storage_values(problem: Problem) -> Floats:
    """What a kWh is worth before a problem's first step, in each slice of the battery: (slices,), falling upwards."""
    return CostToGo(problem, scenario_profiles(problem), np.inf, Bill.of(problem)).marginal_storage_values()


def _terms(bill: Bill, peaks: PeakLevels, is_other_cap: NDArray[np.bool_]) -> NDArray[np.void]:
    terms, breach = np.empty(bill.calendar.steps, TERMS), BREACH_PRICE * price_scale(bill.marginal_prices)
    terms["breach_per_kwh"] = breach
    # Import above another charge's cap is priced as if each new peak lasted an hour.
    terms["over_cap_per_kwh"] = np.where(is_other_cap, peaks.others_per_kw, breach)
    for name in ("cap_kw", "cap_per_peak", "peak_per_excess", "slot"):
        terms[name] = getattr(peaks, name)
    return terms
