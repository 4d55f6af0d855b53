"""What the days that are left of a billing period will cost under each cap, without hindsight.

They are run through the dynamic programme, hour by hour, with the recent days as the scenarios of each. So the cost
holds the energy that is kept back for nothing, and the peaks that come of finding out too late that a day is dull.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from sunplan.billing.bill import price_scale
from sunplan.core.arrays import Floats
from sunplan.core.caching import cached_by_content
from sunplan.dispatch.policy.backward_pass import backward
from sunplan.dispatch.policy.cost_table import TERMS
from sunplan.dispatch.policy.cost_to_go import BREACH_PRICE, LEVELS
from sunplan.dispatch.policy.regimes import Regimes
from sunplan.dispatch.profiles import Profiles
from sunplan.dispatch.recent import REPLAYED_DAYS
from sunplan.dispatch.replayed_days import RecentDays
from sunplan.dispatch.simulator import CONDITIONS, BatterySimulator

_MOST_DAYS = 31  # that are run; each stands for several where more are left
# A sunny month has no day of rain to show, so days with these shares of the brightest PV are added to the recent ones.
_ADDED_PV_SHARES = (np.arange(12) + 0.5) / 12


@dataclass(frozen=True)
class LaterDays:
    """The days from `first` to the end of a billing period, as one peak charge sees them."""

    first: date
    count: int
    weights: Floats  # (7, steps of a day), of import in the peak, by weekday from Monday on
    interval_minutes: int  # over which import is averaged
    highest_days: int  # whose mean is billed
    peaks_kw: Floats  # (levels,), rising from zero
    fees: Floats  # (levels,), of ending the period at each


def costs_from_each_day(simulator: BatterySimulator, recent: RecentDays, later: LaterDays) -> Floats:
    """The expected energy cost and fee from each of the later days on, for each peak by then: (days + 1, levels).

    The battery starts full, and has the loosest limits of `simulator`. Only the differences between the levels of one
    day have a meaning.
    """
    battery, loosest = simulator.batteries[:1], np.zeros(1, CONDITIONS)
    battery["start_kwh"], loosest["floor_kwh"] = battery["top_kwh"], simulator.floor_kwh.min()
    loosest["import_max_kw"], loosest["export_max_kw"] = simulator.import_max_kw.max(), simulator.export_max_kw.max()
    return _costs(battery, loosest, recent, later)


@cached_by_content(maxsize=256)  # a day's re-plans all ask the same
def _costs(batteries: NDArray[np.void], limits: NDArray[np.void], recent: RecentDays, later: LaterDays) -> Floats:
    days, per_day = min(later.count, _MOST_DAYS), 24 * 60 // max(later.interval_minutes, 60)
    if days == 0:
        return later.fees[None]
    weekdays = (later.first.weekday() + np.arange(days)) % 7
    alike = ((later.first - recent.today).days + np.arange(days)) % REPLAYED_DAYS  # recent days of the same weekday
    battery, conditions = batteries.copy()[0], np.repeat(limits, days * per_day)
    battery["hours"] = 24 / per_day
    conditions["buy_per_kwh"] = _means(recent.prices.buy_per_kwh[alike], per_day).ravel()
    conditions["sell_per_kwh"] = _means(recent.prices.sell_per_kwh[alike], per_day).ravel()
    by_kind = [
        Regimes.of(_scenarios(recent, is_weekend, later.interval_minutes, per_day), 24 / per_day, has_peak=True)
        for is_weekend in (False, True)
    ]
    regimes = [by_kind[weekday >= 5] for weekday in weekdays.tolist()]
    terms = _terms(later.weights[weekdays].reshape(days * per_day, -1).max(axis=1), later.highest_days)
    terms["breach_per_kwh"] = terms["over_cap_per_kwh"] = BREACH_PRICE * price_scale(recent.prices)
    terms["persistence"] = np.concatenate([day.persistence for day in regimes])
    pv_kw, load_kw = np.concatenate([day.means for day in regimes], axis=1)
    shares, stands_for = regimes[0].shares, later.count / days
    end_cost = -conditions["buy_per_kwh"].min() * np.linspace(battery["bottom_kwh"], battery["top_kwh"], LEVELS)
    first, table, _ = backward(
        *(battery, conditions, terms, pv_kw, load_kw, shares),
        *(later.peaks_kw[None], later.fees[None] / stands_for, end_cost, np.empty((0, 2))),
    )
    by_day = np.vstack([first[None, ..., -1] @ shares, table[per_day - 1 :: per_day, ..., -1] @ shares])
    return stands_for * by_day[np.round(np.arange(later.count + 1) / stands_for).astype(int)]


def _terms(weights: Floats, highest_days: int) -> np.ndarray:
    """The TERMS that hold (steps,) weighted import at the peak. One day moves the mean of several by its share."""
    terms, is_counted = np.zeros(len(weights), TERMS), weights > 0
    terms["cap_kw"] = np.where(is_counted, 0, np.inf)
    terms["cap_per_peak"] = np.divide(1, weights, out=np.zeros(len(weights)), where=is_counted)
    terms["peak_per_excess"] = weights / highest_days
    return terms


def _scenarios(recent: RecentDays, is_weekend: bool, interval_minutes: int, per_day: int) -> Profiles:
    """The (scenarios, `per_day`) PV and load of a working day or a weekend day.

    Each of an hour's intervals goes to a scenario of its own, since their mean would hide the spikes.
    """
    days = np.arange(REPLAYED_DAYS)
    of_kind = days[((days + recent.today.weekday()) % 7 >= 5) == is_weekend]
    nearest = of_kind[np.abs(days[:, None] - of_kind).argmin(axis=1)]
    latest = np.resize(of_kind[::-1], len(_ADDED_PV_SHARES))
    pv_kw, load_kw = (_means(power_kw, 24 * 60 // interval_minutes) for power_kw in recent.profiles)
    pv_kw = np.vstack([pv_kw, _ADDED_PV_SHARES[:, None] * pv_kw.max(axis=0)])
    by_day = (pv_kw, load_kw[np.append(nearest, latest)])
    return Profiles(*(kw.reshape(len(kw), per_day, -1).swapaxes(1, 2).reshape(-1, per_day) for kw in by_day))


def _means(days: Floats, per_day: int) -> Floats:
    return days.reshape(len(days), per_day, -1).mean(axis=2)
