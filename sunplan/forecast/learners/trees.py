"""A random forest and gradient-boosted trees, both grown by XGBoost, whose files need no pickle."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.forecast.features.base import monotone_constraint
from sunplan.forecast.learners.base import HyperParams, ResidualQuantiles, TrainingMatrix
from sunplan.forecast.learners.linear import Linear, fit_linear
from sunplan.forecast.learners.pinball import SmoothPinball
from sunplan.forecast.quantiles import LEVELS, MEAN_COLUMN, QUANTILE_COLUMNS

if TYPE_CHECKING:  # it is slow to import, and a re-plan does not need it
    import xgboost as xgb

_BINS = 32
_COMMON = {"max_bin": _BINS, "subsample": 0.63, "seed": 0, "verbosity": 0}
# The mean's trees start this far from the overall mean towards the linear model.
_LINEAR_WEIGHT = 0.3
# The quantiles mix two estimates that err differently: the quantile trees', and the mean's residual quantiles.
_QUANTILE_TREES_WEIGHT = 0.6


@dataclass(frozen=True)
class Forest:
    """A random forest for the mean, with quantiles from its residuals."""

    trees: "xgb.Booster"
    residual_quantiles: ResidualQuantiles

    def predict(self, matrix: Floats) -> Floats:
        """The forest's forecast, with the quantiles of its past errors: (samples, 8)."""
        return self.residual_quantiles.around(self.trees.inplace_predict(matrix).astype(float))


@dataclass(frozen=True)
class Boosted:
    """Gradient-boosted trees that start from a linear model, which extrapolates where trees cannot."""

    linear: Linear
    linear_weight: float
    offset: float
    mean_trees: "xgb.Booster"  # their base margin is `offset` plus `linear_weight` times the linear mean
    residual_quantiles: ResidualQuantiles
    quantile_trees: "xgb.Booster"  # one tree serves all quantiles; its last feature is the linear mean
    quantile_trees_weight: float

    def predict(self, matrix: Floats) -> Floats:
        """The linear forecast as the trees correct it: (samples, 8)."""
        linear_forecast = self.linear.predict(matrix)
        mean = self.mean_trees.inplace_predict(
            matrix, base_margin=self.offset + self.linear_weight * linear_forecast[:, MEAN_COLUMN]
        )
        quantiles = self.quantile_trees.inplace_predict(
            np.column_stack([matrix, linear_forecast[:, MEAN_COLUMN]]), base_margin=linear_forecast[:, QUANTILE_COLUMNS]
        )
        forecast = self.residual_quantiles.around(mean.astype(float))
        forecast[:, QUANTILE_COLUMNS] += self.quantile_trees_weight * (quantiles - forecast[:, QUANTILE_COLUMNS])
        return forecast


def fit_forest(training: TrainingMatrix, hyperparams: HyperParams) -> Forest:
    """Fit a random forest of fixed size. It has no hyperparameters to tune."""
    import xgboost as xgb

    settings = {"num_parallel_tree": 30, "max_depth": 8, "eta": 1, "colsample_bynode": 0.25, "min_child_weight": 30}
    rows = xgb.QuantileDMatrix(training.matrix, training.y, weight=training.mean_weights, max_bin=_BINS)
    trees = xgb.train(_COMMON | settings, rows, 1)
    return Forest(trees, ResidualQuantiles.of(trees.inplace_predict(training.matrix), training))


def fit_boosted(training: TrainingMatrix, hyperparams: HyperParams) -> Boosted:
    """Fit a linear model, then one set of boosted trees for the mean and one for the quantiles."""
    linear = training.fit_once(fit_linear, HyperParams())
    linear_forecast = linear.predict(training.matrix)
    offset = (1 - _LINEAR_WEIGHT) * float(np.average(training.y, weights=training.mean_weights))
    mean_trees = _mean_trees(training, hyperparams, margin := offset + _LINEAR_WEIGHT * linear_forecast[:, MEAN_COLUMN])
    residual_quantiles = ResidualQuantiles.of(mean_trees.inplace_predict(training.matrix, base_margin=margin), training)
    return Boosted(
        linear=linear,
        linear_weight=_LINEAR_WEIGHT,
        offset=offset,
        mean_trees=mean_trees,
        residual_quantiles=residual_quantiles,
        quantile_trees=_quantile_trees(training, hyperparams, linear_forecast),
        quantile_trees_weight=_QUANTILE_TREES_WEIGHT,
    )


def _mean_trees(training: TrainingMatrix, hyperparams: HyperParams, margin: Floats) -> "xgb.Booster":
    import xgboost as xgb

    settings = _settings(hyperparams) | {
        "monotone_constraints": tuple(monotone_constraint(name) for name in training.names)
    }
    weights = training.mean_weights
    rows = xgb.QuantileDMatrix(training.matrix, training.y, weight=weights, base_margin=margin, max_bin=_BINS)
    return xgb.train(settings, rows, round(hyperparams.rounds * max(_rounds_factor(training), 1)))


def _quantile_trees(training: TrainingMatrix, hyperparams: HyperParams, linear_forecast: Floats) -> "xgb.Booster":
    """Boost the smoothed pinball loss for all quantiles at once, from `linear_forecast`, (samples, 8)."""
    import xgboost as xgb

    pinball = SmoothPinball(training, linear_forecast[:, QUANTILE_COLUMNS])
    curvature = pinball.row_curvature * pinball.density
    settings = _settings(hyperparams) | {"multi_strategy": "multi_output_tree"}
    settings |= {"eta": 1.7 * hyperparams.learning_rate, "min_child_weight": 6 * hyperparams.leaf_rows}
    matrix, labels = (
        np.column_stack([training.matrix, linear_forecast[:, MEAN_COLUMN]]),
        np.tile(training.y[:, None], len(LEVELS)),
    )
    rows = xgb.QuantileDMatrix(matrix, labels, base_margin=linear_forecast[:, QUANTILE_COLUMNS], max_bin=_BINS)
    rounds = max(round(hyperparams.quantile_rounds * _rounds_factor(training)), 1)
    return xgb.train(settings, rows, rounds, obj=lambda quantiles, _: (pinball.gradient(quantiles), curvature))


def _settings(hyperparams: HyperParams) -> dict[str, object]:
    return _COMMON | {
        "max_depth": hyperparams.depth,
        "eta": hyperparams.learning_rate,
        "min_child_weight": hyperparams.leaf_rows,
        "colsample_bytree": hyperparams.feature_share,
    }


def _rounds_factor(training: TrainingMatrix) -> float:
    """The factor on the number of boosting rounds. It counts site-days, since a day's steps are correlated."""
    return min((training.site_days / 1000) ** 0.5, 3.0)
