"""A site's hourly load in the weeks before an issue time: its usual profiles, its one-off loads and its absences."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sunplan.core.arrays import Flags, Floats, Indices, fill_nan, nan_mean, nan_quantile, nan_quantiles, safe_divide
from sunplan.forecast.features.days_off import bridge_days, days_off
from sunplan.forecast.features.lags import HISTORY_DAYS, IssueCalendar

_MIN_SCALE_KW = 1e-3
# A one-off load is this many times the site's usual peak, and its load at that hour on every other day.
_ONE_OFF_FACTOR = 2
_LATEST_HOURS = 7 * 24
# At this activity or less a site counts as empty, and at the second figure or more as in use.
_EMPTY, _IN_USE = 0.35, 0.6
# A day with less than this share of a busy day's energy above the base load had nobody there.
_DESERTED = 0.15


class LoadByDay:
    """A shard's load arranged by day, as windows of the `HISTORY_DAYS` before each day, the latest first.

    The windows are views, of (sites, days, slots or hours, HISTORY_DAYS) for the load in kW, and without the first axis
    for the numbers of the steps.
    """

    def __init__(self, calendar: IssueCalendar, power_kw: Floats) -> None:
        steps, by_hour = calendar.step_at, (len(calendar.day_starts), 24, -1)
        by_slot = np.where(steps >= 0, power_kw[:, steps], np.nan)
        self.calendar, self.steps_an_hour = calendar, calendar.steps_in(1)
        self.holiday, self.day_off = days_off(calendar)
        self.bridge = bridge_days(calendar)
        noon = steps[:, steps.shape[1] // 2]
        ahead = np.where(noon >= 0, steps.shape[1] * np.arange(len(noon)) - noon, np.nan)
        # By how many steps the clock was put forward since each earlier day, (days, HISTORY_DAYS).
        self.clock_shift = np.nan_to_num(ahead[:, None] - calendar.days_before(ahead[None])[0]).astype(np.intp)
        self.slots_kw = _windows(by_slot)
        self.hours_kw = _windows(nan_mean(by_slot.reshape(len(by_slot), *by_hour)))
        self.slot_steps, self.hour_steps = _windows(steps), _windows(steps.reshape(by_hour).max(axis=-1))


def _windows(by_day: np.ndarray) -> np.ndarray:
    """(..., days, n, HISTORY_DAYS) from (..., days, n). Days before the first are NaN."""
    days = by_day.shape[-2]
    latest_first = np.full((*by_day.shape[:-2], by_day.shape[-1], days + HISTORY_DAYS), np.nan, dtype=np.float32)
    latest_first[..., :days] = by_day.swapaxes(-1, -2)[..., ::-1]
    return sliding_window_view(latest_first, HISTORY_DAYS, axis=-1)[..., :0:-1, :].swapaxes(-2, -3)


class RecentLoad:
    """The hourly load that had been read by the issue time of each of some cases, which are pairs of site and day.

    Powers are multiples of `scale_kw`. An axis of `HISTORY_DAYS` holds lags, and a day's *kind* is working day or day
    off. *Activity* is the energy above the base load as a share of what is usual at those hours. One-off loads and
    absences that have ended are NaN, like missing readings.
    """

    def __init__(self, by_day: LoadByDay, rows: Indices, days: Indices) -> None:
        self.steps_known = by_day.calendar.steps_known[rows, days]
        read = by_day.hour_steps[days] < self.steps_known[:, None, None].astype(np.float32)
        hourly_kw = np.where(read, by_day.hours_kw[rows, days], np.nan)
        self.left_out = _one_off_hours(hourly_kw)  # (cases, 24, HISTORY_DAYS), like `hourly` and `usual`
        hourly_kw[self.left_out] = np.nan
        self.scale_kw = np.maximum(nan_mean(np.abs(hourly_kw).reshape(len(rows), -1)), _MIN_SCALE_KW)  # (cases,)
        self.hourly = hourly_kw / self.scale_kw[:, None, None].astype(np.float32)
        lows = np.fmin.reduce(self.hourly, axis=1)
        self.usual_base = nan_quantile(lows, 0.5)  # the base load, (cases,)
        self.daily_base = fill_nan(lows, self.usual_base[:, None])  # (cases, HISTORY_DAYS)
        # Where PV takes the meter below zero, its lowest hour is no base load, and says nothing of who is there.
        self.has_base = np.fmin.reduce(lows, axis=1) >= 0
        # The day itself comes first in these two, and then its lags.
        dates = rows[:, None], np.maximum(days[:, None] - np.arange(HISTORY_DAYS + 1), 0)
        away = self._find_usual_days(by_day.holiday[dates] > 0, by_day.day_off[dates] > 0)
        self._find_latest_hours()
        self._find_absences(by_day.bridge[dates][:, 1:])
        self.may_bridge = by_day.bridge[rows, days] & self.closed.any(axis=1)  # it may close for a bridge day
        ended = (away & (self.was_empty > 0.5) & (self.is_empty < 0.25)[:, None])[:, None]
        self.left_out |= ended
        self.hourly = np.where(ended, np.nan, self.hourly)
        self.latest = self._backwards(self.hourly)

    def _find_usual_days(self, holiday: Flags, day_off: Flags) -> Flags:
        """Sort the days into kinds, and find the median day of each. Returns the days on which all were away."""
        busyness = np.where(self.has_base[:, None], _busyness(self.hourly, self.daily_base), np.nan)
        closed, open_ = _opening_days(busyness)
        self.holiday, self.day_off = holiday[:, 0], holiday[:, 0] | closed[:, 6] | (day_off[:, 0] & ~open_[:, 6])
        holiday, off = holiday[:, 1:], holiday[:, 1:] | closed | (day_off[:, 1:] & ~open_)
        # A long absence must not become the usual day. A quiet day off is one only where days off are busy at times.
        busy_days_off = (off & ~holiday & ~closed & (busyness > 0.6)).sum(axis=1) >= 2
        away = (busyness < _DESERTED) & ~closed & (~off | busy_days_off[:, None])
        medians: list[np.ndarray] = [
            nan_quantile(np.where(((off == kind) & ~away)[:, None], self.hourly, np.nan), 0.5).astype(np.float32)
            for kind in (False, True)
        ]
        working, free = fill_nan(medians[0], medians[1]), fill_nan(medians[1], medians[0])
        from_working, from_free = (day_mean(np.abs(self.hourly - day[..., None])) for day in (working, free))
        # Many businesses work on a regional holiday, so the readings decide the kind of a past one.
        self.off = off & ~(holiday & (from_working < from_free))  # (cases, HISTORY_DAYS), like the next two
        self.alike = self.off == self.day_off[:, None]
        closes = nan_mean(free) - self.usual_base < _EMPTY * (nan_mean(working) - self.usual_base)
        self.closed = self.off & (closes & self.has_base)[:, None]  # days off that are as good as empty
        self.usual = np.where(self.off[:, None], free[..., None], working[..., None]) + 0 * self.hourly
        # How far the two kinds of day lie apart, over how far a day lies from its kind: (cases,).
        scatter = nan_mean(np.where(self.off, from_free, from_working))
        self.contrast = np.nan_to_num(nan_mean(np.abs(working - free)) / (scatter + 0.01))
        return away

    def _find_latest_hours(self) -> None:
        unread = np.isnan(self.hourly[:, ::-1].swapaxes(1, 2)).reshape(len(self.hourly), -1).argmin(axis=1)
        self.days_unread = unread // 24  # whole days between the last reading and the day, (cases,)
        self._lags, hours_back = np.divmod(
            np.minimum(unread[:, None] + np.arange(_LATEST_HOURS), 24 * HISTORY_DAYS - 1), 24
        )
        self._latest_index = (24 * np.arange(len(unread))[:, None] + 23 - hours_back) * HISTORY_DAYS + self._lags
        self.latest, self.latest_usual = self._backwards(self.hourly), self._backwards(self.usual)
        self.latest_base = np.fmin.reduce(self.latest[:, :16], axis=1)

    def _backwards(self, hourly: Floats) -> Floats:
        """The hours from the last reading backwards: (cases, _LATEST_HOURS) from (cases, 24, HISTORY_DAYS)."""
        return hourly.take(self._latest_index)

    def _find_absences(self, bridge: Flags) -> None:
        """Judge how surely, from 0 to 1, the site stood empty against its habit: on each day and at its last readings.

        Half a quiet day shows it at a regular site. One with irregular habits takes a day and a half. A
        closure on one of the `bridge` days says nothing of the next week.
        """
        usual = day_mean(np.maximum(self.usual - self.usual_base[:, None, None].astype(np.float32), 0))
        average = nan_mean(usual) + 0.02
        # The added energy keeps the ratio near 1 where little is usual.
        added = 0.2 * average[:, None]
        activity = (day_mean(self.hourly) - self.daily_base + added) / (usual + added)
        self.was_empty = _emptiness(activity) * (self.has_base[:, None] & ~self.closed)  # (cases, HISTORY_DAYS)
        is_open = ~np.take_along_axis(self.closed | bridge, self._lags, 1)
        self.activity_short, self.activity_long = (self._activity(is_open, hours * average) for hours in (12, 36))
        regular = np.clip(1.25 - 2.5 * nan_quantile(np.abs(activity - 1), 0.5), 0, 1)
        self.long_empty = _emptiness(self.activity_long)  # (cases,), like the next
        self.is_empty = _emptiness(self.activity_short) * np.fmax(regular, self.long_empty)

    def _activity(self, is_open: Flags, energy: Floats) -> Floats:
        """The activity, (cases,), in the latest opening hours that usually hold `energy` above the base load.

        Over an office's weekend, those hours reach back to Friday.
        """
        actual, usual = (
            np.fmax(hours - base[:, None], 0) * is_open
            for hours, base in ((self.latest, self.latest_base), (self.latest_usual, self.usual_base))
        )
        within = usual.cumsum(axis=1) - usual < energy[:, None]
        activity = ((actual * within).sum(axis=1) + 0.2 * energy) / ((usual * within).sum(axis=1) + 0.2 * energy)
        return np.where(self.has_base, np.minimum(activity, 2), 1)


def day_mean(hourly: Floats) -> Floats:
    """The mean of each earlier day, ignoring NaN: (cases, HISTORY_DAYS) from (cases, 24, HISTORY_DAYS)."""
    missing = np.isnan(hourly)
    hours = 24 - missing.sum(axis=1, dtype=np.int8)
    return np.where(missing, 0, hourly).sum(axis=1) / np.where(hours > 0, hours, np.float32("nan"))


def _one_off_hours(hourly_kw: Floats) -> Flags:
    """The hours of loads that the site has shown only once. Both arrays are (cases, 24, HISTORY_DAYS).

    The usual peak is that of the third highest day, since one load may run over midnight. It takes a week to know it.
    """
    imported = np.fmax(hourly_kw, 0)
    peaks = np.fmax.reduce(np.abs(hourly_kw), axis=1)
    usual_peak = np.where((~np.isnan(peaks)).sum(axis=1) >= 7, np.sort(np.nan_to_num(peaks))[:, -3], np.inf)
    others = np.maximum(np.sort(imported)[..., -2], usual_peak[:, None])
    return imported > _ONE_OFF_FACTOR * others[..., None]


def _busyness(hourly: Floats, lows: Floats) -> Floats:
    """Each whole day's energy above its base load as a share of that of the busy days, (cases, HISTORY_DAYS)."""
    above_base = np.where(np.isnan(hourly).sum(axis=1) <= 4, day_mean(hourly) - lows, np.nan)
    return safe_divide(above_base, nan_quantile(above_base, 0.85)[:, None])


def _opening_days(busyness: Floats) -> tuple[Flags, Flags]:
    """Whether a business is closed on the weekday of each lag, and whether it is open: (cases, HISTORY_DAYS).

    A shop may open on Saturdays and close on Mondays. Both are false if no weekday is always deserted, as at a home.
    """
    weeks = busyness.reshape(len(busyness), -1, 7)
    by_weekday = np.where((weeks > 0.5).any(axis=-1, keepdims=True), weeks, np.nan).swapaxes(1, 2)  # not of absences
    by_weekday = np.where((~np.isnan(by_weekday)).sum(axis=-1, keepdims=True) >= 2, by_weekday, np.nan)
    usual, most = nan_quantiles(by_weekday, 0.5, 1)
    closed = most < _DESERTED
    return np.tile(closed, HISTORY_DAYS // 7), np.tile((usual > 0.5) & closed.any(axis=1)[:, None], HISTORY_DAYS // 7)


def _emptiness(activity: Floats) -> Floats:
    return np.nan_to_num(np.clip((_IN_USE - activity) / (_IN_USE - _EMPTY), 0, 1))
