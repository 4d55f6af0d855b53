"""The forecasting half of a backtest: when models are trained, what they would have issued, and how close it came."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from sunplan.core.arrays import reindex, to_array
from sunplan.core.sites import largest_kwp
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.devices.base import uses_weather
from sunplan.dispatch.intraday import correcting_readings
from sunplan.dispatch.scenarios import QuantileForecast
from sunplan.evaluate.devices import ReplayedDevices
from sunplan.evaluate.issues import issue_days
from sunplan.evaluate.period import BacktestPeriod, days_from
from sunplan.forecast.metrics import ForecastEvaluation
from sunplan.forecast.model import Models
from sunplan.history.snapshot import History
from sunplan.history.weather import WeatherIssues
from sunplan.schemas.columns import FORECAST_VALUES

_BRIGHT_WM2 = 50
SCORES = pl.Schema(
    dict.fromkeys(("site_id", "target", "model", "unit"), pl.String)
    | dict.fromkeys(("mae", "rmse", "bias", "pinball", "coverage_80", "fallback_share"), pl.Float64)
    | {"steps": pl.Int64}
)


def training_days(first: date, last: date) -> list[date]:
    """The days at whose issue time models are trained: the first, and the first of each month."""
    return [day for day in days_from(first, last) if day == first or day.day == 1]


def with_hindsight(history: History, first: date, last: date) -> tuple[History, list[str]]:
    """Let observed weather stand in for forecasts at the sites that have none in the period, and name those sites."""
    weather, span = history.weather, history.time_grid.span(TimeGrid.of_days(history.sites[0], first, last))
    during = (weather.steps >= span.start) & (weather.steps < span.stop)
    rows = np.setdiff1d(weather.rows[during & weather.observed], weather.rows[during & ~weather.observed])
    known_at = np.where(np.isin(weather.rows, rows) & weather.observed, 0, weather.known_at)
    return replace(history, weather=replace(weather, known_at=known_at)), [history.sites[row].id for row in rows]


def forecast_days(
    history: History, first: date, last: date, models: Mapping[date, Models], day_done: Callable[[], object] | None
) -> pl.DataFrame:
    """The day-ahead rows of `issue_days`."""
    return issue_days(history, first, last, models, day_done).day_ahead


def backtest_period(
    history: History, first: date, last: date, forecasts: Mapping[str, pl.DataFrame]
) -> BacktestPeriod | None:
    """The sites that have a tariff and something to move, with each model's forecasts; None if there are none."""
    days = days_from(first, last)
    time_grid = TimeGrid.of_days(history.sites[0], first, last)
    able = {
        site.id
        for row, site in enumerate(history.sites)
        for devices in [ReplayedDevices.of(history, row, time_grid, np.ones(len(time_grid), bool))]
        if any((config.battery or devices) and config.tariff for config in map(site.on, days))
    }
    if not able:
        return None
    nothing = np.empty(0, dtype=np.int64)
    no_weather = WeatherIssues(nothing, nothing, nothing, nothing.astype(bool), {})  # few plans use it
    if not uses_weather(config for site in history.sites for config in site.configs):
        history = replace(history, weather=no_weather)
    history = history.only(able)
    time_grid = TimeGrid.of_days(history.sites[0], first, last + 2 * DAY)
    first_days, second_days = (
        {
            name: QuantileForecast.of(own, history.sites, time_grid)
            for name, rows in forecasts.items()
            if len(own := rows.filter(lead_days=lead_days)) or lead_days == 1
        }
        for lead_days in (1, 2)
    )
    return BacktestPeriod(history, first, last, first_days, second_days=second_days)


def score_forecasts(history: History, first: date, last: date, model: str, forecasts: pl.DataFrame) -> pl.DataFrame:
    """The errors by site and target, over every measured step: in per cent of kWp for PV, and in kW for load."""
    return pl.DataFrame(
        list(_scores(history, TimeGrid.of_days(history.sites[0], first, last), model, forecasts)), SCORES
    )


def _scores(history: History, time_grid: TimeGrid, model: str, forecasts: pl.DataFrame) -> Iterator[dict[str, object]]:
    ghi = history.as_of(history.time_grid.end, time_grid.start, time_grid.end).weather_of("ghi_wm2")
    forecasts = forecasts.with_columns(pl.col("fallback").is_not_null())
    for target, truth in correcting_readings(history).items():
        issued = to_array(forecasts.filter(target=target), (*FORECAST_VALUES, "fallback"), history.sites, time_grid)
        for row, (site, actual) in enumerate(
            zip(history.sites, reindex(truth, history.time_grid, time_grid), strict=True)
        ):
            if not (both := ~np.isnan(actual + issued[row, 0])).any():
                continue
            kwp = largest_kwp(site) if target == "pv" else 0
            bright = np.where(np.isnan(ghi[row]), issued[row, 0] > 0.03 * kwp, ghi[row] > _BRIGHT_WM2) | (not kwp)
            metrics = _metrics(issued[row, :-1].T[both], actual[both], kwp or 100, time_grid.local[both], bright[both])
            yield {name: metrics.get(name) for name in SCORES} | {
                **{"site_id": site.id, "target": target, "model": model, "unit": "% of kWp" if kwp else "kW"},
                **{"fallback_share": issued[row, -1, both].mean(), "steps": both.sum()},
            }


def _metrics(
    forecast: np.ndarray, actual: np.ndarray, size_kw: float, local: np.ndarray, bright: np.ndarray
) -> dict[str, float]:
    size, unknown = np.full(len(actual), size_kw), np.full(len(actual), np.nan)
    return ForecastEvaluation(
        forecast_kw=forecast,
        actual_kw=actual,
        size_kw=size,
        persistence_kw=unknown,
        local=local,
        southern=np.zeros_like(bright),
        daylight=bright,
        banded=bright,
    ).metrics()


def fleet_scores(scores: pl.DataFrame) -> pl.DataFrame:
    """The mean over sites, so that each counts alike."""
    keys = [name for name in ("target", "model", "unit", "lead_days") if name in scores]
    means = scores.group_by(keys, maintain_order=True).agg(pl.col(pl.Float64).mean(), pl.col("steps").sum())
    return means.sort("target", maintain_order=True)
