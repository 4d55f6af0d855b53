"""The load forecast of Chronos-2, a pretrained model, as features. It needs the extra `chronos`."""

import os
from dataclasses import replace
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from sunplan.core.arrays import Flags, Floats
from sunplan.errors import SunplanError, reason_for
from sunplan.forecast.features.base import ANALOG_QUANTILES, CHRONOS_QUANTILES, Features
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.features.lags import HISTORY_DAYS, SampleIndex
from sunplan.forecast.quantiles import LEVELS
from sunplan.schemas.base import Target

CONTEXT_STEPS = 2048
_MODEL, _MODEL_VARIABLE = "amazon/chronos-2", "SUNPLAN_CHRONOS_MODEL"
_SITES_AT_ONCE = 16
_in_use = Lock()  # shards share one copy of the model, which uses all cores


class ChronosError(SunplanError):
    """Chronos-2 is not installed, or its weights cannot be loaded."""


def with_chronos(
    features: Features, context: FeatureContext, samples: SampleIndex, target: Target, wanted: Flags
) -> Features:
    """The `features` of load with `CHRONOS_QUANTILES` added.

    The model is slow, so only the `wanted` samples, (samples,), get its forecast. The others keep the analogs'.
    """
    calendar, power_kw = context.calendar, context.readings(target).usable
    quantiles = np.column_stack([features.columns[name] for name in ANALOG_QUANTILES])
    known, ends = samples.of_day(calendar.steps_known), np.append(calendar.day_starts[1:], power_kw.shape[1])
    for day, now in np.unique(np.column_stack([samples.days, known])[wanted], axis=0).tolist():
        asked = np.flatnonzero(wanted & (samples.days == day) & (known == now))
        rows, series = np.unique(samples.rows[asked], return_inverse=True)
        first = max(calendar.day_starts[max(day - HISTORY_DAYS, 0)], now - CONTEXT_STEPS)
        forecast_kw = chronos_quantiles(power_kw[rows, first:now], int(ends[day] - now))
        quantiles[asked] = forecast_kw[series, samples.steps[asked] - now] / features.scale_kw[asked, None]
    return replace(features, columns=features.columns | dict(zip(CHRONOS_QUANTILES, quantiles.T, strict=True)))


def chronos_quantiles(readings: Floats, steps: int) -> Floats:
    """The quantiles of the `steps` that follow `readings`, (series, earlier steps): (series, steps, 7)."""
    with _in_use:
        pipeline = _pipeline(os.environ.get(_MODEL_VARIABLE) or _MODEL)
        series = list(readings.astype(np.float32))
        quantiles, _ = pipeline.predict_quantiles(series, steps, LEVELS.tolist(), batch_size=_SITES_AT_ONCE)
    return np.array([own[0].numpy() for own in quantiles], dtype=float)


@cache
def _pipeline(name: str) -> Any:
    try:
        from chronos import Chronos2Pipeline
    except ImportError as error:
        raise ChronosError("the model chronos needs an extra: `pip install '.[chronos]'` in the checkout") from error
    try:
        return Chronos2Pipeline.from_pretrained(name, device_map="cpu")
    except Exception as error:  # the hub's client passes on those of its HTTP library and of each file format
        cause = reason_for(error).partition("\n")[0]
        raise ChronosError(f"{name} could not be loaded ({cause}); {_MODEL_VARIABLE} can name its folder") from error
