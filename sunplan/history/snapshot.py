"""Point-in-time access to a shard's data. Training, live runs and backtests all read through `History.as_of`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sunplan.core.arrays import Floats, Seconds
from sunplan.core.time_grid import TimeGrid, issue_moment, local_day, midnight
from sunplan.history.devices import DeviceHistory
from sunplan.history.weather import WeatherIssues
from sunplan.schemas.fleet import Site

K = TypeVar("K")

DeviceHistories = Mapping[str, Mapping[str, DeviceHistory]]  # by site id, then by the name of a flexible load

NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Snapshot:
    """One shard's readings, weather and prices, as far as they were available at `as_of`.

    Arrays are (sites, steps of `time_grid`), in the unit that their column's name gives. NaN is missing, or not yet
    available. Weather for today and later is the newest issue. For earlier days it is the newest at that day's issue
    time, so that models learn from the kind of forecast that they will be given.
    """

    as_of: datetime
    sites: tuple[Site, ...]
    time_grid: TimeGrid
    meter: Mapping[str, Floats]  # only the columns that hold a value; see `reading`
    weather: Mapping[str, Floats]  # likewise; see `weather_of`
    hindsight: NDArray[np.bool_]  # where weather was observed, or issued too late to be a day-ahead forecast
    spot: Mapping[tuple[str, str], Floats]  # (steps,): the price per MWh, by zone and currency
    devices: DeviceHistories = field(default_factory=dict)

    def reading(self, column: str) -> Floats:
        """A meter column such as `pv_kw`, (sites, steps). It is all NaN if no site has it."""
        return self.meter[column] if column in self.meter else self._missing()

    def weather_of(self, column: str) -> Floats:
        """A weather column such as `ghi_wm2`, (sites, steps). It is all NaN if no site has it."""
        return self.weather[column] if column in self.weather else self._missing()

    def only(self, rows: Sequence[int]) -> "Snapshot":
        """The snapshot of the sites at `rows`, which must be in rising order."""
        if len(rows := list(rows)) == len(self.sites):
            return self
        meter, weather = ({name: values[rows] for name, values in part.items()} for part in (self.meter, self.weather))
        sites = tuple(self.sites[row] for row in rows)
        return replace(self, sites=sites, meter=meter, weather=weather, hindsight=self.hindsight[rows])

    def _missing(self) -> Floats:
        return np.full((len(self.sites), len(self.time_grid)), np.nan)


@dataclass(frozen=True)
class SpotPrices:
    """One zone's spot prices on a time grid, with their publication times and earlier revisions."""

    price_per_mwh: Floats  # (steps,)
    known_at: Seconds  # (steps,): when each was published, or `NEVER`
    earlier: "SpotPrices | None" = None  # the revision that these prices replaced

    def as_of(self, now: int, span: slice) -> Floats:
        """The price per MWh in the steps of `span`, as published by `now` (Unix time), else NaN."""
        before = self.earlier.as_of(now, span) if self.earlier else np.nan
        return np.where(self.known_at[span] <= now, self.price_per_mwh[span], before)


@dataclass(frozen=True)
class History:
    """One shard's readings, weather and prices over a period, each with the time when it became available.

    `meter` has every reading, as (sites, steps) by column, and backtests are billed on it. Models and plans get only
    the snapshots that `as_of` gives.
    """

    sites: tuple[Site, ...]
    time_grid: TimeGrid
    meter: Mapping[str, Floats]
    weather: WeatherIssues
    spot: Mapping[tuple[str, str], SpotPrices] = field(default_factory=dict)
    devices: DeviceHistories = field(default_factory=dict)

    def as_of(self, moment: datetime, start: datetime | None = None, end: datetime | None = None) -> Snapshot:
        """The data available at `moment` for the steps from `start` to `end`, as far as the history reaches."""
        whole = self.time_grid
        time_grid = whole.between(max(start or whole.start, whole.start), min(end or whole.end, whole.end))
        span, now = whole.span(time_grid), int(moment.timestamp())
        arrived = time_grid.seconds + 60 * time_grid.step_minutes <= now - self._meter_delays[:, None]
        meter = {name: np.where(arrived, values[:, span], np.nan) for name, values in self.meter.items()}
        today = whole.index(midnight(local_day(moment, whole.timezone), whole.timezone))
        timely_until = np.where(np.arange(len(whole)) < today, self._issue_seconds, now)
        weather, hindsight = self.weather.as_of(now, timely_until, len(self.sites), span)
        spot = {key: prices.as_of(now, span) for key, prices in self.spot.items()}
        return Snapshot(
            as_of=moment,
            sites=self.sites,
            time_grid=time_grid,
            meter=_with_values(meter),
            weather=_with_values(weather),
            hindsight=hindsight,
            spot=_with_values(spot),
            devices={
                site.id: {name: device.as_of(now) for name, device in self.devices[site.id].items()}
                for site in self.sites
                if site.id in self.devices
            },
        )

    def only(self, site_ids: Collection[str]) -> "History":
        """The history of the sites with these ids."""
        rows = [row for row, site in enumerate(self.sites) if site.id in site_ids]
        meter = {name: values[rows] for name, values in self.meter.items()}
        return replace(self, sites=tuple(self.sites[row] for row in rows), meter=meter, weather=self.weather.only(rows))

    @cached_property
    def _meter_delays(self) -> Seconds:
        return np.array([site.meter_delay.total_seconds() for site in self.sites], dtype=np.int64)

    @cached_property
    def _issue_seconds(self) -> Seconds:
        """For each step, when its day's forecast is issued."""
        days, day_of_step = np.unique(self.time_grid.days, return_inverse=True)
        moments = [issue_moment(self.sites[0], day).timestamp() for day in days.tolist()]
        return np.array(moments, dtype=np.int64)[day_of_step]


def _with_values(arrays: Mapping[K, Floats]) -> dict[K, Floats]:
    """Drop the columns that are all NaN, whose mere presence would leak that data arrives later."""
    return {key: values for key, values in arrays.items() if not np.isnan(values).all()}
