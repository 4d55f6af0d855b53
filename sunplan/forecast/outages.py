"""The chance that a site gives no PV, because of snow or a dead inverter.

Models learn from working systems only. Their forecast is mixed with zero afterwards, since a fleet's history has too
few outages to learn from.
"""

from dataclasses import dataclass

import numpy as np

from sunplan.core.arrays import Flags, Floats, Indices, nan_mean, safe_divide
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.features.lags import SampleIndex

# These figures are assumed. The longer an outage has lasted, the longer it goes on: a Lomax distribution.
_LOMAX_DAYS, _LOMAX_SHAPE = 0.1, 1.3
# The days of sunshine that must be lost until an outage is likelier than thick cloud: with no output, and with some.
_DAYS_TO_BELIEVE_ZERO, _DAYS_TO_BELIEVE_TRICKLE = 0.15, 0.6
# For a fortnight, the 80 % band reaches the output of the working system.
_MOST_LIKELY, _MOST_LIKELY_LATER, _LATER_DAYS = 0.78, 0.88, 14
_FAULT_ODDS = 0.1  # of a fault, against the weather's probability of snow
_LEAST_CHANCE, _NOTED_CHANCE = 0.02, 0.1
_LEAST_SUN = 0.2  # of the day's highest; dawn and dusk do not tell whether a system works


@dataclass(frozen=True)
class OutageRisk:
    """How likely each sample is to have no output, and what to tell the user."""

    probability: Floats  # (samples,)
    notes: np.ndarray  # (sites,): a text, which is empty where the risk is small


@dataclass(frozen=True)
class _LatestState:
    """What each site's latest readings show. Every array is (sites,)."""

    step: Indices  # the last with a reading that tells
    is_off: Floats  # the probability that the system was off then
    first_step_off: Indices
    days_off: Floats


def outage_risk(context: FeatureContext, samples: SampleIndex) -> OutageRisk:
    """The risk for `samples`, which lie after all the readings in `context`."""
    state, snow, time_grid, rows = _latest_state(context), context.snow, context.snapshot.time_grid, samples.rows
    seen, is_off, days_off = state.step[rows], state.is_off[rows], state.days_off[rows]
    days_ahead = np.maximum(samples.steps - seen, 0) * time_grid.hours / 24
    fault_lasts = (1 + days_ahead / (_LOMAX_DAYS + days_off)) ** -_LOMAX_SHAPE
    # Snow that should have slid off by now no longer explains the outage, which then lasts as a fault does.
    is_snow = snow.probability[rows, seen] / (snow.probability[rows, seen] + _FAULT_ODDS)
    still_covered, newly_covered = (
        snow.given(rows, samples.steps, seen, np.full(len(rows), was)) for was in (1.0, 0.0)
    )
    if_off = is_snow * still_covered + (1 - is_snow) * (fault_lasts + (1 - fault_lasts) * newly_covered)
    probability = is_off * if_off + (1 - is_off) * newly_covered
    probability = np.minimum(probability, np.where(days_off < _LATER_DAYS, _MOST_LIKELY, _MOST_LIKELY_LATER))
    probability = np.where(probability < _LEAST_CHANCE, 0, probability)
    sites, sun = len(context.snapshot.sites), samples.at(context.solar.clear_kw)
    chances = safe_divide(np.bincount(rows, probability * sun, sites), np.bincount(rows, sun, sites))
    notes = np.full(sites, "", dtype=object)
    for row in np.flatnonzero(chances >= _NOTED_CHANCE):
        notes[row] = "may be off: snow is forecast"
        if state.is_off[row] > _NOTED_CHANCE:
            cause = "snow" if snow.probability[row, state.step[row]] > _FAULT_ODDS else "snow or a fault"
            notes[row] = f"may stay off: no output since {time_grid.days[state.first_step_off[row]]}, {cause}"
    return OutageRisk(probability, notes)


def _latest_state(context: FeatureContext) -> _LatestState:
    readings, calendar, solar = context.readings("pv"), context.calendar, context.solar
    day, steps = calendar.day_of_step, np.arange(len(calendar.day_of_step))
    is_dark = readings.raw <= context.pv_off_below_kw
    tells = (solar.clear_kw > _LEAST_SUN * calendar.daily_max(solar.clear_kw)[:, day]) & ~np.isnan(readings.raw)
    for reason in ("excluded", "outlier", "flatline"):
        tells &= ~readings.masks[reason]
    tells &= ~(is_dark & readings.masks["curtailed"])
    if "load_kw" in context.snapshot.meter:  # a logger that fails writes zeros for everything
        tells &= ~context.readings("load").masks["outage"]
    is_on = tells & ~is_dark
    last_on, last = (np.where(where, steps, -1).max(axis=1) for where in (is_on, tells))
    is_off, first_off, days_off = np.zeros(len(last)), np.maximum(last, 0), np.zeros(len(last))
    for row in np.flatnonzero(last > last_on):
        lost = np.flatnonzero(tells[row] & (steps > last_on[row]) & ~_is_shaded(context, tells[row], is_on[row]))
        if len(lost):
            days_of_sun = np.bincount(day, solar.clear_kw[row])[day[lost]]
            shares, is_zero = solar.clear_kw[row, lost] / days_of_sun, readings.raw[row, lost] <= 0
            evidence = shares @ np.where(is_zero, 1 / _DAYS_TO_BELIEVE_ZERO, 1 / _DAYS_TO_BELIEVE_TRICKLE)
            is_off[row], first_off[row], days_off[row] = 1 - 0.5 ** (evidence**2), lost[0], shares.sum()
    return _LatestState(step=np.maximum(last, 0), is_off=is_off, first_step_off=first_off, days_off=days_off)


def _is_shaded(context: FeatureContext, tells: Flags, is_on: Flags) -> Flags:
    """The steps at the times of day at which a site mostly gives nothing although it works. All are (steps,)."""
    calendar = context.calendar
    works = (np.bincount(calendar.day_of_step, is_on) > 0)[calendar.day_of_step]
    by_slot = np.where(tells & works, ~is_on, np.nan)[calendar.step_at].T
    return ((nan_mean(by_slot) > 0.5) & ((~np.isnan(by_slot)).sum(axis=1) > 2))[calendar.slot_of_step]
