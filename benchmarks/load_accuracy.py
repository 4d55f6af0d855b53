"""Day-ahead load forecasts against those of Chronos-2, a pretrained model that gets no training here.

python -m benchmarks.load_accuracy businesses|sydney [--chronos] [--months-before | --first-weeks]

Both forecast every third day from 1 October to 31 December, at 14:00 on the day before. sunplan trains each month, as
in a backtest. Chronos-2 is given the last 2,048 readings. It may have been trained on public data like this, which
would flatter it. `--chronos` needs the extra `chronos`, and about half a second of processor time for a site and day.
"""

import argparse
import time
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from benchmarks.forecast_accuracy import DATA, loaded
from sunplan.core.arrays import Floats, to_array
from sunplan.core.formats import as_table
from sunplan.core.time_grid import DAY, TimeGrid, issue_moment
from sunplan.evaluate.backtest import training_days
from sunplan.evaluate.period import days_from
from sunplan.forecast.day_ahead import forecast_day
from sunplan.forecast.features.chronos import CONTEXT_STEPS, chronos_quantiles
from sunplan.forecast.quantiles import LEVELS
from sunplan.forecast.training.selection import train_models
from sunplan.history.snapshot import History
from sunplan.schemas.columns import FORECAST_VALUES

YEARS = {"businesses": 2019, "sydney": 2012}


def sunplan_quantiles(fleet, history: History, days: list[date], trained_on: list[date]) -> list[Floats]:
    """For each day, the quantiles of the champion or of its fallback: (sites, 7, steps)."""
    site, models, trained, forecasts = history.sites[0], None, {}, []
    for day in trained_on:
        trained[day] = models = train_models([history], issue_moment(site, day), fleet.training, previous=models)
    print("Champions:", *(each.by_target["load"].spec.label if each else "none" for each in trained.values()))
    for day in days:
        newest = trained[max(start for start in trained if start <= day)]
        rows = forecast_day(history.as_of(issue_moment(site, day)), day, newest).filter(target="load")
        forecasts.append(to_array(rows, FORECAST_VALUES[1:], history.sites, TimeGrid.of_days(site, day, day)))
    return forecasts


def pretrained_quantiles(history: History, days: list[date]) -> list[Floats]:
    """For each day, the quantiles of Chronos-2: (sites, 7, steps)."""
    site, forecasts = history.sites[0], []
    for day in days:
        now = history.time_grid.index(issue_moment(site, day))
        span = history.time_grid.span(TimeGrid.of_days(site, day, day))
        quantiles = chronos_quantiles(history.meter["load_kw"][:, max(now - CONTEXT_STEPS, 0) : now], span.stop - now)
        forecasts.append(quantiles[:, span.start - now :].swapaxes(1, 2))
    return forecasts


def scores(history: History, days: list[date], forecasts: list[Floats]) -> dict[str, float]:
    """The pinball loss over the seven quantiles, the median's MAE and the share of readings in the 80 % band."""
    spans = [history.time_grid.span(TimeGrid.of_days(history.sites[0], day, day)) for day in days]
    actual = np.hstack([history.meter["load_kw"][:, span] for span in spans])
    error = (actual[:, None] - np.concatenate(forecasts, axis=-1)).swapaxes(1, 2)[~np.isnan(actual)]
    return {
        "pinball_w": 1000 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(),
        "mae_w": 1000 * np.abs(error[:, 3]).mean(),
        "coverage_80": 100 * ((error[:, 1] >= 0) & (error[:, 5] <= 0)).mean(),
    }


def main() -> None:
    """Print each model's scores, with the processor time that it took, training included."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("fleet", choices=YEARS)
    parser.add_argument("--chronos", action="store_true", help="also run Chronos-2")
    period = parser.add_mutually_exclusive_group()
    period.add_argument("--months-before", action="store_true", help="July to September, where choices are made")
    period.add_argument("--first-weeks", action="store_true", help="days 4 to 28 of meters that start on 1 September")
    options = parser.parse_args()

    year, folder = YEARS[options.fleet], DATA / options.fleet
    start, first, last = date(year, 1, 1), date(year, 10, 1), date(year, 12, 31)
    if options.months_before:
        first, last = date(year, 7, 1), date(year, 9, 30)
    if options.first_weeks:
        start, first, last = date(year, 9, 1), date(year, 9, 4), date(year, 9, 28)
    meter = pl.read_csv(folder / "meter" / "*.csv", try_parse_dates=True)
    fleet, history = loaded((folder / "fleet.yaml").read_text(), {"meter": meter}, start, last + DAY)
    history, days = replace(history, meter={"load_kw": history.meter["load_kw"]}), days_from(first, last)[::3]
    trained_on = days if options.first_weeks else training_days(first, last)

    contenders = {"sunplan": lambda: sunplan_quantiles(fleet, history, days, trained_on)}
    if options.chronos:
        contenders["Chronos-2"] = lambda: pretrained_quantiles(history, days)
    rows = []
    for name, forecast in contenders.items():
        began = time.process_time()
        rows.append({"model": name, **scores(history, days, forecast()), "cpu_s": time.process_time() - began})
    print(as_table(pl.DataFrame(rows)))


if __name__ == "__main__":
    main()
