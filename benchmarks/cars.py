"""Gives each home of the benchmark fleet a real driver's stays and a 7.4 kW charger, and compares strategies.

python -m benchmarks.cars [--from DATE] [--to DATE] [--strategies A,B] [--skip N]
"""

import argparse
import tempfile
from datetime import date
from pathlib import Path

import polars as pl
import yaml

from sunplan.core.batch import Batch
from sunplan.core.formats import as_figures
from sunplan.core.time_grid import DAY
from sunplan.evaluate.backtest import backtest_period, forecast_days
from sunplan.evaluate.backtest_result import money_tables
from sunplan.evaluate.indicators import daily_costs, site_totals
from sunplan.evaluate.period import BacktestPeriod
from sunplan.evaluate.steps import run_strategy
from sunplan.evaluate.strategies import REFERENCES
from sunplan.operate.backtest import load_backtest_inputs, train_monthly
from sunplan.operate.ingest import IngestRequest, load_file
from sunplan.store.inputs import store_batch
from sunplan.workspace import Workspace

DATA = Path(__file__).parents[2] / "shared" / "data"
FIRST, LAST = date(2019, 2, 1), date(2019, 6, 9)
CAR = {"name": "car", "power_kw": 7.4, "min_power_kw": 1.4}
_BEGINNING = date(2018, 9, 3)  # of each driver's stays, give or take some days
_FEWEST_STAYS = 40


def stays_of_homes(site_ids: list[str], timezone: str, skipped: int) -> pl.DataFrame:
    """For each home, one driver's stays, moved by whole weeks and with their times on the local clock kept.

    Of the drivers who then charge at least twice a week in the benchmark period, and also after it, some are taken at
    equal distances in the order of their ids. The first `skipped` are left out.
    """
    times, day = pl.col("arrival", "departure"), pl.col("arrival").dt.date()
    weeks = (day.min().over("user_id") - _BEGINNING).dt.total_days() // 7
    wall_clock = times.dt.convert_time_zone("Europe/Oslo").dt.replace_time_zone(None) - pl.duration(weeks=weeks)
    stays = pl.read_csv(DATA / "car-charging.csv", try_parse_dates=True).with_columns(wall_clock)
    is_regular = (day.max() > LAST) & (day.is_between(FIRST, LAST).sum() >= _FEWEST_STAYS)
    drivers = sorted(stays.group_by("user_id").agg(is_regular).filter("arrival")["user_id"])
    chosen = drivers[skipped :: len(drivers) // len(site_ids)][: len(site_ids)]
    return stays.join(pl.DataFrame({"user_id": chosen, "site_id": site_ids}), "user_id").select(
        "site_id",
        pl.lit(CAR["name"]).alias("device"),
        times.dt.replace_time_zone(timezone).dt.convert_time_zone("UTC"),
        "energy_kwh",
    )


def homes_with_cars(folder: Path, skipped: int) -> Workspace:
    """A workspace with the homes' data, and a car and its stays at each."""
    document, workspace = yaml.safe_load((DATA / "homes" / "fleet.yaml").read_text()), Workspace(folder)
    document["defaults"]["cars"] = [CAR]
    workspace.fleet_file.write_text(yaml.safe_dump(document))
    for kind in ("meter", "weather", "prices"):
        for file in sorted((DATA / "homes" / kind).iterdir()):
            load_file(workspace, IngestRequest(kind, file))
    fleet = workspace.fleet()
    stays = stays_of_homes([site.id for site in fleet.sites], fleet.sites[0].timezone, skipped)
    store_batch(workspace, fleet, Batch("charging", "car-charging.csv", stays))
    return workspace


def period_of(workspace: Workspace, first: date, last: date) -> BacktestPeriod:
    """The period with the forecasts that `sunplan backtest` would plan on."""
    inputs = load_backtest_inputs(workspace, first, last, None)
    (history,) = inputs.histories
    forecasts = forecast_days(history, first, last + DAY, train_monthly(inputs, "champion"), None)
    return backtest_period(history, first, last, {"champion": forecasts})


def compare(period: BacktestPeriod, strategies: list[str]) -> pl.DataFrame:
    """The fleet's results. The second relative cost also pays the period's mean price for each missing kWh."""
    steps = [run_strategy(name, period) for name in dict.fromkeys([*REFERENCES, *strategies])]
    results = money_tables([site_totals(rows) for rows in steps], [daily_costs(rows) for rows in steps])["results"]
    fleet = results.filter(pl.col("site_id").is_null())
    span = fleet.filter(strategy="none")["bill"].item() - fleet.filter(strategy="perfect")["bill"].item()
    missing = pl.col("car_missing_kwh")
    return fleet.select(
        *("strategy", "bill", "relative_cost", "car_kwh", missing),
        delivered_pct=100 * pl.col("car_kwh") / (pl.col("car_kwh") + missing),
        with_missing=pl.col("relative_cost") + 100 * missing * steps[0]["buy_per_kwh"].mean() / span,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--from", dest="first", type=date.fromisoformat, default=FIRST)
    parser.add_argument("--to", dest="last", type=date.fromisoformat, default=LAST)
    parser.add_argument("--strategies", default="night-timer,mpc,mpc-learned")
    parser.add_argument("--skip", type=int, default=0, help="leave out the first drivers, to try others")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        replayed = period_of(homes_with_cars(Path(scratch), options.skip), options.first, options.last)
    print(as_figures(compare(replayed, options.strategies.split(",")), 4))
