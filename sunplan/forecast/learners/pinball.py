"""The pinball loss with a rounded corner, so that all quantiles can be fitted together by Newton steps."""

import numpy as np
from scipy.special import ndtri

from sunplan.core.arrays import Floats
from sunplan.forecast.learners.base import TrainingMatrix
from sunplan.forecast.quantiles import LEVELS

# The corner is rounded over this share of a row's standard deviation.
_ROUNDING = 0.15
_Z_SCORES = ndtri(LEVELS)


class SmoothPinball:
    """The weighted pinball loss, smoothed as log-cosh, with its gradient and an approximate Hessian.

    For the error e = forecast - y, the level q and the smoothing width w, the loss is w/2 * log(2 cosh(e/w)) + (1/2 -
    q) e, which tends to the pinball loss as w tends to 0. The Hessian is `row_curvature`, (samples, 1), times
    `density`, (7,). That is its expectation if y is normal and as wide as the starting quantiles `start`, (samples, 7).
    """

    density = (np.exp(-(_Z_SCORES**2) / 2) / np.sqrt(2 * np.pi)).astype(np.float32)

    def __init__(self, training: TrainingMatrix, start: Floats) -> None:
        std = (start[:, -1] - start[:, 0]) / (2 * _Z_SCORES[-1])
        std = np.maximum(std, 0.1 * abs(std.mean()) + 1e-4)
        row_curvature = training.quantile_weights / std
        unit = row_curvature.mean() * self.density.mean()
        self.row_curvature, self._y, self._weights, self._width = (
            column[:, None].astype(np.float32)
            for column in (row_curvature / unit, training.y, training.quantile_weights / unit, _ROUNDING * std)
        )

    def gradient(self, quantiles: np.ndarray) -> np.ndarray:
        """The derivative of the loss by each of `quantiles`. Both are (samples, 7)."""
        slope = 0.5 * np.tanh((quantiles - self._y) / self._width) + (0.5 - LEVELS).astype(np.float32)
        return self._weights * slope

    def loss(self, quantiles: np.ndarray) -> Floats:
        """The loss of `quantiles`, (samples, 7), summed over the samples: (7,)."""
        error = quantiles - self._y
        rounded = self._width * np.logaddexp(error / self._width, -error / self._width)
        return (self._weights * (0.5 * rounded + (0.5 - LEVELS) * error)).sum(axis=0)
