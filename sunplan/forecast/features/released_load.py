"""The load features of models that earlier releases stored. No new model is trained on them, and they never change."""

import numpy as np

from sunplan.core.arrays import (
    Floats,
    fill_nan,
    first_present,
    nan_mean,
    nan_quantile,
    nan_quantiles,
    nan_weighted_quantiles,
)
from sunplan.forecast.features.base import Features
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.features.days_off import days_off
from sunplan.forecast.features.lags import HISTORY_DAYS, IssueCalendar, SampleIndex, decay_weights
from sunplan.forecast.features.load_weather import behind_the_meter_pv_features, temperature_features
from sunplan.schemas.base import Target

_MIN_SCALE_KW = 1e-3


def released_load_features(context: FeatureContext, samples: SampleIndex, target: Target) -> Features:
    """The features of `samples` for load or net load: calendar, lags, recent levels and temperature."""
    calendar, power_kw = context.calendar, context.readings(target).usable
    scale_kw = samples.of_day(
        np.maximum(calendar.trailing_means(np.abs(power_kw), 24 * HISTORY_DAYS)[0], _MIN_SCALE_KW)
    )
    holiday, day_off = days_off(calendar)
    alike = np.where(samples.of_day(calendar.days_before(day_off) == day_off[..., None]), 1.0, np.nan)
    same_time = samples.same_time(power_kw) / scale_kw[:, None]
    time_grid = calendar.snapshot.time_grid
    columns = {
        "hour": time_grid.minute_of_day[samples.steps] / 60,
        "weekday": time_grid.weekday[samples.steps].astype(float),
        "holiday": samples.of_day(holiday),
        "day_off": samples.of_day(day_off),
        "step_hours": np.full(len(samples), time_grid.hours),
    }
    columns |= _lag_features(same_time, alike, samples, power_kw, scale_kw)
    columns |= _level_features(calendar, samples, power_kw, scale_kw, day_off)
    columns |= temperature_features(context, samples, same_time)
    if target == "net":
        columns |= behind_the_meter_pv_features(context, samples, same_time, scale_kw)
    return Features(columns, scale_kw, scale_kw)


def _lag_features(
    same_time: Floats, alike: Floats, samples: SampleIndex, power_kw: Floats, scale_kw: Floats
) -> dict[str, Floats]:
    """Statistics of the load at this time of day: lately, on days of the same kind and on the same weekday.

    `same_time` is in multiples of `scale_kw`, and `alike` is 1 on days of the sample's kind (working day or day off)
    and NaN on the others. Both are (samples, HISTORY_DAYS). `power_kw` is (sites, steps).
    """
    around = samples.same_hours(power_kw) / scale_kw[:, None]
    usual = nan_mean(same_time, decay_weights(14))
    low, lower, median, upper, high = nan_quantiles(same_time, 0.1, 0.25, 0.5, 0.75, 0.9)
    weekly = same_time[:, 6::7]
    # Habits shift by up to an hour, so the neighbouring hours count too, at half the weight.
    nearby = np.hstack([same_time, *(samples.same_time(power_kw, shift) / scale_kw[:, None] for shift in (-1, 1))])
    similarity = 1 + np.nan_to_num(alike) + (np.arange(HISTORY_DAYS) % 7 == 6)
    slow_decay, quick_decay = (
        np.hstack([similarity * decay_weights(days) * share for share in (1, 0.5, 0.5)]) for days in (8, 3)
    )
    habit_lower, habit, habit_upper = nan_weighted_quantiles(nearby, slow_decay, 0.3, 0.5, 0.7)
    return {
        "persistence": first_present(same_time),
        "same_time_usual": usual,
        "same_time_lately": nan_mean(same_time, decay_weights(3)),
        "around_lower": habit_lower,
        "around_median": habit,
        "around_upper": habit_upper,
        "around_median_lately": nan_weighted_quantiles(nearby, quick_decay, 0.5)[0],
        "same_time_low": low,
        "same_time_lower": lower,
        "same_time_median": median,
        "same_time_upper": upper,
        "same_time_high": high,
        "same_time_median_week": nan_quantile(same_time[:, :8], 0.5),
        "same_time_median_fortnight": nan_quantile(same_time[:, :15], 0.5),
        "alike_usual": fill_nan(nan_mean(same_time * alike, decay_weights(10)), usual),
        "alike_median": fill_nan(nan_quantile(same_time * alike, 0.5), median),
        "alike_latest": fill_nan(first_present(same_time * alike), usual),
        "week_before": fill_nan(weekly[:, 0], usual),
        "weekday_mean": fill_nan(nan_mean(weekly), usual),
        "weekday_median": fill_nan(nan_quantile(weekly, 0.5), median),
        "around_latest": first_present(around),
        "around_lately": nan_mean(around, decay_weights(3)),
        "around_usual": nan_mean(around, decay_weights(14)),
        "around_alike": fill_nan(nan_mean(around * alike, decay_weights(10)), usual),
        "around_weekday": fill_nan(nan_mean(around[:, 6::7]), usual),
    }


def _level_features(
    calendar: IssueCalendar, samples: SampleIndex, power_kw: Floats, scale_kw: Floats, day_off: Floats
) -> dict[str, Floats]:
    """The level of the latest readings, and how far it lies from the usual level at that time of day."""
    lengths = (1, 3, 6, 12, 24, 72, 168)
    means = dict(zip(lengths, calendar.trailing_means(power_kw, *lengths), strict=True))
    columns = {f"last_{hours}h": means[hours] for hours in (1, 6, 24, 72, 168)}
    columns["lowest_lately"] = -nan_mean(calendar.days_read(calendar.daily_max(-power_kw)), decay_weights(1))
    eve_off = calendar.days_before(day_off)[..., 0]
    comparable = calendar.days_before(eve_off) == eve_off[..., None]
    for hours in (3, 12, 24):
        level = means[hours]
        columns[f"surprise_{hours}h"] = level - nan_mean(
            np.where(comparable, calendar.days_before(level), np.nan)[..., :21]
        )
    return {name: samples.of_day(daily) / scale_kw for name, daily in columns.items()}
