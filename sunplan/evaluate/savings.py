"""Past live plans, settled against the meter a day at a time.

A day is billed three times: with the plan, with the inverter's own rule, and without a battery. Each of the three
hands its own state of charge and billing state on to the next day. Where flexible loads are metered, so does a fourth:
without a battery, and with those loads running unplanned.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sunplan.billing.bill import Bill
from sunplan.billing.charges.base import BilledFlows
from sunplan.billing.charges.peak import PeakCharge
from sunplan.billing.tariff import first_day_needed, prices_for_state, state_after
from sunplan.core.arrays import Floats, reindex, to_array
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.profiles import dc_kw
from sunplan.dispatch.simulator import cell_power_kw
from sunplan.evaluate.period import BacktestPeriod
from sunplan.evaluate.replay import no_battery, self_consumption, simulate_steps
from sunplan.evaluate.simulation_result import OpeningState, SimulationResult
from sunplan.evaluate.unplanned import unplanned_shift_kw
from sunplan.history.measured import metered_export, metered_import
from sunplan.history.snapshot import History
from sunplan.schemas.fleet import Site

PLAN_COLUMNS = ("battery_min_kw", "battery_max_kw", "import_max_kw", "soc_kwh", "charge_kw", "discharge_kw")
_MISSING_MINUTES = 60  # a day that lacks no more than this is complete
_CARRIED_COLUMNS = pl.Schema(
    dict.fromkeys(("soc", "rule_soc"), pl.Float64)
    | dict.fromkeys(("billing_state", "rule_billing_state", "idle_billing_state", "unplanned_billing_state"), pl.String)
)


@dataclass(frozen=True)
class _Carried:
    """What one site's day hands to the next."""

    day: date = date.min  # the last that its billing states have counted
    plan: OpeningState = field(default_factory=OpeningState)
    rule: OpeningState = field(default_factory=OpeningState)
    idle: OpeningState = field(default_factory=OpeningState)
    unplanned: OpeningState = field(default_factory=OpeningState)

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> "_Carried":
        return cls(
            day=row["day"],
            plan=OpeningState(row["soc"], json.loads(row["billing_state"])),
            rule=OpeningState(row["rule_soc"], json.loads(row["rule_billing_state"])),
            idle=OpeningState(None, json.loads(row["idle_billing_state"])),
            unplanned=OpeningState(None, json.loads(row["unplanned_billing_state"] or row["idle_billing_state"])),
        )

    def as_row(self) -> dict[str, Any]:
        return {
            "soc": self.plan.soc,
            "billing_state": json.dumps(self.plan.billing_state),
            "rule_soc": self.rule.soc,
            "rule_billing_state": json.dumps(self.rule.billing_state),
            "idle_billing_state": json.dumps(self.idle.billing_state),
            "unplanned_billing_state": json.dumps(self.unplanned.billing_state),
        }

    def with_unplanned(
        self, site: Site, day: date, history: History, import_kw: Floats, export_kw: Floats
    ) -> "_Carried":
        """The states that `day` opens with. They count the flows without a plan, up to the end of that day.

        Those flows are paid for whatever the battery does, so a peak among them makes a lower one free.
        """
        time_grid, spot = history.time_grid, {key: own.price_per_mwh for key, own in history.spot.items()}
        uncounted = TimeGrid.of_days(site, max(self.day + DAY, first_day_needed([site], day)), day)
        flows = BilledFlows.metered(reindex(import_kw, time_grid, uncounted), reindex(export_kw, time_grid, uncounted))
        prices = prices_for_state(site, uncounted, spot, time_grid)

        def counted(state: OpeningState) -> OpeningState:
            return replace(state, billing_state=state_after(site, day, state.billing_state, uncounted, flows, prices))

        idle = counted(self.idle)
        unplanned = idle if self.unplanned == self.idle else counted(self.unplanned)
        return _Carried(day, counted(self.plan), counted(self.rule), idle, unplanned)


def settle(history: History, first: date, last: date, plans: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """A row of `settlement_rows` for each site and day with a step that has a plan, readings and prices.

    `plans` has the plan that was in force at each step, and `before` each site's last earlier settlement. Where a
    charge has a billing state, `history` should begin with `first_day_needed`.
    """
    sites, time_grid = history.sites, TimeGrid.of_days(history.sites[0], first, last)
    planned = dict(zip(PLAN_COLUMNS, to_array(plans, PLAN_COLUMNS, sites, time_grid).swapaxes(0, 1), strict=True))
    has_plan = ~np.isnan(reindex(planned["battery_min_kw"], time_grid, history.time_grid))
    stored = before.rows_by_key("site_id", named=True, unique=True)
    carried = [_Carried.from_row(stored[site.id]) if site.id in stored else _Carried() for site in sites]
    import_kw, export_kw = np.where(has_plan, np.nan, metered_import(history)), metered_export(history)
    shift_kw = np.full((len(sites), len(time_grid)), np.nan)
    for row in range(len(sites)):
        if (own_kw := unplanned_shift_kw(history, row, time_grid)) is not None:
            shift_kw[row] = own_kw
    history = replace(history, meter={name: np.where(has_plan, kw, np.nan) for name, kw in history.meter.items()})
    days: list[pl.DataFrame] = []
    for day, today in BacktestPeriod(history, first, last).days():
        period = BacktestPeriod(history, day, day)
        if not period.billed.any() and (days or day < last):  # the last day gives an empty result its columns
            continue
        opening = [
            state.with_unplanned(site, day, history, import_kw[row], export_kw[row])
            for row, (state, site) in enumerate(zip(carried, sites, strict=True))
        ]
        todays_plans = {name: values[:, time_grid.span(today)] for name, values in planned.items()}
        rows, carried = _settle_day(period, todays_plans, opening, shift_kw[:, time_grid.span(today)])
        days.append(rows.filter(pl.col("settled_steps") > 0))
    return pl.concat(days)


def _settle_day(
    period: BacktestPeriod, planned: Mapping[str, Floats], opening: Sequence[_Carried], shift_kw: Floats
) -> tuple[pl.DataFrame, list[_Carried]]:
    sites, day = period.history.sites, period.first

    def starting_from_the_plan(row: int, state: OpeningState) -> OpeningState:
        return replace(state, soc=_planned_soc(period, planned, row)) if state.soc is None else state

    plan = SimulationResult(period, [starting_from_the_plan(row, state.plan) for row, state in enumerate(opening)])
    low, high, cap = (
        np.nan_to_num(planned[name][:, None], nan=np.inf)
        for name in ("battery_min_kw", "battery_max_kw", "import_max_kw")
    )
    simulate_steps(plan, day, period.time_grid, low, high, cap)
    is_metered = _take_metered(plan)
    rule = self_consumption(period, [starting_from_the_plan(row, state.rule) for row, state in enumerate(opening)])
    idle = no_battery(period, [state.idle for state in opening])
    has_devices, unplanned, unplanned_costs = ~np.isnan(shift_kw[:, 0]), idle, np.full(len(sites), np.nan)
    if has_devices.any():
        unplanned = no_battery(period, [state.unplanned for state in opening], np.nan_to_num(shift_kw))
        unplanned_costs[has_devices] = np.nansum(unplanned.costs(), axis=1).round(6)[has_devices]
    closing = [
        _Carried(day, *(_closing(result, row) for result in (plan, rule, idle, unplanned)))
        if period.billed[row].any()
        else state
        for row, state in enumerate(opening)
    ]
    results = {"cost": plan, "cost_self_consumption": rule, "cost_without_battery": idle}
    costs = {name: np.nansum(result.costs(), axis=1).round(6) for name, result in results.items()}
    is_complete = (~period.billed).sum(axis=1) * period.time_grid.step_minutes <= _MISSING_MINUTES
    of_plan, of_rule, of_idle = (_counted_costs(results[name], costs[name], is_complete) for name in results)
    tariffs = [site.on(day).tariff for site in sites]
    rows = pl.DataFrame(
        {
            "site_id": [site.id for site in sites],
            "day": [day] * len(sites),
            "currency": pl.Series([tariff.currency if tariff else None for tariff in tariffs], dtype=pl.String),
            "basis": np.where(is_metered, "metered", "replayed"),
            "settled_steps": period.billed.sum(axis=1),
            **costs,
            "cost_unplanned": pl.Series(unplanned_costs, nan_to_null=True),
            "complete": is_complete,
            "counted_saving": (of_idle - of_plan).round(6),
            "counted_saving_over_self_consumption": (of_rule - of_plan).round(6),
        }
    )
    return rows.hstack(pl.DataFrame([state.as_row() for state in closing], _CARRIED_COLUMNS)), closing


def _counted_costs(result: SimulationResult, day_costs: Floats, is_complete: NDArray[np.bool_]) -> Floats:
    """The (sites,) costs of a day that count in a total of savings.

    Part of a day may hold the purchase of energy but not its use, so its energy is left out. Its demand charges stay
    in, because the later days pay only for what they add to its peak.
    """
    period, costs = result.period, np.where(is_complete, day_costs, 0.0)
    for row in np.flatnonzero(~is_complete & period.billed.any(axis=1)).tolist():
        config, flows = period.history.sites[row].on(period.first), BilledFlows.of(result.grid_kw[row])
        bill = Bill.of(result.hindsight_problem(row, config, period.time_grid))
        costs[row] = sum(
            item.tax * own.sum() for item, own in bill.item_costs(flows) if isinstance(item.charge, PeakCharge)
        )
    return costs


def _closing(result: SimulationResult, row: int) -> OpeningState:
    period, steps = result.period, len(result.period.time_grid)
    config = period.history.sites[row].on(period.last)
    return OpeningState(result.soc(row, config, steps), result.billing_state(row, steps))


def _planned_soc(period: BacktestPeriod, planned: Mapping[str, Floats], row: int) -> float | None:
    """What the plan took a battery to hold before the first settled step, if it said."""
    config, step = period.history.sites[row].on(period.first), period.billed[row].argmax()
    if not config.battery or np.isnan(stored_kwh := planned["soc_kwh"][row, step]):
        return None
    battery_kw, pv_kw = planned["charge_kw"][row, step] - planned["discharge_kw"][row, step], dc_kw(*period.actual)
    gained_kwh = float(cell_power_kw(config.battery, battery_kw, pv_kw[row, step])) * period.time_grid.hours
    return (stored_kwh - gained_kwh) / config.battery.kwh


def _take_metered(result: SimulationResult) -> NDArray[np.bool_]:
    """Put what the battery really did in place of the replay, at the (sites,) whose meter tells it all day."""
    period = result.period
    span, (pv, load) = period.history.time_grid.span(period.time_grid), period.actual
    meter = {name: values[:, span] for name, values in period.history.meter.items()}
    battery_kw, imported, exported, whole_load = (
        meter.get(name, np.full(pv.shape, np.nan)) for name in ("battery_kw", "import_kw", "export_kw", "load_kw")
    )
    battery_kw = np.where(np.isnan(battery_kw), imported - exported + pv - whole_load, battery_kw)
    # Without a battery, what the meters disagree by is no saving.
    has_battery = np.array([site.on(period.first).battery is not None for site in period.history.sites])
    is_metered = has_battery & ~(np.isnan(battery_kw) & period.billed).any(axis=1)
    result.battery_kw[is_metered] = battery_kw[is_metered]
    result.grid_kw[is_metered] = (load - pv + battery_kw)[is_metered]
    return is_metered
