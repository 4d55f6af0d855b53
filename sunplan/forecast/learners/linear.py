"""Ridge regression."""

from dataclasses import dataclass

import numpy as np

from sunplan.forecast.features import direction_of
from sunplan.forecast.learners.base import Lesson, Spread, Tuning
from sunplan.known import Floats

_PENALTY = 0.05


@dataclass(frozen=True)
class Linear:
    low: Floats
    high: Floats
    slopes: Floats
    intercept: float
    spread: Spread

    def mean(self, matrix: Floats) -> Floats:
        return (np.clip(matrix, self.low, self.high) * self.slopes).sum(axis=1) + self.intercept

    def predict(self, matrix: Floats) -> Floats:
        return self.spread.around(self.mean(matrix))


def fit_linear(lesson: Lesson, tuning: Tuning) -> Linear:
    from sklearn.linear_model import Ridge

    # A line through one season's temperatures says nothing of the next; one through past output does.
    low, high = np.quantile(lesson.matrix, [0.002, 0.998], axis=0).astype(float)
    trusted = np.array([direction_of(name) > 0 for name in lesson.names])
    low, high = np.where(trusted, -1e3, low), np.where(trusted, 1e3, high)
    matrix = np.clip(lesson.matrix, low, high)
    deviation = matrix.std(axis=0) + 1e-3
    ridge = Ridge(alpha=_PENALTY * len(matrix)).fit(matrix / deviation, lesson.outcome, lesson.mean_weights)
    slopes, intercept = ridge.coef_ / deviation, float(ridge.intercept_)
    return Linear(low, high, slopes, intercept, Spread.of(matrix @ slopes + intercept, lesson))
