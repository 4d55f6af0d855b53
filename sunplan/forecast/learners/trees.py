"""A random forest and gradient-boosted trees, both grown by XGBoost, whose files need no pickle."""

from dataclasses import dataclass

import numpy as np
import xgboost as xgb
from scipy.stats import norm

from sunplan.forecast.features import direction_of
from sunplan.forecast.learners.base import LEVELS, Lesson, Spread, Tuning
from sunplan.forecast.learners.linear import Linear, fit_linear
from sunplan.known import Floats

_BINS = 32
_COMMON = {"max_bin": _BINS, "subsample": 0.63, "seed": 0, "verbosity": 0}
# The corner of the pinball loss is rounded over this share of a row's standard deviation.
_ROUNDING = 0.15


@dataclass(frozen=True)
class Forest:
    trees: xgb.Booster
    spread: Spread

    def predict(self, matrix: Floats) -> Floats:
        return self.spread.around(self.trees.inplace_predict(matrix).astype(float))


@dataclass(frozen=True)
class Boosted:
    """Trees that correct a linear model, which carries the forecast beyond the range that trees have seen."""

    base: Linear
    mean_trees: xgb.Booster
    quantile_trees: xgb.Booster  # one tree serves all quantiles; its last feature is the base's mean

    def predict(self, matrix: Floats) -> Floats:
        base = self.base.predict(matrix)
        mean = self.mean_trees.inplace_predict(matrix, base_margin=base[:, 0])
        quantiles = self.quantile_trees.inplace_predict(np.column_stack([matrix, base[:, 0]]), base_margin=base[:, 1:])
        return np.column_stack([mean, quantiles]).astype(float)


def fit_forest(lesson: Lesson, tuning: Tuning) -> Forest:
    settings = {"num_parallel_tree": 40, "max_depth": 8, "eta": 1, "colsample_bynode": 0.25, "min_child_weight": 30}
    rows = xgb.QuantileDMatrix(lesson.matrix, lesson.outcome, weight=lesson.mean_weights, max_bin=_BINS)
    trees = xgb.train(_COMMON | settings, rows, 1)
    return Forest(trees, Spread.of(trees.inplace_predict(lesson.matrix), lesson))


def fit_boosted(lesson: Lesson, tuning: Tuning) -> Boosted:
    linear = lesson.learn(fit_linear, tuning)
    base = linear.predict(lesson.matrix)
    return Boosted(linear, _mean_trees(lesson, tuning, base[:, 0]), _quantile_trees(lesson, tuning, base))


def _mean_trees(lesson: Lesson, tuning: Tuning, base: Floats) -> xgb.Booster:
    settings = {
        "max_depth": tuning.depth,
        "eta": tuning.learning_rate,
        "min_child_weight": tuning.leaf_rows,
        "colsample_bytree": tuning.feature_share,
        "monotone_constraints": tuple(direction_of(name) for name in lesson.names),
    }
    rows = xgb.QuantileDMatrix(
        lesson.matrix, lesson.outcome, weight=lesson.mean_weights, base_margin=base, max_bin=_BINS
    )
    return xgb.train(_COMMON | settings, rows, tuning.rounds)


def _quantile_trees(lesson: Lesson, tuning: Tuning, base: Floats) -> xgb.Booster:
    """Boosts a smoothed pinball loss, which is several times quicker than XGBoost's exact one.

    The curvature is that of a normal distribution as wide as the base's band, so steps suit each row's spread.
    """
    outcome, weights = (column[:, None].astype(np.float32) for column in (lesson.outcome, lesson.quantile_weights))
    deviation = (base[:, -1:] - base[:, 1:2]) / (2 * norm.ppf(LEVELS[-1]))
    deviation = np.maximum(deviation, 0.1 * deviation.mean() + 1e-4).astype(np.float32)
    curvature = (weights * norm.pdf(norm.ppf(LEVELS)) / deviation).astype(np.float32)
    weights, curvature = weights / curvature.mean(), curvature / curvature.mean()
    offsets = (0.5 - LEVELS).astype(np.float32)

    def objective(quantiles: np.ndarray, _: xgb.DMatrix) -> tuple[np.ndarray, np.ndarray]:
        return weights * (0.5 * np.tanh((quantiles - outcome) / (_ROUNDING * deviation)) + offsets), curvature

    settings = {
        "multi_strategy": "multi_output_tree",
        "max_depth": tuning.depth,
        "eta": 2.5 * tuning.learning_rate,
        "min_child_weight": 4 * tuning.leaf_rows,
        "colsample_bytree": tuning.feature_share,
    }
    matrix, outcomes = np.column_stack([lesson.matrix, base[:, 0]]), np.repeat(outcome, len(LEVELS), axis=1)
    rows = xgb.QuantileDMatrix(matrix, outcomes, base_margin=base[:, 1:], max_bin=_BINS)
    return xgb.train(_COMMON | settings, rows, tuning.quantile_rounds, obj=objective)
