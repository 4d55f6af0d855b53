"""The dynamic programme's table of costs to go, and what both of its passes do with it. The functions are compiled.

The state is the stored energy, the peak so far, and a regime of the net load. A table of costs to go is
(steps, peak levels, regimes, energy levels), and holds the cost *after* each step. A site without a peak charge has
one peak level. `battery` and `conditions` are as in `physics`, and `terms` holds a record of `TERMS` for each step.
"""

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.dispatch.compiled import compiled, inlined
from sunplan.dispatch.physics import Record, advance, clip, curtailment, energy_cost, power

TERMS = np.dtype(
    [
        ("breach_per_kwh", float),  # what a kWh beyond a limit weighs
        ("over_cap_per_kwh", float),  # likewise above `import_max_kw`, which may be the cap of another peak charge
        ("cap_kw", float),  # the import that keeps the peak at its lowest level; infinite where it is not counted
        ("cap_per_peak", float),  # how far that cap rises with each kW of peak
        ("peak_per_excess", float),  # how far the peak rises with each kW of import above the cap
        ("persistence", float),  # the chance that the regime of the step before lasts; else it is drawn afresh
        ("slot", np.intp),  # the row of the peak's levels and costs; the peak starts again where it changes
    ]
)
# The last axis of a table of thresholds: the stored energy up to which charging pays, and down to which discharging
# does, at the buying and at the selling price.
_FILL_BUYING, _DRAIN_BUYING, _FILL_SELLING, _DRAIN_SELLING = range(4)


@inlined
def level_spacing(battery: Record, levels: int) -> float:
    """The kWh from one energy level to the next."""
    return max(battery.top_kwh - battery.bottom_kwh, 1e-9) / (levels - 1)


@inlined
def energy_cell(battery: Record, levels: int, stored_kwh: float) -> tuple[int, float]:
    """The energy level below some stored energy, and the share of the way to the next."""
    position = (stored_kwh - battery.bottom_kwh) * (1 / level_spacing(battery, levels))
    cell = min(max(int(position), 0), levels - 2)
    return cell, position - cell


@inlined
def peak_cell(peaks_kw: Floats, slot: int, peak_kw: float) -> tuple[int, float]:
    """The peak level below some peak, and the share of the way to the next."""
    cell, last = 0, peaks_kw.shape[1] - 1
    if last == 0 or peak_kw <= peaks_kw[slot, 0]:
        return 0, 0.0
    while cell < last - 1 and peaks_kw[slot, cell + 1] <= peak_kw:
        cell += 1
    return cell, (peak_kw - peaks_kw[slot, cell]) / (peaks_kw[slot, cell + 1] - peaks_kw[slot, cell])


@inlined
def read_cost(table: Floats, step: int, peak: int, to_next: float, regime: int, cell: int, share: float) -> float:
    """A cost to go between the levels of its table."""
    cost = table[step, peak, regime, cell]
    cost += share * (table[step, peak, regime, cell + 1] - cost)
    if to_next == 0:
        return cost
    higher = table[step, peak + 1, regime, cell]
    higher += share * (table[step, peak + 1, regime, cell + 1] - higher)
    return cost + to_next * (higher - cost)


@inlined
def paid_import_kw(terms: Record, above_lowest_kw: float) -> float:
    """The import that a peak this far above its lowest level has paid for."""
    return terms.cap_kw + terms.cap_per_peak * above_lowest_kw


@inlined
def run_step(
    battery: Record, now: Record, terms: Record, cap_kw: float, pv: float, load: float, stored: float, change: float
) -> tuple[float, float, float]:
    """The cost, the stored energy and the grid power of a step in which the energy may change by `change` kWh."""
    reached = advance(battery, now, stored, change)
    cost, grid = step_cost(battery, now, terms, cap_kw, pv, load, reached - stored)
    return cost, reached, grid


@inlined
def step_cost(
    battery: Record, now: Record, terms: Record, cap_kw: float, pv: float, load: float, change: float
) -> tuple[float, float]:
    """The cost and the grid power of a step in which the stored energy does change by `change` kWh."""
    battery_kw = power(battery, change, pv, load)
    grid = battery_kw + (load - pv) + curtailment(battery, now, cap_kw, battery_kw, pv, load)
    cost = energy_cost(now, grid) + battery.wear_per_kwh * abs(battery_kw)
    cost += terms.over_cap_per_kwh * max(grid - now.import_max_kw, 0.0)
    cost += terms.breach_per_kwh * max(-grid - now.export_max_kw, 0.0)
    return battery.hours * cost, grid


@compiled
def find_thresholds(battery: Record, now: Record, terms: Record, after: Floats, thresholds: Floats) -> None:
    """Fill one step's (peak levels, regimes, 4) thresholds from its cost to go. Ties go to idling."""
    levels, wear, margin = after.shape[2], battery.wear_per_kwh, 1e-7 * terms.breach_per_kwh
    spacing = level_spacing(battery, levels)
    least_values = (
        (now.buy_per_kwh + wear) / battery.charge_efficiency + margin,
        (now.buy_per_kwh - wear) * battery.discharge_efficiency - margin,
        (now.sell_per_kwh + wear) / battery.pv_charge_efficiency + margin,
        (now.sell_per_kwh - wear) * battery.discharge_efficiency - margin,
    )
    for peak, regime in np.ndindex(after.shape[:2]):
        for which in range(4):
            worth_more, least = 0, least_values[which] * spacing
            for level in range(levels - 1):
                worth_more += after[peak, regime, level] - after[peak, regime, level + 1] > least
            thresholds[peak, regime, which] = battery.bottom_kwh + spacing * worth_more


@inlined
def ideal_bounds(
    battery: Record, thresholds: Floats, step: int, peak: int, regime: int, stored: float
) -> tuple[float, float]:
    """The changes in stored energy that pay when buying and when selling. Between them the battery follows."""
    rested = stored - battery.standby_kw * battery.hours
    buying = clip(rested, thresholds[step, peak, regime, _FILL_BUYING], thresholds[step, peak, regime, _DRAIN_BUYING])
    selling = clip(
        rested, thresholds[step, peak, regime, _FILL_SELLING], thresholds[step, peak, regime, _DRAIN_SELLING]
    )
    return buying - stored, selling - stored
