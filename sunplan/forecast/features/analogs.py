"""An analog ensemble for load: the readings at the same time on earlier days, weighted by how alike those days are."""

from collections.abc import Iterable

import numpy as np

from sunplan.core.arrays import Flags, Floats, Indices, nan_mean, nan_quantiles
from sunplan.forecast.features.base import ANALOG_QUANTILES
from sunplan.forecast.features.lags import HISTORY_DAYS, SampleIndex, decay_weights
from sunplan.forecast.features.recent_load import LoadByDay, RecentLoad
from sunplan.forecast.quantiles import LEVELS

# The weights of the step before, the step itself and the step after, since habits shift a little.
_NEIGHBOURS = np.array([0.2, 0.6, 0.2], dtype=np.float32)
# The chance that a site is empty tomorrow if it has been for half a day, and if for a day and a half.
_STAYS_EMPTY = (0.6, 0.85)
_ABSENCE_HALF_LIFE_DAYS = 7
_CLOSES_FOR_BRIDGE_DAY = 0.5
# So much of the change in base load since an earlier day is added to that day's readings.
_BASE_SHIFT = 0.35
_SAME_WEEKDAY = np.arange(HISTORY_DAYS) % 7 == 6
_SPAN = {"low": 0.15, "median": 0.5, "high": 0.85}


def readings_nearby(by_day: LoadByDay, recent: RecentLoad, samples: SampleIndex, cases: Indices) -> Floats:
    """The earlier days' readings in the step before, at and after each sample's time: (samples, 3, HISTORY_DAYS).

    `cases` has each sample's row in `recent`, of whose scale the readings are multiples.
    """

    def read(which: Indices | slice, shift: int) -> Floats:
        slots = by_day.calendar.slot_of_step[samples.steps[which], None] + np.arange(-1, 2) + shift
        slots = np.clip(slots, 0, 24 * by_day.steps_an_hour - 1)
        row, day, case = (index[which, None] for index in (samples.rows, samples.days, cases))
        usable = by_day.slot_steps[day, slots] < recent.steps_known.astype(np.float32)[case, None]
        usable &= ~recent.left_out[case, slots // by_day.steps_an_hour]
        scale_kw = recent.scale_kw.astype(np.float32)[case, None]
        return np.where(usable, by_day.slots_kw[row, day, slots], np.nan) / scale_kw

    nearby = read(slice(None), 0)
    for shift in np.unique(by_day.clock_shift[by_day.clock_shift != 0]):
        before_change = (by_day.clock_shift == shift)[samples.days]
        which = np.flatnonzero(before_change.any(axis=1))
        nearby[which] = _across_clock_change(nearby[which], read(which, -shift), before_change[which, None])
    return nearby


def _across_clock_change(local: Floats, in_utc: Floats, before_change: Flags) -> Floats:
    """The readings by the clock, or those an hour off before a change of clock if the days since are clearly like them.

    People follow the clock, but timers such as a water heater's often do not. All are (samples, 3, HISTORY_DAYS).
    """
    since = nan_mean(np.where(before_change, np.nan, local))
    from_local, from_utc = (
        nan_mean(np.abs(nan_mean(np.where(before_change, readings, np.nan), decay_weights(7)) - since))
        for readings in (local, in_utc)
    )
    return np.where(before_change & (from_utc < 0.5 * from_local)[:, None, None], in_utc, local)


def day_weights(recent: RecentLoad) -> Floats:
    """The weight of each earlier day, (cases, HISTORY_DAYS). What a row lacks to 1 goes to the latest hours.

    Days on which the site stood empty count only while it does so. The latest hours stand in while there are few such.
    """
    # The other kind of day counts at a home and hardly at an office, which may still work on a holiday.
    other_kind = 0.6 / (1 + (recent.contrast / 1.2) ** 4) + 0.002 + 0.05 * recent.holiday
    in_use = np.where(recent.alike, 1 + 1.5 * _SAME_WEEKDAY, other_kind[:, None])
    in_use *= decay_weights(10) * (1.03 - recent.was_empty)
    empty = np.maximum(recent.was_empty, recent.closed) * decay_weights(7)
    read = ~np.isnan(recent.hourly).all(axis=1)
    in_use, empty = in_use * read, empty * read
    stays = np.interp(recent.long_empty, (0, 1), _STAYS_EMPTY)
    stays *= recent.is_empty * 0.5 ** (recent.days_unread / _ABSENCE_HALF_LIFE_DAYS)
    chance = (stays + (1 - stays) * _CLOSES_FOR_BRIDGE_DAY * recent.may_bridge)[:, None]
    in_use /= in_use.sum(axis=1, keepdims=True) + 1e-12
    return (1 - chance) * in_use + chance * empty / (empty.sum(axis=1, keepdims=True) + 0.5)


def analog_quantiles(recent: RecentLoad, weights: Floats, cases: Indices, nearby: Floats) -> dict[str, Floats]:
    """The ensemble's quantiles, and three each of the latest days alone and of the same weekday alone: (samples,).

    `weights` are the `day_weights`, and `cases` has each sample's row in them. `nearby` are the `readings_nearby`.
    """
    shift = _BASE_SHIFT * recent.has_base[:, None] * (recent.latest_base[:, None] - recent.daily_base)
    latest_hours = nan_quantiles(recent.latest[:, :14], *_SPAN.values()).T
    members = (nearby + shift.astype(np.float32)[cases, None]).reshape(len(cases), -1)
    members = np.hstack([members, latest_hours.astype(np.float32)[cases]])

    def of_members(by_day: Floats, rest: Floats) -> np.ndarray:
        by_member = (by_day[:, None] * _NEIGHBOURS[:, None]).reshape(len(by_day), -1)
        return np.column_stack([by_member, *[rest / len(_SPAN)] * len(_SPAN)]).astype(np.float32)[cases]

    alike, nothing = np.where(recent.alike, 1, 0.01), np.zeros(len(weights))
    lately = alike * decay_weights(2.5)
    weekly = np.where(recent.alike & _SAME_WEEKDAY, 1, 0.02 * alike) * decay_weights(21) * (1.03 - recent.was_empty)
    ensemble = WeightedMembers(members)
    quantiles = ensemble.quantiles(of_members(weights, np.maximum(1 - weights.sum(axis=1), 0)), LEVELS)
    columns = dict(zip(ANALOG_QUANTILES, quantiles, strict=True))
    for name, by_day in (("lately", lately), ("weekday", weekly)):
        quantiles = ensemble.quantiles(of_members(by_day, nothing), _SPAN.values())
        columns |= {f"analog_{name}_{part}": values for part, values in zip(_SPAN, quantiles, strict=True)}
    return columns


class WeightedMembers:
    """The members of an ensemble, (samples, members), sorted once for quantiles under several weightings."""

    def __init__(self, members: Floats) -> None:
        missing = np.isnan(members)
        # Sorting is several times quicker without NaN. Members come first, so that sums run over whole rows.
        order = np.where(missing, np.inf, members).argsort(axis=1) + members.shape[1] * np.arange(len(members))[:, None]
        self._order = np.ascontiguousarray(order.T)
        self._members, self._missing = members, missing

    def quantiles(self, weights: Floats, levels: Iterable[float]) -> list[Floats]:
        """The quantiles, each (samples,), of the members that are not NaN, under `weights` of their shape."""
        cumulative = np.where(self._missing, 0, weights).take(self._order)
        for member in range(1, len(cumulative)):
            cumulative[member] += cumulative[member - 1]
        positions = ((cumulative < float(level) * cumulative[-1]).sum(axis=0, dtype=np.uint8) for level in levels)
        samples = np.arange(len(self._members))
        return [self._members.take(self._order[position, samples]) for position in positions]
