"""Forecasts that need no trained model. Each is in kW with the shape (steps, values): the mean, then the quantiles."""

import numpy as np

from sunplan.core.arrays import Floats, nan_mean, nan_quantiles
from sunplan.forecast.learners.base import ResidualQuantiles
from sunplan.forecast.quantiles import LEVELS, QUANTILE_COLUMNS, quantile_column

PERSISTENCE_DAYS = 14
# These bands are assumed, not fitted. They are wide because they serve sites of which nothing is known.
# The first two are shares of the clear-sky output.
_PHYSICAL_RESIDUALS = ResidualQuantiles(
    points=np.array([0.0, 0.2, 0.6, 1.0]),
    residuals=np.array(
        [
            [0.0, 0.0, 0.0, 0.0, 0.12, 0.3, 0.42],
            [-0.17, -0.14, -0.08, 0.0, 0.14, 0.32, 0.45],
            [-0.42, -0.33, -0.16, 0.0, 0.14, 0.27, 0.35],
            [-0.58, -0.42, -0.18, 0.0, 0.06, 0.13, 0.18],
        ]
    ),
)
_CLIMATE_SHARES = np.array([0.6, 0.1, 0.17, 0.35, 0.62, 0.87, 1.0, 1.05])
# These are shares of the typical load.
_LOAD_RESIDUALS = np.array([0.0, -0.65, -0.55, -0.3, 0.0, 0.3, 0.75, 1.2])


def physical(share_of_clear_sky: Floats, clear_sky_kw: Floats) -> Floats:
    """The physical model's PV forecast with an assumed band.

    `share_of_clear_sky` is the modelled output divided by `clear_sky_kw`. Both have the shape (steps,).
    """
    return _PHYSICAL_RESIDUALS.around(share_of_clear_sky) * clear_sky_kw[:, None]


def climatology(clear_sky_kw: Floats) -> Floats:
    """A PV forecast without weather: fixed shares of `clear_sky_kw`, shape (steps,)."""
    return _CLIMATE_SHARES * clear_sky_kw[:, None]


def usual_load(typical_kw: Floats) -> Floats:
    """A load forecast with an assumed band around `typical_kw`, shape (steps,)."""
    return typical_kw[:, None] + _LOAD_RESIDUALS * np.abs(typical_kw[:, None])


def persistence(same_time_kw: Floats) -> Floats:
    """The mean and quantiles of the last `PERSISTENCE_DAYS` days that have a reading at the same time of day.

    `same_time_kw` has the shape (steps, days), with the latest day first and NaN for a missing reading. With fewer
    than seven days, the band is blended with that of `usual_load`.
    """
    seen = np.cumsum(~np.isnan(same_time_kw), axis=1)
    recent = np.where(seen <= PERSISTENCE_DAYS, same_time_kw, np.nan)
    days, mean = np.clip(seen[:, -1:], 1, PERSISTENCE_DAYS), nan_mean(recent)
    # The quantiles of a small sample lie too close together.
    levels = np.clip(0.5 + (LEVELS - 0.5) * (PERSISTENCE_DAYS + 1) / (PERSISTENCE_DAYS - 1), 0, 1)
    observed = np.column_stack([mean, *nan_quantiles(recent, *levels)])
    weight = np.minimum((days - 1) / 6, 1)
    return weight * observed + (1 - weight) * usual_load(mean)


def load_persistence(same_time_kw: Floats, analogs_kw: Floats) -> Floats:
    """The analog ensemble's forecast `analogs_kw`, (steps, values), allowing for how few days it rests on.

    The fewer days `same_time_kw` has, the wider is the band, and the more `persistence` counts.
    """
    days = np.maximum((~np.isnan(same_time_kw)).sum(axis=1, keepdims=True), 1)
    widened = analogs_kw.copy()
    widened[:, QUANTILE_COLUMNS] += (analogs_kw[:, QUANTILE_COLUMNS] - analogs_kw[:, [quantile_column(0.5)]]) / days
    return (days * widened + persistence(same_time_kw)) / (days + 1)
