"""A policy, and the one that the linear programme's answer implies."""

from dataclasses import dataclass, fields

import numpy as np

from sunplan.billing.bill import price_scale
from sunplan.core.arrays import Flags, Floats
from sunplan.dispatch.limits import floor_kwh, grid_limits
from sunplan.dispatch.optimiser import Optimum
from sunplan.dispatch.simulator import Flows
from sunplan.schemas.equipment import Battery
from sunplan.schemas.problem import Problem
from sunplan.schemas.schedules import MODES

_CLOSE = 1e-6


@dataclass(frozen=True)
class Policy:
    """What the inverter is told: follow PV minus load between two bounds, and keep import under a cap.

    The arrays are (steps,) for one site, or (sites, 1, steps) for several.
    """

    low_kw: Floats  # battery power, positive when charging
    high_kw: Floats
    import_max_kw: Floats
    value_per_kwh: Floats  # of stored energy; it explains the bounds

    def of_site(self, row: int) -> "Policy":
        """One site's policy, out of several."""
        return Policy(**{name: getattr(self, name)[row, 0] for name in _FIELDS})


_FIELDS = tuple(field.name for field in fields(Policy))


def mode_bounds_kw(battery: Battery) -> Floats:
    """The (modes, 2) bounds of the modes that a battery has, in the order of MODES. It is empty if it takes bounds."""
    bounds = {
        "self-consume": (-battery.discharge_kw, battery.charge_kw),
        "hold": (0, battery.charge_kw if battery.hold_charges else 0),
        "charge from grid": (battery.charge_kw, battery.charge_kw),
        "export": (-battery.discharge_kw, -battery.discharge_kw),
    }
    modes = [mode for mode in MODES if mode in battery.modes and battery.control == "modes"]
    return np.array([bounds[mode] for mode in modes], dtype=float).reshape(-1, 2)


def held(battery: Battery, low_kw: Floats, high_kw: Floats, steps: Flags) -> tuple[Floats, Floats]:
    """The (steps,) bounds of a battery that may not discharge in some steps. One that has modes is then on `hold`."""
    is_changed = steps & (low_kw < 0)
    most_kw = 0 if battery.control == "modes" and not battery.hold_charges else np.maximum(high_kw, 0)
    return np.where(is_changed, 0.0, low_kw), np.where(is_changed, most_kw, high_kw)


def policy_from_duals(problem: Problem, optimum: Optimum, flows: Flows) -> Policy:
    """Bounds that give the optimum if the forecast comes true, and otherwise trade at the value of stored energy."""
    battery, power, value = problem.battery, optimum.battery_kw, optimum.value_per_kwh
    prices = optimum.bill.marginal_prices
    margin = _CLOSE * price_scale(prices)
    worth_using = prices.buy_per_kwh > value / battery.discharge_efficiency + battery.wear_per_kwh - margin
    is_lost = (flows.curtail_kw > _CLOSE) & (prices.buy_per_kwh >= 0)  # then a surplus earns nothing
    worth_storing = (
        np.where(is_lost, 0, prices.sell_per_kwh) < value * battery.pv_efficiency - battery.wear_per_kwh + margin
    )
    low = np.where(worth_using, -battery.discharge_kw, np.minimum(power, 0))
    high = np.where(worth_storing, battery.charge_kw, np.maximum(power, 0))
    # Where the plan trades with the grid by choice, its set-point is the bound on that side.
    traded_kw = flows.grid_kw - flows.curtail_kw
    empty = flows.stored_kwh < floor_kwh(problem) + _CLOSE
    full = flows.stored_kwh > battery.soc_max * battery.kwh - _CLOSE
    return Policy(
        low_kw=np.where((traded_kw > _CLOSE) & ~(empty & (power <= battery.upkeep_kw * (1 + _CLOSE))), power, low),
        high_kw=np.where((traded_kw < -_CLOSE) & ~is_lost & ~(full & (power >= 0)), power, high),
        import_max_kw=np.minimum(grid_limits(problem).import_kw, optimum.peak_kw),
        value_per_kwh=value,
    )
