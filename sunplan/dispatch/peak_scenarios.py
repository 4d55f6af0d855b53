"""The rare days that set a peak, which a forecast's quantiles leave out. Scenarios are (scenarios, steps), in kW.

A plan that may be followed all day has to allow for them in advance. A re-plan can wait for the first signs, which is
cheaper than keeping the battery full every night.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from sunplan.core.arrays import Floats
from sunplan.core.time_grid import TimeGrid
from sunplan.dispatch.recent import earlier_days

_DULL_SHARES = np.array([0.05, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3])  # of the brightest scenario's PV
_LASTING_SHARES = np.array([0.5, 0.65, 0.8, 0.9, 1, 1, 1.1, 1.2])  # of the clearness of the last hours
_SEEN_HOURS = 2
_DARK_SHARE = 0.03  # of the brightest step; below it, readings say little about the day


def with_dull_days(pv_kw: Floats) -> Floats:
    """The PV, with the dullest few scenarios at no more than a share of each step's brightest."""
    return _with_dullest_below(pv_kw, _DULL_SHARES[:, None] * pv_kw.max(axis=0))


def with_spikes(load_kw: Floats, read_kw: Floats, time_grid: TimeGrid, wanted: TimeGrid) -> Floats:
    """The load on `wanted`, with each step's highest raised to the recent days' highest within an hour of it.

    `read_kw` has the readings on `time_grid`.
    """
    highest = np.fmax.reduce(earlier_days(read_kw, time_grid, wanted), axis=0, initial=-np.inf)
    highest = maximum_filter1d(highest, 1 + 120 // time_grid.step_minutes, mode="nearest")
    is_highest = np.arange(len(load_kw))[:, None] == load_kw.argmax(axis=0)
    return np.where(is_highest, np.maximum(load_kw, highest), load_kw)


def with_lasting_clouds(pv_kw: Floats, bright_kw: Floats, read_kw: Floats, time_grid: TimeGrid) -> Floats:
    """The PV, with the dullest few scenarios about as dull as the last hours were, for the rest of the day.

    `bright_kw` is the forecast's highest quantile and `read_kw` the readings. Both are (steps,) on `time_grid`, which
    starts earlier than the scenarios and ends with them.
    """
    now = len(time_grid) - pv_kw.shape[1]
    is_today, seen = (
        time_grid.days == time_grid.days[now],
        np.arange(max(now - round(_SEEN_HOURS / time_grid.hours), 0), now),
    )
    seen = seen[~np.isnan(read_kw[seen] + bright_kw[seen])]
    if len(seen) == 0 or bright_kw[seen[-1]] <= _DARK_SHARE * np.nanmax(bright_kw[is_today]):
        return pv_kw
    clearness = max(read_kw[seen].sum(), 0) / bright_kw[seen].sum()
    most_kw = np.where(is_today[now:], clearness * _LASTING_SHARES[:, None] * bright_kw[now:], np.inf)
    return _with_dullest_below(pv_kw, most_kw)


def _with_dullest_below(pv_kw: Floats, most_kw: Floats) -> Floats:
    pv_kw, dullest = pv_kw.copy(), pv_kw.sum(axis=1).argsort()[: len(most_kw)]
    pv_kw[dullest] = np.minimum(pv_kw[dullest], most_kw)
    return pv_kw
