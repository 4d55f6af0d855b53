"""Features for PV at a site without a weather forecast. Their scale is the site's own output on recent bright days.

Readings say little about tomorrow's clouds, and all sites of a region share them, so more features would fit noise.
"""

import numpy as np

from sunplan.core.arrays import (
    Floats,
    fill_nan,
    first_present,
    nan_quantile,
    nan_quantiles,
    nan_weighted_quantiles,
    safe_divide,
)
from sunplan.forecast.features.base import Features
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.features.lags import SampleIndex, decay_weights
from sunplan.forecast.features.pv import neighbourhood_mean

_ENVELOPE_LEVELS, _ENVELOPE_HALF_LIFE_DAYS = (0.78, 0.85, 0.92), 5
_LEAST_ENVELOPE, _MAX_RATIO = 0.02, 3.0
# The first of these windows before the issue time that had this much sun, as a share of capacity, is the latest.
_LATEST_HOURS, _LEAST_SUN = (2, 6, 12, 24), 0.05
_COMPARED_DAYS, _RECENT_DAYS = 20, 15


def pv_features_without_weather(context: FeatureContext, samples: SampleIndex) -> Features:
    """The features of `samples` from the sun's position and the site's readings alone."""
    solar, gain = context.solar, samples.of_day(context.gain)
    reference_kw = gain * samples.at(solar.reference_kw)
    same_time = samples.same_time(safe_divide(context.readings("pv").usable, solar.reference_kw)) / gain[:, None]
    weights = np.broadcast_to(decay_weights(_ENVELOPE_HALF_LIFE_DAYS), same_time.shape)
    # The envelope follows shade and wrong angles, which the clear-sky model does not know.
    envelope = np.mean(nan_weighted_quantiles(same_time, weights, *_ENVELOPE_LEVELS), axis=0)
    envelope = np.clip(fill_nan(envelope, 1.0), _LEAST_ENVELOPE, _MAX_RATIO)
    scale_kw, size_kw = envelope * reference_kw, gain * samples.at(solar.kwp)
    latest, (low, median, high) = _latest_output(context), nan_quantiles(same_time[:, :_RECENT_DAYS], 0.1, 0.5, 0.9)
    ratios = {
        "persistence": first_present(same_time) / envelope,
        # Light through cloud follows the irradiance on the horizontal, whatever the angles and the shade.
        "horizontal_share": samples.at(solar.clear.ghi) / 1000 * size_kw / scale_kw,
        "output_latest": samples.of_day(latest),
        "output_latest_nearby": samples.of_day(neighbourhood_mean(context, latest)),
        "same_time_low": low / envelope,
        "same_time_median": median / envelope,
        "same_time_high": high / envelope,
        "output_2d": samples.of_day(context.yields_against(solar.clear_kw, 2)[2]) / gain,
    }
    columns = {name: np.minimum(ratio, _MAX_RATIO) for name, ratio in ratios.items()}
    columns["sun_height"] = samples.at(solar.sky.sun.up)
    columns["hour"] = context.snapshot.time_grid.minute_of_day[samples.steps] / 60
    return Features(columns, scale_kw, size_kw)


def _latest_output(context: FeatureContext) -> Floats:
    """Output in the last daylight before each issue time, as a share of those hours on bright days: (sites, days)."""
    calendar, solar = context.calendar, context.solar
    output = safe_divide(context.readings("pv").usable, solar.kwp)
    clear = safe_divide(solar.clear_kw, solar.kwp) + 0 * output
    shares = []
    for read, expected in zip(*(calendar.trailing_means(kw, *_LATEST_HOURS) for kw in (output, clear)), strict=True):
        share = safe_divide(read, np.where(expected > _LEAST_SUN, expected, np.nan))
        compared = np.dstack([share, calendar.days_before(share)[..., :_COMPARED_DAYS]])
        shares.append(np.minimum(safe_divide(share, nan_quantile(compared, 0.9)), 1.2))
    return first_present(np.dstack(shares))
