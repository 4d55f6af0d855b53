"""The strategy `perfect`: the cheapest operation of the whole period, with everything known."""

import numpy as np

from sunplan.billing.charges.base import BilledFlows
from sunplan.billing.charges.peak import PeakCharge
from sunplan.core.arrays import fill_nan
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.devices.base import device_columns, flexible_loads
from sunplan.dispatch.optimiser import Optimum, optimise
from sunplan.dispatch.solver import expected_flows
from sunplan.evaluate.period import BacktestPeriod
from sunplan.evaluate.simulation_result import SimulationResult
from sunplan.schemas.fleet import SiteConfig
from sunplan.schemas.problem import End, Problem

_SEARCHED_WHOLE = 3 * DAY


def perfect(period: BacktestPeriod) -> SimulationResult:
    """One programme for each site and configuration, over all its steps."""
    result = SimulationResult(period)
    for row in range(len(period.history.sites)):
        for config, time_grid in period.configs(row):
            problem, whole = (
                result.hindsight_problem(row, config, time_grid),
                time_grid.end - time_grid.start <= _SEARCHED_WHOLE,
            )
            if row in period.devices:
                problem = _with_devices(result, row, problem, time_grid)
            optimum = optimise(problem, search=whole, idle=~period.billed[row, period.time_grid.span(time_grid)])
            result.record(row, config, time_grid, expected_flows(problem, optimum))
            if devices := device_columns(flexible_loads(problem), optimum.flexible_kw):
                result.record_devices(row, time_grid, {name: own["power_kw"] for name, own in devices.items()})
            if not optimum.optimal and not whole:
                _search_day_by_day(result, row, config, time_grid, optimum)
    result.planned_kwh[:] = result.stored_kwh
    return result


def _with_devices(result: SimulationResult, row: int, problem: Problem, time_grid: TimeGrid) -> Problem:
    """The problem in which the flexible loads are free to move. Steps that are not billed are no cheaper for them."""
    period, span = result.period, result.period.time_grid.span(time_grid)
    billed, buy = period.billed[row, span], period.prices.buy_per_kwh[row, span]
    usual = problem.buy_per_kwh[billed].mean() if billed.any() else 0
    buy = np.where(billed, problem.buy_per_kwh, np.maximum(fill_nan(buy, usual), 0))
    update = {"load_kw": np.nan_to_num(period.actual.load_kw[row, span]), "buy_per_kwh": buy}
    return problem.model_copy(update=update | period.devices[row].problem_fields(time_grid))


def _search_day_by_day(
    result: SimulationResult, row: int, config: SiteConfig, time_grid: TimeGrid, optimum: Optimum
) -> None:
    """A search for the best direction of each flow is too slow for months, so it is done day by day."""
    period, flows = result.period, BilledFlows.of(optimum.grid_kw[0])
    peaks_paid = {
        name: {slot: float(np.max(kw)) for slot, kw in charge.peaks_after(flows).items()}
        for charge, name, *_ in optimum.bill.items
        if isinstance(charge, PeakCharge)
    }
    for first in range(0, len(time_grid), DAY // time_grid.step):
        start = time_grid.start + first * time_grid.step
        day = time_grid.between(start, min(start + DAY, time_grid.end))
        span, problem = period.time_grid.span(day), result.hindsight_problem(row, config, day)
        update: dict[str, object] = {"end": End.model_construct(soc=result.soc(row, config, span.stop))}
        if peaks_paid:  # the whole period's peaks are known, so this day may use them
            update["billing_state"] = problem.billing_state | peaks_paid
        problem = problem.model_copy(update=update)
        if result.barred(row, config, span).any():  # with the loads in place, this problem does not know of the bar
            continue
        optimum = optimise(problem, idle=~period.billed[row, span])
        result.record(row, config, day, expected_flows(problem, optimum))
