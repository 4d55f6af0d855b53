"""Diagnostics of the candidates beyond their holdout scores: learning curve, errors by season, feature importance."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.forecast.learners.families import FAMILIES, ModelSpec
from sunplan.forecast.model import Model
from sunplan.forecast.quantiles import MEAN_COLUMN
from sunplan.forecast.training.dataset import Dataset
from sunplan.forecast.training.fitting import ModelTrainer, columns_of, evaluate, evaluation_of
from sunplan.forecast.training.search import folds
from sunplan.forecast.training.selection import ModelSelection

_FOLD_ROWS = 6000
_SHUFFLED_ROWS = 300


@dataclass(frozen=True)
class LearningCurvePoint:
    """The MAE of a model that was fitted to so many days, in per cent of site size."""

    days: int
    training_mae: float
    holdout_mae: float


@dataclass
class Diagnosis:
    """The diagnostics of one candidate. Errors and importances are in per cent of site size."""

    learning_curve: list[LearningCurvePoint] = field(default_factory=list)
    mae_by_season: dict[str, float] = field(default_factory=dict)
    importance: dict[str, float] = field(default_factory=dict)  # by feature


def diagnose(selection: ModelSelection, specs: Collection[ModelSpec]) -> dict[ModelSpec, Diagnosis]:
    """Diagnose some candidates on expanding folds, whose out-of-sample forecasts also cover the seasons."""
    # A pretrained model has forecast the holdout alone.
    specs = [spec for spec in specs if not FAMILIES[spec.family].pretrained_features]
    diagnoses = {spec: Diagnosis() for spec in specs}
    forecasts = {spec: [selection.candidates[spec].evaluation.forecast_kw] for spec in specs}
    sample, unseen = selection.training.sample(_FOLD_ROWS), selection.holdout
    for earlier, later in folds(sample):
        trainer, unseen = ModelTrainer(selection.target, earlier, selection.until), unseen + later
        for spec, diagnosis in diagnoses.items():
            model = trainer.fit(spec)
            forecasts[spec].append(evaluation_of(model, later).forecast_kw)
            diagnosis.learning_curve.append(_learning_curve_point(model, earlier, selection.holdout))
    for spec, diagnosis in diagnoses.items():
        model = selection.candidates[spec].model
        diagnosis.learning_curve.append(_learning_curve_point(model, sample, selection.holdout))
        diagnosis.mae_by_season = evaluate(selection.target, np.vstack(forecasts[spec]), unseen).mae_by_season()
        diagnosis.importance = _importance(model, selection.holdout.sample(_SHUFFLED_ROWS))
    return diagnoses


def _learning_curve_point(model: Model, training: Dataset, holdout: Dataset) -> LearningCurvePoint:
    seen, unseen = (evaluation_of(model, rows.sample(_FOLD_ROWS // 2)).metrics()["mae"] for rows in (training, holdout))
    return LearningCurvePoint(days=len(np.unique(training.day)), training_mae=seen, holdout_mae=unseen)


def _importance(model: Model, dataset: Dataset) -> dict[str, float]:
    """Permutation importance: how far the forecast moves, in per cent of site size, when a feature is shuffled."""
    columns, order = columns_of(dataset), np.random.default_rng(0).permutation(len(dataset))
    weights = 100 * dataset.scale_kw / dataset.size_kw

    def mean_forecast(changed: dict[str, Floats]) -> Floats:
        return model.predict_kw(columns | changed, weights)[:, MEAN_COLUMN]

    usual = mean_forecast({})
    return {name: float(np.abs(mean_forecast({name: columns[name][order]}) - usual).mean()) for name in model.features}
