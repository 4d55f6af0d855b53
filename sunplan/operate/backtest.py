"""The steps of a backtest on a workspace: loading the history, training, forecasting, replaying and writing files."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import polars as pl

from sunplan.core.atomic import atomic_write
from sunplan.core.cores import cores
from sunplan.core.formats import as_csv
from sunplan.core.sites import shards
from sunplan.core.time_grid import DAY, TimeGrid, issue_moment, local_day
from sunplan.decision.days import refusals
from sunplan.decision.training import TOO_FEW_DAYS, train_decision
from sunplan.dispatch.problem_builder import ForecastAdjuster, NoAdjustment
from sunplan.errors import InputError
from sunplan.evaluate.backtest import (
    backtest_period,
    fleet_scores,
    training_days,
    with_hindsight,
)
from sunplan.evaluate.backtest_result import BacktestResult, money_tables
from sunplan.evaluate.indicators import daily_costs, site_totals
from sunplan.evaluate.issues import PeriodForecast, fleet_issues, issue_days
from sunplan.evaluate.lead_scores import score_leads
from sunplan.evaluate.period import days_from
from sunplan.evaluate.steps import DEVICE_COLUMNS, run_strategy
from sunplan.evaluate.strategies import REFERENCES, model_of, plans_made
from sunplan.evaluate.total_scores import score_totals
from sunplan.forecast.fleet_totals import FleetForecast
from sunplan.forecast.issue import horizon_days
from sunplan.forecast.model import Models
from sunplan.forecast.training.selection import train_models
from sunplan.history.snapshot import History
from sunplan.operate.progress import progress_bar
from sunplan.schemas.columns import QUANTILE_COLUMNS
from sunplan.schemas.fleet import Fleet
from sunplan.store.history import first_reading, load_history
from sunplan.workspace import Workspace

log = logging.getLogger("sunplan.backtest")

Forecasts = Mapping[str, Sequence[PeriodForecast]]  # by model, then by shard
# Calls a function with each tuple of arguments and yields the results in order. It also takes the fleet's `dask`,
# and about how many plans the calls make.
ShardMap = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]], str | None, int], Iterator[Any]]

_FILES = (
    *("forecasts", "further_forecasts", "daily_forecasts", "fleet_forecasts", "steps"),
    *("scores", "lead_scores", "total_scores", "results", "days", "comparisons"),
)
_MONTH_BEFORE = 63 * DAY  # a whole billing month, which the installer's rule is set on; the plans need less


@dataclass(frozen=True)
class BacktestInputs:
    """The local days from `first` to `last` that a backtest replays, with the history of each shard."""

    fleet: Fleet
    first: date
    last: date
    histories: Sequence[History]

    @property
    def days(self) -> int:
        """The number of days in the period."""
        return len(days_from(self.first, self.last))

    def issue_time(self, day: date) -> datetime:
        """The earliest issue time that any site has for `day`."""
        return min(issue_moment(history.sites[0], day) for history in self.histories)

    @property
    def has_batteries(self) -> bool:
        """Whether any site has something to plan and bill in the period."""
        return any(backtest_period(history, self.first, self.last, {}) for history in self.histories)


def load_backtest_inputs(workspace: Workspace, first: date, last: date, site_ids: list[str] | None) -> BacktestInputs:
    """Load the period, the history before it for training, and the days after it that its last issues reach."""
    fleet, histories, first_read = workspace.fleet(), [], first_reading(workspace)
    for sites in shards(fleet.select(site_ids)):
        oldest = max(
            local_day(first_read, sites[0].timezone) if first_read else first, first - fleet.training.history_days * DAY
        )
        time_grid = TimeGrid.of_days(sites[0], min(oldest, first - _MONTH_BEFORE), last + horizon_days(sites) * DAY)
        histories.append(load_history(workspace, sites, time_grid))
    if not any(_has_readings(history, first, last) for history in histories):
        raise InputError(
            f"There are no readings from {first} to {last} to replay. `sunplan status` shows what there is."
        )
    return BacktestInputs(fleet, first, last, histories)


def _has_readings(history: History, first: date, last: date) -> bool:
    time_grid = TimeGrid.of_days(history.sites[0], first, last)
    return bool(history.as_of(history.time_grid.end + 366 * DAY, time_grid.start, time_grid.end).meter)


def models_needed(inputs: BacktestInputs, models: Sequence[str], strategies: Sequence[str]) -> list[str]:
    """The models to forecast with: those to be scored, and those on which the strategies plan."""
    planned_on = filter(None, map(model_of, strategies if inputs.has_batteries else ()))
    return list(dict.fromkeys([*models, *planned_on]))


def train_monthly(inputs: BacktestInputs, name: str) -> dict[date, Models]:
    """Train the model `name` for the first day and for each month's first day.

    Nothing is registered, so the live champion stays as it is.
    """
    trained: dict[date, Models] = {}
    models, days = None, training_days(inputs.first, inputs.last)
    with progress_bar(f"Training {name}", len(days)) as advance:
        for day in days:
            trained[day] = models = train_models(
                inputs.histories, inputs.issue_time(day), inputs.fleet.training, name, models
            )
            advance()
    return trained


def forecast_period(
    inputs: BacktestInputs, name: str, models: dict[date, Models], map_shards: ShardMap
) -> tuple[list[PeriodForecast], list[str]]:
    """Forecast each day of the period with the models of `train_monthly`.

    Returns each shard's forecasts, and the sites at which observed weather stood in for a weather forecast.
    """
    with_weather = [with_hindsight(history, inputs.first, inputs.last) for history in inputs.histories]
    with progress_bar(f"Forecasting with {name}", len(with_weather) * (inputs.days + 1)) as advance:
        day_done = None if inputs.fleet.dask else advance
        arguments = [(history, inputs.first, inputs.last + DAY, models, day_done) for history, _ in with_weather]
        frames = []
        for frame in map_shards(issue_days, arguments, inputs.fleet.dask, 0):
            frames.append(frame)
            advance(completed=len(frames) * (inputs.days + 1))
    return frames, sorted(site_id for _, site_ids in with_weather for site_id in site_ids)


def forecast_fleet(inputs: BacktestInputs, shards: Sequence[PeriodForecast]) -> FleetForecast:
    """The totals over all sites of the backtest, issued each day when the last shard is."""
    issue_times = {
        day: max(issue_moment(history.sites[0], day) for history in inputs.histories)
        for day in days_from(inputs.first, inputs.last)
    }
    return fleet_issues(shards, issue_times, sum(len(history.sites) for history in inputs.histories))


def train_adjusters_monthly(inputs: BacktestInputs) -> dict[date, ForecastAdjuster]:
    """Train the decision-focused model of the `dfl` strategy, on the same days as `train_monthly`."""
    adjusters: dict[date, ForecastAdjuster] = {}
    if refused := refusals([site for history in inputs.histories for site in history.sites]):
        raise InputError(f"The strategy dfl cannot run at {refused[0]}. Leave out that site, or the strategy.")
    champion, days = None, training_days(inputs.first, inputs.last)
    with progress_bar("Training dfl", len(days)) as advance:
        for day in days:
            selection = train_decision(inputs.histories, inputs.issue_time(day), inputs.fleet.training, champion)
            champion = (selection and selection.winner) or champion
            adjusters[day] = champion or NoAdjustment()
            if not champion:
                log.warning(
                    "dfl plans against scenarios from %s: %s.", day, selection.reason if selection else TOO_FEW_DAYS
                )
            advance()
    return adjusters


def replay_strategies(
    inputs: BacktestInputs,
    strategies: Sequence[str],
    forecasts: Forecasts,
    adjusters: Mapping[date, ForecastAdjuster] | None,
    map_shards: ShardMap,
) -> list[pl.DataFrame]:
    """Run `strategies` and the reference strategies. Returns a frame of steps for each shard and strategy."""
    periods = [
        backtest_period(
            history, inputs.first, inputs.last, {name: frames[shard].rows for name, frames in forecasts.items()}
        )
        for shard, history in enumerate(inputs.histories)
    ]
    arguments = [
        (name, replace(period, adjusters=adjusters) if adjusters and name == "dfl" else period)
        for period in periods
        if period
        for name in dict.fromkeys([*REFERENCES, *strategies])
    ]
    if not arguments:
        return []
    plans = [plans_made(name, period) for name, period in arguments]
    # A strategy that is much of the work is split by site, so that a backtest of one shard keeps every core busy.
    parts = [
        (position, name, part)
        for position, (name, period) in enumerate(arguments)
        for part in period.split(round(cores() * plans[position] / max(sum(plans), 1) + 0.25))
    ]
    frames: list[list[pl.DataFrame]] = [[] for _ in arguments]
    with progress_bar("Replaying strategies", len(parts) * inputs.days) as advance:
        calls = [(name, part if inputs.fleet.dask else replace(part, day_done=advance)) for _, name, part in parts]
        for done, frame in enumerate(map_shards(run_strategy, calls, inputs.fleet.dask, sum(plans)), 1):
            frames[parts[done - 1][0]].append(frame)
            advance(completed=done * inputs.days)
    return [pl.concat(own) for own in frames]


def result_tables(
    inputs: BacktestInputs, fleets: Mapping[str, FleetForecast], forecasts: Forecasts, steps: Sequence[pl.DataFrame]
) -> dict[str, pl.DataFrame]:
    """The scores of the models that `fleets` has totals of, and the tables of costs if any step was billed."""
    by_lead = pl.concat(
        score_leads(history, inputs.first, inputs.last, name, own.rows)
        for name in fleets
        for history, own in zip(inputs.histories, forecasts[name], strict=True)
    )
    by_lead = pl.concat([by_lead, fleet_scores(by_lead)], how="diagonal")
    totals = pl.concat(
        score_totals(inputs.histories, forecasts[name], fleet, inputs.first, inputs.last).with_columns(
            model=pl.lit(name)
        )
        for name, fleet in fleets.items()
    )
    costs = money_tables([site_totals(rows) for rows in steps], [daily_costs(rows) for rows in steps])
    return {
        "scores": by_lead.filter(lead_days=1).drop("lead_days"),
        "lead_scores": by_lead,
        "total_scores": totals,
        **costs,
    }


def write_files(
    out: Path,
    inputs: BacktestInputs,
    result: BacktestResult,
    fleets: Mapping[str, FleetForecast],
    forecasts: Forecasts,
    steps: Sequence[pl.DataFrame],
) -> None:
    """Write the forecasts, steps and tables to `out` as CSV files.

    Files of an earlier backtest that this one does not make are removed, so that the folder holds one backtest.
    """
    keys = ("site_id", "target", "model", "time", "mean_kw", *QUANTILE_COLUMNS, "issued_at", "fallback")
    ends = [TimeGrid.of_days(history.sites[0], inputs.last).end for history in inputs.histories]
    unused = [name for name in DEVICE_COLUMNS if not any(rows[name].count() for rows in steps)]
    issued = [
        own.rows.filter(pl.col("time") < end).with_columns(model=pl.lit(name))
        for name in result.models
        for own, end in zip(forecasts[name], ends, strict=True)
    ]
    # Totals have the columns of their views, so they are those of one model.
    totalled = "champion" if "champion" in result.models else result.models[0]
    daily = [*(own.daily for own in forecasts[totalled]), fleets[totalled].days]
    files = {name: [rows] for name, rows in result.tables.items()} | {
        "forecasts": [rows.filter(lead_days=1).select(keys) for rows in issued],
        "further_forecasts": [
            further
            for rows in issued
            if len(further := rows.filter(pl.col("lead_days") > 1).select(*keys, "lead_days"))
        ],
        "daily_forecasts": [rows.filter(pl.col("day") <= inputs.last) for rows in daily],
        "fleet_forecasts": [fleets[totalled].steps.filter(pl.col("time") < max(ends))],
        "steps": [rows.drop(unused) for rows in steps if rows["strategy"][0] in result.strategies],
    }
    for name in _FILES:
        if not files.get(name):
            (out / f"{name}.csv").unlink(missing_ok=True)
            continue
        with atomic_write(out / f"{name}.csv") as draft, draft.open("w", encoding="utf-8", newline="") as file:
            for position, rows in enumerate(files[name]):
                text = as_csv(rows)
                file.write(text.partition("\n")[2] if position else text)
