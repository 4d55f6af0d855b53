"""A problem's peak charges, as the dynamic programme and the linear programme need them.

The dynamic programme has one peak in its state, that of the dearest charge. Any other is held at a fixed cap.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sunplan.billing.bill import Bill
from sunplan.billing.charges.base import BilledFlows
from sunplan.billing.charges.peak import PeakCharge, Slot
from sunplan.core.arrays import Floats
from sunplan.dispatch.profiles import Profiles
from sunplan.schemas.charges import Charges
from sunplan.schemas.problem import PeakCost, Problem

# How far each level lies from the free peak to the highest net load. Most days end near the lowest.
_SPREAD = np.linspace(0, 1, 9) ** 1.6
_JUMPS = 2  # how many of a stepped fee's jumps get levels on both sides
JUST_ABOVE_KW = 1e-3


@dataclass(frozen=True)
class PeakLevels:
    """The levels of the peak in the dynamic programme's state. The (steps,) fields are those of `cost_table.TERMS`."""

    kw: Floats  # (slots, levels), rising from the peak that costs nothing more
    costs: Floats  # (slots, levels), of ending the slot at each
    cap_kw: Floats | float = np.inf
    cap_per_peak: Floats | float = 0.0
    peak_per_excess: Floats | float = 0.0
    slot: NDArray[np.intp] | int = 0
    others_per_kw: float = 0.0  # the price of the other peak charges together


def main_peak(bill: Bill) -> int | None:
    """The place in `bill.peak_items` of the dearest charge that counts any of the steps."""
    prices = [tax * charge.marginal_prices().peak_per_kw for charge, tax in bill.peak_items]
    return int(np.argmax(prices)) if any(prices) else None


def peak_levels(problem: Problem, bill: Bill, scenarios: Profiles) -> PeakLevels:
    """The levels for a problem, whose (scenarios, steps) net load says how high they need to reach."""
    if (main := main_peak(bill)) is None:
        return PeakLevels(kw=np.zeros((1, 1)), costs=np.zeros((1, 1)))
    charge, tax = bill.peak_items[main]
    highest_kw = (scenarios.load_kw - scenarios.pv_kw).max(axis=0) * charge.weights
    stated = {cost.slot: cost for cost in problem.end.peak_costs if cost.charge == main}
    levels, costs, slot_of_step = [], [], np.empty(problem.steps, np.intp)
    for row, slot in enumerate(charge.slots):
        cost = stated.get(slot.name)
        lowest_kw = cost.kw[0] if cost else float(charge.free_kw(slot, charge.peaks_before))
        levels.append(kw := _levels(charge, slot, lowest_kw, highest_kw[slot.span].max(), problem.battery.charge_kw))
        costs.append(_read(cost, kw) if cost else tax * charge.fee(slot, charge.peaks_before, kw))
        slot_of_step[slot.span] = row
    lowest = np.array(levels)[slot_of_step, 0]
    cap_kw, higher_cap_kw = charge.import_caps_kw(np.array([lowest, lowest + 1]))
    return PeakLevels(
        kw=np.array(levels),
        costs=np.array(costs),
        cap_kw=cap_kw,
        cap_per_peak=np.subtract(higher_cap_kw, cap_kw, out=np.zeros(problem.steps), where=np.isfinite(cap_kw)),
        peak_per_excess=charge.weights / charge.steps_per_interval,
        slot=slot_of_step,
        others_per_kw=bill.marginal_prices.peak_per_kw - tax * charge.marginal_prices().peak_per_kw,
    )


def jumps_kw(charge: PeakCharge, slot: Slot) -> Floats:
    """The peaks of a slot above which a stepped fee is about to jump, or would if the coming days were as high."""
    tiers = charge.tiers(slot.period)
    if not tiers.has_steps:
        return np.empty(0)
    return np.unique([float(charge.free_kw(slot, charge.peaks_before)), *tiers.ends[:-1]])


def other_caps_kw(bill: Bill, grid_kw: Floats) -> Floats | float:
    """The (steps,) import above which any peak charge but the main one rises, after this (steps,) grid power."""
    others = [charge for place, (charge, _) in enumerate(bill.peak_items) if place != main_peak(bill)]
    return np.min([charge.free_import_kw(BilledFlows.of(grid_kw)) for charge in others], axis=0) if others else np.inf


def at_free_peaks(problem: Problem) -> Problem:
    """The problem for the linear programme, in which each peak is paid for up to the level that costs nothing more.

    That level comes from `end.peak_costs`, which has weighed the steps, the highest days and the rest of the period
    already. Above it each charge is linear.
    """
    if not problem.end.peak_costs:
        return problem
    peaks, state = [], dict(problem.billing_state)
    for place, (charge, _) in enumerate(Bill.of(problem).peak_items):
        linear = {"per_kw": charge.tiers(charge.slots[0].period).steepest_rate(), "per_kw_per_day": None}
        plain = {"blocks": (), "steps": (), "highest_days": 1, "ratchet": None, "period": "month"}
        peaks.append(terms := charge.settings.model_copy(update=linear | plain))
        stated = {cost.slot: cost.kw[0] for cost in problem.end.peak_costs if cost.charge == place}
        free_kw = {slot.month_name: stated.get(slot.name, 0.0) for slot in reversed(charge.slots)}
        state[PeakCharge.state_name(terms)] = {**charge.state, **free_kw} if charge.steps_per_interval > 1 else free_kw
    charges = (problem.charges or Charges()).model_copy(update={"peaks": tuple(peaks), "peak_per_kw": 0.0})
    return problem.model_copy(update={"charges": charges, "peak": None, "billing_state": state})


def _levels(charge: PeakCharge, slot: Slot, lowest_kw: float, highest_kw: float, charge_kw: float) -> Floats:
    reach_kw = max(highest_kw - lowest_kw, 0.1 * charge_kw, 0.01)
    levels = lowest_kw + np.append(reach_kw * _SPREAD, reach_kw + charge_kw + JUST_ABOVE_KW)  # the top is for charging
    if not charge.tiers(slot.period).has_steps:
        return levels
    jumps = jumps_kw(charge, slot)
    jumps = jumps[jumps >= lowest_kw][:_JUMPS]
    distinct = np.unique([*levels, *jumps, *(jumps + JUST_ABOVE_KW)])
    return np.append(distinct, distinct[-1] + 1 + np.arange(len(levels) + 2 * _JUMPS - len(distinct)))


def _read(cost: PeakCost, kw: Floats) -> Floats:
    """The cost at any peaks, with the last slope kept up beyond the highest that is stated."""
    slope = (cost.cost[-1] - cost.cost[-2]) / (cost.kw[-1] - cost.kw[-2])
    return np.interp(kw, cost.kw, cost.cost) + slope * np.maximum(kw - cost.kw[-1], 0)
