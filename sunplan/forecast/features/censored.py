"""Estimating what a roof could have given in the steps in which it was curtailed.

A curtailed reading is a lower bound. Leaving it out would keep only the dull steps, and taking it as it is would shrink
the site. So each site gets a censored (Tobit) regression of its output on the physical model's, fitted by expectation
maximisation, and each curtailed step gets a draw from above its reading. Draws keep the spread that means would lose.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from sunplan.core.arrays import Flags, Floats, fill_nan
from sunplan.forecast.features.physical import SolarProfiles

# The prior is the nameplate: coefficients of the clear-sky and the physical output, and the error's standard deviation.
_PRIOR_COEFFICIENTS, _PRIOR_STD = np.array([0.1, 0.87]), 0.2
_PRIOR_SHARE = 0.01  # its weight, as a share of that of all steps
_USUAL_CLEARNESS = 0.75  # stands in for the physical model where there is no weather
_MOST_STEPS, _ITERATIONS = 2000, 40
_LEAST_STD, _ABOVE_READINGS = 0.02, 1.1


def with_estimates(pv_kw: Floats, curtailed: Flags, solar: SolarProfiles, levels: Mapping[int, Floats]) -> Floats:
    """`pv_kw` with an estimate in each `curtailed` step that has a reading. All arrays are (sites, steps).

    `levels` has uniform random numbers, (steps,), for each row with curtailed steps. They pick the estimates.
    """
    estimated = pv_kw.copy()
    for row, level in levels.items():
        steps = np.flatnonzero(~np.isnan(pv_kw[row]) & (solar.clear_kw[row] > 0))
        reference_kw, clear_kw = solar.reference_kw[row, steps], solar.clear_kw[row, steps]
        physical_kw = fill_nan(solar.physical_kw[row, steps], _USUAL_CLEARNESS * clear_kw)
        design, read = (
            np.column_stack([clear_kw, physical_kw]) / reference_kw[:, None],
            pv_kw[row, steps] / reference_kw,
        )
        if not (is_bound := curtailed[row, steps]).any():
            continue
        # Dawn and dusk say little about noon.
        weights, few = (clear_kw / solar.kwp[row, steps]) ** 2, slice(None, None, len(steps) // _MOST_STEPS + 1)
        coefficients, std = _fit(design[few], read[few], is_bound[few], weights[few])
        mean = design @ coefficients
        drawn = mean - std * ndtri(np.maximum(level[steps] * ndtr((mean - read) / std), 1e-12))
        size = min(coefficients.sum() + std / 2, _largest_size(design[:, 0], read, weights))
        most = size * design.max(axis=1)
        estimated[row, steps[is_bound]] = (np.maximum(np.minimum(drawn, most), read) * reference_kw)[is_bound]
    return estimated


def _largest_size(clear: Floats, read: Floats, weights: Floats) -> float:
    """The most that the size can be, as a multiple of the nameplate: 1, unless readings under a high sun show more."""
    is_high = weights >= 0.25 * weights.max()
    return max(_ABOVE_READINGS * float(np.quantile(read[is_high] / clear[is_high], 0.98)), 1.0)


def _fit(design: Floats, read: Floats, is_bound: Flags, weights: Floats) -> tuple[Floats, float]:
    """The coefficients, (2,), and the standard deviation of a regression in which some of `read` are lower bounds."""
    weights = weights / weights.sum()
    inverse = np.linalg.inv(design.T @ (design * weights[:, None]) + _PRIOR_SHARE * np.eye(design.shape[1]))
    coefficients, std = _PRIOR_COEFFICIENTS, _PRIOR_STD
    for _ in range(_ITERATIONS):
        mean = design @ coefficients
        z = np.clip((read - mean) / std, -30, 30)
        # The mean and the variance of a normal distribution above z.
        hazard = np.exp(-(z**2) / 2 - log_ndtr(-z)) / np.sqrt(2 * np.pi)
        expected = np.where(is_bound, np.maximum(mean + std * hazard, read), read)
        variance = is_bound * std**2 * np.maximum(1 + z * hazard - hazard**2, 0)
        coefficients = inverse @ (design.T @ (weights * expected) + _PRIOR_SHARE * _PRIOR_COEFFICIENTS)
        squares = weights @ ((expected - design @ coefficients) ** 2 + variance)
        std = max(np.sqrt((squares + _PRIOR_SHARE * _PRIOR_STD**2) / (1 + _PRIOR_SHARE)), _LEAST_STD)
    return coefficients, std
