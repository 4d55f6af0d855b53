"""What a backtest would have published: each day's issue, learning from those before it, and the fleet's totals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import polars as pl

from sunplan.core.time_grid import DAY, issue_moment, midnight
from sunplan.evaluate.period import days_from
from sunplan.forecast.calibration import OLDEST_ERRORS
from sunplan.forecast.features.lags import HISTORY_DAYS
from sunplan.forecast.fleet_totals import (
    FleetForecast,
    FleetSums,
    first_fleet_calibration,
    fleet_forecast,
    learn_fleet,
)
from sunplan.forecast.issue import horizon_days, issue_forecast
from sunplan.forecast.model import Models
from sunplan.forecast.track_record import TrackRecord, newest_within, unlearned_periods
from sunplan.history.snapshot import History


@dataclass(frozen=True)
class PeriodForecast:
    """A shard's issues for each day of a period."""

    rows: pl.DataFrame  # of `FORECASTS`, at every lead time
    daily: pl.DataFrame  # of `DAILY_FORECASTS`
    sums: Mapping[date, FleetSums]  # by the first day of each issue

    @property
    def day_ahead(self) -> pl.DataFrame:
        """The rows of each issue's first day, which are one for each series and step."""
        return self.rows.filter(lead_days=1)


def issue_days(
    history: History, first: date, last: date, models: Mapping[date, Models], day_done: Callable[[], object] | None
) -> PeriodForecast:
    """Each day's issue as of its issue time, from the newest of `models`, which are listed by training day."""
    site, horizon = history.sites[0], horizon_days(history.sites)
    frames, daily, sums, record = list[pl.DataFrame](), [], {}, TrackRecord()
    for day in days_from(first, last):
        start, end = (midnight(edge, site.timezone) for edge in (day - HISTORY_DAYS * DAY, day + horizon * DAY))
        snapshot = history.as_of(issue_moment(site, day), start, end)
        if frames:
            recent = pl.concat(frames[-(OLDEST_ERRORS.days + horizon + 2) :])
            record = TrackRecord(
                record.calibration, newest_within(recent, unlearned_periods(record.calibration, snapshot))
            )
        issued = issue_forecast(snapshot, day, models[max(trained for trained in models if trained <= day)], record)
        frames.append(issued.rows)
        daily.append(issued.daily)
        sums[day], record = issued.sums, TrackRecord(issued.calibration)
        if day_done:
            day_done()
    return PeriodForecast(pl.concat(frames), pl.concat(daily), sums)


def fleet_issues(shards: Sequence[PeriodForecast], issue_times: Mapping[date, datetime], sites: int) -> FleetForecast:
    """The forecasts of a fleet of so many `sites`, issued for each day of `issue_times` in turn."""
    calibration, issues = first_fleet_calibration(), []
    for day, issued_at in issue_times.items():
        calibration = learn_fleet(calibration, pl.concat(shard.sums[day].errors for shard in shards))
        parts = pl.concat(shard.sums[day].forecasts for shard in shards)
        issues.append(fleet_forecast(parts, calibration, sites, issued_at))
    return FleetForecast(pl.concat(issue.steps for issue in issues), pl.concat(issue.days for issue in issues))
