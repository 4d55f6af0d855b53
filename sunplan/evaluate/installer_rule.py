"""The strategy `installer-rule`: peak shaving as an installer sets it up, with no forecast.

The battery holds import under a cap, fills up to a target in each day's cheapest hours, and covers the load down to a
reserve. Each month it takes the cap, target and reserve that would have been cheapest in the month before.
"""

from datetime import date

import numpy as np

from sunplan.billing.bill import Bill
from sunplan.billing.calendar import Calendar, billing_month, first_day, runs
from sunplan.billing.charges.base import BilledFlows
from sunplan.core.arrays import Floats
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.simulator import BatterySimulator, Flows
from sunplan.evaluate.period import BacktestPeriod
from sunplan.evaluate.simulation_result import OpeningState, SimulationResult
from sunplan.schemas.fleet import SiteConfig
from sunplan.schemas.problem import Problem

# The cap in kW, and the target and the reserve as shares of the usable energy.
SETTINGS = np.dtype([("cap_kw", float), ("target", float), ("reserve", float)])
_SELF_CONSUMPTION = np.array([(np.inf, 0, 0)], SETTINGS)
_CAPS = np.linspace(0, 1.2, 25)  # as shares of the month's highest net load
_SHARES = np.linspace(0, 1, 5)
_CHEAPEST_SHARE = 0.2  # of a day's steps


def installer_rule(period: BacktestPeriod) -> SimulationResult:
    """Run the rule. A month without readings before it is run on plain self-consumption."""
    result = SimulationResult(period)
    for row in range(len(period.history.sites)):
        for config, time_grid in period.configs(row):
            for month in map(time_grid.part, runs(Calendar.of(time_grid, config.tariff).months)):
                settings = _best_settings(period, row, config, month.days[0].item())
                flows = _follow(result, row, result.hindsight_problem(row, config, month), month, settings)
                result.record(row, config, month, flows.of_site(0))
    return result


def _best_settings(period: BacktestPeriod, row: int, config: SiteConfig, day: date) -> np.ndarray:
    """The one record of SETTINGS that would have been cheapest in the billing month before that of `day`."""
    month = billing_month(day, config.tariff)
    first = max(first_day(month - 1, config.tariff), period.history.time_grid.days[0].item() + DAY)
    last = first_day(month, config.tariff) - DAY
    before = BacktestPeriod(period.history.only({period.history.sites[row].id}), first, last)
    if last < first or not before.billed.any():
        return _SELF_CONSUMPTION
    before = before.with_devices()
    result = SimulationResult(before, [OpeningState(soc=config.battery.soc_max if config.battery else None)])
    problem = result.hindsight_problem(0, config, before.time_grid)
    bill = Bill.of(problem)
    edges_kw = [end for charge, _ in bill.peak_items for end in charge.tiers(charge.slots[0].period).ends[:-1]]
    caps_kw = [*_CAPS * np.nanmax(result.load_kw(slice(None)) - before.actual.pv_kw), *edges_kw, np.inf]
    tried = np.array([(cap, target, reserve) for cap in caps_kw for target in _SHARES for reserve in _SHARES], SETTINGS)
    flows = _follow(result, 0, problem, before.time_grid, tried)
    return tried[[bill.total(BilledFlows.of(flows.grid_kw, flows.battery_kw)).argmin()]]


def _follow(result: SimulationResult, row: int, problem: Problem, time_grid: TimeGrid, settings: np.ndarray) -> Flows:
    """The (1, settings, steps) flows under each record of SETTINGS."""
    from sunplan.dispatch.physics import follow_rule  # brings Numba

    bill, span = Bill.of(problem), result.period.time_grid.span(time_grid)
    simulator, peaks = BatterySimulator.of([problem], [bill]), [charge for charge, _ in bill.peak_items]
    is_capped = np.any([charge.weights > 0 for charge in peaks] or [np.ones(problem.steps, bool)], axis=0)
    # A peak that is paid for may be used again, unless the fee is for several days or comes in steps.
    is_reusable = all(charge.settings.highest_days == 1 and not charge.settings.steps for charge in peaks)
    pv_kw, load_kw = result.period.actual.pv_kw[row, span], result.load_kw(span)[row]
    battery_kw = follow_rule(
        *(simulator.batteries[0], simulator.conditions[0], settings, pv_kw, load_kw),
        *(_is_cheap(problem.buy_per_kwh, time_grid), is_capped, is_reusable),
    )
    barred = result.barred(row, result.period.history.sites[row].on(time_grid.days[0].item()), span)
    battery_kw = np.where(barred, np.maximum(battery_kw, 0), battery_kw)
    return simulator.simulate(battery_kw, battery_kw, pv_kw, load_kw)


def _is_cheap(buy_per_kwh: Floats, time_grid: TimeGrid) -> np.ndarray:
    days = (buy_per_kwh[day] for day in runs(time_grid.days))
    return np.concatenate([prices <= np.quantile(prices, _CHEAPEST_SHARE) for prices in days])
