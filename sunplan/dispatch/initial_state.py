"""Where each site stands when a plan begins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from sunplan.billing.charges.base import BillingState
from sunplan.core.arrays import Floats, reindex, to_array
from sunplan.core.time_grid import DAY, TimeGrid, local_day
from sunplan.dispatch.billing_state import billing_states_at
from sunplan.dispatch.device_state import DeviceState, device_states
from sunplan.dispatch.equipment import blank_problem
from sunplan.dispatch.scenarios import QuantileForecast
from sunplan.dispatch.simulator import BatterySimulator
from sunplan.history.measured import metered
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.equipment import Battery
from sunplan.schemas.fleet import Site
from sunplan.schemas.problem import NO_BATTERY

LOOK_BACK = timedelta(days=3)  # how far back a state of charge, and the plans since, are looked for
_OLDEST_STATE = DAY  # on top of the meter's delay
_SOC_ERROR = 0.1  # by which a battery may misjudge its own state
_CONFIRMING_READINGS = 4
_PLAN_COLUMNS = ("soc_kwh", "battery_min_kw", "battery_max_kw", "import_max_kw", "deferrable_kw")


@dataclass(frozen=True)
class InitialState:
    """One site's state before the first step of a plan."""

    soc: float
    soc_source: str  # measured, plan or soc_initial
    billing_state: BillingState = field(default_factory=dict)
    flexible_kw: Floats | None = None  # in each step of the 24 hours before; without it, flexible loads are not planned
    devices: Mapping[str, DeviceState] = field(default_factory=dict)  # by name


@dataclass(frozen=True)
class _LastState:
    next_step: int  # the first step after it
    soc: float
    source: str


def initial_states(
    snapshot: Snapshot, moment: datetime, forecast: QuantileForecast, schedules: pl.DataFrame
) -> list[InitialState]:
    """Each site's state at `moment`.

    The state of charge is the last measured one if that is recent and possible, else the last planned one. It is
    rolled forward through the plans in `schedules`.
    """
    recent = snapshot.time_grid.between(moment - LOOK_BACK, moment)
    columns = to_array(schedules, _PLAN_COLUMNS, snapshot.sites, recent).swapaxes(0, 1)
    planned = dict(zip(_PLAN_COLUMNS, columns, strict=True))
    soc, flexible = (reindex(snapshot.reading(name), snapshot.time_grid, recent) for name in ("soc", "deferrable_kw"))
    flexible = np.nan_to_num(np.where(np.isnan(flexible), planned["deferrable_kw"], flexible))
    last_states = [
        _last_state(site, recent, snapshot.as_of, soc[row], planned["soc_kwh"][row])
        for row, site in enumerate(snapshot.sites)
    ]
    socs = _rolled_forward(snapshot, recent, forecast, planned, last_states)
    billing_states = billing_states_at(snapshot, moment, schedules)
    states = [
        InitialState(float(socs[row]), last.source, billing_states[row], flexible[row, -(DAY // recent.step) :])
        for row, last in enumerate(last_states)
    ]
    day = local_day(moment, recent.timezone)
    if rows := [row for row, site in enumerate(snapshot.sites) if site.on(day).has_flexible_loads]:
        plans = schedules.select("site_id", "time", "devices").partition_by("site_id", as_dict=True)
        for row in rows:
            own = plans.get((snapshot.sites[row].id,), schedules.clear())
            states[row] = replace(states[row], devices=device_states(snapshot, row, moment, own))
    return states


def _last_state(site: Site, recent: TimeGrid, now: datetime, measured_soc: Floats, planned_kwh: Floats) -> _LastState:
    battery = site.on(local_day(recent.end, site.timezone)).battery or NO_BATTERY
    for source, socs, delay in (
        ("measured", _without_jumps(measured_soc, battery, recent.hours), site.meter_delay),
        ("plan", planned_kwh / battery.kwh, timedelta(0)),
    ):
        steps = np.flatnonzero(~np.isnan(socs))
        if len(steps) and steps[-1] + 1 >= recent.index(now - _OLDEST_STATE - delay):
            return _LastState(steps[-1] + 1, min(float(socs[steps[-1]]), 1.0), source)
    return _LastState(len(recent), battery.soc_initial, "soc_initial")


def _without_jumps(socs: Floats, battery: Battery, hours: float) -> Floats:
    """The (steps,) states of charge without those that the battery could not have reached from the one before.

    A jump that several readings in a row bear out is believed, since a battery's own estimate does get corrected.
    """
    steps = np.flatnonzero(~np.isnan(socs))
    per_step = max(battery.charge_kw, battery.discharge_kw / battery.discharge_efficiency) * hours / battery.kwh

    def can_follow(earlier: Any, later: Any) -> Any:
        return np.abs(socs[later] - socs[earlier]) <= per_step * (later - earlier) + _SOC_ERROR

    follows = can_follow(steps[:-1], steps[1:])
    if follows.all():
        return socs
    believed, last, in_a_row = socs.copy(), steps[0], 1
    for step, follows_previous in zip(steps[1:], follows, strict=True):
        in_a_row = in_a_row + 1 if follows_previous else 1
        if can_follow(last, step) or in_a_row >= _CONFIRMING_READINGS:
            last = step
        else:
            believed[step] = np.nan
    return believed


def _rolled_forward(
    snapshot: Snapshot,
    recent: TimeGrid,
    forecast: QuantileForecast,
    planned: Mapping[str, Floats],
    last_states: Sequence[_LastState],
) -> Floats:
    """The (sites,) states of charge at the end of `recent`.

    Where no plan was in force the inverter kept to its own rule, and where nothing is known it is taken to idle.
    """
    next_steps = np.array([last.next_step for last in last_states])
    if next_steps.min() == len(recent):
        return np.array([last.soc for last in last_states])
    pv, load = (reindex(values, snapshot.time_grid, recent) for values in metered(snapshot))
    forecast, unread = forecast.during(recent), np.isnan(pv + load)
    pv = np.where(unread, forecast.mean_pv_kw, pv)
    load = np.where(unread, forecast.mean_load_kw + np.nan_to_num(planned["deferrable_kw"]), load)
    load[np.arange(len(recent)) < next_steps[:, None]] = np.nan
    day = local_day(recent.end, recent.timezone)
    problems = [
        blank_problem(site.on(day), recent, last.soc) for site, last in zip(snapshot.sites, last_states, strict=True)
    ]
    low, high, cap = (
        np.nan_to_num(planned[name], nan=open_bound)[:, None]
        for name, open_bound in (("battery_min_kw", -np.inf), ("battery_max_kw", np.inf), ("import_max_kw", np.inf))
    )
    since = slice(next_steps.min(), None)
    simulator = BatterySimulator.of(problems).with_import_cap(cap).during(since)
    flows = simulator.simulate(low[..., since], high[..., since], pv[:, None, since], load[:, None, since])
    return flows.stored_kwh[:, 0, -1] / [problem.battery.kwh for problem in problems]
