"""The recursion that fills the table of costs to go, compiled. docs/explanation/optimisation.md states it."""

from typing import Any

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.dispatch.compiled import compiled
from sunplan.dispatch.physics import Record, advance, clip, energy, energy_limits
from sunplan.dispatch.policy.cost_table import (
    energy_cell,
    find_thresholds,
    ideal_bounds,
    level_spacing,
    paid_import_kw,
    peak_cell,
    read_cost,
    step_cost,
)


@compiled
def backward(
    battery: Record,
    conditions: Any,
    all_terms: Any,
    pv_kw: Floats,
    load_kw: Floats,
    shares: Floats,
    peaks_kw: Floats,
    peak_costs: Floats,
    end_cost: Floats,
    modes_kw: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The cost to go before the first step, the table of those after each step, and the table of thresholds.

    PV and load are (steps, regimes), and `shares` has each regime's probability.
    `peaks_kw` and `peak_costs` are (slots, peak levels), and `end_cost` is (energy levels,). `modes_kw` is (modes, 2),
    the only pairs of bounds that the inverter has, and is empty for one that takes any bounds and a cap.
    """
    steps, peaks, regimes, levels = len(conditions), peaks_kw.shape[1], len(shares), len(end_cost)
    table, thresholds = np.empty((steps, peaks, regimes, levels)), np.empty((steps, peaks, regimes, 4))
    before, cost = np.empty((peaks, regimes, levels)), np.empty((peaks, regimes, levels))
    stored_kwh = battery.bottom_kwh + level_spacing(battery, levels) * np.arange(levels)
    same_kwh = 1e-14 * battery.top_kwh  # a rounding error
    for step in range(steps - 1, -1, -1):
        now, terms = conditions[step], all_terms[step]
        slot, is_last = terms.slot, step == steps - 1
        ends_slot = is_last or all_terms[step + 1].slot != slot
        for peak, regime in np.ndindex(peaks, regimes):
            for level in range(levels):
                later = end_cost[level] if is_last else before[0 if ends_slot else peak, regime, level]
                below_reserve = terms.breach_per_kwh * max(now.floor_kwh - stored_kwh[level], 0.0)
                table[step, peak, regime, level] = later + below_reserve + ends_slot * peak_costs[slot, peak]
        find_thresholds(battery, now, terms, table[step], thresholds[step])
        tries = len(modes_kw) or 1 + (now.sell_per_kwh > now.buy_per_kwh)  # then it may be buy or sell, not between
        may_rest = battery.no_load_kw > 0 and not len(modes_kw)  # which the thresholds do not see to be cheaper
        for peak, regime in np.ndindex(peaks, regimes):
            pv, load = pv_kw[step, regime], load_kw[step, regime]
            paid_kw = paid_import_kw(terms, peaks_kw[slot, peak] - peaks_kw[slot, 0])
            cap_kw = now.import_max_kw if len(modes_kw) else min(paid_kw, now.import_max_kw)
            least, most = energy_limits(battery, now, cap_kw, pv, load)
            balancing = energy(battery, pv - load, pv, load)
            costed, own, next_peak, to_next = np.inf, 0.0, peak, 0.0
            for level in range(levels):
                best = np.inf
                for attempt in range(tries + may_rest):
                    if len(modes_kw):
                        wanted = energy(battery, clip(pv - load, modes_kw[attempt, 0], modes_kw[attempt, 1]), pv, load)
                    elif attempt == tries:
                        wanted = energy(battery, 0.0, pv, load)
                    else:
                        low, high = ideal_bounds(battery, thresholds, step, peak, regime, stored_kwh[level])
                        wanted = clip(balancing, low, low if attempt else high)
                    reached = advance(battery, now, stored_kwh[level], clip(wanted, least, most))
                    if abs(reached - stored_kwh[level] - costed) > same_kwh:  # most levels do as the one below
                        costed, next_peak, to_next = reached - stored_kwh[level], peak, 0.0
                        own, grid = step_cost(battery, now, terms, cap_kw, pv, load, costed)
                        if grid > paid_kw + 1e-9:
                            raised_kw = peaks_kw[slot, peak] + terms.peak_per_excess * (grid - paid_kw)
                            next_peak, to_next = peak_cell(peaks_kw, slot, raised_kw)
                    cell, share = energy_cell(battery, levels, reached)
                    best = min(best, own + read_cost(table, step, next_peak, to_next, regime, cell, share))
                cost[peak, regime, level] = best
        _expect(cost, terms.persistence, shares, before)
    return before, table, thresholds


@compiled
def _expect(cost: Floats, persistence: float, shares: Floats, before: Floats) -> None:
    """Fill `before` with the mean cost over the next regime.

    The cap may be raised, by paying for that peak, but only before the regime is known: an order comes first.
    """
    peaks, regimes, levels = cost.shape
    for peak in range(peaks - 1, -1, -1):
        for level in range(levels):
            mean = 0.0
            for regime in range(regimes):
                mean += shares[regime] * cost[peak, regime, level]
            for regime in range(regimes):
                held = persistence * cost[peak, regime, level] + (1 - persistence) * mean
                before[peak, regime, level] = held if peak == peaks - 1 else min(held, before[peak + 1, regime, level])
