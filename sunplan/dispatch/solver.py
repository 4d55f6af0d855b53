"""From problems to checked plans."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from sunplan.billing.bill import Bill
from sunplan.core.arrays import Floats
from sunplan.core.time_grid import TimeGrid
from sunplan.core.validation_messages import describe
from sunplan.dispatch.devices.base import barred_steps
from sunplan.dispatch.optimiser import Optimum, optimise
from sunplan.dispatch.plan import Plan, checked_plan
from sunplan.dispatch.policy.bounds import Policy, held, policy_from_duals
from sunplan.dispatch.policy.peak_levels import at_free_peaks, main_peak, other_caps_kw
from sunplan.dispatch.profiles import Profiles, mean_profiles, scenario_profiles
from sunplan.dispatch.simulator import BatterySimulator, Flows
from sunplan.errors import InputError
from sunplan.schemas.problem import Problem


def solve(problem: Problem | Mapping[str, Any]) -> Plan:
    """The cheapest plan, checked against the simulator and the bill. Targets that cannot be kept are its breaches.

    A mapping has the keys of a problem file, with lists or arrays. A mistake in it raises InputError.
    """
    problem = problem if isinstance(problem, Problem) else parse_problem(problem)
    return _hedged_plan(problem) if problem.is_hedged else _programme_plan(problem)


def parse_problem(document: Any, name: str = "problem") -> Problem:
    """The problem that a mapping states. Raises InputError with a line for each mistake, which begins with `name`."""
    try:
        problem = Problem.model_validate(document)
    except ValidationError as failure:
        lines = (f"{name}: {describe(error, Problem)}" for error in failure.errors())
        raise InputError("\n".join(lines)) from None
    if problem.billing_state:
        Bill.of(problem).check_state(name)
    return problem


def expected_flows(problem: Problem, optimum: Optimum) -> Flows:
    """The (steps,) flows that the optimum's set-points give if the expected PV and load come true."""
    power, (pv, load) = optimum.battery_kw, mean_profiles(problem)
    load = load + optimum.flexible_kw.sum(axis=0)
    curtail_kw = optimum.curtail_kw[0]
    if problem.scenarios and (problem.curtailable or problem.inverter_kw):  # no scenario is the expected one
        from sunplan.dispatch.physics import curtailments  # brings Numba, which a plain solve does without

        simulator = BatterySimulator.of([problem], [optimum.bill]).with_import_cap(optimum.peak_kw)
        curtail_kw = curtailments(simulator.batteries[0], simulator.conditions[0], power, np.array(pv), load)
    grid_kw = load + power - pv + curtail_kw
    return Flows(battery_kw=power, stored_kwh=optimum.stored_kwh, grid_kw=grid_kw, curtail_kw=curtail_kw)


def _programme_plan(problem: Problem) -> Plan:
    optimum = optimise(at_free_peaks(problem))
    bill, flows = Bill.of(problem) if problem.end.peak_costs else optimum.bill, expected_flows(problem, optimum)
    policy = _without_discharge(problem, policy_from_duals(problem, optimum, flows), optimum.flexible_kw)
    if problem.scenarios or problem.battery.control != "policy":
        policy = replace(policy, low_kw=optimum.battery_kw, high_kw=optimum.battery_kw)
    scenario_cost = bill.step_costs(optimum.grid_kw, optimum.battery_kw).sum(axis=1) if problem.scenarios else None
    return checked_plan(problem, bill, flows, policy, optimum.flexible_kw, scenario_cost, optimum.optimal)


def _hedged_plan(problem: Problem) -> Plan:
    """The linear programme places the flexible loads and gives first bounds, and the dynamic programme better ones.

    The first trusts its forecast: it sells all that the night is not expected to need, and buys just what the morning
    is. The second allows for forecast error, but only knows the stored energy roughly. The cheaper of the two is used,
    except under a peak charge or with modes, which the first cannot allow for.
    """
    from sunplan.dispatch.policy.cost_to_go import CostToGo  # brings Numba, which a plain solve does without
    from sunplan.dispatch.policy.local_search import improved_policy

    bill, mean, (pv, load) = Bill.of(problem), mean_profiles(problem), scenario_profiles(problem)
    takes_first_bounds = main_peak(bill) is None and problem.battery.control != "modes"
    by_load_kw: Floats = np.empty((0, problem.steps))
    caps_kw: Floats | float = np.inf
    if takes_first_bounds or problem.has_flexible_loads or len(bill.peak_items) > 1:
        deterministic = _simplified(at_free_peaks(problem))
        optimum = optimise(deterministic, search=False, bill=None if problem.end.peak_costs else bill)
        by_load_kw, caps_kw = optimum.flexible_kw, other_caps_kw(optimum.bill, optimum.grid_kw[0])
    flexible_kw = by_load_kw.sum(axis=0)
    served_kw = load + flexible_kw
    if problem.cars and main_peak(bill) is None:  # no energy is kept back for a load that the battery may not feed
        served_kw = np.where(barred_steps(problem, by_load_kw), np.minimum(served_kw, pv), served_kw)
    programme = CostToGo(problem, Profiles(pv, served_kw), caps_kw, bill)
    policy = programme.policy()
    if takes_first_bounds:
        first = policy_from_duals(deterministic, optimum, expected_flows(deterministic, optimum))
        policy = min(first, policy, key=programme.mean_cost)
    elif problem.battery.control != "modes" and _begins_a_day(problem):  # such a plan may be followed all day
        policy = improved_policy(problem, programme, policy)
    policy = _without_discharge(problem, policy, by_load_kw)
    simulator = programme.simulator.with_import_cap(policy.import_max_kw)
    # The expected PV and load go first, then the scenarios.
    flows = simulator.simulate(
        policy.low_kw, policy.high_kw, np.vstack([mean.pv_kw, pv]), np.vstack([mean.load_kw, load]) + flexible_kw
    )
    scenario_cost = bill.step_costs(flows.grid_kw[0, 1:], flows.battery_kw[0, 1:]).sum(axis=1)
    return checked_plan(problem, bill, flows.of_site(0), policy, by_load_kw, scenario_cost, optimal=False)


def _without_discharge(problem: Problem, policy: Policy, flexible_kw: Floats) -> Policy:
    """The policy that holds the battery beside the loads that it may not feed. `flexible_kw` is (loads, steps)."""
    if not len(flexible_kw):
        return policy
    low_kw, high_kw = held(problem.battery, policy.low_kw, policy.high_kw, barred_steps(problem, flexible_kw))
    return replace(policy, low_kw=low_kw, high_kw=high_kw)


def _begins_a_day(problem: Problem) -> bool:
    time_grid = TimeGrid.of_problem(problem)
    return time_grid is None or time_grid.minute_of_day[0] == 0


def _simplified(problem: Problem) -> Problem:
    """The problem of the expected PV and load."""
    pv, load = mean_profiles(problem)
    update: dict[str, Any] = {"pv_kw": pv, "load_kw": load, "scenarios": None}
    if problem.battery.no_load_kw:  # it would need a switch in every step, and the dynamic programme allows for it
        update["battery"] = problem.battery.model_copy(update={"no_load_kw": 0.0})
    return problem.model_copy(update=update)
