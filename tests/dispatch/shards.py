"""In-memory histories and forecasts for dispatch tests: a regular day, with noise in the readings."""

from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy.special import ndtri

from sunplan.core.time_grid import TimeGrid, issue_moment
from sunplan.history.snapshot import History, SpotPrices
from sunplan.history.weather import WeatherIssues
from sunplan.schemas.columns import QUANTILE_COLUMNS, QUANTILE_LEVELS
from sunplan.schemas.schedules import SCHEDULES
from sunplan.schemas.tables import FORECASTS, empty
from tests.builders import fleet_of

DAY = date(2025, 5, 15)
NO_SCHEDULES, NO_FORECASTS = empty(SCHEDULES), empty(FORECASTS)
_NO_WEATHER = WeatherIssues(*(np.empty(0, kind) for kind in (int, int, int, bool)), {})


def usual_pv(time_grid):
    return np.maximum(4 * np.sin((time_grid.minute_of_day / 60 - 6) / 12 * np.pi), 0).round(6)


def usual_load(time_grid):
    return 0.6 + 1.2 * np.exp(-(((time_grid.minute_of_day / 60 - 19) / 2) ** 2))


def history_of(*sites, day=DAY, **meter):
    """Readings and prices from 20 days before `day` to 3 after. A meter column is a value, a function or None."""
    sites = fleet_of(*sites).sites
    time_grid = TimeGrid.of_days(sites[0], day - timedelta(days=20), day + timedelta(days=3))
    noise = np.random.default_rng(0).uniform(0.5, 1.5, (2, len(time_grid)))
    meter = {"pv_kw": usual_pv(time_grid) * noise[0], "load_kw": usual_load(time_grid) * noise[1]} | meter
    columns = {
        name: np.ones((len(sites), len(time_grid))) * (values(time_grid) if callable(values) else values)
        for name, values in meter.items()
        if values is not None
    }
    price = 110 + 100 * np.cos((time_grid.minute_of_day / 60 - 19) / 6 * np.pi)
    published = [int(issue_moment(sites[0], day).timestamp()) - 3600 for day in time_grid.days.tolist()]
    return History(sites, time_grid, columns, _NO_WEATHER, {("DE-LU", "EUR"): SpotPrices(price, np.array(published))})


def forecasts_of(history, first, last=None, targets=("pv", "load")):
    time_grid = TimeGrid.of_days(history.sites[0], first, last)
    pv, load = usual_pv(time_grid), usual_load(time_grid)
    shapes = {"pv": (pv, 0.3 * pv), "load": (load, 0.3 * load), "net": (load - pv, 0.3 * np.hypot(pv, load))}
    frames = []
    for target in targets:
        mean, spread = shapes[target]
        quantiles = dict(zip(QUANTILE_COLUMNS, mean + spread * ndtri(QUANTILE_LEVELS)[:, None], strict=True))
        frames.append(
            pl.DataFrame({"time": time_grid.times, "mean_kw": mean, **quantiles}).with_columns(target=pl.lit(target))
        )
    return pl.DataFrame({"site_id": [site.id for site in history.sites], "lead_days": 1}).join(
        pl.concat(frames), how="cross"
    )
