"""Running batteries through a past period, step by step, on plans made from what was known."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.core.time_grid import DAY, TimeGrid, issue_moment, midnight
from sunplan.dispatch.initial_state import InitialState
from sunplan.dispatch.live import horizons, recent_days
from sunplan.dispatch.plan import Plan
from sunplan.dispatch.planning import plan_all
from sunplan.dispatch.policy.bounds import held
from sunplan.dispatch.problem_builder import Method, build_problems
from sunplan.dispatch.scenarios import CORRECTION_HOURS
from sunplan.dispatch.simulator import BatterySimulator, Bound
from sunplan.evaluate.charging import ChargingCar
from sunplan.evaluate.device_replay import DeviceReplay
from sunplan.evaluate.period import BacktestPeriod
from sunplan.evaluate.simulation_result import OpeningState, SimulationResult


def no_battery(
    period: BacktestPeriod, opening: Sequence[OpeningState] | None = None, added_kw: Floats | float = 0
) -> SimulationResult:
    """The strategy `none`, with `added_kw` on top of the load."""
    result = SimulationResult(period, opening)
    result.flexible_kw += added_kw
    for day, time_grid in period.days():
        simulate_steps(result, day, time_grid, 0, 0, np.inf, idle=True)
    result.stored_kwh[:] = np.nan
    return result


def self_consumption(period: BacktestPeriod, opening: Sequence[OpeningState] | None = None) -> SimulationResult:
    """The inverter's own rule: store any surplus, and cover any deficit."""
    return _self_consume(SimulationResult(period, opening))


def night_timer(period: BacktestPeriod) -> SimulationResult:
    """The inverter's own rule, with each car's charger switched on from 23:00 to 07:00 only."""
    result = SimulationResult(period)
    for row, devices in period.devices.items():
        for config, time_grid in devices.configs():
            order_kw = np.where((time_grid.minute_of_day >= 23 * 60) | (time_grid.minute_of_day < 7 * 60), np.inf, 0)
            cars = devices.real_stays(config, time_grid).items()
            result.record_devices(
                row, time_grid, {name: ChargingCar(real).charge(time_grid, order_kw) for name, real in cars}
            )
    return _self_consume(result)


def _self_consume(result: SimulationResult) -> SimulationResult:
    for day, time_grid in result.period.days():
        simulate_steps(result, day, time_grid, -np.inf, np.inf, np.inf)
    return result


def simulate_steps(
    result: SimulationResult,
    day: date,
    time_grid: TimeGrid,
    low_kw: Bound,
    high_kw: Bound,
    import_max_kw: Bound,
    idle: bool = False,
) -> None:
    """Let every inverter follow the real PV and load through some steps of a day. Bounds are (sites, 1, steps)."""
    period, span = result.period, result.period.time_grid.span(time_grid)
    configs = [site.on(day) for site in period.history.sites]
    problems = [result.hindsight_problem(row, config, time_grid) for row, config in enumerate(configs)]
    simulator = BatterySimulator.of(problems).with_import_cap(import_max_kw)
    if idle:
        simulator = simulator.without_battery()
    if period.devices:
        low_kw, high_kw = (np.zeros((len(configs), 1, len(time_grid))) + bound for bound in (low_kw, high_kw))
        for row in period.devices:
            barred = result.barred(row, configs[row], span)
            low_kw[row, 0], high_kw[row, 0] = held(problems[row].battery, low_kw[row, 0], high_kw[row, 0], barred)
    flows = simulator.simulate(low_kw, high_kw, period.actual.pv_kw[:, None, span], result.load_kw(span)[:, None])
    for row, config in enumerate(configs):
        result.record(row, config, time_grid, flows.of_site(row))


@dataclass(frozen=True)
class Planner:
    """A strategy that plans with the live code on the forecasts of `model`: at midnight, and after each `every`."""

    method: Method
    every: timedelta | None = None
    model: str = "champion"
    targets_are_stated: bool = True  # whether each car's departure and need are, or else have to be learned

    def __call__(self, period: BacktestPeriod) -> SimulationResult:
        result = SimulationResult(period)
        devices = DeviceReplay(result, replans=bool(self.every), targets_are_stated=self.targets_are_stated)
        everyone = range(len(period.history.sites))
        for day, today in period.days():
            due: dict[int, Collection[int]] = {**devices.events(today)}
            due |= dict.fromkeys(range(0, len(today), max((self.every or 2 * DAY) // today.step, 1)), everyone)
            # The lower and upper bounds and the cap in force. A site without a plan idles.
            orders = np.zeros((3, len(everyone), 1, len(today))) + np.array([0, 0, np.inf])[:, None, None, None]
            for first, end in pairwise([*sorted(due), len(today)]):
                time_grid, rest = today.part(slice(first, end)), period.time_grid.span(today.part(slice(first, None)))
                for row, plan in self._plans(result, devices, day, time_grid, due[first]).items():
                    series = np.array([plan.battery_min_kw, plan.battery_max_kw, plan.import_max_kw])
                    orders[:, row, 0, first:] = np.where(np.isnan(series), np.inf, series)[:, : len(today) - first]
                    result.planned_kwh[row, rest] = plan.soc_kwh[: len(today) - first]
                devices.run(time_grid)
                simulate_steps(result, day, time_grid, *orders[..., first:end])
        return result

    def _plans(
        self, result: SimulationResult, devices: DeviceReplay, day: date, time_grid: TimeGrid, due: Collection[int]
    ) -> dict[int, Plan]:
        period, now = result.period, time_grid.start
        sites, step = period.history.sites, period.time_grid.index(now)
        snapshot = devices.history.as_of(now, now - recent_days(sites) * DAY, now + 3 * DAY)
        days_issued = 2 if now >= issue_moment(sites[0], day + DAY) else 1
        issued = time_grid.between(
            now - timedelta(hours=CORRECTION_HOURS), midnight(day + days_issued * DAY, time_grid.timezone)
        )
        forecast, plans = period.quantile_forecasts[self.model].during(issued), dict[int, Plan]()
        groups = horizons(snapshot, forecast)
        if self.model in period.second_days:
            forecast = forecast.followed_by(period.second_days[self.model])
        for horizon, rows in groups.items():
            states = {
                row: devices.completed(row, InitialState(soc, "measured", result.billing_state(row, step)), horizon)
                for row in rows
                if row in due
                for soc in [result.soc(row, sites[row].on(day), step)]
            }
            problems = build_problems(
                snapshot, horizon, forecast, states, self.method, adjuster=period.adjuster_on(day)
            )
            for row, one in zip(states, plan_all(problems), strict=True):
                plans[row] = one.plan
                devices.follow(row, horizon, one.plan.devices)
        return plans
