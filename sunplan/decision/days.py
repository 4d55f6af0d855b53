"""The samples of decision-focused training: each site's problem at midnight on a past day, and what was measured."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Literal

import numpy as np

from sunplan.billing.bill import price_scale
from sunplan.core.arrays import Floats, reindex
from sunplan.core.sites import largest_kwp
from sunplan.core.time_grid import DAY, local_day
from sunplan.decision.base_forecast import HEDGE, BaseForecast, base_forecast_of
from sunplan.decision.coverage import not_covered, uncovered_keys
from sunplan.decision.regret import RealisedDay, with_point_forecast
from sunplan.dispatch.problem_builder import SiteProblem
from sunplan.dispatch.scenarios import QuantileForecast
from sunplan.evaluate.period import BacktestPeriod
from sunplan.evaluate.replay import Planner
from sunplan.forecast.learners.families import DEFAULT_SPECS, ModelSpec
from sunplan.forecast.quantiles import MEAN_COLUMN
from sunplan.forecast.training.dataset import Dataset, build_training_data
from sunplan.forecast.training.fitting import ModelTrainer, columns_of
from sunplan.forecast.training.selection import families_for, trainable
from sunplan.history.measured import metered
from sunplan.history.snapshot import History
from sunplan.schemas.base import TARGETS, Target
from sunplan.schemas.columns import FORECAST_VALUES
from sunplan.schemas.fleet import Site
from sunplan.schemas.training import Training

# One pooled model needs no more than this, however large the fleet.
MOST_SITES, MOST_DAYS, _MAX_SITE_DAYS = 16, 365, 1200
_FOLDS = 2


@dataclass(frozen=True)
class PastDay(RealisedDay):
    """A realised day with its site, its date and the forecast that a model would have shifted."""

    site: Site
    day: date
    base_forecast: BaseForecast
    price_unit: float = 1.0  # the mean of its site's largest daily prices per kWh


def sample_of(sites: Sequence[Site]) -> list[Site]:
    """The sites to train on: some with a battery and a tariff that is covered, with those that chose `dfl` first."""

    def order(site: Site) -> tuple[bool, int]:
        return not uses_dfl(site), zlib.crc32(site.id.encode())

    eligible = [site for site in sites if any(config.battery and config.tariff for config in site.configs)]
    return sorted((site for site in eligible if not _uncovered(site)), key=order)[:MOST_SITES]


def refusals(sites: Sequence[Site]) -> list[str]:
    """For each site with a battery that cannot be trained on, a sentence that says why."""
    with_battery = (site for site in sites if any(config.battery for config in site.configs))
    return [f'site "{site.id}": {not_covered(keys)}' for site in with_battery if (keys := _uncovered(site))]


def _uncovered(site: Site) -> list[str]:
    keys = (key for config in site.configs for key in uncovered_keys(config.tariff, config, config.grid))
    return list(dict.fromkeys(keys))


def uses_dfl(site: Site) -> bool:
    """Whether the site's battery has `control: dfl` at any time."""
    return any(config.battery and config.battery.control == "dfl" for config in site.configs)


def unseen_periods(histories: Sequence[History], as_of: datetime, settings: Training) -> list[BacktestPeriod]:
    """A backtest period for each shard, of the whole days available at `as_of`, with cross-fitted forecasts.

    Each day is forecast by a model that was not trained on its week. A model's errors on its own training days are too
    small, and would teach too little caution.
    """
    chosen = {site.id for site in sample_of([site for history in histories for site in history.sites])}
    histories = [history.only(chosen) for history in histories if chosen & {site.id for site in history.sites}]
    # Sampling steps, as training does for a large fleet, would leave no day whole.
    limits = {"history_days": min(settings.history_days, MOST_DAYS), "max_rows": MOST_SITES * (MOST_DAYS + 2) * 1440}
    training_data = build_training_data(histories, as_of, settings.model_copy(update=limits))
    forecasts = {
        target: (dataset, _cross_fitted(target, dataset, _spec(target, settings), as_of))
        for target in trainable(training_data, settings)
        if len(np.unique(_folds(dataset := training_data.datasets[target]))) == _FOLDS
    }
    if not forecasts:
        return []
    first = min(dataset.day.min() for dataset, _ in forecasts.values()).item()
    periods = []
    for history in histories:
        delay, days = max(site.meter_delay for site in history.sites), history.time_grid.days
        read_until = min(local_day(as_of - delay, history.time_grid.timezone) - DAY, days[-1].item())
        if (start := max(first, days[0].item() + DAY)) <= read_until:
            periods.append(
                BacktestPeriod(history, start, read_until, {"champion": _quantile_forecast(history, forecasts)})
            )
    return periods


def _spec(target: Target, settings: Training) -> ModelSpec:
    eligible = families_for(target, settings)
    return next((spec for spec in DEFAULT_SPECS if spec.family in eligible), ModelSpec(eligible[-1]))


def _folds(dataset: Dataset) -> np.ndarray:
    return dataset.day.astype(np.int64) // 7 % _FOLDS


def _cross_fitted(target: Target, dataset: Dataset, spec: ModelSpec, as_of: datetime) -> Floats:
    """Each sample's forecast in kW, (samples, 8), by a model that was fitted to the other fold."""
    folds, parts = _folds(dataset), []
    for fold in range(_FOLDS):
        model, unseen = ModelTrainer(target, dataset[folds != fold], as_of).fit(spec), dataset[folds == fold]
        parts.append(model.predict_kw(columns_of(unseen), unseen.scale_kw))
    return np.vstack(parts)[folds.argsort(kind="stable").argsort()]


def _quantile_forecast(history: History, forecasts: Mapping[Target, tuple[Dataset, Floats]]) -> QuantileForecast:
    time_grid = history.time_grid
    series = {target: np.full((len(history.sites), len(FORECAST_VALUES), len(time_grid)), np.nan) for target in TARGETS}
    for target, (dataset, power_kw) in forecasts.items():
        steps = (dataset.seconds - time_grid.seconds[0]) // (60 * time_grid.step_minutes)
        for row, site in enumerate(history.sites):
            own = dataset.site_id == site.id
            series[target][row, :, steps[own]] = power_kw[own]
    # The dataset leaves out the night. A step with PV output but no forecast stays NaN, which drops its day.
    dark = metered(history).pv_kw <= 0.01 * np.array([[largest_kwp(site)] for site in history.sites])
    pv, is_net = np.where(np.isnan(series["pv"]) & dark[:, None], 0, series["pv"]), ~np.isnan(series["net"])
    return QuantileForecast(
        time_grid,
        pv=np.where(is_net, 0, pv),
        load=np.where(is_net, series["net"], series["load"]),
        is_net=is_net[:, MEAN_COLUMN],
    )


def newest(periods: Sequence[BacktestPeriod]) -> list[BacktestPeriod]:
    """The periods cut to their last days, about 1,200 site-days in all, since replaying more gains little."""
    days = _MAX_SITE_DAYS // max(sum(len(period.history.sites) for period in periods), 1)
    return [replace(period, first=max(period.first, period.last - days * DAY)) for period in periods]


def newest_days(periods: Sequence[BacktestPeriod], method: Literal["dfl", "policy"] = "dfl") -> list[PastDay]:
    """The `past_days` of the `newest` part of each period."""
    return [day for period in newest(periods) for day in past_days(period, method)]


def past_days(period: BacktestPeriod, method: Literal["dfl", "policy"] = "dfl") -> list[PastDay]:
    """The period's complete days. It is replayed, so that each day starts from a state that plans do lead to."""
    rows = {site.id: row for row, site in enumerate(period.history.sites)}
    by_site: dict[str, list[PastDay]] = {}

    def record(site_problem: SiteProblem, quantile_forecast: QuantileForecast) -> SiteProblem:
        time_grid = quantile_forecast.time_grid
        base_forecast, day = (
            base_forecast_of(site_problem.problem, quantile_forecast),
            local_day(time_grid.start, time_grid.timezone),
        )
        row = rows[site_problem.site.id]
        pv = reindex(period.actual.pv_kw[row], period.time_grid, time_grid)
        load = reindex(period.actual.load_kw[row], period.time_grid, time_grid)
        # Days on which the clocks change are left out, so that a site's days are equally long.
        if time_grid.end - time_grid.start == timedelta(hours=24) and np.isfinite(pv + load).all():
            by_site.setdefault(site_problem.site.id, []).append(
                PastDay(
                    problem=site_problem.problem,
                    pv_kw=pv,
                    load_kw=load,
                    site=site_problem.site,
                    day=day,
                    base_forecast=base_forecast,
                )
            )
        hedged = with_point_forecast(
            site_problem.problem, *base_forecast.shifted(base_forecast.features[HEDGE], with_load=True)
        )
        return site_problem if method == "policy" else replace(site_problem, problem=hedged)

    Planner(method)(replace(period, adjusters={period.first: record}))
    prices = [float(np.mean([price_scale(day.problem) for day in days])) for days in by_site.values()]
    return [
        replace(day, price_unit=price) for days, price in zip(by_site.values(), prices, strict=True) for day in days
    ]
