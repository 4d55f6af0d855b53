"""What a higher peak costs by the end of the billing period.

A peak is paid once and used all period. So raising it costs less than its fee where the later days will probably force
it anyway, or where they would earn more under a higher cap.
"""

from dataclasses import replace
from datetime import date

import numpy as np

from sunplan.billing.bill import Bill
from sunplan.billing.calendar import Calendar, first_day
from sunplan.billing.charges.peak import PeakCharge, Peaks, Slot
from sunplan.core.arrays import Floats
from sunplan.core.time_grid import DAY, TimeGrid, local_day, midnight
from sunplan.dispatch.policy.later_days import LaterDays, costs_from_each_day
from sunplan.dispatch.policy.peak_levels import JUST_ABOVE_KW, jumps_kw
from sunplan.dispatch.replayed_days import RecentDays
from sunplan.dispatch.simulator import BatterySimulator
from sunplan.schemas.problem import PeakCost, Problem

_UP_TO_LOAD = np.linspace(0, 1, 17) ** 1.3  # levels of the peak, as shares of the highest recent net load
_FOR_CHARGING = np.linspace(0, 1, 7)[1:] ** 1.6  # further levels above that load, as shares of the battery's power


def peak_costs(problem: Problem, time_grid: TimeGrid, recent: RecentDays) -> tuple[PeakCost, ...]:
    """What each peak costs in the end, for each peak charge and each slot that `time_grid` touches.

    `time_grid` begins with the problem's steps and may reach further.
    """
    bill, costs = Bill.of(problem), []
    simulator = BatterySimulator.of([problem], [bill])
    horizon_end = local_day(time_grid.start + problem.steps * time_grid.step, time_grid.timezone)
    for place, (own, tax) in enumerate(bill.peak_items):
        charge = PeakCharge(own.settings, Calendar.of(time_grid, problem.charges), own.state)
        # Where days count apart, all but this one are still open. Else the plan itself covers its horizon.
        first_open = recent.today + DAY if charge.settings.highest_days > 1 else horizon_end
        for period in dict.fromkeys(slot.period for slot in charge.slots):
            slots = [slot for slot in charge.slots if slot.period == period]
            later = _later_days(charge, tax, slots, recent, problem.battery.charge_kw)
            by_day = costs_from_each_day(simulator, recent, later)
            later_costs = by_day[np.clip((first_open - later.first).days, 0, later.count)]
            for slot in slots:
                kw, cost = _slot_costs(charge, tax, slot, later, later_costs)
                costs.append(PeakCost.model_construct(charge=place, slot=slot.name, kw=kw, cost=cost))
    return tuple(costs)


def _later_days(charge: PeakCharge, tax: float, slots: list[Slot], recent: RecentDays, charge_kw: float) -> LaterDays:
    """The days after today in the period of some slots. The fees leave those slots out, which are still open."""
    period, terms = slots[0].period, charge.calendar.terms
    first, after = max(recent.today + DAY, first_day(period.start, terms)), first_day(period.stop, terms)
    weights = _weights_by_weekday(charge, min(first, after - 7 * DAY))
    net_kw = (recent.profiles.load_kw - recent.profiles.pv_kw).max(axis=0)
    highest_kw, jumps = max((net_kw * weights).max(), 0.1 * charge_kw, 0.01), jumps_kw(charge, slots[0])
    closed = _without(charge.peaks_before, slots)
    bends_kw = (charge.billed_kw(period, closed), *jumps, *jumps + JUST_ABOVE_KW)  # of the fee
    kw = np.unique([*highest_kw * _UP_TO_LOAD, *highest_kw + charge_kw * _FOR_CHARGING, *bends_kw])
    return LaterDays(
        first=first,
        count=(after - first).days,
        weights=weights,
        interval_minutes=charge.steps_per_interval * charge.calendar.time_grid.step_minutes,
        highest_days=charge.settings.highest_days,
        peaks_kw=kw,
        fees=tax * _fees(charge, period, closed, 0.0, kw),
    )


def _weights_by_weekday(charge: PeakCharge, first: date) -> Floats:
    """The (7, steps of a day) weights in the week from `first` on, with Monday's first."""
    time_grid = charge.calendar.time_grid
    per_day = DAY // time_grid.step
    if charge.settings.is_always and not charge.settings.weights:
        return np.ones((7, per_day))
    week = replace(time_grid, start=midnight(first, time_grid.timezone), steps=7 * per_day)
    weights = PeakCharge(charge.settings, Calendar.of(week, charge.calendar.terms), {}).weights
    return np.roll(weights.reshape(7, -1), first.weekday(), axis=0)


def _without(peaks: Peaks, slots: list[Slot]) -> Peaks:
    return {name: kw for name, kw in peaks.items() if all(name != slot.name for slot in slots)}


def _fees(charge: PeakCharge, period: range, peaks: Peaks, own_kw: Floats | float, caps_kw: Floats) -> Floats:
    """The period's fee if, after `peaks`, one slot peaks at `own_kw` and each later one at the cap. Those broadcast."""
    count = charge.settings.highest_days
    earlier_kw = sorted(charge.in_period(period, peaks).values())[-count:]
    highest_kw = np.sort(np.broadcast_arrays(own_kw, *earlier_kw, *[caps_kw] * count), axis=0)[-count:]
    return charge.tiers(period).cost(np.maximum(highest_kw.mean(axis=0), charge.billed_kw(period, peaks)))


def _slot_costs(
    charge: PeakCharge, tax: float, slot: Slot, later: LaterDays, later_costs: Floats
) -> tuple[Floats, Floats]:
    """Peaks of the slot, from the highest that costs nothing more, and what each costs with the best cap after it."""
    own_kw, jumps = charge.peaks_before.get(slot.name, 0.0), jumps_kw(charge, slot)
    kw = np.unique([*later.peaks_kw, own_kw, own_kw + 1, *jumps, *jumps + JUST_ABOVE_KW])
    # A cap that costs as much as the next is one that the later days would raise at once.
    lowest = np.flatnonzero(np.append(np.diff(later_costs) > 1e-9 * (1 + later.fees[-1]), True))[0]
    caps_kw = kw[kw >= later.peaks_kw[lowest]]
    beyond_fee = np.interp(caps_kw, later.peaks_kw, later_costs - later.fees)
    kw = kw[kw >= own_kw]
    fees = _fees(charge, slot.period, _without(charge.peaks_before, [slot]), kw[:, None], caps_kw)
    cost = (tax * fees + beyond_fee).min(axis=1)
    cost -= cost[0]
    free = min(int(np.flatnonzero(cost <= 1e-9 * (1 + cost[-1]))[-1]), len(kw) - 2)
    return kw[free:], cost[free:]
