"""The flow that replays a past period with the live code."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from sunplan.evaluate.backtest_result import BacktestResult
from sunplan.evaluate.strategies import DEFAULT_STRATEGIES
from sunplan.operate.backtest import forecast_fleet, forecast_period, models_needed, replay_strategies
from sunplan.workspace import Workspace
from tasks.backtest import (
    load_backtest_inputs,
    log_backtest,
    result_tables,
    store_backtest,
    train_adjusters_monthly,
    train_monthly,
    write_files,
)
from tasks.publish import publish
from tasks.runtime import flow, map_shards


@flow(name="backtest")
def backtest(
    workspace_root: Path,
    first: date,
    last: date,
    models: Sequence[str] = ("champion",),
    strategies: Sequence[str] = DEFAULT_STRATEGIES,
    out: Path | None = None,
    site_ids: list[str] | None = None,
) -> BacktestResult:
    """Score `models` and bill `strategies` on the local days from `first` to `last`."""
    workspace = Workspace(workspace_root)
    inputs = load_backtest_inputs(workspace, first, last, site_ids)
    forecasts, optimistic = {}, list[str]()
    for name in models_needed(inputs, models, strategies):
        forecasts[name], optimistic = forecast_period(inputs, name, train_monthly(inputs, name), map_shards)
    fleets = {name: forecast_fleet(inputs, forecasts[name]) for name in models}
    adjusters = train_adjusters_monthly(inputs) if "dfl" in strategies and inputs.has_batteries else None
    steps = replay_strategies(inputs, strategies, forecasts, adjusters, map_shards)
    tables = result_tables(inputs, fleets, forecasts, steps)
    result = BacktestResult(first, last, models, strategies if steps else (), optimistic, tables)
    if out:
        write_files(out, inputs, result, fleets, forecasts, steps)
    store_backtest(workspace, result, log_backtest(workspace, result))
    publish(workspace)
    return result
