"""The steps of the decision-focused study: training each method on what was known, and replaying it."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TypeVar

import numpy as np
import polars as pl

from sunplan.core.arrays import reindex
from sunplan.core.atomic import atomic_write
from sunplan.core.formats import as_csv
from sunplan.decision.boosting import boost
from sunplan.decision.days import newest_days, past_days, unseen_periods
from sunplan.decision.training import LEAST_DAYS, TOO_FEW_DAYS, select_decision_model, split
from sunplan.dispatch.problem_builder import ForecastAdjuster
from sunplan.dispatch.scenarios import QuantileForecast
from sunplan.errors import InputError
from sunplan.evaluate.backtest import backtest_period
from sunplan.evaluate.period import BacktestPeriod
from sunplan.evaluate.strategies import REFERENCES
from sunplan.forecast.quantiles import MEAN_COLUMN
from sunplan.operate.backtest import BacktestInputs, ShardMap, forecast_period, train_adjusters_monthly, train_monthly
from sunplan.operate.progress import progress_bar
from sunplan.store.backtests import log_tables
from sunplan.studies.decision_focused.noise import with_noised_load
from sunplan.studies.decision_focused.policy import PolicyModel
from sunplan.studies.decision_focused.study import TWO_PHASE, StudyMethod, replay, tables_of
from sunplan.workspace import Workspace

log = logging.getLogger("sunplan.study")

T = TypeVar("T")


@dataclass(frozen=True)
class ForecastedPeriods:
    """One model's forecasts of the study's period."""

    periods: list[BacktestPeriod]  # one for each shard with a battery; the forecasts stand under "champion"
    training_seconds: float
    optimistic_sites: list[str]  # where observed weather stood in for a weather forecast


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result of `work` and the seconds of CPU that it took, which other work on the machine does not stretch."""
    began = time.process_time()
    return work(), time.process_time() - began


def forecast_earlier_days(inputs: BacktestInputs) -> list[BacktestPeriod]:
    """Forecast the days before the study's period, for the models that are trained only once."""
    if not inputs.has_batteries:
        raise InputError("The study needs a site with a battery and a tariff.")
    log.info("Forecasting the days before %s", inputs.first)
    earlier = unseen_periods(inputs.histories, inputs.issue_time(inputs.first), inputs.fleet.training)
    if len({day for period in earlier for day in _whole_days(period)}) < LEAST_DAYS:
        raise InputError(
            f"There is too little to train on before {inputs.first}: {TOO_FEW_DAYS}. Choose a later --from."
        )
    return earlier


def _whole_days(period: BacktestPeriod) -> set[date]:
    """The days on which some site has a reading, a price and a forecast for every step."""
    forecast, days = period.quantile_forecasts["champion"], period.time_grid.days
    expected = reindex((forecast.pv + forecast.load)[:, MEAN_COLUMN], forecast.time_grid, period.time_grid)
    lacking = np.isnan(period.actual.load_kw + expected)
    return {day for own in lacking for day in np.setdiff1d(days, days[own]).tolist()}


def forecast_with(inputs: BacktestInputs, model: str, map_shards: ShardMap) -> ForecastedPeriods:
    """Train `model` each month, and forecast the study's period with it."""
    models, seconds = _timed(lambda: train_monthly(inputs, model))
    frames, optimistic = forecast_period(inputs, model, models, map_shards)
    pairs = zip(inputs.histories, frames, strict=True)
    periods = (backtest_period(history, inputs.first, inputs.last, {"champion": own.rows}) for history, own in pairs)
    return ForecastedPeriods([period for period in periods if period], seconds, optimistic)


def train_trees(inputs: BacktestInputs, accuracy_seconds: float, map_shards: ShardMap) -> dict[str, StudyMethod]:
    """Train the decision-focused trees, and return them with the methods that need no training of their own.

    `warm` starts from the champion's forecasts, whose training took `accuracy_seconds`. `cold` starts from forecasts
    that were never fitted: the physical model's PV, and persistence of load.
    """
    persistence, physical = (
        _quantile_forecasts(forecast_with(inputs, model, map_shards).periods) for model in ("persistence", "physical")
    )
    unfitted = inputs.fleet.training.model_copy(update={"models": ("persistence", "physical")})
    cold_inputs = replace(inputs, fleet=inputs.fleet.model_copy(update={"training": unfitted}))
    cold_forecasts = [replace(load, pv=sun.pv) for load, sun in zip(persistence, physical, strict=True)]
    cold, cold_seconds = _timed(lambda: train_adjusters_monthly(cold_inputs))
    warm, warm_seconds = _timed(lambda: train_adjusters_monthly(inputs))
    return {
        "none": StudyMethod("none"),
        "persistence": StudyMethod("fixed", persistence),
        TWO_PHASE: StudyMethod("fixed", training_seconds=accuracy_seconds),
        "cold": StudyMethod("dfl", cold_forecasts, adjusters=cold, training_seconds=cold_seconds),
        "warm": StudyMethod("dfl", adjusters=warm, training_seconds=warm_seconds),
        **{name: StudyMethod(name) for name in ("stochastic", "self-consumption", "day-ahead", "mpc", "perfect")},
    }


def _quantile_forecasts(periods: Sequence[BacktestPeriod]) -> list[QuantileForecast]:
    return [period.quantile_forecasts["champion"] for period in periods]


def train_through_policy(inputs: BacktestInputs, earlier: Sequence[BacktestPeriod]) -> StudyMethod:
    """Train trees on the bill of the day-ahead policy, instead of the bill of fixed set-points."""

    def train() -> dict[date, ForecastAdjuster]:
        settings, days = inputs.fleet.training, newest_days(earlier, "policy")
        fit = boost(*split(days, settings), True, inputs.issue_time(inputs.first), settings.dfl_rounds, PolicyModel)
        log.info("Through the policy, the validation days were cheapest after %d rounds", fit.rounds)
        return {inputs.first: fit.model}

    log.info("Training through the policy")
    adjusters, seconds = _timed(train)
    return StudyMethod("day-ahead", adjusters=adjusters, training_seconds=seconds, against="day-ahead")


def train_lstms(inputs: BacktestInputs, earlier: Sequence[BacktestPeriod], max_epochs: int) -> dict[str, StudyMethod]:
    """Train three LSTMs: on accuracy, on regret from a cold start, and on regret from the accurate one."""
    from sunplan.studies.decision_focused.lstm import Lstm, fit_lstm, untrained

    days = [day for period in earlier for day in past_days(period)]
    methods, parts = {}, split(days, inputs.fleet.training)

    def enter(name: str, start: Lstm, on_regret: bool) -> Lstm:
        with progress_bar(f"Training {name}", max_epochs) as advance:
            (lstm, _), seconds = _timed(lambda: fit_lstm(start, *parts, on_regret, max_epochs, advance))
        against = "lstm" if on_regret else TWO_PHASE
        methods[name] = StudyMethod("fixed", adjusters={inputs.first: lstm}, training_seconds=seconds, against=against)
        return lstm

    blank = untrained(inputs.histories)
    accurate = enter("lstm", blank, on_regret=False)
    enter("lstm-cold", blank, on_regret=True)
    enter("lstm-warm", accurate, on_regret=True)
    return methods


def replay_all(methods: Mapping[str, StudyMethod], periods: Sequence[BacktestPeriod]) -> dict[str, pl.DataFrame]:
    """Replay each method on the periods, and return the study's tables."""
    steps = {}
    with progress_bar("Replaying", len(methods)) as advance:
        for name, method in methods.items():
            steps[name] = replay(name, method, periods)
            advance()
    if not (tables := tables_of(methods, steps)):
        raise InputError("No step of the period has both readings and prices, so nothing can be billed.")
    return tables


def at_noise_level(
    inputs: BacktestInputs, earlier: Sequence[BacktestPeriod], periods: Sequence[BacktestPeriod], level: int
) -> pl.DataFrame:
    """The fleet's results of two-phase and warm when the load forecast is the measured load with simulated errors."""

    def noised(period: BacktestPeriod) -> BacktestPeriod:
        return replace(
            period,
            quantile_forecasts={
                "champion": with_noised_load(period.quantile_forecasts["champion"], period.history, level)
            },
        )

    def train() -> dict[date, ForecastAdjuster]:
        days = newest_days([*map(noised, earlier)])
        selection = select_decision_model(days, inputs.issue_time(inputs.first), inputs.fleet.training)
        return {inputs.first: selection.fits[0].model} if selection else {}

    log.info("Training at load noise level %d", level)
    adjusters, seconds = _timed(train)
    methods = {
        TWO_PHASE: StudyMethod("fixed"),
        "warm": StudyMethod("dfl", adjusters=adjusters, training_seconds=seconds),
    }
    references = {name: StudyMethod(name) for name in REFERENCES}
    results = replay_all(methods | references, [*map(noised, periods)])["results"]
    pooled = results.filter(pl.col("site_id").is_null(), pl.col("strategy").is_in(list(methods)))
    return pooled.select(pl.lit(level).alias("noise_level"), pl.exclude("site_id", "against"))


def write_tables(out: Path, tables: Mapping[str, pl.DataFrame]) -> None:
    """Write each table to `out` as a CSV file."""
    (out / "sweep.csv").unlink(missing_ok=True)  # an earlier study's
    for name, rows in tables.items():
        with atomic_write(out / f"{name}.csv") as draft:
            draft.write_bytes(as_csv(rows).encode())


def log_study(workspace: Workspace, params: Mapping[str, object], tables: Mapping[str, pl.DataFrame]) -> None:
    """Log the study to MLflow, with the fleet's results as metrics and the tables as files."""
    metrics = {
        f"{row['strategy']}/{row['currency']}/{name}": value
        for row in tables["results"].filter(pl.col("site_id").is_null()).iter_rows(named=True)
        for name, value in row.items()
        if isinstance(value, int | float)
    }
    log_tables(workspace, "dfl-study", "study", params, metrics, tables)
