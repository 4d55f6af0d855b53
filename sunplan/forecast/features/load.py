"""Features for load and net load, whose scale is the site's mean over recent weeks."""

import numpy as np

from sunplan.core.arrays import Floats, Indices, fill_nan, first_present, nan_mean, nan_quantile
from sunplan.forecast.features.analogs import analog_quantiles, day_weights, readings_nearby
from sunplan.forecast.features.base import ANALOG_QUANTILES, Features
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.features.lags import SampleIndex, decay_weights
from sunplan.forecast.features.load_weather import behind_the_meter_pv_features, temperature_features
from sunplan.forecast.features.recent_load import LoadByDay, RecentLoad, day_mean
from sunplan.schemas.base import Target

# So many samples at a time keep the arrays in the processor's cache, and memory flat.
_CHUNK = 4096


def load_features(context: FeatureContext, samples: SampleIndex, target: Target) -> Features:
    """The features of `samples` for load or net load: analogs, lags, recent levels, the calendar and the weather."""
    columns = _from_readings(context, samples, target)
    scale_kw, same_time = columns.pop("scale_kw"), columns.pop("same_time")
    time_grid = context.snapshot.time_grid
    angle, weekday = 2 * np.pi * time_grid.minute_of_day[samples.steps] / 1440, time_grid.weekday[samples.steps]
    columns |= {"hour_sin": np.sin(angle), "hour_cos": np.cos(angle)}
    columns |= {"friday": (weekday == 4).astype(float), "sunday": (weekday == 6).astype(float)}
    columns |= temperature_features(context, samples, same_time)
    if target == "net":
        columns |= behind_the_meter_pv_features(context, samples, same_time, scale_kw)
    return Features(columns, scale_kw, scale_kw)


def analog_forecast_kw(context: FeatureContext, samples: SampleIndex, target: Target) -> tuple[Floats, Floats]:
    """The load at each sample's time on earlier days, (samples, HISTORY_DAYS), and the analogs' forecast matrix."""
    columns = _from_readings(context, samples, target)
    forecast = np.column_stack([columns[name] for name in ("analog_mean", *ANALOG_QUANTILES)])
    return columns["same_time"] * columns["scale_kw"][:, None], forecast * columns["scale_kw"][:, None]


def _from_readings(context: FeatureContext, samples: SampleIndex, target: Target) -> dict[str, Floats]:
    """The features that need no weather, with `scale_kw` and the lags `same_time`, (samples, HISTORY_DAYS)."""
    by_day = LoadByDay(context.calendar, context.readings(target).usable)
    chunks = [
        _of_chunk(by_day, SampleIndex(context.calendar, samples.rows[part], samples.steps[part]))
        for part in (slice(first, first + _CHUNK) for first in range(0, len(samples), _CHUNK))
    ]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _of_chunk(by_day: LoadByDay, samples: SampleIndex) -> dict[str, Floats]:
    days = len(by_day.calendar.day_starts)
    site_days, cases = np.unique(samples.rows * days + samples.days, return_inverse=True)
    recent = RecentLoad(by_day, *np.divmod(site_days, days))
    nearby, weights = readings_nearby(by_day, recent, samples, cases), day_weights(recent)

    columns = analog_quantiles(recent, weights, cases, nearby)
    columns |= _lag_features(recent, weights, cases, nearby, columns["analog_q50"])
    hour = by_day.calendar.slot_of_step[samples.steps] // by_day.steps_an_hour
    columns |= {
        name: fill_nan(by_hour[cases, hour], columns["analog_q50"])
        for name, by_hour in _hour_features(recent, weights).items()
    }
    columns |= {name: daily[cases] for name, daily in _day_features(recent).items()}
    columns["base_effect"] = nan_mean(recent.latest_base[:, None] - recent.daily_base, weights)[cases]
    return columns | {"scale_kw": recent.scale_kw[cases], "same_time": nearby[:, 1]}


def _lag_features(
    recent: RecentLoad, weights: Floats, cases: Indices, nearby: Floats, median: Floats
) -> dict[str, Floats]:
    """The load at this time of day on earlier days, and how much it scatters. Each is (samples,)."""
    before, same_time, after = nearby.swapaxes(0, 1)
    alike = np.where(recent.alike[cases], same_time, np.nan)
    own_weights: np.ndarray = weights.astype(np.float32)[cases]
    levels = {
        "persistence": first_present(same_time),
        "alike_last": first_present(alike),
        "alike_mean_lately": nan_mean(alike, decay_weights(3)),
        "alike_middle": nan_quantile(alike, 0.5),
        "week_ago": same_time[:, 6],
        "analog_mean": nan_mean(same_time, own_weights),
        "analog_step_before": nan_mean(before, own_weights),
        "analog_step_after": nan_mean(after, own_weights),
        "last_base": recent.latest_base[cases],
    }
    return {name: fill_nan(level, median) for name, level in levels.items()} | {
        "scatter_lately": nan_mean(np.abs(alike - median[:, None]), decay_weights(5)),
        "scatter_weekly": nan_mean(np.abs(alike[:, :-7] - alike[:, 7:])),
        "scatter_steps": nan_mean(np.abs(same_time - (before + after) / 2), own_weights),
        "days_alike": np.log1p((~np.isnan(alike)).sum(axis=1)),
    }


def _hour_features(recent: RecentLoad, weights: Floats) -> dict[str, Floats]:
    """The load in the three hours around each hour on earlier days. Each is (cases, 24)."""
    hourly, hours = recent.hourly, np.arange(24)
    before, after = (hourly[:, np.clip(hours + shift, 0, 23)] for shift in (-1, 1))
    around = (np.where(np.isnan(before), hourly, before) + hourly + np.where(np.isnan(after), hourly, after)) / 3
    return {
        "around_last": first_present(around),
        "around_last_alike": first_present(np.where(recent.alike[:, None], around, np.nan)),
        "around_week_ago": around[..., 6],
        "around_analogs": nan_mean(around, weights[:, None]),
        "around_mean_lately": nan_mean(around, decay_weights(3).astype(np.float32)),
        "around_mean_weekday": nan_mean(around[..., 6::7]),
    }


def _day_features(recent: RecentLoad) -> dict[str, Floats]:
    """How far the latest readings lie from the usual ones, and how regular the site is. Each is (cases,).

    An *anomaly* is like the logarithm of the ratio of the two, so that a short high load counts for little.
    """
    hourly, latest = _anomaly(recent.hourly, recent.usual), _anomaly(recent.latest, recent.latest_usual)
    daily, excess = day_mean(hourly), recent.latest - recent.latest_usual
    daytime = nan_mean(hourly[:, 7:18].swapaxes(1, 2))
    columns = {f"anomaly_{hours}h": nan_mean(latest[:, :hours]) for hours in (2, 6, 14, 24, 72, 168)}
    columns |= {f"excess_{hours}h": nan_mean(excess[:, :hours]) for hours in (1, 4, 14, 24, 72)}
    autocorrelation = nan_mean(daily[:, 1:] * daily[:, :-1]) / (nan_mean(daily**2) + 1e-3)
    return columns | {
        "anomaly_last_alike": first_present(np.where(recent.alike, daytime, np.nan)),
        "anomaly_alike": nan_mean(np.where(recent.alike, daily, np.nan), decay_weights(2)),
        "anomaly_week_ago": daily[:, 6],
        "anomaly_size": nan_mean(np.abs(daily)),
        "anomaly_size_lately": nan_mean(np.abs(latest[:, :38])),
        "anomaly_autocorrelation": autocorrelation,
        "anomaly_lasting": autocorrelation * columns["anomaly_24h"],
        "excess_base": recent.latest_base - recent.usual_base,
        "excess_base_before": recent.daily_base[:, 1] - recent.usual_base,
        "base_load": recent.latest_base,
        "base_variation": nan_mean(np.abs(np.diff(recent.daily_base))),
        "activity_short": recent.activity_short,
        "activity_long": recent.activity_long,
        "empty": np.maximum(recent.is_empty, recent.may_bridge),
        "contrast": np.log(recent.contrast + 0.3),
        "eve_alike": recent.alike[:, 0].astype(float),
        "holiday": recent.holiday.astype(float),
        "day_off": recent.day_off.astype(float),
    }


def _anomaly(actual: Floats, usual: Floats) -> Floats:
    return np.arcsinh(5 * actual) - np.arcsinh(5 * usual)
