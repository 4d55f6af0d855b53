"""How fast one site's default plan is made, beside one plain EMHASS solve of the same day, in the same run.

    python -m venv /tmp/emhass && /tmp/emhass/bin/pip install emhass==0.18.7
    python -m benchmarks.plan_speed /tmp/emhass/bin/python

The plan has 96 steps. Its time runs from readings and a quantile forecast in memory to the checked plan, and includes
the scenarios, the end value and the hedging, none of which EMHASS has. The days are simulated, and both are warm.
"""

import argparse
import subprocess
import time
from datetime import date
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from benchmarks.solve_speed import BATTERY, site_day, theirs
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.initial_state import InitialState
from sunplan.dispatch.planning import plan_all
from sunplan.dispatch.problem_builder import build_problems
from sunplan.dispatch.recent import RECENT_DAYS
from sunplan.dispatch.scenarios import QuantileForecast
from sunplan.history.snapshot import History, SpotPrices
from sunplan.history.weather import WeatherIssues
from sunplan.schemas.columns import QUANTILE_LEVELS
from sunplan.schemas.fleet import Site

FIRST_DAY = date(2025, 5, 1)
SITE = Site.model_validate(
    {
        **{"id": "home", "latitude": 52.5, "longitude": 13.4, "timezone": "Europe/Berlin", "step_minutes": 15},
        "pv": {"arrays": [{"kwp": 6}]},
        "battery": BATTERY,
        "tariff": {"buy": {"spot_zone": "DE-LU", "add_per_kwh": 0.15}, "sell": {"spot_zone": "DE-LU"}},
    }
)


def history_of(days):
    """The site's readings and prices on some simulated days."""
    time_grid = TimeGrid.of_days(SITE, FIRST_DAY, FIRST_DAY + (len(days) - 1) * DAY)
    pv_kw, load_kw, spot = (np.hstack([day[name] for day in days]) for name in ("pv_kw", "load_kw", "sell_per_kwh"))
    no_weather = WeatherIssues(*(np.empty(0, kind) for kind in (int, int, int, bool)), {})
    prices = {("DE-LU", "EUR"): SpotPrices(1000 * spot, time_grid.seconds - 2 * 86400)}
    return History((SITE,), time_grid, {"pv_kw": pv_kw[None], "load_kw": load_kw[None]}, no_weather, prices)


def plan_seconds(history, day, problem):
    """The time of a day's plan, on a forecast whose quantiles lie around the problem's PV and load."""
    time_grid = TimeGrid.of_days(SITE, day)
    factors = np.append(1, 1 + 0.3 * ndtri(QUANTILE_LEVELS))[None, :, None]
    pv, load = factors * problem["pv_kw"], factors * problem["load_kw"]
    forecast = QuantileForecast(time_grid, pv, load, np.zeros((1, len(time_grid)), bool))
    snapshot = history.as_of(time_grid.start, time_grid.start - (RECENT_DAYS + 1) * DAY, time_grid.end + DAY)
    start = time.perf_counter()
    (planned,) = plan_all(build_problems(snapshot, time_grid, forecast, {0: InitialState(0.5, "measured", {})}))
    seconds = time.perf_counter() - start
    if planned.site_problem.fallback_reason or not planned.site_problem.problem.is_hedged:
        raise SystemExit(f"This is not the default plan: {planned.site_problem.fallback_reason}")
    return seconds


def main():
    """Print both median times."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the Python of an environment with emhass==0.18.7")
    parser.add_argument("--days", type=int, default=40)
    arguments = parser.parse_args()
    days = [site_day(seed, 0) for seed in range(RECENT_DAYS + 1 + arguments.days)]
    history, planned = history_of(days), range(RECENT_DAYS, len(days))
    mine = [plan_seconds(history, FIRST_DAY + number * DAY, days[number]) for number in planned]
    command = [arguments.python, str(Path(__file__).with_name("solve_emhass.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as emhass:
        other = [theirs(emhass, days[number])["seconds"] for number in planned]
    fast, slow = (1000 * np.median(seconds[1:]) for seconds in (mine, other))
    print(f"sunplan's default plan {fast:.2f} ms, one EMHASS solve {slow:.0f} ms, {slow / fast:.1f} times as fast")


if __name__ == "__main__":
    main()
