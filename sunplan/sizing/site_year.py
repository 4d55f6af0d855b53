"""A site's stored readings, weather and prices as one whole year."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from sunplan.billing.prices import Prices, site_prices
from sunplan.core.arrays import Floats, fill_nan
from sunplan.core.sites import configs_on
from sunplan.core.time_grid import TimeGrid, local_day, midnight
from sunplan.errors import InputError
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.features.masks import masks_of
from sunplan.history.measured import measured
from sunplan.history.snapshot import History, Snapshot
from sunplan.history.weather import WeatherIssues
from sunplan.schemas.equipment import Pv
from sunplan.schemas.fleet import Site
from sunplan.sizing.gaps import DAYS, completed_by_weekday, whole_days
from sunplan.sizing.weather import WeatherYear

FEWEST_DAYS = 28
NEARLY_A_YEAR = 330


@dataclass(frozen=True)
class SiteYear:
    """One site's records for 365 times 24 hours, with their gaps."""

    history: History  # of this site alone
    time_grid: TimeGrid
    now: datetime

    @property
    def site(self) -> Site:
        """The site whose year this is."""
        return self.history.sites[0]

    @cached_property
    def observed(self) -> WeatherYear:
        """The observed weather alone."""
        return self._weather(observed=True)

    @cached_property
    def weather(self) -> WeatherYear:
        """The observed weather, with forecasts in its gaps. Sizing looks back, so it prefers observations."""
        forecast = self._weather(observed=False)
        return self.observed.filled_from(forecast) if forecast.columns else self.observed

    @cached_property
    def load_kw(self) -> Floats:
        """The load, (steps,), with NaN for missing, faulty and excluded readings."""
        load_kw = _whole_load(self._snapshot)
        if np.isnan(load_kw).all():
            return load_kw[0]
        faults = masks_of("load", load_kw, self._context.calendar, self._context.solar, self._context.pv_off_below_kw)
        return np.where(np.logical_or.reduce(list(faults.values())), np.nan, load_kw)[0]

    def _weather(self, *, observed: bool) -> WeatherYear:
        history = replace(self.history, meter={}, weather=_only(self.history.weather, observed=observed))
        columns = history.as_of(self.now, self.time_grid.start, self.time_grid.end).weather
        return WeatherYear(
            self.site.latitude, self.site.longitude, self.time_grid, {name: row for name, (row,) in columns.items()}
        )

    @cached_property
    def _snapshot(self) -> Snapshot:
        return self.history.as_of(self.now, self.time_grid.start, self.time_grid.end)

    @cached_property
    def _context(self) -> FeatureContext:
        return FeatureContext(self._snapshot, {})

    @property
    def load_days(self) -> int:
        """How many days have complete load."""
        return int(whole_days(self.load_kw, self.time_grid).sum())

    def whole_load_kw(self) -> Floats:
        """The load with its gaps filled, (steps,). Raises InputError if too few days were measured."""
        if self.load_days < FEWEST_DAYS or not np.nansum(self.load_kw) > 0:
            raise InputError(
                f"{self.site.id} has {self.load_days} whole days of load in its last year, and sizing needs "
                f"{FEWEST_DAYS} with some consumption. Load is load_kw, or import_kw with the export_kw, pv_kw and "
                "battery_kw of what the site has. With only a bill, use --annual-kwh."
            )
        return completed_by_weekday(self.load_kw, self.time_grid)

    def metered_kw(self, pv: Pv) -> Floats:
        """The PV readings, (steps,), from the time in which the site's PV was `pv`, and NaN otherwise."""
        metered = np.full(len(self.time_grid), np.nan)
        for config, steps in configs_on(self.site, self.time_grid):
            if config.pv == pv:
                metered[steps] = self._context.readings("pv").usable[0, steps]
        return metered

    def prices(self, priced: Site) -> tuple[Prices, int]:
        """The year's prices under the one tariff of `priced`, and on how many days they are known."""
        prices = site_prices(priced, self.time_grid, self._snapshot.spot)
        days = int(whole_days(prices.buy_per_kwh + prices.sell_per_kwh, self.time_grid).sum())
        if days < FEWEST_DAYS:
            raise InputError(
                f"{self.site.id} has spot prices for {days} days of its last year, and sizing needs {FEWEST_DAYS}. "
                "Load them with `sunplan fetch` or `sunplan ingest prices`, or give flat ones with --buy and --sell."
            )
        buy_per_kwh = completed_by_weekday(prices.buy_per_kwh, self.time_grid)
        sell_per_kwh = completed_by_weekday(prices.sell_per_kwh, self.time_grid)
        return Prices(buy_per_kwh=buy_per_kwh, sell_per_kwh=sell_per_kwh), days


def year_until(site: Site, end: datetime, years_back: int = 0) -> TimeGrid:
    """The 365 days up to the local midnight at or before `end`, or the same dates of an earlier year."""
    steps = DAYS * 1440 // site.step_minutes
    last = TimeGrid(midnight(local_day(end, site.timezone), site.timezone), steps, site.step_minutes, site.timezone)
    days_back = DAYS + round(365.25 * years_back)
    return TimeGrid(
        last.start - days_back * (1440 // site.step_minutes) * last.step, steps, site.step_minutes, site.timezone
    )


def _whole_load(snapshot: Snapshot) -> Floats:
    """Consumption, deferrable loads included: as metered, or from the grid's flow and the site's own equipment."""
    meter = {name: values for name, values in snapshot.meter.items() if name != "deferrable_kw"}
    series = measured(meter, snapshot.sites, snapshot.time_grid)
    behind = series["net"].copy()
    for config, steps in configs_on(snapshot.sites[0], snapshot.time_grid):
        if config.pv or "pv_kw" in meter:
            behind[:, steps] += series["pv"][:, steps] if config.pv else np.nan_to_num(series["pv"][:, steps])
        if config.battery:  # an unmetered battery hides the load's shape
            behind[:, steps] += 0 * snapshot.reading("battery_kw")[:, steps]
    return fill_nan(series["load"], np.maximum(behind, 0))


def _only(issues: WeatherIssues, *, observed: bool) -> WeatherIssues:
    wanted = issues.observed == observed

    def part(values: Any) -> Any:
        if isinstance(values, Mapping):
            return {name: column[wanted] for name, column in values.items()}
        return None if values is None else values[wanted]

    return WeatherIssues(**{field.name: part(getattr(issues, field.name)) for field in fields(issues)})
