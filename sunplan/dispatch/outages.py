"""PV outages in forecasts and in the latest readings. Forecasts are (sites, statistics, steps), as in `scenarios`."""

import numpy as np

from sunplan.core.arrays import Flags, Floats
from sunplan.core.mixture import mixed_with_zero
from sunplan.schemas.columns import FORECAST_VALUES

_Q25, _Q95 = (FORECAST_VALUES.index(f"q{level}_kw") for level in (25, 95))
_DARK_HOURS = 1.5  # without output, where the forecast was sure of some
_STAYS_OFF_TODAY = 0.7  # assumed
_BRIGHT_SHARE, _OFF_SHARE = 0.15, 0.02


def may_be_off(pv: Floats) -> Flags:
    """Whether each site's forecast gives no output at all a chance of a quarter or more, in its brightest steps."""
    top = np.nan_to_num(pv[:, _Q95])
    is_bright = (top > 0.5 * top.max(axis=1, keepdims=True)) & (top > 0)
    return np.asarray((is_bright & (pv[:, _Q25] == 0)).sum(axis=1) > 0.5 * is_bright.sum(axis=1))


def signs_of_life(pv: Floats, seen: Floats) -> Floats:
    """The readings, (sites, steps), that show a system at work where its forecast had doubted that; else NaN.

    More readings without output change little, since the forecast already expects the outage to last.
    """
    top = np.nan_to_num(pv[:, _Q95])
    is_alive = (seen > _BRIGHT_SHARE * top) & (top > _BRIGHT_SHARE * top.max(axis=1, keepdims=True))
    return np.where(is_alive & (pv[:, _Q25] == 0), seen, np.nan)


def with_new_outages(pv: Floats, seen: Floats, now: int, hours: float) -> tuple[Floats, Floats]:
    """The forecast and the readings, (sites, steps), after allowing for output that stopped before the step `now`.

    Such output is likely to stay away until dark. Its readings are taken out, since they say nothing of the sky.
    """
    expected = np.nan_to_num(pv[:, _Q25])
    tells = (expected > _BRIGHT_SHARE * np.nan_to_num(pv[:, _Q95]).max(axis=1, keepdims=True)) & ~np.isnan(seen)
    tells[:, now:] = False
    if not (is_off := tells & (seen <= _OFF_SHARE * expected)).any():
        return pv, seen
    steps, pv, seen = np.arange(pv.shape[-1]), pv.copy(), seen.copy()
    last_on = np.where(seen[:, :now] > _OFF_SHARE * pv[:, _Q95, :now], steps[:now], -1).max(axis=1)
    for row in np.flatnonzero((is_off & (steps > last_on[:, None])).sum(axis=1) * hours >= _DARK_HOURS):
        is_today = (steps >= now) & np.logical_and.accumulate((steps < now) | (pv[row, _Q95] > 0))
        pv[row] = mixed_with_zero(pv[row].T, np.where(is_today, _STAYS_OFF_TODAY, 0.0)).T
        seen[row, last_on[row] + 1 :] = np.nan
    return pv, seen
