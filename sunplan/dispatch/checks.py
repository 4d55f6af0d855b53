"""The checks of every solve. They raise SolverError, and a live site then falls back to self-consumption.

The solver's own variables and objective are compared with the simulators and the bill, which share no formula with
the programme's rows. A wrong row therefore stops the plan, where it would otherwise only make it dearer.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sunplan.core.arrays import Floats
from sunplan.core.linear_programme import Solution, SolverError
from sunplan.dispatch.devices.base import FlexibleLoad
from sunplan.dispatch.limits import or_unlimited, tolerance
from sunplan.dispatch.profiles import dc_kw, mean_profiles, scenario_profiles
from sunplan.dispatch.simulator import Flows, cell_power_kw
from sunplan.schemas.problem import Problem


@dataclass(frozen=True)
class SolverFlows:
    """The values of the programme's own variables."""

    battery_kw: Floats  # (steps,), positive when charging
    stored_kwh: Floats  # (steps,), at each step's end
    flexible_kw: Floats  # (flexible loads, steps)
    curtail_kw: Floats  # (scenarios, steps)
    grid_kw: Floats  # (scenarios, steps), positive when importing


def check_flows(problem: Problem, solved: SolverFlows, idle: ArrayLike = False) -> None:
    """Raise unless the simulator, given the solver's set-points, finds the same stored energy and grid power."""
    battery, (pv, load) = problem.battery, scenario_profiles(problem)
    gain_kw = cell_power_kw(battery, solved.battery_kw, 0 if battery.is_linear else dc_kw(*mean_profiles(problem)))
    stored_kwh = battery.soc_initial * battery.kwh + (gain_kw * np.logical_not(idle)).cumsum() * problem.hours
    grid_kw = load + solved.flexible_kw.sum(axis=0) + solved.battery_kw - pv + solved.curtail_kw
    _require_equal(problem, "the battery's stored_kwh", solved.stored_kwh, stored_kwh)
    _require_equal(problem, "the power balance's grid_kw", solved.grid_kw, grid_kw)


def check_flexible_load(load: FlexibleLoad, solved: Mapping[str, Floats]) -> None:
    """Raise unless the load's simulator, given the solver's power, takes that power and reaches the same states."""
    simulated = load.simulate(solved["power_kw"])
    for name, values in solved.items():
        _require_equal(load.problem, f"{load.key}'s {name}", values, simulated[name])


def check_cost(problem: Problem, solution: Solution, money_unit: float, step_costs: Floats) -> None:
    """Raise unless the objective, without its penalties, is the mean bill. `step_costs` is (scenarios, steps)."""
    solved, billed = solution.cost * money_unit, step_costs.sum() / len(step_costs)
    rounding = (tolerance(problem) + 1e-9 * abs(solution.penalties)) * money_unit
    if not abs(solved - billed) <= rounding + 1e-6 * np.abs(step_costs).sum():
        raise SolverError(f"The programme's cost is {solved:.6g}, but the bill is {billed:.6g}, so it was not used.")


def check_limits(problem: Problem, flows: Flows) -> None:
    """Raise unless one site's expected flows, each (steps,), keep every physical limit."""
    battery, (pv, load), power = problem.battery, mean_profiles(problem), flows.battery_kw
    generated, inverter_kw = np.maximum(pv, 0), or_unlimited(problem.inverter_kw)
    excesses = {
        "charge_kw": power - battery.charge_kw,
        "discharge_kw": -power - battery.discharge_kw,
        "soc_min": min(battery.soc_initial, battery.soc_min) * battery.kwh - flows.stored_kwh,
        "soc_max": flows.stored_kwh - max(battery.soc_initial, battery.soc_max) * battery.kwh,
        "curtailable": flows.curtail_kw - np.maximum(generated - (0 if problem.curtailable else inverter_kw), 0),
        "inverter_kw": np.abs(generated - flows.curtail_kw - power) - inverter_kw,
    }
    if not battery.grid_charging:
        excesses["grid_charging"] = power - np.maximum(pv - load, battery.upkeep_kw)
    if battery.grid_charge_kw is not None:
        excesses["grid_charge_kw"] = power + flows.curtail_kw - dc_kw(pv, load) - battery.grid_charge_kw
    if not battery.grid_export:
        excesses["grid_export"] = np.minimum(-power, -flows.grid_kw)
    kept = np.array(list(excesses.values())) <= tolerance(problem)
    if not kept.all():
        rule, step = np.argwhere(~kept)[0]
        raise SolverError(f"The plan breaks {list(excesses)[rule]} at step {step}, so it was not used.")


def _require_equal(problem: Problem, quantity: str, solved: Floats, simulated: Floats) -> None:
    agrees = np.abs(solved - simulated) <= tolerance(problem) + 1e-7 * np.abs(solved)
    if not agrees.all():
        place = tuple(np.argwhere(~agrees)[0])
        solved, simulated = np.broadcast_arrays(solved, simulated)
        raise SolverError(
            f"The programme has {quantity} at {solved[place]:.6g} in step {place[-1]}, but the simulator has "
            f"{simulated[place]:.6g}, so it was not used."
        )
