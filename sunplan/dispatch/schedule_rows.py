"""Plans as rows of the `schedules` table."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import polars as pl

from sunplan.billing.bill import Bill
from sunplan.core.arrays import Floats
from sunplan.core.time_grid import TimeGrid, local_day
from sunplan.dispatch.device_rows import pack_devices
from sunplan.dispatch.peak_columns import peak_columns
from sunplan.dispatch.planning import SitePlan
from sunplan.dispatch.profiles import mean_profiles, stack_profiles
from sunplan.dispatch.simulator import BatterySimulator
from sunplan.schemas.schedules import SCHEDULES
from sunplan.schemas.tables import empty

_FLOWS = ("charge_kw", "discharge_kw", "import_kw", "export_kw", "curtail_kw", "soc_kwh")
_LIMITS = ("battery_min_kw", "battery_max_kw", "import_max_kw", "export_max_kw", "reserve_kwh", "deferrable_kw")
_STORED_DECIMALS = 6


def schedule_rows(issued_at: datetime, time_grid: TimeGrid, site_plans: Sequence[SitePlan]) -> pl.DataFrame:
    """A row of SCHEDULES for each site and step. What rests on a missing price or forecast is null."""
    blank = empty(SCHEDULES)
    if not site_plans:
        return blank
    problems = [one.site_problem.problem for one in site_plans]
    pv, load = stack_profiles(map(mean_profiles, problems))
    load = load + np.array([one.plan.deferrable_kw for one in site_plans])[:, None]
    bills = [Bill.of(problem) for problem in problems]
    idle_grid_kw = BatterySimulator.of(problems, bills).without_battery().simulate(0, 0, pv, load).grid_kw
    numbers = [_numbers(one, bills[row], idle_grid_kw[row, 0]) for row, one in enumerate(site_plans)]
    texts = [_texts(one, time_grid) for one in site_plans]
    for row, one in enumerate(site_plans):
        peak = peak_columns(problems[row], one.plan, bills[row], one.site_problem.has_forecast)
        numbers[row] |= peak.numbers
        texts[row]["import_max_reason"] = peak.reasons
    columns = {
        name: np.concatenate([site[name] for site in numbers]).round(_STORED_DECIMALS) + 0.0 for name in numbers[0]
    }
    return (
        pl.DataFrame(columns, nan_to_null=True)
        .with_columns(
            *(pl.Series(name, [text for site in texts for text in site[name]], pl.String) for name in texts[0]),
            time=time_grid.times.gather(np.tile(np.arange(len(time_grid)), len(site_plans))),
            issued_at=pl.lit(issued_at),
            step_minutes=time_grid.step_minutes,
        )
        .select(blank.columns)
        .cast(blank.schema)
    )


def _numbers(site_plan: SitePlan, bill: Bill, idle_grid_kw: Floats) -> dict[str, Floats]:
    site_problem, plan, problem = site_plan.site_problem, site_plan.plan, site_plan.site_problem.problem
    pv, load = mean_profiles(problem)
    powers = {name: getattr(plan, name) for name in _FLOWS}
    powers |= {"pv_kw": np.where(site_problem.is_net, np.nan, pv), "load_kw": load}
    prices = {"buy_per_kwh": problem.buy_per_kwh, "sell_per_kwh": problem.sell_per_kwh}
    money = {"cost": plan.step_cost, "cost_without_battery": bill.step_costs(idle_grid_kw)}
    columns = {name: getattr(plan, name) for name in (*_LIMITS, "value_per_kwh")}
    for group, is_known in (
        (powers, site_problem.has_forecast),
        (prices, site_problem.has_prices),
        (money, site_problem.has_forecast and site_problem.has_prices),
    ):
        columns |= group if is_known else dict.fromkeys(group, np.full(problem.steps, np.nan))
    return columns


def _texts(site_plan: SitePlan, time_grid: TimeGrid) -> dict[str, list[str | None]]:
    site_problem, steps = site_plan.site_problem, len(time_grid)
    tariff, reason = (
        site_problem.site.on(local_day(time_grid.start, time_grid.timezone)).tariff,
        site_problem.fallback_reason,
    )
    notes = list(filter(None, (reason and f"self-consumption: {reason}", site_problem.warning)))
    if not (reason or site_plan.plan.optimal or site_problem.problem.is_hedged):
        notes.append("the integer search reached its limit, so a cheaper plan may exist")
    fallback = "; ".join(notes) or None
    fallback_on_recent_prices = "; ".join([*notes, "recent prices: the spot price is not known yet"])
    breaches: list[str | None] = [None] * steps
    for breach in site_plan.plan.breaches if site_problem.has_forecast else ():
        for step in breach.steps:
            breaches[step] = "; ".join(filter(None, (breaches[step], str(breach))))
    return {
        "site_id": [site_problem.site.id] * steps,
        "soc_source": [site_problem.initial_state.soc_source] * steps,
        "dfl_version": [None if reason else site_problem.dfl_version] * steps,
        "currency": [tariff.currency if tariff else None] * steps,
        "mode": site_plan.plan.mode.tolist(),
        "fallback": [
            fallback_on_recent_prices if is_estimated else fallback
            for is_estimated in site_problem.price_is_estimated.tolist()
        ],
        "breach": breaches,
        "devices": pack_devices(site_plan.plan.devices, steps),
    }
