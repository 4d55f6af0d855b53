"""From quantile forecasts to scenarios of PV and load, corrected by the latest readings.

This is a Gaussian copula. A value's place among its quantiles is turned into a z-score. Z-scores stay alike for hours,
so scenarios are drawn with that correlation, and the z-scores of the latest readings shift and narrow those to come
(Gaussian process regression).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.linalg import cholesky
from scipy.special import ndtri

from sunplan.core.arrays import Floats, reindex, safe_divide, to_array
from sunplan.core.sites import has_pv
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.outages import may_be_off, signs_of_life, with_new_outages
from sunplan.dispatch.profiles import Profiles
from sunplan.schemas.base import Target
from sunplan.schemas.columns import FORECAST_VALUES, QUANTILE_LEVELS
from sunplan.schemas.fleet import Site

CORRECTION_HOURS = 12
_Z_SCORES = ndtri(QUANTILE_LEVELS)
_EVEN_Z_SCORES = ndtri((np.arange(12) + 0.5) / 12)  # equally likely, to average over
_WIDEST_Z_SCORE = 2.2


@dataclass(frozen=True)
class _CorrelationKernel:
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


_PV_KERNEL = _CorrelationKernel(0.4, 48, 0.55, 2.5, seed=1)
# Under a peak charge only the dullest hours matter, and those last longer than others do.
_DULL_PV_KERNEL = _CorrelationKernel(0.6, 24, 0.35, 2.5, seed=1)
# A roof that may be off is so for the whole day, or not at all.
_OUTAGE_KERNEL = _CorrelationKernel(0.995, 1000, 0.0, 1, seed=1)
_LOAD_KERNEL = _CorrelationKernel(0.15, 36, 0.75, 1.7, seed=2)


@dataclass(frozen=True)
class QuantileForecast:
    """A shard's forecasts in kW, as (sites, statistics, steps): the mean, then the quantiles. NaN where there is none.

    Where only the grid is metered, `load` is the net load and `pv` is zero.
    """

    time_grid: TimeGrid
    pv: Floats
    load: Floats
    is_net: NDArray[np.bool_]  # (sites, steps)

    @classmethod
    def of(cls, forecasts: pl.DataFrame, sites: Sequence[Site], time_grid: TimeGrid) -> "QuantileForecast":
        """The forecasts in some rows of the `forecasts` table."""
        pv, load, net = (
            to_array(forecasts.filter(pl.col("target") == target), FORECAST_VALUES, sites, time_grid)
            for target in ("pv", "load", "net")
        )
        pv = np.where(np.isnan(pv) & ~has_pv(sites, time_grid)[:, None], 0, pv)
        is_net = ~np.isnan(net) & np.isnan(pv + load)
        return cls(time_grid, np.where(is_net, 0, pv), np.where(is_net, net, load), is_net[:, 0])

    @property
    def mean_pv_kw(self) -> Floats:
        """The expected PV: (sites, steps)."""
        return self.pv[:, 0]

    @property
    def mean_load_kw(self) -> Floats:
        """The expected load: (sites, steps)."""
        return self.load[:, 0]

    def during(self, time_grid: TimeGrid) -> "QuantileForecast":
        """The forecast on other steps, with NaN in those that it does not cover."""
        pv, load, is_net = (reindex(values, self.time_grid, time_grid) for values in (self.pv, self.load, self.is_net))
        return QuantileForecast(time_grid, pv, load, is_net == 1)

    def followed_by(self, further: "QuantileForecast") -> "QuantileForecast":
        """The forecast with that of `further` for the 24 hours after its end."""
        next_day = further.during(self.time_grid.between(self.time_grid.end, self.time_grid.end + DAY))
        pv, load, is_net = (
            np.concatenate([getattr(part, name) for part in (self, next_day)], axis=-1)
            for name in ("pv", "load", "is_net")
        )
        return QuantileForecast(self.time_grid.between(self.time_grid.start, next_day.time_grid.end), pv, load, is_net)

    def only(self, row: int) -> "QuantileForecast":
        """The forecast of one site."""
        return QuantileForecast(self.time_grid, self.pv[[row]], self.load[[row]], self.is_net[[row]])

    def at_median(self) -> "QuantileForecast":
        """The forecast with the median in place of the mean."""
        order = [1 + QUANTILE_LEVELS.index(0.5), *range(1, self.pv.shape[1])]
        return replace(self, pv=self.pv[:, order], load=self.load[:, order])


@dataclass(frozen=True)
class ScenarioSet:
    """The expected PV and load, each (sites, steps), and their equally likely (sites, scenarios, steps)."""

    pv_kw: Floats
    load_kw: Floats
    pv_scenarios_kw: Floats
    load_scenarios_kw: Floats


def sample_scenarios(
    forecast: QuantileForecast,
    time_grid: TimeGrid,
    count: int,
    readings: Profiles | None = None,
    has_peak: bool = False,
) -> ScenarioSet:
    """An even `count` of scenarios for the steps of `time_grid`.

    `readings` are (sites, steps) on the forecast's steps, which start earlier. They correct the scenarios.
    """
    span = forecast.time_grid.span(time_grid)
    pv_seen, load_seen = readings or (None, None)
    pv = forecast.pv
    if pv_seen is not None:
        pv, pv_seen = with_new_outages(pv, pv_seen, span.start, time_grid.hours)
    pv_kw, pv_scenarios_kw = _draw(
        pv, pv_seen, span, time_grid.hours, count, _DULL_PV_KERNEL if has_peak else _PV_KERNEL
    )
    if (rows := may_be_off(pv[..., span])).any():
        seen = None if pv_seen is None else signs_of_life(pv, pv_seen)[rows]
        pv_kw[rows], pv_scenarios_kw[rows] = _draw(pv[rows], seen, span, time_grid.hours, count, _OUTAGE_KERNEL)
    load_kw, load_scenarios_kw = _draw(forecast.load, load_seen, span, time_grid.hours, count, _LOAD_KERNEL)
    return ScenarioSet(
        pv_kw=pv_kw, load_kw=load_kw, pv_scenarios_kw=pv_scenarios_kw, load_scenarios_kw=load_scenarios_kw
    )


def corrected_forecast(forecast: Floats, seen: Floats, span: slice, hours: float, target: Target) -> Floats:
    """One target's forecast for the steps of `span`, given the readings before them: (sites, statistics, steps).

    `forecast` is (sites, statistics, steps) and `seen` is (sites, steps). Both start earlier than `span`.
    """
    if target != "pv":
        return np.maximum(_corrected(forecast, seen, span, hours, _LOAD_KERNEL), -np.inf if target == "net" else 0)
    forecast, seen = with_new_outages(forecast, seen, span.start, hours)
    corrected = _corrected(forecast, seen, span, hours, _PV_KERNEL)
    corrected *= _shortfall_factors(forecast[:, 1:, : span.start], seen[:, : span.start], corrected.shape[-1], hours)
    if (rows := may_be_off(forecast[..., span])).any():
        corrected[rows] = _corrected(forecast[rows], signs_of_life(forecast, seen)[rows], span, hours, _OUTAGE_KERNEL)
    return np.maximum(corrected, 0)


def _corrected(forecast: Floats, seen: Floats, span: slice, hours: float, kernel: _CorrelationKernel) -> Floats:
    mean, quantiles = forecast[:, :1, span], forecast[:, 1:, span]
    z_scores = _to_z_scores(forecast[:, 1:, : span.start], seen[:, : span.start])
    shift, spread = _correction(z_scores, span, hours, kernel)

    def at(levels: Floats) -> Floats:
        return _from_z_scores(quantiles, shift[:, None] + spread[:, None] * levels[:, None])

    before = _from_z_scores(quantiles, np.broadcast_to(_EVEN_Z_SCORES[:, None], (len(_EVEN_Z_SCORES), shift.shape[1])))
    mean = mean + (at(_EVEN_Z_SCORES) - before).mean(axis=1, keepdims=True)
    return np.concatenate([mean, at(_Z_SCORES)], axis=1)


def _draw(
    forecast: Floats, seen: Floats | None, span: slice, hours: float, count: int, kernel: _CorrelationKernel
) -> tuple[Floats, Floats]:
    mean, quantiles = forecast[:, :1, span], forecast[:, 1:, span]
    noise = _noise(count, span.stop - span.start, hours, kernel)
    scenarios = _from_z_scores(quantiles, noise)
    offset = mean - scenarios.mean(axis=1, keepdims=True)
    if seen is not None:
        shift, spread = _correction(
            _to_z_scores(forecast[:, 1:, : span.start], seen[:, : span.start]), span, hours, kernel
        )
        scenarios = _from_z_scores(quantiles, shift[:, None] + spread[:, None] * noise)
    lowest = np.where(quantiles[:, :1] < 0, -np.inf, 0)  # what is not expected to be negative never is
    scenarios = scenarios + offset
    return np.maximum(scenarios.mean(axis=1), lowest[:, 0]), np.maximum(scenarios, lowest)


def _shortfall_factors(quantiles: Floats, seen: Floats, steps: int, hours: float) -> Floats:
    """The (sites, statistics, steps) factors on PV whose last hour lay below all that its z-scores can reach.

    That is fog, snow or a fault. The lower a quantile, the longer it takes the shortfall to last.
    """
    is_read = ~np.isnan(seen)
    last = is_read.shape[1] - 1 - is_read[:, ::-1].argmax(axis=1, keepdims=True)
    in_last_hour = is_read & (np.arange(is_read.shape[1]) > last - round(1 / hours))
    lowest = _from_z_scores(quantiles, np.full((1, is_read.shape[1]), -_WIDEST_Z_SCORE))[:, 0]
    seen_kw, lowest_kw = (np.where(in_last_hour, np.maximum(kw, 0), 0).sum(axis=1) for kw in (seen, lowest))
    shortfall = np.clip(1 - safe_divide(seen_kw, lowest_kw, 1.0), 0, 1)
    hours_since = hours * (is_read.shape[1] + np.arange(steps) - last)
    lasting_hours = _PV_KERNEL.fast_hours * np.exp(-np.array([0, *_Z_SCORES]))
    return 1 - shortfall[:, None, None] * np.exp(-hours_since[:, None] / lasting_hours[:, None])


@lru_cache(maxsize=512)
def _noise(count: int, steps: int, hours: float, kernel: _CorrelationKernel) -> Floats:
    """Seeded z-scores by scenario and step, spread evenly at every step so that a few scenarios stand for many."""
    times = hours * np.arange(steps)
    draws = np.random.default_rng(kernel.seed).standard_normal((steps, count // 2))
    draws = (cholesky(kernel.between(times, times), lower=True) @ draws).T
    return ndtri((np.vstack([draws, -draws]).argsort(axis=0).argsort(axis=0) + 0.5) / count)


def _from_z_scores(quantiles: Floats, z_scores: Floats) -> Floats:
    """Linear between the quantiles' z-scores, and beyond the outer ones."""
    position = np.interp(z_scores, _Z_SCORES, np.arange(len(_Z_SCORES)))
    cell = np.minimum(position.astype(np.intp), len(_Z_SCORES) - 2)
    share = (np.clip(z_scores, -_WIDEST_Z_SCORE, _WIDEST_Z_SCORE) - _Z_SCORES[cell]) / np.diff(_Z_SCORES)[cell]
    cell = cell.reshape(-1, *cell.shape[-2:])
    below, above = (np.take_along_axis(quantiles, cell + shift, axis=1) for shift in (0, 1))
    return below + share * (above - below)


def _to_z_scores(quantiles: Floats, values: Floats) -> Floats:
    """NaN where the forecast left no doubt, as for PV at night: such a reading says nothing about later ones."""
    widths = np.diff(quantiles, axis=1)
    shares = (values[:, None] - quantiles[:, :-1]) / np.maximum(widths, 1e-9)
    shares = np.where((widths == 0) & (shares == 0), 0.5, shares)
    low, high = np.zeros((len(_Z_SCORES) - 1, 1)), np.ones((len(_Z_SCORES) - 1, 1))
    low[0], high[-1] = -np.inf, np.inf
    z_scores = _Z_SCORES[0] + (np.clip(shares, low, high) * np.diff(_Z_SCORES)[:, None]).sum(axis=1)
    return np.where(widths.sum(axis=1) > 0, np.clip(z_scores, -_WIDEST_Z_SCORE, _WIDEST_Z_SCORE), np.nan)


def _correction(z_scores: Floats, span: slice, hours: float, kernel: _CorrelationKernel) -> tuple[Floats, Floats]:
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
