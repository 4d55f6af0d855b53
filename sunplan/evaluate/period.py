"""A shard's past as it really was, which strategies are run and billed on."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sunplan.billing.prices import Prices, site_prices
from sunplan.core.sites import configs_on
from sunplan.core.time_grid import TimeGrid
from sunplan.dispatch.problem_builder import ForecastAdjuster
from sunplan.dispatch.profiles import Profiles
from sunplan.dispatch.scenarios import QuantileForecast
from sunplan.errors import FleetError
from sunplan.evaluate.devices import ReplayedDevices
from sunplan.history.measured import metered
from sunplan.history.snapshot import History
from sunplan.schemas.fleet import SiteConfig


def days_from(first: date, last: date) -> list[date]:
    """The days from `first` to `last`, both included."""
    return [date.fromordinal(number) for number in range(first.toordinal(), last.toordinal() + 1)]


@dataclass(frozen=True)
class BacktestPeriod:
    """The past days of the sites that have a battery and a tariff, with their day-ahead forecasts by model."""

    history: History
    first: date
    last: date
    quantile_forecasts: Mapping[str, QuantileForecast] = field(default_factory=dict)
    day_done: Callable[[], object] | None = None  # for a progress bar
    devices: Mapping[int, ReplayedDevices] = field(default_factory=dict, kw_only=True)  # by row
    adjusters: Mapping[date, ForecastAdjuster] = field(default_factory=dict)  # by the first day that each serves
    second_days: Mapping[str, QuantileForecast] = field(default_factory=dict)  # by model: the forecasts at lead 2

    def with_devices(self) -> "BacktestPeriod":
        """The period in which strategies also move the flexible loads. Otherwise those stay as they were metered."""
        found = (
            ReplayedDevices.of(self.history, row, self.time_grid, billed) for row, billed in enumerate(self.billed)
        )
        devices = {row: one for row, one in enumerate(found) if one}
        return replace(self, devices=devices) if devices else self

    @cached_property
    def time_grid(self) -> TimeGrid:
        """The steps of all the days."""
        return TimeGrid.of_days(self.history.sites[0], self.first, self.last)

    @cached_property
    def prices(self) -> Prices:
        """The prices, each (sites, steps). They are NaN where unknown, as when a tariff lacks its exchange rate."""
        span = self.history.time_grid.span(self.time_grid)
        spot = {key: prices.price_per_mwh[span] for key, prices in self.history.spot.items()}
        buy, sell = np.full((2, len(self.history.sites), len(self.time_grid)), np.nan)
        for row, site in enumerate(self.history.sites):
            with suppress(FleetError):
                prices = site_prices(site, self.time_grid, spot)
                buy[row], sell[row] = prices.buy_per_kwh, prices.sell_per_kwh
        return Prices(buy_per_kwh=buy, sell_per_kwh=sell)

    @cached_property
    def actual(self) -> Profiles:
        """The metered PV, and the load without `devices`: each (sites, steps), NaN without a reading or a price."""
        pv, load = (power_kw[:, self.history.time_grid.span(self.time_grid)] for power_kw in metered(self.history))
        for row, devices in self.devices.items():
            load[row] -= devices.metered_kw
        incomplete = np.isnan(pv + load + self.prices.buy_per_kwh + self.prices.sell_per_kwh)
        return Profiles(pv_kw=np.where(incomplete, np.nan, pv), load_kw=np.where(incomplete, np.nan, load))

    @cached_property
    def billed(self) -> NDArray[np.bool_]:
        """Whether a step has readings and prices: (sites, steps). In the others the battery idles, free of charge."""
        return ~np.isnan(self.actual.pv_kw)

    def split(self, count: int) -> "list[BacktestPeriod]":
        """The period in up to `count` parts of consecutive sites, and in one at least."""
        sites = self.history.sites
        if (count := min(count, len(sites))) <= 1:
            return [self]
        return [
            replace(
                self,
                history=self.history.only({sites[row].id for row in rows}),
                quantile_forecasts=_of_rows(self.quantile_forecasts, rows),
                second_days=_of_rows(self.second_days, rows),
            )
            for rows in np.array_split(np.arange(len(sites)), count)
        ]

    def adjuster_on(self, day: date) -> ForecastAdjuster | None:
        """The newest adjuster that serves `day`."""
        return self.adjusters.get(max((first for first in self.adjusters if first <= day), default=day))

    def days(self) -> Iterator[tuple[date, TimeGrid]]:
        """Each day with its steps. `day_done` is called after each."""
        for day in days_from(self.first, self.last):
            yield day, TimeGrid.of_days(self.history.sites[0], day)
            if self.day_done:
                self.day_done()

    def configs(self, row: int) -> Iterator[tuple[SiteConfig, TimeGrid]]:
        """Each configuration that a site has during the period, with its steps."""
        for config, steps in configs_on(self.history.sites[row], self.time_grid):
            yield config, self.time_grid.part(steps)


def _of_rows(forecasts: Mapping[str, QuantileForecast], rows: NDArray[np.intp]) -> dict[str, QuantileForecast]:
    return {
        name: replace(forecast, pv=forecast.pv[rows], load=forecast.load[rows], is_net=forecast.is_net[rows])
        for name, forecast in forecasts.items()
    }
