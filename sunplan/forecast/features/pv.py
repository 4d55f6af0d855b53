"""Features for PV, whose scale is the site's output under a clear sky.

In the features' names, "clearness" is the clear-sky index: global irradiance as a share of the clear sky's.
"""

import numpy as np

from sunplan.core.arrays import Floats, fill_nan, first_present, nan_mean, nan_quantile, nan_quantiles, safe_divide
from sunplan.core.geography import EARTH_RADIUS_KM, on_unit_sphere
from sunplan.forecast.features.base import Features
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.features.lags import SampleIndex, decay_weights

_MAX_RATIO = 3.0
_NEIGHBOURHOOD_KM = 150


def pv_features(context: FeatureContext, samples: SampleIndex) -> Features:
    """The features of `samples` for PV: the sun's position, the weather forecast and the site's recent output."""
    solar, gain = context.solar, samples.of_day(context.gain)
    reference_kw = solar.reference_kw
    columns = (
        _sun_features(context, samples)
        | _clearness_features(context, samples, reference_kw)
        | _weather_features(context, samples)
    )
    columns |= _recent_output_features(context, samples, reference_kw)
    # Interactions of the site's best recent output with the weather, which a linear model cannot form itself.
    best = (columns["same_time_high"] + columns["same_time_high_week"]) / 2
    for name in ("clearness_3h", "clearness_day", "neighbours_clearness_4h", "direct_share_3h", "humidity_pct"):
        columns[f"{name}_at_best"] = columns[name] * best
    return Features(columns, gain * samples.at(reference_kw), gain * samples.at(solar.kwp))


def _sun_features(context: FeatureContext, samples: SampleIndex) -> dict[str, Floats]:
    solar = context.solar
    return {
        "sun_height": samples.at(solar.sky.sun.up),
        "sun_east": samples.at(solar.sky.sun.east),
        "clear_sky_output": samples.at(solar.clear_kw) / samples.at(solar.kwp),
    }


def _clearness_features(context: FeatureContext, samples: SampleIndex, reference_kw: Floats) -> dict[str, Floats]:
    """The forecast clear-sky index at the sample, around it and nearby, since clouds come late or elsewhere."""
    solar, calendar = context.solar, context.calendar
    sky, clear = solar.sky, solar.clear
    clearness = np.where(sky.sun.up > 0.1, np.minimum(safe_divide(sky.ghi, clear.ghi), 1.5), np.nan)
    direct = safe_divide(sky.ghi - sky.dhi, np.where(sky.sun.up > 0.1, sky.ghi + 1, 0))
    nearby = neighbourhood_mean(context, clearness)
    daily = _daily_clearness(context)
    daily_direct = safe_divide(calendar.daily_mean(sky.ghi - sky.dhi), calendar.daily_mean(clear.ghi))
    recent = calendar.days_before(daily)
    physical = np.minimum(safe_divide(solar.physical_kw, reference_kw), _MAX_RATIO)
    return {
        "physical_uncalibrated": samples.at(physical),
        "clearness": samples.at(clearness),
        "clearness_1h": samples.around(clearness, 1, 1),
        "clearness_3h": samples.around(clearness, 3, 3),
        "clearness_before": samples.around(clearness, 3, 0),
        "clearness_after": samples.around(clearness, 0, 3),
        "clearness_spread": np.sqrt(
            np.maximum(samples.around(clearness**2, 3, 3) - samples.around(clearness, 3, 3) ** 2, 0)
        ),
        "clearness_day": samples.of_day(daily),
        "clearness_day_anomaly": samples.of_day(daily - nan_mean(recent)),
        "clearness_day_before": samples.of_day(calendar.days_before(daily)[..., 0]),
        "clearness_lately": samples.of_day(nan_mean(recent, decay_weights(3))),
        "direct_share": samples.at(direct),
        "direct_share_3h": samples.around(direct, 3, 3),
        "direct_day": samples.of_day(daily_direct),
        "neighbours_clearness": samples.around(nearby, 1, 1),
        "neighbours_clearness_4h": samples.around(nearby, 4, 4),
    }


def _weather_features(context: FeatureContext, samples: SampleIndex) -> dict[str, Floats]:
    snapshot, calendar, columns = context.snapshot, context.calendar, {}
    for name in ("temp_air_c", "humidity_pct", "wind_ms", "cloud_pct"):
        columns[name] = samples.around(snapshot.weather_of(name), 1, 1)
    columns["precip_mm_per_hour"] = samples.around(snapshot.weather_of("precip_mm"), 3, 3) / snapshot.time_grid.hours
    for name, column in (
        ("humidity", "humidity_pct"),
        ("wind", "wind_ms"),
        ("temperature", "temp_air_c"),
        ("pressure", "pressure_hpa"),
    ):
        daily = calendar.daily_mean(snapshot.weather_of(column))
        columns[f"{name}_day"] = samples.of_day(daily)
        columns[f"{name}_change"] = samples.of_day(daily - calendar.days_before(daily)[..., 0])
        columns[f"{name}_anomaly"] = samples.of_day(daily - nan_mean(calendar.days_before(daily)))
    del columns["pressure_day"]  # it would tell little but a site's altitude
    air = snapshot.weather_of("temp_air_c")
    columns["temperature_range"] = samples.of_day(calendar.daily_max(air) + calendar.daily_max(-air))
    columns["neighbours_humidity"] = samples.around(
        neighbourhood_mean(context, snapshot.weather_of("humidity_pct")), 2, 2
    )
    return columns


def _recent_output_features(context: FeatureContext, samples: SampleIndex, reference_kw: Floats) -> dict[str, Floats]:
    """Recent output against the physical model's, which shows shade, soiling, snow and haze."""
    solar, output_kw, gain = context.solar, context.readings("pv").usable, context.gain
    own_gain = samples.of_day(gain)
    same_time = np.minimum(samples.same_time(safe_divide(output_kw, reference_kw)) / own_gain[:, None], _MAX_RATIO)
    same_time_physical = samples.same_time(safe_divide(solar.physical_kw, reference_kw))
    both = ~np.isnan(same_time + same_time_physical)
    physical = np.minimum(samples.at(solar.physical_kw) / samples.at(reference_kw), _MAX_RATIO)
    median, high = nan_quantiles(same_time, 0.5, 0.9)
    peaks, daily = context.recent_peaks, _daily_clearness(context)
    similarity = np.nan_to_num(
        np.exp(-10 * np.abs(samples.of_day(context.calendar.days_before(daily) - daily[..., None])))
    )
    columns = {
        "persistence": np.minimum(
            first_present(context.pv_at_same_time_kw(samples)) / own_gain / samples.at(reference_kw), _MAX_RATIO
        ),
        "same_time_median": median,
        "same_time_high": high,
        "same_time_high_week": nan_quantile(same_time[:, :8], 0.9),
        "same_time_lately": nan_mean(same_time, decay_weights(4)),
        "same_time_like_weather": nan_mean(same_time, similarity * decay_weights(7)),
        "same_time_miss": nan_mean(np.where(both, same_time - same_time_physical, np.nan), decay_weights(10)),
        "peak_week": samples.of_day(nan_quantile(peaks[..., :7], 0.9) / gain),
        "gain": np.clip(own_gain, 1 / _MAX_RATIO, _MAX_RATIO),
    }
    for name, expected_kw, lengths in (
        ("yield", solar.physical_kw, (1, 3, 10, 28)),
        ("output", solar.clear_kw, (1, 7, 28)),
    ):
        for days, share in context.yields_against(expected_kw, *lengths).items():
            columns[f"{name}_{days}d"] = np.minimum(samples.of_day(share / gain), _MAX_RATIO)
    return columns | {"physical": physical * fill_nan(np.clip(columns["yield_28d"], 0.4, 1.3), 1.0)}


def _daily_clearness(context: FeatureContext) -> Floats:
    """Each day's global irradiance as a share of the clear sky's, (sites, days)."""
    calendar, solar = context.calendar, context.solar
    return safe_divide(calendar.daily_mean(solar.sky.ghi), calendar.daily_mean(solar.clear.ghi))


def neighbourhood_mean(context: FeatureContext, values: Floats) -> Floats:
    """The mean of `values`, (sites, steps), over all sites, with weights that decay with distance."""
    places = on_unit_sphere([(site.latitude, site.longitude) for site in context.snapshot.sites])
    km = EARTH_RADIUS_KM * np.linalg.norm(places[:, None] - places, axis=-1)
    weights, present = np.exp(-km / _NEIGHBOURHOOD_KM), ~np.isnan(values)
    return safe_divide(weights @ np.where(present, values, 0), weights @ present)
