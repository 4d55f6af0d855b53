"""How often the 80 % bands hold in a backtest: by month, by lead time, and for totals.

python -m benchmarks.forecast_bands WORKSPACE FIRST LAST [--horizon-days 7]
"""

import argparse
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from sunplan.core.formats import as_figures
from sunplan.core.time_grid import DAY
from sunplan.evaluate.backtest import fleet_scores, score_forecasts, training_days
from sunplan.evaluate.issues import issue_days
from sunplan.operate.backtest import (
    BacktestInputs,
    forecast_fleet,
    load_backtest_inputs,
    result_tables,
    train_monthly,
)
from sunplan.workspace import Workspace


def load(workspace: Path, first: date, last: date, horizon_days: int) -> BacktestInputs:
    """A backtest's inputs, with this horizon at every site."""
    inputs = load_backtest_inputs(Workspace(workspace), first, last + (horizon_days - 1) * DAY, None)
    histories = [
        replace(one, sites=tuple(site.model_copy(update={"horizon_days": horizon_days}) for site in one.sites))
        for one in inputs.histories
    ]
    return replace(inputs, last=last, histories=histories)


def by_month(inputs: BacktestInputs, day_ahead: list[pl.DataFrame]) -> pl.DataFrame:
    """The coverage of each target in each month, as a mean over sites."""
    firsts = training_days(inputs.first, inputs.last)
    months = []
    for first, last in zip(firsts, [*(day - DAY for day in firsts[1:]), inputs.last], strict=True):
        pairs = zip(inputs.histories, day_ahead, strict=True)
        scores = pl.concat(score_forecasts(history, first, last, "champion", rows) for history, rows in pairs)
        months.append(fleet_scores(scores).with_columns(month=pl.lit(f"{first:%Y-%m}")))
    return pl.concat(months).pivot("target", index="month", values="coverage_80")


def main() -> None:
    """Train monthly, issue every day, and print the three tables."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("first", type=date.fromisoformat)
    parser.add_argument("last", type=date.fromisoformat)
    parser.add_argument("--horizon-days", type=int, default=1, choices=range(1, 8))
    inputs = load(**vars(parser.parse_args()))
    models = train_monthly(inputs, "champion")
    shards = [issue_days(history, inputs.first, inputs.last, models, None) for history in inputs.histories]
    tables = result_tables(inputs, {"champion": forecast_fleet(inputs, shards)}, {"champion": shards}, [])
    by_lead = tables["lead_scores"].filter(pl.col("site_id").is_null()).drop("site_id", "model")
    for rows in (
        by_month(inputs, [shard.day_ahead for shard in shards]),
        by_lead,
        tables["total_scores"].drop("model"),
    ):
        print(as_figures(rows, 3), end="\n\n")


if __name__ == "__main__":
    main()
