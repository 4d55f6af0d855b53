"""A Gaussian copula over time, for the errors of quantile forecasts.

A value's place among its quantiles is turned into a z-score. Z-scores stay alike for hours, so they are drawn with that
correlation, and those of the latest readings shift and narrow those to come (Gaussian process regression).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky
from scipy.special import ndtri

from sunplan.core.arrays import Floats
from sunplan.schemas.columns import QUANTILE_LEVELS

Z_SCORES = ndtri(QUANTILE_LEVELS)
WIDEST_Z_SCORE = 2.2


@dataclass(frozen=True)
class CorrelationKernel:
    """The correlation of z-scores over time: a share that decays slowly, one that decays fast, and noise."""

    slow: float
    slow_hours: float
    fast: float
    fast_hours: float
    seed: int

    def between(self, hours: NDArray[np.floating], other_hours: NDArray[np.floating]) -> Floats:
        """The matrix of correlations between two sets of times."""
        apart = np.abs(hours[:, None] - other_hours)
        lasting = self.slow * np.exp(-apart / self.slow_hours) + self.fast * np.exp(-apart / self.fast_hours)
        return np.where(apart == 0, 1, lasting)


PV_KERNEL = CorrelationKernel(0.4, 48, 0.55, 2.5, seed=1)
# Under a peak charge only the dullest hours matter, and those last longer than others do.
DULL_PV_KERNEL = CorrelationKernel(0.6, 24, 0.35, 2.5, seed=1)
# A roof that may be off is so for the whole day, or not at all.
OUTAGE_KERNEL = CorrelationKernel(0.995, 1000, 0.0, 1, seed=1)
LOAD_KERNEL = CorrelationKernel(0.15, 36, 0.75, 1.7, seed=2)


@lru_cache(maxsize=512)
def correlated_z_scores(count: int, steps: int, hours: float, kernel: CorrelationKernel) -> Floats:
    """Seeded z-scores by scenario and step, spread evenly at every step so that a few scenarios stand for many."""
    times = hours * np.arange(steps)
    draws = np.random.default_rng(kernel.seed).standard_normal((steps, count // 2))
    draws = (cholesky(kernel.between(times, times), lower=True) @ draws).T
    return ndtri((np.vstack([draws, -draws]).argsort(axis=0).argsort(axis=0) + 0.5) / count)


def from_z_scores(quantiles: Floats, z_scores: Floats) -> Floats:
    """Linear between the quantiles' z-scores, and beyond the outer ones."""
    position = np.interp(z_scores, Z_SCORES, np.arange(len(Z_SCORES)))
    cell = np.minimum(position.astype(np.intp), len(Z_SCORES) - 2)
    share = (np.clip(z_scores, -WIDEST_Z_SCORE, WIDEST_Z_SCORE) - Z_SCORES[cell]) / np.diff(Z_SCORES)[cell]
    cell = cell.reshape(-1, *cell.shape[-2:])
    below, above = (np.take_along_axis(quantiles, cell + shift, axis=1) for shift in (0, 1))
    return below + share * (above - below)


def to_z_scores(quantiles: Floats, values: Floats) -> Floats:
    """NaN where the forecast left no doubt, as for PV at night: such a reading says nothing about later ones."""
    widths = np.diff(quantiles, axis=1)
    shares = (values[:, None] - quantiles[:, :-1]) / np.maximum(widths, 1e-9)
    shares = np.where((widths == 0) & (shares == 0), 0.5, shares)
    low, high = np.zeros((len(Z_SCORES) - 1, 1)), np.ones((len(Z_SCORES) - 1, 1))
    low[0], high[-1] = -np.inf, np.inf
    z_scores = Z_SCORES[0] + (np.clip(shares, low, high) * np.diff(Z_SCORES)[:, None]).sum(axis=1)
    return np.where(widths.sum(axis=1) > 0, np.clip(z_scores, -WIDEST_Z_SCORE, WIDEST_Z_SCORE), np.nan)


def coming_z_scores(z_scores: Floats, span: slice, hours: float, kernel: CorrelationKernel) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of the coming z-scores, given those seen."""
    steps = np.flatnonzero(~np.isnan(z_scores).all(axis=0))
    # Most sites have readings in the same steps, and so share their weights.
    seen, like = np.unique(~np.isnan(z_scores[:, steps]), axis=0, return_inverse=True)
    among = kernel.between(hours * steps, hours * steps) * seen[:, None] * seen[..., None]
    among[:, np.arange(len(steps)), np.arange(len(steps))] = 1
    ahead = kernel.between(hours * steps, hours * np.arange(span.start, span.stop)) * seen[..., None]
    weights = np.linalg.solve(among, ahead)
    shift = (weights[like] * np.nan_to_num(z_scores[:, steps, None])).sum(axis=1)
    return shift, np.sqrt(1 - (weights * ahead).sum(axis=1))[like]
