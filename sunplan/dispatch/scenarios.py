"""From quantile forecasts to scenarios of PV and load, corrected by the latest readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sunplan.core.arrays import Floats, reindex, to_array
from sunplan.core.sites import has_pv
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.copula import (
    DULL_PV_KERNEL,
    LOAD_KERNEL,
    OUTAGE_KERNEL,
    PV_KERNEL,
    CorrelationKernel,
    coming_z_scores,
    correlated_z_scores,
    from_z_scores,
    to_z_scores,
)
from sunplan.dispatch.outages import may_be_off, signs_of_life, with_new_outages
from sunplan.dispatch.profiles import Profiles
from sunplan.schemas.columns import FORECAST_VALUES, QUANTILE_LEVELS
from sunplan.schemas.fleet import Site

CORRECTION_HOURS = 12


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
    pv_kw, pv_scenarios_kw = _draw(pv, pv_seen, span, time_grid.hours, count, DULL_PV_KERNEL if has_peak else PV_KERNEL)
    if (rows := may_be_off(pv[..., span])).any():
        seen = None if pv_seen is None else signs_of_life(pv, pv_seen)[rows]
        pv_kw[rows], pv_scenarios_kw[rows] = _draw(pv[rows], seen, span, time_grid.hours, count, OUTAGE_KERNEL)
    load_kw, load_scenarios_kw = _draw(forecast.load, load_seen, span, time_grid.hours, count, LOAD_KERNEL)
    return ScenarioSet(
        pv_kw=pv_kw, load_kw=load_kw, pv_scenarios_kw=pv_scenarios_kw, load_scenarios_kw=load_scenarios_kw
    )


def _draw(
    forecast: Floats, seen: Floats | None, span: slice, hours: float, count: int, kernel: CorrelationKernel
) -> tuple[Floats, Floats]:
    mean, quantiles = forecast[:, :1, span], forecast[:, 1:, span]
    noise = correlated_z_scores(count, span.stop - span.start, hours, kernel)
    scenarios = from_z_scores(quantiles, noise)
    offset = mean - scenarios.mean(axis=1, keepdims=True)
    if seen is not None:
        shift, spread = coming_z_scores(
            to_z_scores(forecast[:, 1:, : span.start], seen[:, : span.start]), span, hours, kernel
        )
        scenarios = from_z_scores(quantiles, shift[:, None] + spread[:, None] * noise)
    lowest = np.where(quantiles[:, :1] < 0, -np.inf, 0)  # what is not expected to be negative never is
    scenarios = scenarios + offset
    return np.maximum(scenarios.mean(axis=1), lowest[:, 0]), np.maximum(scenarios, lowest)
