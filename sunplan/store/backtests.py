"""Storing a backtest's results in the warehouse and in MLflow."""

import logging
from collections.abc import Mapping

import polars as pl

from sunplan.core.formats import as_csv
from sunplan.evaluate.backtest_result import BacktestResult
from sunplan.store.connection import count
from sunplan.store.tracking import RegistryError, log_run
from sunplan.store.warehouse import transaction
from sunplan.workspace import Workspace

_TABLES = {
    "scores": "backtest_score_rows",
    "lead_scores": "backtest_lead_score_rows",
    "total_scores": "backtest_total_score_rows",
    "results": "backtest_result_rows",
    "days": "backtest_day_rows",
    "comparisons": "backtest_comparison_rows",
}


def store_backtest(workspace: Workspace, result: BacktestResult, mlflow_run_id: str | None) -> None:
    """Store a backtest's tables. An identical rerun adds no rows, and only becomes the latest again."""
    with transaction(workspace) as db:
        if count(db, "UPDATE backtest_rows SET ran_at = now() WHERE backtest_id = ?", result.id):
            return
        lists = (result.models, result.strategies, result.optimistic_sites)
        db.execute(
            """INSERT INTO backtest_rows
                (backtest_id, first_day, last_day, models, strategies, optimistic_sites, mlflow_run_id, ran_at)
            VALUES (?, ?, ?, ?, ?, ?, ?, now())""",
            [result.id, result.first, result.last, *map(list, lists), mlflow_run_id],
        )
        for name, rows in result.tables.items():
            db.register(f"new_{name}", rows)
            db.execute(f"INSERT INTO {_TABLES[name]} BY NAME SELECT ? AS backtest_id, * FROM new_{name}", [result.id])


def log_backtest(workspace: Workspace, result: BacktestResult) -> str | None:
    """Log a backtest in the MLflow experiment `backtests`. Returns the run's id, or None if MLflow is down."""
    params = {
        **{"backtest_id": result.id, "from": result.first, "to": result.last},
        **{"models": ",".join(result.models), "strategies": ",".join(result.strategies)},
        "optimistic": bool(result.optimistic_sites),
    }
    return log_tables(workspace, "backtests", "backtest", params, result.metrics(), result.tables)


def log_tables(
    workspace: Workspace,
    experiment: str,
    what: str,
    params: Mapping[str, object],
    metrics: Mapping[str, float],
    tables: Mapping[str, pl.DataFrame],
) -> str | None:
    """Log an MLflow run with `tables` as CSV files, and return its id.

    The run is named by the params `from` and `to`. If MLflow is down, a warning says that the `what` is not logged and
    None is returned, so that the caller can still keep the tables.
    """
    files = {f"{name}.csv": as_csv(rows).encode() for name, rows in tables.items()}
    try:
        return log_run(workspace, experiment, f"{params['from']} to {params['to']}", params, metrics, files)
    except RegistryError as error:
        logging.getLogger("sunplan.backtest").warning("The %s is not logged. %s", what, error)
        return None
