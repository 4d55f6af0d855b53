"""The part of the programme that all devices share: the site's power balance, and the penalties of soft constraints.

The programme counts energy in kW-steps (kWh divided by the step's length in hours) and prices in units of the largest
price. That keeps its numbers near one, at any step and in any currency.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sunplan.billing.bill import Bill, price_scale
from sunplan.core.arrays import Floats
from sunplan.core.linear_programme import Indices, LinearProgramme
from sunplan.dispatch.profiles import scenario_profiles
from sunplan.schemas.problem import Problem

TIE_BREAK = 1e-6  # a penalty per kW that only decides between equally cheap plans


class Penalty(IntEnum):
    """What missing a soft constraint weighs, as a multiple of the most that a kWh could earn. The least goes first."""

    END = 1
    RESERVE = 2
    FLEXIBLE_LOAD = 100
    GRID_LIMIT = 300
    SOC_LIMIT = 1000


class SwitchedLoad(NamedTuple):
    """The steps in which a load with a least power may run, and its variables in each."""

    steps: Indices
    least_kw: float
    power_kw: Indices
    on: Indices


class Network:
    """A site's single AC bus. Each device adds its variables to `programme`, and its power to `balance`."""

    def __init__(self, problem: Problem, bill: Bill) -> None:
        self.problem, self.programme = problem, LinearProgramme()
        self.pv_kw, self.load_kw = scenario_profiles(problem)
        self.probability = 1 / len(self.pv_kw)  # of each scenario
        self.prices = bill.marginal_prices
        self.price_scale = price_scale(self.prices)
        self._penalty_unit = self._most_that_a_kwh_earns()
        # (scenarios, steps): what the devices supply, less what they take, equals the net load.
        net_load_kw = self.load_kw - self.pv_kw
        self.balance = self.programme.rows(net_load_kw.shape, net_load_kw, net_load_kw)
        self.most_flexible_kw, self.committed_kw = np.zeros((2, problem.steps))
        self.switched: list[SwitchedLoad] = []
        self.barred: list[Indices] = []  # the (steps,) power of each load that the battery may not feed

    def add_load(self, most_kw: Floats | float, committed_kw: Floats | float = 0) -> Indices:
        """The (steps,) variables of a load that takes up to `most_kw`, and as early as it can among equal prices.

        It takes `committed_kw` whatever the plan says, as in a run that has begun.
        """
        steps = self.problem.steps
        self.most_flexible_kw += most_kw
        self.committed_kw += committed_kw
        lateness = TIE_BREAK * np.linspace(0, 10, steps)
        power_kw = self.programme.sparse_variables(np.zeros(steps) + most_kw, committed_kw, lateness)
        may_run = np.broadcast_to(most_kw, steps) > 0
        self.programme.add_terms(self.balance[:, may_run], power_kw[may_run], -1)
        return power_kw

    def add_switch(
        self, power_kw: Indices, least_kw: float, energy_kwh: float = np.inf, during: Indices | None = None
    ) -> Indices:
        """Keep the (steps,) power of `add_load` at zero, or at `least_kw` or more.

        Returns whether it is on, in each step in which it has the choice. `energy_kwh` is the most that it takes in
        those steps, which shortens the search. If `power_kw` has only some of the steps, `during` says which.
        """
        programme, most_kw = self.programme, self.programme.upper_bounds(power_kw)
        steps = np.flatnonzero((most_kw > 0) & (programme.lower_bounds(power_kw) < least_kw))
        if not len(steps):
            return steps
        # The reward lifts a switch to 1 wherever the power allows it, so that there is nothing to round.
        on = programme.switches(steps.shape, penalty=-TIE_BREAK)
        is_fixed = most_kw[steps] == least_kw
        above_least = programme.rows(steps.shape, low=0, high=np.where(is_fixed, 0, np.inf))
        programme.add_terms(above_least, power_kw[steps])
        programme.add_terms(above_least, on, -least_kw)
        below_most = programme.rows(steps[~is_fixed].shape, high=0)
        programme.add_terms(below_most, power_kw[steps[~is_fixed]])
        programme.add_terms(below_most, on[~is_fixed], -most_kw[steps[~is_fixed]])
        if (most_steps := np.floor(energy_kwh / (least_kw * self.problem.hours) + 1e-9)) < len(steps):
            programme.add_terms(programme.rows((1,), high=most_steps), on)
        during = np.arange(self.problem.steps) if during is None else during
        if len(during) != len(power_kw):
            raise ValueError("A switch needs the step of each of its powers.")
        self.switched.append(SwitchedLoad(during[steps], least_kw, power_kw[steps], on))
        return on

    def bar_discharge(self, power_kw: Indices) -> None:
        """Keep the battery from discharging in any step in which the (steps,) power of `add_load` is above zero."""
        self.barred.append(power_kw)

    def add_slack(self, rows: Indices, sign: int, penalty: Penalty, probability: float = 1) -> None:
        """Let the rows fall short (`sign` 1) or run over (`sign` -1), at `penalty` for each kW-step."""
        slack = self.programme.variables(rows.shape, np.inf, penalty=self._penalty_unit * penalty * probability)
        self.programme.add_terms(rows, slack, sign)

    def add_soft_bounds(
        self, variables: Indices, penalty: Penalty, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> None:
        """Keep the variables between `low` and `high` where that is possible."""
        rows = self.programme.rows(variables.shape, low, high)
        self.programme.add_terms(rows, variables)
        self.add_slack(rows, 1, penalty)
        self.add_slack(rows, -1, penalty)

    def _most_that_a_kwh_earns(self) -> float:
        problem, battery = self.problem, self.problem.battery
        worth = 2 * (self.price_scale + battery.wear_per_kwh) + self.prices.peak_per_kw / problem.hours
        if problem.end.value_per_kwh is not None:
            worth += np.abs(problem.end.value_per_kwh).max()
        return 2 * worth / self.price_scale / (battery.charge_efficiency * battery.discharge_efficiency)
