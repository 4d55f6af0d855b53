"""Recent days as a stand-in for what is not known yet: prices, and PV and load beyond the forecast."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sunplan.core.arrays import Floats, reindex
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.history.snapshot import Snapshot

RECENT_DAYS = 14
REPLAYED_DAYS = 28  # under a peak charge, whose worst days are rare; whole weeks
_DAILY_DECAY = 0.8


def earlier_days(values: Floats, time_grid: TimeGrid, wanted: TimeGrid) -> Floats:
    """The values 1 to RECENT_DAYS days before each step of `wanted`: (..., days, steps), from (..., steps)."""
    per_day = DAY // time_grid.step
    reach = time_grid.between(wanted.start - RECENT_DAYS * DAY, wanted.end)
    firsts = per_day * np.arange(RECENT_DAYS - 1, -1, -1)
    return reindex(values, time_grid, reach)[..., firsts[:, None] + np.arange(len(wanted))]


def recent_mean(values: Floats, time_grid: TimeGrid, wanted: TimeGrid) -> Floats:
    """The (..., steps) mean of recent days at the same time of day, the latest counting most. NaN if none has one."""
    days = earlier_days(values, time_grid, wanted)
    weights = _DAILY_DECAY ** np.arange(RECENT_DAYS)[:, None] * ~np.isnan(days)
    total = weights.sum(axis=-2)
    return (weights * np.nan_to_num(days)).sum(axis=-2) / np.where(total > 0, total, np.nan)


def spot_prices(
    snapshot: Snapshot, time_grid: TimeGrid
) -> tuple[Mapping[tuple[str, str], Floats], dict[str, NDArray[np.bool_]]]:
    """Spot prices on `time_grid` with recent ones for those not known, and for each zone where that is so."""
    published = {key: reindex(prices, snapshot.time_grid, time_grid) for key, prices in snapshot.spot.items()}
    unknown: dict[str, NDArray[np.bool_]] = {}
    for (zone, _), prices in published.items():
        unknown[zone] = unknown.get(zone, True) & np.isnan(prices)
    filled = {
        key: np.where(unknown[key[0]], recent_mean(snapshot.spot[key], snapshot.time_grid, time_grid), prices)
        for key, prices in published.items()
    }
    return filled, unknown
