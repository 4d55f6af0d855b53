"""There is always a plan: the optimised one, or self-consumption with the reason why."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunplan.billing.bill import Bill
from sunplan.dispatch.devices.base import barred_steps, flexible_loads
from sunplan.dispatch.plan import Plan, checked_plan
from sunplan.dispatch.policy.bounds import Policy, held
from sunplan.dispatch.problem_builder import SiteProblem
from sunplan.dispatch.profiles import mean_profiles, stack_profiles
from sunplan.dispatch.simulator import BatterySimulator
from sunplan.dispatch.solver import solve
from sunplan.errors import SunplanError
from sunplan.schemas.problem import Problem


@dataclass(frozen=True)
class SitePlan:
    """A site's plan, with the problem that it answers."""

    site_problem: SiteProblem
    plan: Plan


def plan_all(site_problems: Sequence[SiteProblem]) -> list[SitePlan]:
    """A plan for each site. One that the solver fails on falls back to self-consumption, and the others do not."""
    sites, plans = list(site_problems), dict[int, Plan]()
    for row, site in enumerate(sites):
        try:
            if not site.fallback_reason:
                plans[row] = solve(site.problem)
        except SunplanError as error:
            sites[row] = replace(site, fallback_reason=str(error))
    if rest := [row for row in range(len(sites)) if row not in plans]:
        plans.update(zip(rest, self_consumption_plans([sites[row].problem for row in rest]), strict=True))
    return [SitePlan(site, plans[row]) for row, site in enumerate(sites)]


def self_consumption_plans(problems: Sequence[Problem]) -> list[Plan]:
    """The plans in which each battery stores surplus and covers deficit, and each flexible load runs unplanned."""
    bills = [Bill.of(problem) for problem in problems]
    simulator = BatterySimulator.of(problems, bills)
    flexible_kw = [
        np.reshape([load.unplanned_kw() for load in flexible_loads(problem)], (-1, problem.steps))
        for problem in problems
    ]
    pv, load = stack_profiles(map(mean_profiles, problems))
    load = load + np.array([loads.sum(axis=0) for loads in flexible_kw])[:, None]
    low_kw, high_kw = np.zeros(pv.shape) - simulator.discharge_kw, np.zeros(pv.shape) + simulator.charge_kw
    for row, problem in enumerate(problems):
        if len(flexible_kw[row]):
            barred = barred_steps(problem, flexible_kw[row])
            low_kw[row, 0], high_kw[row, 0] = held(problem.battery, low_kw[row, 0], high_kw[row, 0], barred)
    policy = Policy(
        low_kw=low_kw,
        high_kw=high_kw,
        import_max_kw=simulator.import_max_kw,
        value_per_kwh=np.full(pv.shape, np.nan),
    )
    flows = simulator.simulate(policy.low_kw, policy.high_kw, pv, load)
    return [
        checked_plan(
            problem, bills[row], flows.of_site(row), policy.of_site(row), flexible_kw[row], None, optimal=False
        )
        for row, problem in enumerate(problems)
    ]
