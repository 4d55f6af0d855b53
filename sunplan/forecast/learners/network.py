"""A small neural network that corrects the analog ensemble of load, trained on the pinball loss.

Its inputs and outputs are measured from the ensemble's median, in units of the ensemble's spread. One network thus
serves a steady night and a busy noon, and with little to learn from it returns the ensemble as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.forecast.features.base import ANALOG_QUANTILES, monotone_constraint
from sunplan.forecast.learners.base import HyperParams, TrainingMatrix
from sunplan.forecast.quantiles import LEVELS, MEAN_COLUMN, MEDIAN, QUANTILE_COLUMNS, QUANTILE_SHARES

_HIDDEN_UNITS, _BATCH_ROWS = 48, 256
_LEARNING_RATE, _WEIGHT_DECAY = 0.007, 0.1
# Gaussian noise on the standardised inputs, which keeps the network from learning single days by heart.
_INPUT_NOISE = 0.5
_MIN_SPREAD = 0.03
# With so many site-days to learn from, half of the correction is applied.
_HALF_TRUST_SITE_DAYS = 100
# In spreads. A one-off load pulls the mean no harder than an error of this size.
_MAX_ERROR = 6


@dataclass(frozen=True)
class Network:
    """A network with one hidden layer of rectified units, beside which the inputs also reach the output directly."""

    names: list[str]  # of the features
    input_mean: Floats  # (inputs,), like the next
    input_std: Floats
    hidden_weights: Floats  # (inputs + 1, hidden units); the last input is a constant
    output_weights: Floats  # (inputs + 1 + hidden units, 8)

    def predict(self, matrix: Floats) -> Floats:
        """The analog ensemble as the network corrects it: (samples, 8)."""
        inputs, analogs, spread = _relative_to_analogs(matrix, self.names)
        units = _units(_design(inputs, self.input_mean, self.input_std), self.hidden_weights.astype(np.float32))
        # Absences are too rare to learn from, so the ensemble's own account of one stands.
        if "empty" in self.names:
            spread = spread * (1 - matrix[:, self.names.index("empty")])
        return analogs + spread[:, None] * (units @ self.output_weights)


def fit_network(training: TrainingMatrix, hyperparams: HyperParams) -> Network:
    """Fit the network by AdamW, on batches that are drawn in proportion to the samples' weights."""
    inputs, analogs, spread = _relative_to_analogs(training.matrix, training.names)
    mean, std = inputs.mean(axis=0, dtype=float), inputs.std(axis=0, dtype=float) + 0.05
    residuals = ((training.y[:, None] - analogs) / spread[:, None]).astype(np.float32)
    steps = int(np.clip(20 * training.site_days**0.5, 100, 1500))
    hidden, output = _descend(_design(inputs, mean, std), residuals, training.quantile_weights * spread, steps)
    trust = training.site_days / (training.site_days + _HALF_TRUST_SITE_DAYS)
    return Network(list(training.names), mean, std, hidden.astype(float), trust * output.astype(float))


def _relative_to_analogs(matrix: Floats, names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
    """The network's inputs, (samples, features + 2), the ensemble's forecast, (samples, 8), and its spread."""
    quantiles = matrix[:, [names.index(name) for name in ANALOG_QUANTILES]]
    median, spread = quantiles[:, MEDIAN], np.abs(quantiles[:, -2] - quantiles[:, 1]) / 2 + _MIN_SPREAD
    is_level = np.array([monotone_constraint(name) > 0 for name in names])
    is_power = is_level | [name.startswith(("excess", "scatter")) or name.endswith("_effect") for name in names]
    inputs = np.where(is_power, np.arcsinh((matrix - is_level * median[:, None]) / spread[:, None]), matrix)
    analogs = np.column_stack([quantiles @ QUANTILE_SHARES, quantiles])
    return np.column_stack([inputs, np.log(spread), np.arcsinh(5 * median)]), analogs, spread


def _design(inputs: Floats, mean: Floats, std: Floats) -> np.ndarray:
    """The standardised inputs, clipped so that nothing is extrapolated far, then a column of ones."""
    design = np.ones((len(inputs), len(mean) + 1), dtype=np.float32)
    design[:, :-1] = np.clip((inputs - mean.astype(np.float32)) / std.astype(np.float32), -4, 4)
    return design


def _units(design: np.ndarray, hidden_weights: np.ndarray) -> np.ndarray:
    """What the output layer sees: the inputs, then the hidden units."""
    return np.hstack([design, np.maximum(design @ hidden_weights, 0)])


def _descend(design: np.ndarray, residuals: np.ndarray, weights: Floats, steps: int) -> list[np.ndarray]:
    """The hidden and output weights that fit `residuals`, (samples, 8), by the Huber loss and the pinball loss."""
    random, inputs, levels = np.random.default_rng(0), design.shape[1], LEVELS.astype(np.float32)
    hidden = random.standard_normal((inputs, _HIDDEN_UNITS), dtype=np.float32) * 0.5 / inputs**0.5
    output = np.zeros((inputs + _HIDDEN_UNITS, residuals.shape[1]), dtype=np.float32)
    # Drawing fresh noise would take longer than the step itself.
    noise = _INPUT_NOISE * random.standard_normal((16 * _BATCH_ROWS, inputs), dtype=np.float32)
    noise[:, -1] = 0
    optimisers = _AdamW(hidden, _LEARNING_RATE), _AdamW(output, 0.3 * _LEARNING_RATE)
    for step, rows in enumerate(random.choice(len(design), (steps, _BATCH_ROWS), p=weights / weights.sum(dtype=float))):
        first = random.integers(len(noise) - _BATCH_ROWS)
        units = _units(design[rows] + noise[first : first + _BATCH_ROWS], hidden)
        slope = units @ output - residuals[rows]
        slope[:, MEAN_COLUMN] = 0.3 * np.clip(slope[:, MEAN_COLUMN], -_MAX_ERROR, _MAX_ERROR)
        slope[:, QUANTILE_COLUMNS] = (slope[:, QUANTILE_COLUMNS] > 0) - levels
        gradients = units[:, :inputs].T @ (slope @ output[inputs:].T * (units[:, inputs:] > 0)), units.T @ slope
        for optimiser, gradient in zip(optimisers, gradients, strict=True):
            optimiser.step(gradient, pace=min((step + 1) / 20, 1) * (1 - step / steps))
    return [hidden, output]


class _AdamW:
    """Adam with decoupled weight decay, which changes `weights` in place."""

    def __init__(self, weights: np.ndarray, learning_rate: float) -> None:
        self._weights, self._learning_rate, self._steps = weights, learning_rate, 0
        self._mean, self._square = np.zeros_like(weights), np.zeros_like(weights)

    def step(self, gradient: np.ndarray, pace: float) -> None:
        """Take one step, at `pace` times the learning rate."""
        self._steps += 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.01 * (gradient**2 - self._square)
        direction = self._mean / (np.sqrt(self._square / (1 - 0.99**self._steps)) + 1e-6)
        self._weights -= pace * self._learning_rate * (direction + _WEIGHT_DECAY * self._weights)
