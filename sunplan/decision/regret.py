"""Regret and its gradient: what a plan costs on the day that really comes, and how that changes with its forecast.

Regret is the bill of a plan made on a forecast, less that of the plan made with hindsight. Bills are in the tariff's
currency, and `days` and `problems` correspond one to one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sunplan.billing.bill import Bill
from sunplan.core.arrays import Floats
from sunplan.dispatch.devices.converter import converter_limits
from sunplan.dispatch.limits import floor_kwh, or_unlimited
from sunplan.dispatch.optimiser import Optimum, optimise
from sunplan.dispatch.profiles import scenario_profiles
from sunplan.dispatch.simulator import BatterySimulator
from sunplan.schemas.problem import Problem, Scenarios

_CLOSE = 1e-6
_DAYS_AT_ONCE = 32


@dataclass(frozen=True)
class RealisedDay:
    """One site's day: its problem as it stood at midnight, and the measured PV and load, each (steps,)."""

    problem: Problem
    pv_kw: Floats
    load_kw: Floats


def with_point_forecast(problem: Problem, pv_kw: Floats, load_kw: Floats) -> Problem:
    """The problem with one scenario of `pv_kw` and `load_kw`, each (steps,), to plan on.

    Its expected PV and load stay, so that the plan's stated flows and costs are still those of the accurate forecast.
    """
    path = Scenarios.model_construct(pv_kw=pv_kw[None], load_kw=load_kw[None])
    return problem.model_copy(update={"scenarios": path})


def bills(days: Sequence[RealisedDay], problems: Sequence[Problem]) -> Floats:
    """Each day's cost under the set-points that solve its problem, less the value of the energy left: (days,)."""
    set_points = [optimise(problem, search=False).battery_kw[None] for problem in problems]
    return simulated_bills(days, set_points, set_points)[:, 0]


def hindsight_bills(days: Sequence[RealisedDay]) -> Floats:
    """`bills` for plans that are made on the measured PV and load, (days,)."""
    perfect = [{"pv_kw": day.pv_kw, "load_kw": day.load_kw, "scenarios": None} for day in days]
    return bills(days, [day.problem.model_copy(update=update) for day, update in zip(days, perfect, strict=True)])


def gradients(days: Sequence[RealisedDay], problems: Sequence[Problem], step_kw: Floats) -> Floats:
    """The rise in regret for each kW more of forecast net load, (days, steps).

    The programme's solution gives the direction in which the set-points move. The bill's slope along that direction is
    a central difference over `step_kw`, (days, steps), so a wide step smooths the kink between buying and selling.
    """
    set_points = []
    for problem, step in zip(problems, step_kw, strict=True):
        optimum = optimise(problem, search=False)
        moves = step[:, None] * sensitivity(problem, optimum)
        set_points.append(optimum.battery_kw + np.vstack([moves, -moves]))
    more, less = np.split(simulated_bills(days, set_points, set_points), 2, axis=1)
    return (more - less) / (2 * step_kw)


def sensitivity(problem: Problem, optimum: Optimum) -> Floats:
    """The Jacobian of the set-points, (steps, steps). Row i is their change per kW of net load in step i.

    Near a solution the same constraints stay active. Where the plan holds grid power at zero or at a limit, a change in
    the forecast changes battery power by the same amount. The other steps adjust, so that stored energy is unchanged
    wherever it meets a bound.
    """
    battery, power, (pv, load) = problem.battery, optimum.battery_kw, scenario_profiles(problem)
    grid = power + load[0] + optimum.flexible_kw.sum(axis=0) - pv[0] + optimum.curtail_kw[0]
    limits = grid_breakpoints(problem)
    movable = ~_is_at(power, 0, *power_limits(problem))
    at_peak = _is_at(grid, optimum.peak_kw)
    curtailing = ~_is_at(optimum.curtail_kw[0], 0, pv[0])  # then it is curtailment that gives way
    held = movable & ~curtailing & (_is_at(grid, *limits) | at_peak)
    steps = np.eye(problem.steps)
    direct, levers = -steps * held, [steps[movable & ~held]]
    for charge, slot in [(peak, own) for peak, _ in Bill.of(problem).peak_items for own in peak.slots]:
        period, paid_kw = slot.span, charge.billed_kw(slot.period, charge.peaks_before)
        peak = steps[period][at_peak[period]].sum(axis=0)
        if peak.any() and not _is_at(optimum.peak_kw[period], paid_kw, *limits).any():
            levers.append(peak * held)  # a new peak moves all its steps together
            if (stuck := (peak > 0) & ~held).any():  # unless it is set by a step in which the battery can do no more
                direct[stuck.argmax()] += levers.pop()
    kwh_per_kw = problem.hours * np.where(power > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    kept = (np.tri(problem.steps) * kwh_per_kw)[_at_a_bound(problem, optimum.stored_kwh)].T
    lever = np.vstack(levers)
    return direct - direct @ kept @ np.linalg.pinv(lever @ kept, rcond=1e-9) @ lever


def grid_breakpoints(problem: Problem) -> tuple[float, float, float]:
    """The grid powers in kW at which the marginal cost jumps: zero, the import limit and the export limit."""
    return 0, or_unlimited(problem.grid.import_kw), -or_unlimited(problem.grid.export_kw)


def _is_at(values: Floats, *marks: Floats | float) -> np.ndarray:
    return np.logical_or.reduce([np.abs(values - mark) < _CLOSE for mark in marks])


def power_limits(problem: Problem) -> tuple[Floats, Floats]:
    """The highest and the lowest battery power in kW, positive when charging. Each is (steps,)."""
    charge_kw, discharge_kw = converter_limits(problem)
    return charge_kw, -discharge_kw


def _at_a_bound(problem: Problem, stored_kwh: Floats) -> np.ndarray:
    bound = _is_at(stored_kwh, floor_kwh(problem), problem.battery.soc_max * problem.battery.kwh)
    edges, _ = terminal_value(problem)
    bound[-1] |= _is_at(edges, stored_kwh[-1]).any()
    return bound


def terminal_value(problem: Problem) -> tuple[Floats, Floats]:
    """The value of the energy left after the last step, piecewise linear: levels in kWh, and the value at each."""
    battery, values = problem.battery, problem.end.value_per_kwh
    values = np.zeros(1) if values is None else values
    edges = battery.kwh * np.linspace(battery.soc_min, battery.soc_max, len(values) + 1)
    return edges, np.append(0, np.cumsum(values * np.diff(edges)))


def batches(days: Sequence[RealisedDay]) -> list[list[int]]:
    """The positions of the days, in runs of equal length that are small enough to simulate at once."""
    runs = groupby(range(len(days)), lambda row: (row // _DAYS_AT_ONCE, days[row].problem.steps))
    return [list(rows) for _, rows in runs]


def simulated_bills(days: Sequence[RealisedDay], lows_kw: Sequence[Floats], highs_kw: Sequence[Floats]) -> Floats:
    """The bills, (days, variants), when each day's battery follows bounds in kW of (variants, steps)."""
    costs = []
    for rows in batches(days):
        some = [days[row] for row in rows]
        low, high = (np.array([bounds[row] for row in rows]) for bounds in (lows_kw, highs_kw))
        pv = np.array([day.pv_kw for day in some])[:, None]
        load = np.array([day.load_kw for day in some])[:, None]
        flows = BatterySimulator.of([day.problem for day in some]).simulate(low, high, pv, load)
        for row, day in enumerate(some):
            paid = Bill.of(day.problem).step_costs(flows.grid_kw[row], flows.battery_kw[row]).sum(axis=1)
            costs.append(paid - np.interp(flows.stored_kwh[row, :, -1], *terminal_value(day.problem)))
    return np.array(costs)
