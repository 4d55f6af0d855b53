"""Fitting a model to a dataset, evaluating it on another, and calibrating its quantiles."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from sunplan.core.arrays import Floats, fill_nan, nan_quantiles
from sunplan.forecast.features.base import ANALOG_QUANTILES, CHRONOS_QUANTILES
from sunplan.forecast.learners.base import TrainingMatrix
from sunplan.forecast.learners.families import FAMILIES, ModelSpec
from sunplan.forecast.metrics import ForecastEvaluation
from sunplan.forecast.model import Model
from sunplan.forecast.quantiles import LEVELS, MEDIAN, QUANTILE_COLUMNS
from sunplan.forecast.training.dataset import Dataset
from sunplan.schemas.base import Target

_HALF_LIFE_DAYS = 90
# Old rows keep this weight, since last year's season comes round again.
_MIN_RECENCY = 0.15
# Steps closer together than this are nearly redundant, so a large dataset is thinned.
_DISTINCT_MINUTES, _THIN_ABOVE_ROWS = 30, 10_000
# Learners ask for these features by name, so they stay even if they are constant.
_BASELINES = ("persistence", "physical", *ANALOG_QUANTILES)
# With fewer days than this to go by, calibration goes only part of the way.
_CALIBRATION_DAYS = 10


class ModelTrainer:
    """Fits models to one dataset, which is imputed and weighted once for them all."""

    def __init__(self, target: Target, dataset: Dataset, until: datetime) -> None:
        if len(dataset) > _THIN_ABOVE_ROWS:
            # Use the hash's later digits, since its first ones chose the subsample.
            dataset = dataset[dataset.sample_hash * 2**20 % 1 < dataset.step_minutes / _DISTINCT_MINUTES]
        low, median, high = nan_quantiles(dataset.matrix.T, 0, 0.5, 1)
        useful = (high > low) & ~np.isin(dataset.names, CHRONOS_QUANTILES) | np.isin(dataset.names, _BASELINES)
        age_days = (dataset.day.max() - dataset.day).astype(float)
        site = np.unique(dataset.site_id, return_inverse=True)[1]
        self._target, self._until = target, until
        self._optimistic = bool(dataset.hindsight.mean() > 0.1)
        self._impute_values = np.nan_to_num(median[useful]).astype(float)
        self._training = TrainingMatrix(
            names=tuple(np.array(dataset.names)[useful].tolist()),
            matrix=np.ascontiguousarray(fill_nan(dataset.matrix[:, useful], self._impute_values), dtype=np.float32),
            y=dataset.actual_kw / dataset.scale_kw,
            scale_weight=dataset.scale_kw / dataset.size_kw,
            recency=np.maximum(0.5 ** (age_days / _HALF_LIFE_DAYS), _MIN_RECENCY),
            site_days=len(np.unique(site * (age_days.max() + 1) + age_days)),
        )

    def fit(self, spec: ModelSpec) -> Model:
        """Fit a model, whose quantiles are not yet calibrated."""
        pretrained = FAMILIES[spec.family].pretrained_features
        return Model(
            target=self._target,
            spec=spec,
            features=list(pretrained or self._training.names),
            impute_values=np.ones(len(pretrained)) if pretrained else self._impute_values,
            learner=self._training.fit_once(FAMILIES[spec.family].fit, spec.hyperparams),
            conformal_scale=np.ones(len(LEVELS)),
            trained_until=self._until,
            optimistic=self._optimistic and not pretrained,
        )


def columns_of(dataset: Dataset) -> dict[str, Floats]:
    """The features of a dataset by name, each (samples,)."""
    return dict(zip(dataset.names, dataset.matrix.T, strict=True))


def evaluation_of(model: Model, dataset: Dataset) -> ForecastEvaluation:
    """Forecast the samples of `dataset` with `model`, and set the forecasts beside the readings."""
    return evaluate(model.target, model.predict_kw(columns_of(dataset), dataset.scale_kw), dataset)


def evaluate(target: Target, forecast_kw: Floats, dataset: Dataset) -> ForecastEvaluation:
    """Set a forecast matrix in kW, (samples, 8), beside the readings of `dataset`."""
    return ForecastEvaluation(
        forecast_kw=forecast_kw,
        actual_kw=dataset.actual_kw,
        size_kw=dataset.size_kw,
        persistence_kw=columns_of(dataset)["persistence"] * dataset.scale_kw,
        local=dataset.local,
        southern=dataset.southern,
        daylight=dataset.daylight,
        banded=dataset.daylight if target == "pv" and dataset.daylight.any() else np.ones(len(dataset), dtype=bool),
    )


def calibrated(model: Model, holdout: ForecastEvaluation) -> Model:
    """A copy of `model` with split conformal calibration of its prediction intervals.

    Each interval is scaled about the median until it covers its nominal share of `holdout`. Both sides move together,
    since a few weeks' bias says little about the next.
    """
    quantiles, actual = holdout.forecast_kw[holdout.banded, QUANTILE_COLUMNS], holdout.actual_kw[holdout.banded]
    residual, min_width = actual - quantiles[:, MEDIAN], 1e-4 * holdout.size_kw[holdout.banded]
    half_width = np.maximum(np.abs(quantiles - quantiles[:, [MEDIAN]]), min_width[:, None])
    days, conformal_scale = len(holdout.daily_pinball()), np.ones(len(LEVELS))
    # The usual allowance for a finite sample. PV sites share their weather, so there a whole day counts as one draw.
    draws = days if model.target == "pv" else max(days, len(actual) // 24)
    for low in range(MEDIAN):
        high = -1 - low
        share = LEVELS[high] - LEVELS[low]
        share = min(share * (1 + 1 / draws), (1 + share) / 2)
        needed = np.quantile(np.abs(residual) / np.where(residual < 0, half_width[:, low], half_width[:, high]), share)
        conformal_scale[[low, high]] = np.clip(needed, 0.5, 4) ** min(days / _CALIBRATION_DAYS, 1)
    return replace(model, conformal_scale=conformal_scale)
