"""From the table of costs to go to one order for each step, and what orders cost. The functions are compiled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sunplan.core.arrays import Floats
from sunplan.dispatch.compiled import compiled
from sunplan.dispatch.physics import Record, clip, energy, energy_limits, power
from sunplan.dispatch.policy.cost_table import (
    energy_cell,
    ideal_bounds,
    level_spacing,
    paid_import_kw,
    peak_cell,
    read_cost,
    run_step,
)

_TRIED_QUANTILES = (0.0, 0.25, 0.5, 0.75, 1.0)  # of the bounds that the scenarios would each like best


@compiled
def _try_order(
    battery: Record,
    now: Record,
    terms: Record,
    after: Floats,
    peaks_kw: Floats,
    scenarios: Any,
    cap_kw: float,
    keep: bool,
) -> float:
    """The scenarios' mean cost to go under their `low_kw` and `high_kw` and one cap. `keep` also moves them on.

    `after` is the one step's part of the table.
    """
    total, levels = 0.0, after.shape[3]
    for index in range(len(scenarios)):
        one = scenarios[index]
        least, most = energy_limits(battery, now, cap_kw, one.pv_kw, one.load_kw)
        wanted_kw = clip(one.pv_kw - one.load_kw, one.low_kw, one.high_kw)
        change = clip(energy(battery, wanted_kw, one.pv_kw, one.load_kw), least, most)
        own, reached, grid = run_step(battery, now, terms, cap_kw, one.pv_kw, one.load_kw, one.stored_kwh, change)
        excess_kw = grid - paid_import_kw(terms, one.peak_kw - peaks_kw[terms.slot, 0])
        peak_kw = one.peak_kw + terms.peak_per_excess * excess_kw if excess_kw > 1e-9 else one.peak_kw
        (peak, to_next), (cell, share) = peak_cell(peaks_kw, terms.slot, peak_kw), energy_cell(battery, levels, reached)
        total += own + read_cost(after, 0, peak, to_next, one.regime, cell, share)
        if keep:
            below, above = (
                read_cost(after, 0, peak, to_next, one.regime, cell, 0),
                read_cost(after, 0, peak, to_next, one.regime, cell, 1),
            )
            one.stored_kwh, one.peak_kw, one.value_per_kwh = (
                reached,
                peak_kw,
                (below - above) / level_spacing(battery, levels),
            )
    return total / len(scenarios)


# One scenario in the step at hand: what comes, where it stands, and the bounds that are being tried.
_SCENARIO = np.dtype(
    [("regime", np.intp)]
    + [(name, float) for name in ("pv_kw", "load_kw", "stored_kwh", "peak_kw", "low_kw", "high_kw", "value_per_kwh")]
)


@compiled
def _set_ideal_bounds(
    battery: Record, thresholds: Floats, step: int, slot: int, peaks_kw: Floats, at: int, scenarios: Any
) -> None:
    """Give each scenario the bounds that it would like best, with its peak at least at level `at`."""
    for index in range(len(scenarios)):
        one = scenarios[index]
        peak, to_next = peak_cell(peaks_kw, slot, one.peak_kw)
        nearest = max(peak + (to_next > 0.5), at)
        low_kwh, high_kwh = ideal_bounds(battery, thresholds, step, nearest, one.regime, one.stored_kwh)
        one.low_kw = power(battery, low_kwh, one.pv_kw, one.load_kw)
        one.high_kw = power(battery, high_kwh, one.pv_kw, one.load_kw)


@compiled
def _best_pair(
    battery: Record,
    now: Record,
    terms: Record,
    after: Floats,
    peaks_kw: Floats,
    scenarios: Any,
    cap_kw: float,
    pairs_kw: Floats,
) -> tuple[float, float]:
    """The best of some (pairs, 2) bounds for all scenarios. Of equally good pairs the first wins."""
    costs = np.full(len(pairs_kw), np.inf)
    for pair in range(len(pairs_kw)):
        low, high = pairs_kw[pair, 0], pairs_kw[pair, 1]
        if pair == 0 or low != pairs_kw[pair - 1, 0] or high != pairs_kw[pair - 1, 1]:
            for index in range(len(scenarios)):
                scenarios[index].low_kw, scenarios[index].high_kw = low, high
            costs[pair] = _try_order(battery, now, terms, after, peaks_kw, scenarios, cap_kw, False)
    best, close = 0, costs.min() + 1e-6 * terms.breach_per_kwh * level_spacing(battery, after.shape[3])
    while costs[best] > close:
        best += 1
    return pairs_kw[best, 0], pairs_kw[best, 1]


@compiled
def _candidates(ideal_kw: Floats, open_kw: float, lowest: float, highest: float, tried: Floats) -> None:
    """Fill `tried` with an open bound, idling, and some quantiles of the scenarios' ideal bounds."""
    ranked = np.sort(ideal_kw)
    tried[0], tried[1] = open_kw, 0
    for place, share in enumerate(_TRIED_QUANTILES):
        tried[2 + place] = clip(ranked[round(share * (len(ranked) - 1))], lowest, highest)


@compiled
def forward(
    battery: Record,
    conditions: Any,
    all_terms: Any,
    pv_kw: Floats,
    load_kw: Floats,
    regimes: NDArray[np.intp],
    peaks_kw: Floats,
    table: Floats,
    thresholds: Floats,
    modes_kw: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The lower bound, the upper bound, the cap on import and the value of stored energy, each (steps,).

    All scenarios are run forward together. An order cannot depend on their states, so each step's is the compromise
    with the least mean cost to go. PV, load and `regimes` are (scenarios, steps).
    """
    steps = len(conditions)
    scenarios: Any = np.zeros(len(pv_kw), _SCENARIO)
    low_kw, high_kw, caps_kw, value_per_kwh = np.empty(steps), np.empty(steps), np.empty(steps), np.zeros(steps)
    lowest, highest = -battery.discharge_kw, battery.charge_kw
    pairs, ideal_highs = np.empty((2 + len(_TRIED_QUANTILES), 2)), np.empty(len(pv_kw))
    for step in range(steps):
        now, terms, after = conditions[step], all_terms[step], table[step : step + 1]
        for index in range(len(scenarios)):
            one = scenarios[index]
            one.pv_kw, one.load_kw, one.regime = pv_kw[index, step], load_kw[index, step], regimes[index, step]
            if step == 0:
                one.stored_kwh = battery.start_kwh
            if step == 0 or all_terms[step - 1].slot != terms.slot:
                one.peak_kw = peaks_kw[terms.slot, 0]
        if len(modes_kw):
            cap_kw = now.import_max_kw
            low, high = _best_pair(battery, now, terms, after, peaks_kw, scenarios, cap_kw, modes_kw)
        else:
            level, cap_kw = _best_cap(battery, now, terms, step, table, thresholds, peaks_kw, scenarios)
            _set_ideal_bounds(battery, thresholds, step, terms.slot, peaks_kw, level, scenarios)
            ideal_highs[:], pairs[:, 1] = scenarios.high_kw, highest
            _candidates(scenarios.low_kw, lowest, lowest, highest, pairs[:, 0])
            low, _ = _best_pair(battery, now, terms, after, peaks_kw, scenarios, cap_kw, pairs)
            _candidates(ideal_highs, highest, lowest, highest, pairs[:, 1])
            for pair in range(len(pairs)):  # where selling is dearer, an upper bound may replace the lower one
                pairs[pair, 0] = lowest if pairs[pair, 1] < low else low
            low, high = _best_pair(battery, now, terms, after, peaks_kw, scenarios, cap_kw, pairs)
        for index in range(len(scenarios)):
            scenarios[index].low_kw, scenarios[index].high_kw = low, high
        _try_order(battery, now, terms, after, peaks_kw, scenarios, cap_kw, True)
        low_kw[step], high_kw[step], caps_kw[step] = low, high, cap_kw
        for index in range(len(scenarios)):
            value_per_kwh[step] += scenarios[index].value_per_kwh / len(scenarios)
    return low_kw, high_kw, caps_kw, value_per_kwh


@compiled
def _best_cap(
    battery: Record,
    now: Record,
    terms: Record,
    step: int,
    table: Floats,
    thresholds: Floats,
    peaks_kw: Floats,
    scenarios: Any,
) -> tuple[int, float]:
    """The peak level whose cap is best for all scenarios, and that cap. Of equally good ones the lowest wins."""
    best, best_cap_kw, least_cost, cost = 0, min(terms.cap_kw, now.import_max_kw), np.inf, np.inf
    margin = 1e-6 * terms.breach_per_kwh * level_spacing(battery, table.shape[3])
    for level in range(peaks_kw.shape[1] if terms.cap_kw < now.import_max_kw else 0):
        cap_kw = min(paid_import_kw(terms, peaks_kw[terms.slot, level] - peaks_kw[terms.slot, 0]), now.import_max_kw)
        _set_ideal_bounds(battery, thresholds, step, terms.slot, peaks_kw, level, scenarios)
        lower_cost, cost = (
            cost,
            _try_order(battery, now, terms, table[step : step + 1], peaks_kw, scenarios, cap_kw, False),
        )
        if cost < least_cost - margin:
            best, best_cap_kw, least_cost = level, cap_kw, cost
        elif cost == lower_cost:  # the cap no longer binds
            break
    return best, best_cap_kw


@compiled
def mean_cost(
    battery: Record,
    conditions: Any,
    all_terms: Any,
    pv_kw: Floats,
    load_kw: Floats,
    peaks_kw: Floats,
    peak_costs: Floats,
    end_cost: Floats,
    low_kw: Floats,
    high_kw: Floats,
    caps_kw: Floats,
) -> float:
    """What a policy costs on average over (scenarios, steps), with its breaches, its peaks and the energy it leaves."""
    total, steps = 0.0, len(conditions)
    for scenario in range(len(pv_kw)):
        stored, above_lowest_kw = battery.start_kwh, 0.0
        for step in range(steps):
            now, terms, pv, load = conditions[step], all_terms[step], pv_kw[scenario, step], load_kw[scenario, step]
            least, most = energy_limits(battery, now, caps_kw[step], pv, load)
            change = clip(energy(battery, clip(pv - load, low_kw[step], high_kw[step]), pv, load), least, most)
            own, stored, grid = run_step(battery, now, terms, caps_kw[step], pv, load, stored, change)
            total += own + terms.breach_per_kwh * max(now.floor_kwh - stored, stored - battery.top_kwh, 0.0)
            above_lowest_kw += terms.peak_per_excess * max(grid - paid_import_kw(terms, above_lowest_kw), 0.0)
            if step == steps - 1 or all_terms[step + 1].slot != terms.slot:
                peak, to_next = peak_cell(peaks_kw, terms.slot, peaks_kw[terms.slot, 0] + above_lowest_kw)
                total += (1 - to_next) * peak_costs[terms.slot, peak]
                total += to_next * peak_costs[terms.slot, peak + 1] if to_next else 0.0
                above_lowest_kw = 0.0
        cell, share = energy_cell(battery, len(end_cost), stored)
        total += end_cost[cell] + share * (end_cost[cell + 1] - end_cost[cell])
    return total / len(pv_kw)
