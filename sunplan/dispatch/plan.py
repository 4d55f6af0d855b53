"""A checked plan: flows, bounds, money and breaches."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sunplan.billing.bill import Bill
from sunplan.core.arrays import Floats
from sunplan.dispatch.checks import check_limits
from sunplan.dispatch.devices.base import FlexibleLoad, device_columns, flexible_loads
from sunplan.dispatch.devices.battery import battery_breaches
from sunplan.dispatch.devices.deferrable import DeferrableDevice
from sunplan.dispatch.devices.grid import grid_breaches
from sunplan.dispatch.limits import Breach, floor_kwh, grid_limits, tolerance
from sunplan.dispatch.policy.bounds import Policy
from sunplan.dispatch.simulator import Flows
from sunplan.schemas.problem import Problem
from sunplan.schemas.schedules import MODES

DECIMALS = 9
_MODES = np.array(MODES, dtype=object)


@dataclass(frozen=True)
class Plan:
    """One site's plan. The (steps,) arrays are the columns of `schedules`, and hold if the forecast comes true."""

    cost: float  # the problem's bill: energy, wear and its other charges, without penalties or the end value
    breaches: tuple[Breach, ...]
    optimal: bool  # whether the programme's answer is proven cheapest; false for bounds hedged on scenarios
    mode: NDArray[np.object_]
    charge_kw: Floats
    discharge_kw: Floats
    import_kw: Floats
    export_kw: Floats
    curtail_kw: Floats
    deferrable_kw: Floats  # all flexible loads together
    soc_kwh: Floats
    reserve_kwh: Floats
    battery_min_kw: Floats
    battery_max_kw: Floats
    import_max_kw: Floats  # NaN where there is none
    export_max_kw: Floats
    value_per_kwh: Floats
    step_cost: Floats
    deferrable_by_load_kw: Floats  # (the problem's deferrable loads, steps)
    scenario_cost: Floats  # (scenarios,), the whole cost under each
    device_kw: dict[str, Floats] = field(default_factory=dict)  # by key, each kind of flexible load as (loads, steps)
    devices: dict[str, dict[str, Any]] = field(default_factory=dict)  # by name, the columns of `device_schedules`

    def as_dict(self) -> dict[str, Any]:
        """The plan as plain numbers, text and lists, ready for JSON."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)} | {
            "breaches": [vars(breach) | {"steps": list(breach.steps)} for breach in self.breaches],
        }


def checked_plan(
    problem: Problem,
    bill: Bill,
    flows: Flows,
    policy: Policy,
    flexible_kw: Floats,
    scenario_cost: Floats | None,
    optimal: bool,
) -> Plan:
    """The plan of one site's (steps,) flows and policy. Raises SolverError if they pass a physical limit.

    `flexible_kw` is (flexible loads, steps), in the order of `flexible_loads`.
    """
    check_limits(problem, flows)
    loads = flexible_loads(problem)
    step_cost = bill.step_costs(flows.grid_kw, flows.battery_kw)
    export_costs = problem.curtailable & (bill.marginal_prices.sell_per_kwh < 0)
    columns = {
        "charge_kw": np.maximum(flows.battery_kw, 0),
        "discharge_kw": np.maximum(-flows.battery_kw, 0),
        "import_kw": np.maximum(flows.grid_kw, 0),
        "export_kw": np.maximum(-flows.grid_kw, 0),
        "curtail_kw": flows.curtail_kw,
        "deferrable_kw": flexible_kw.sum(axis=0),
        "soc_kwh": flows.stored_kwh,
        "reserve_kwh": floor_kwh(problem),
        "battery_min_kw": policy.low_kw,
        "battery_max_kw": policy.high_kw,
        "import_max_kw": policy.import_max_kw,
        "export_max_kw": np.where(export_costs, 0, grid_limits(problem).export_kw),
        "value_per_kwh": policy.value_per_kwh,
        "step_cost": step_cost,
    }
    table = _rounded(np.array(list(columns.values())))
    table[np.isinf(table)] = np.nan
    cost = float(_rounded(step_cost.sum()))
    device_kw = {load.key: _rounded(flexible_kw[[other.key == load.key for other in loads]]) for load in loads}
    return Plan(
        cost=cost,
        breaches=_breaches(problem, flows, loads, flexible_kw),
        optimal=optimal,
        mode=_modes(problem, flows, policy),
        deferrable_by_load_kw=device_kw.get(DeferrableDevice.key, np.empty((0, problem.steps))),
        scenario_cost=np.array([cost]) if scenario_cost is None else _rounded(scenario_cost),
        device_kw=device_kw,
        devices=device_columns(loads, flexible_kw),
        **dict(zip(columns, table, strict=True)),
    )


def _breaches(problem: Problem, flows: Flows, loads: Sequence[FlexibleLoad], flexible_kw: Floats) -> tuple[Breach, ...]:
    return (
        *grid_breaches(problem, flows.grid_kw),
        *battery_breaches(problem, flows.stored_kwh),
        *(breach for load, power_kw in zip(loads, flexible_kw, strict=True) for breach in load.breaches(power_kw)),
    )


def _modes(problem: Problem, flows: Flows, policy: Policy) -> NDArray[np.object_]:
    """A battery that is merely full, empty or flat out still self-consumes; one kept back by its bounds holds."""
    battery, power, grid, close = problem.battery, flows.battery_kw, flows.grid_kw, tolerance(problem)
    if battery.control == "modes":  # the mode is then the order itself, whatever the expected flows
        is_mode = {"charge from grid": policy.low_kw > close, "export": policy.high_kw < -close}
        is_mode["hold"] = policy.low_kw > close - battery.discharge_kw
        return _MODES[np.select(list(is_mode.values()), [MODES.index(mode) for mode in is_mode])]
    at_low = (power < policy.low_kw + close) & (policy.low_kw > close - battery.discharge_kw)
    at_high = (power > policy.high_kw - close) & (policy.high_kw < battery.charge_kw - close)
    importing, exporting = grid > close, grid < -close
    modes = np.full(problem.steps, MODES.index("self-consume"))
    modes[(importing & at_low) | ((exporting | (flows.curtail_kw > close)) & at_high)] = MODES.index("hold")
    modes[importing & (power > battery.upkeep_kw + close)] = MODES.index("charge from grid")
    modes[exporting & (power < -close)] = MODES.index("export")
    return _MODES[modes]


def _rounded(values: Floats) -> Floats:
    return values.round(DECIMALS) + 0.0  # without the solver's rounding errors, or a negative zero


def _plain(values: Any) -> Any:
    if isinstance(values, dict):
        return {key: _plain(value) for key, value in values.items()}
    if not isinstance(values, np.ndarray):
        return values
    if values.dtype == float:
        values = _rounded(values)
    return np.where(values == values, values, np.array(None)).tolist()  # JSON has no NaN
