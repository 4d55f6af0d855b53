"""How the weather moves load and net load, as the site's own recent readings show it."""

import numpy as np

from sunplan.core.arrays import Floats, nan_mean, safe_divide
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.features.lags import SampleIndex, decay_weights


def temperature_features(context: FeatureContext, samples: SampleIndex, same_time: Floats) -> dict[str, Floats]:
    """The air temperature and its effect. `same_time` is the load on earlier days, (samples, HISTORY_DAYS)."""
    snapshot, calendar = context.snapshot, context.calendar
    air_c = snapshot.weather_of("temp_air_c")
    daily_c = calendar.daily_mean(air_c)
    recent_c = samples.of_day(calendar.days_before(daily_c))
    warmer = samples.of_day(daily_c) - nan_mean(recent_c, decay_weights(7))
    return {
        "temp_air_c": samples.at(air_c),
        "temperature_day": samples.of_day(daily_c),
        "temperature_anomaly": warmer,
        "temperature_effect": warmer * _slope(recent_c, same_time, 4.0),
    }


def behind_the_meter_pv_features(
    context: FeatureContext, samples: SampleIndex, same_time: Floats, scale_kw: Floats
) -> dict[str, Floats]:
    """Features for the PV within net load, sized by regressing net load on the modelled sunshine."""
    solar = context.solar
    sunshine = np.where(solar.kwp > 0, safe_divide(solar.physical_kw, solar.kwp), solar.sky.ghi / 1000)
    now, before = samples.at(sunshine), samples.same_time(sunshine)
    sunnier = now - nan_mean(before + 0 * same_time, decay_weights(14))
    return {
        "sunshine": now,
        "sunshine_3h": samples.around(sunshine, 3, 3),
        "sunshine_anomaly": sunnier,
        "sunshine_effect": sunnier * _slope(before, same_time, 0.003),
        "nameplate_effect": np.clip(-sunnier * samples.at(solar.kwp) / scale_kw, -10, 10),
    }


def _slope(x: Floats, y: Floats, ridge: float) -> Floats:
    """The least-squares slope of `y` on `x` along the last axis. `ridge` is added to the variance of `x`."""
    x, y = x + 0 * y, y + 0 * x
    x, y = x - nan_mean(x)[..., None], y - nan_mean(y)[..., None]
    return nan_mean(x * y) / (nan_mean(x**2) + ridge)
