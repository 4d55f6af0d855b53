"""The recent days on which the rest of a billing period is tried out."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from sunplan.billing.prices import Prices, site_prices
from sunplan.core.arrays import Floats, reindex
from sunplan.core.time_grid import DAY, TimeGrid, local_day, midnight
from sunplan.curtailment import uncurtailed
from sunplan.dispatch.profiles import Profiles
from sunplan.dispatch.recent import REPLAYED_DAYS
from sunplan.dispatch.scenarios import QuantileForecast
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.problem import LARGEST_NUMBER


@dataclass(frozen=True)
class RecentDays:
    """One site's last REPLAYED_DAYS before `today`, each array (days, steps of a day) and without gaps."""

    today: date
    profiles: Profiles
    prices: Prices


class ReplayedDays:
    """The recent days of a shard's sites, before the day on which `horizon` starts.

    A step that was not read takes the mean of the other days at that time, or else the forecast.
    """

    def __init__(self, snapshot: Snapshot, horizon: TimeGrid, forecast: QuantileForecast) -> None:
        self._snapshot, self._horizon, self._per_day = snapshot, horizon, DAY // horizon.step
        self._today = local_day(horizon.start, horizon.timezone)
        start = midnight(self._today, horizon.timezone) - REPLAYED_DAYS * DAY
        self._time_grid = replace(horizon, start=start, steps=REPLAYED_DAYS * self._per_day)
        self._read = Profiles(*(reindex(kw, snapshot.time_grid, self._time_grid) for kw in uncurtailed(snapshot)))
        self._spot = {
            key: reindex(values, snapshot.time_grid, self._time_grid) for key, values in snapshot.spot.items()
        }
        self._forecast = forecast.during(horizon.between(horizon.end - DAY, horizon.end))

    def of_site(self, row: int, coming: Prices) -> RecentDays:
        """One site's days, under today's tariff. `coming` has its prices from the horizon's start to a day after it."""
        site, next_day = self._snapshot.sites[row], slice(len(self._horizon), None)
        today = site.model_copy(update={"tariff": site.on(self._today).tariff, "changes": ()})
        prices = site_prices(today, self._time_grid, self._spot)
        return RecentDays(
            self._today,
            Profiles(
                pv_kw=self._completed(self._read.pv_kw[row], self._forecast.mean_pv_kw[row]),
                load_kw=self._completed(self._read.load_kw[row], self._forecast.mean_load_kw[row]),
            ),
            Prices(
                buy_per_kwh=self._completed(prices.buy_per_kwh, coming.buy_per_kwh[next_day]),
                sell_per_kwh=self._completed(prices.sell_per_kwh, coming.sell_per_kwh[next_day]),
            ),
        )

    def _completed(self, values: Floats, expected_day: Floats) -> Floats:
        days = values.reshape(REPLAYED_DAYS, self._per_day)
        if (is_known := np.abs(days) < LARGEST_NUMBER).all():
            return days
        count = is_known.sum(axis=0)
        usual = np.where(is_known, days, 0).sum(axis=0) / np.maximum(count, 1)
        return np.where(is_known, days, np.where(count > 0, usual, np.nan_to_num(expected_day)))
