"""What a car's past stays say about the one that it is in, and about those to come. Times are Unix times."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.history.devices import REMEMBERED, Stays

_HOUR, _DAY = 3600.0, 86400.0
_FEWEST_STAYS = 5.0  # of a like arrival, counted by their weights
_EARLY = 0.1  # the share of like stays that ended before the departure that is planned for
_AMPLE = 0.9  # the share of like stays that needed less than is planned for
_ALIKE_SECONDS = 2 * _HOUR  # arrivals this far apart on the clock count 0.6
_OTHER_KIND_OF_DAY = 0.3  # what a working day counts for a weekend, and the other way round
_LONG_STAY = 6 * _HOUR  # such a stay ends by the clock, and a shorter one after some time
_EXPECTED_FROM_DAYS = 28


class Habit(NamedTuple):
    """An early departure and an ample need. Each is None if too few stays are alike."""

    departure: float | None
    energy_kwh: float | None


class ExpectedStay(NamedTuple):
    """One day's likely stay, with the mean energy of such days, those without a stay included."""

    arrival: float
    departure: float
    energy_kwh: float


def habit(past: Stays, arrival: float, timezone: str) -> Habit:
    """What to plan for after an arrival, from the finished stays that began at a like time of a like day."""
    past = past.where((past.departure <= arrival) & (past.arrival > arrival - REMEMBERED.total_seconds()))
    then, (now,) = _local(past.arrival, timezone), _local(np.array([arrival]), timezone)
    later_by = (then - now + _DAY / 2) % _DAY - _DAY / 2
    # An evening's arrival belongs with the morning after it.
    is_same_kind = _is_weekend(then - later_by + 9 * _HOUR) == _is_weekend(now + 9 * _HOUR)
    weights = np.exp(-0.5 * (later_by / _ALIKE_SECONDS) ** 2) * np.where(is_same_kind, 1, _OTHER_KIND_OF_DAY)
    lengths = past.departure - past.arrival
    length = _quantile(np.where(lengths > _LONG_STAY, np.maximum(lengths + later_by, 0), lengths), weights, _EARLY)
    return Habit(None if length is None else arrival + length, _quantile(past.energy_kwh, weights, _AMPLE))


def expected_stays(past: Stays, now: float, start: float, end: float, timezone: str) -> Iterator[ExpectedStay]:
    """For each local day, the stay that the last four weeks suggest will begin from `now` on, if any.

    It is left out unless it overlaps the time from `start` to `end`.
    """
    if not len(past.arrival):
        return
    (local_now,) = _local(np.array([now]), timezone)
    offset, today = local_now - now, local_now // _DAY
    first_day = max(today - _EXPECTED_FROM_DAYS, (past.arrival[0] + offset) // _DAY)
    past = past.where((past.arrival + offset >= first_day * _DAY) & (past.arrival + offset < today * _DAY))
    past = past.where(past.energy_kwh > 0)
    days, clock = np.divmod(past.arrival + offset, _DAY)
    for day in np.arange(today, (end + offset) / _DAY) if len(days) else ():
        weights, all_days = (
            np.where(_is_weekend(others * _DAY) == _is_weekend(day * _DAY), 1, _OTHER_KIND_OF_DAY)
            for others in (days, np.arange(first_day, today))
        )
        arrivals = day * _DAY - offset + clock
        if not (energy_kwh := weights * past.energy_kwh * (arrivals > now)).any():
            continue
        arrival = _median(arrivals, energy_kwh)
        departure = _median(arrivals + past.departure - past.arrival, energy_kwh)
        if departure > start and arrival < end:
            yield ExpectedStay(arrival, departure, float(energy_kwh.sum() / all_days.sum()))


def _local(seconds: Floats, timezone: str) -> Floats:
    """Times on the local wall clock, as seconds since 1970."""
    zone = ZoneInfo(timezone)
    offsets = [datetime.fromtimestamp(moment, zone).utcoffset() for moment in seconds.tolist()]
    return seconds + np.array([offset.total_seconds() if offset else 0 for offset in offsets])


def _is_weekend(local_seconds: Floats) -> np.ndarray:
    return (local_seconds // _DAY + 3) % 7 >= 5


def _quantile(values: Floats, weights: Floats, level: float) -> float | None:
    is_known = ~np.isnan(values)
    if weights[is_known].sum() < _FEWEST_STAYS:
        return None
    return float(np.quantile(values[is_known], level, weights=weights[is_known], method="inverted_cdf"))


def _median(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    return float(values[order[np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]])
