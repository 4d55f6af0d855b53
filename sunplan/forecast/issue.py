"""All that a shard's issue forecasts: each day of the horizon, calibrated, and with its total.

Live runs and backtests both come here, with what the issue before left them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime

import numpy as np
import polars as pl

from sunplan.core.time_grid import DAY, TimeGrid, midnight
from sunplan.forecast.calibration import (
    CALIBRATION,
    OLDEST_ERRORS,
    SERIES,
    calibrated,
    day_totals,
    learn,
    with_new_series,
)
from sunplan.forecast.day_ahead import ShardForecast, forecast_shard
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.fleet_totals import FleetSums, error_sums, forecast_sums
from sunplan.forecast.model import Models
from sunplan.forecast.totals import with_unit, without_unit
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.base import TARGETS
from sunplan.schemas.fleet import Site
from sunplan.schemas.tables import DAILY_FORECASTS, FORECASTS, UTC_TIME, empty

# The masks of readings that are not what the forecast was for. Others that are only untypical count as errors.
_UNTRUE = ("excluded", "outlier", "flatline", "outage", "curtailed")


@dataclass(frozen=True)
class TrackRecord:
    """What earlier issues left to learn from."""

    calibration: pl.DataFrame = field(default_factory=CALIBRATION.to_frame)
    # Rows of `FORECASTS`, at least those of `unlearned_periods`: the newest for each series and step.
    published: pl.DataFrame = field(default_factory=lambda: empty(FORECASTS))


@dataclass(frozen=True)
class IssuedForecast:
    """A shard's forecasts of one issue."""

    rows: pl.DataFrame  # of `FORECASTS`
    daily: pl.DataFrame  # of `DAILY_FORECASTS`
    calibration: pl.DataFrame  # for the next issue
    sums: FleetSums
    sites_without_weather: set[str]  # on the first day


def horizon_days(sites: Sequence[Site]) -> int:
    """How many days the longest of the sites' forecasts has."""
    return max(site.horizon_days for site in sites)


def issue_forecast(snapshot: Snapshot, day: date, models: Models, record: TrackRecord) -> IssuedForecast:
    """Forecast each site's `horizon_days` from `day` on. `snapshot` holds them and `HISTORY_DAYS` before."""
    first = forecast_shard(snapshot, day, models)
    frames = [_with_day(first, day, 1)]
    for lead in range(2, horizon_days(snapshot.sites) + 1):
        later = day + (lead - 1) * DAY
        frames.append(_with_day(forecast_shard(_seen_from_afar(snapshot, lead), later, models), later, lead))
    rows = pl.concat(frames).sort("site_id", "target", "time")

    own = record.calibration.filter(pl.col("site_id").is_in([site.id for site in snapshot.sites]))
    learned = learn(own, *_beside_readings(record.published, first.context))
    calibration = with_new_series(learned.calibration, rows, midnight(day, snapshot.time_grid.timezone))
    rows = calibrated(rows, calibration)
    daily, site_ids = _daily(rows, calibration, snapshot, day), tuple(rows["site_id"].unique())
    return IssuedForecast(
        rows=rows.select(*FORECASTS.columns),
        daily=daily,
        calibration=calibration,
        sums=FleetSums(site_ids, forecast_sums(rows, daily), error_sums(learned.steps, learned.days)),
        sites_without_weather=first.sites_without_weather,
    )


def unlearned_periods(calibration: pl.DataFrame, snapshot: Snapshot) -> pl.DataFrame:
    """For each `site_id` and `target` with new readings, the `start` and `end` of the forecasts for those."""
    time_grid, is_read = snapshot.time_grid, np.zeros((len(snapshot.sites), len(snapshot.time_grid)), dtype=bool)
    for values in snapshot.meter.values():
        is_read |= ~np.isnan(values)
    ends = pl.DataFrame({"site_id": [site.id for site in snapshot.sites], "end": _ends_of(is_read, time_grid)})
    start = pl.col("start").clip(_oldest(snapshot.as_of)).dt.convert_time_zone(time_grid.timezone)
    return (
        calibration.group_by("site_id", "target")
        .agg(start=pl.min("learned_until"))
        .join(ends, on="site_id")
        .filter(pl.col("start") < pl.col("end"))
        .with_columns(start.dt.truncate("1d").dt.convert_time_zone("UTC"))  # a day's total needs all its steps
    )


def _oldest(as_of: datetime) -> pl.Expr:
    return pl.lit(as_of - OLDEST_ERRORS, UTC_TIME)


def _seen_from_afar(snapshot: Snapshot, lead_days: int) -> Snapshot:
    """The sites whose horizon has that day, with meters as late as the day is further than the first.

    Features count from a day's usual issue time, and the readings up to that time have not arrived yet.
    """
    reaching = snapshot.only([row for row, site in enumerate(snapshot.sites) if site.horizon_days >= lead_days])
    delays = (site.meter_delay + (lead_days - 1) * DAY for site in reaching.sites)
    sites = (site.model_copy(update={"meter_delay": delay}) for site, delay in zip(reaching.sites, delays, strict=True))
    return replace(reaching, sites=tuple(sites))


def _with_day(forecast: ShardForecast, day: date, lead_days: int) -> pl.DataFrame:
    """The rows of one day with `day`, `lead_days` and `ceiling_kw`."""
    ids = [site.id for site in forecast.context.snapshot.sites]
    ceiling = pl.col("site_id").replace_strict(ids, forecast.context.pv_ceiling_kw, return_dtype=pl.Float64)
    return forecast.rows.with_columns(
        day=pl.lit(day),
        lead_days=pl.lit(lead_days, pl.Int32),
        ceiling_kw=pl.when(target="pv").then(ceiling).otherwise(np.inf),
    )


def _beside_readings(published: pl.DataFrame, context: FeatureContext) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The arguments `published` and `read_until` of `learn`."""
    time_grid, calendar, ids = (
        context.snapshot.time_grid,
        context.calendar,
        [site.id for site in context.snapshot.sites],
    )
    actual_kw = np.full((len(TARGETS), len(ids), len(time_grid)), np.nan)
    ends = [pl.DataFrame(schema={"site_id": pl.String, "target": pl.String, "read_until": UTC_TIME})]
    for number, target in enumerate(TARGETS):
        if context.has(target).any():
            readings = context.readings(target)
            actual_kw[number] = np.where(
                np.any([readings.masks[name] for name in _UNTRUE], axis=0), np.nan, readings.raw
            )
            read_until = _ends_of(~np.isnan(readings.raw), time_grid)
            ends.append(pl.DataFrame({"site_id": ids, "target": target, "read_until": read_until}))
    rows = published.filter(
        pl.col("site_id").is_in(ids),
        pl.col("time").is_between(time_grid.start, time_grid.end, "left"),
        interval_minutes=time_grid.step_minutes,
    )
    target_of_row, site_of_row = (
        rows[name].cast(pl.Enum(names)).to_physical().to_numpy()
        for name, names in (("target", TARGETS), ("site_id", ids))
    )
    steps = time_grid.indices(rows["time"])
    day_ends = np.append(calendar.day_starts[1:], len(time_grid))[calendar.day_of_step[steps]]
    rows = without_unit(rows, "kw").with_columns(
        actual=pl.Series(actual_kw[target_of_row, site_of_row, steps], nan_to_null=True),
        day=pl.Series(time_grid.days[steps]),
        day_end=_times(day_ends, time_grid),
    )
    # An inverter's own draw shows as slightly negative PV, which no band is meant to hold.
    rows = rows.with_columns(actual=pl.when(target="pv").then(pl.col("actual").clip(0)).otherwise("actual"))
    return rows, pl.concat(ends)


def _ends_of(is_read: np.ndarray, time_grid: TimeGrid) -> pl.Series:
    """For each site of (sites, steps), the end of its last step that was read, or else the grid's start."""
    return _times(np.where(is_read.any(axis=1), len(time_grid) - is_read[:, ::-1].argmax(axis=1), 0), time_grid)


def _times(steps: np.ndarray, time_grid: TimeGrid) -> pl.Series:
    seconds = int(time_grid.start.timestamp()) + 60 * time_grid.step_minutes * steps.astype(np.int64)
    return pl.Series(seconds * 1_000_000).cast(UTC_TIME)


def _daily(rows: pl.DataFrame, calibration: pl.DataFrame, snapshot: Snapshot, first: date) -> pl.DataFrame:
    """The rows of `DAILY_FORECASTS`. A day with a step missing has no total."""
    days = [first + further * DAY for further in range(horizon_days(snapshot.sites))]
    lengths = [len(TimeGrid.of_days(snapshot.sites[0], day)) for day in days]
    steps = without_unit(rows, "kw").join(calibration, on=SERIES, maintain_order="left")
    totals = day_totals(steps, steps=pl.len(), issued_at=pl.first("issued_at"))
    whole = totals.filter(pl.col("steps") == pl.col("day").replace_strict(days, lengths, return_dtype=pl.UInt32))
    whole = whole.with_columns(sites=pl.lit(1, pl.Int32), missing_sites=pl.lit(0, pl.Int32))
    return with_unit(whole, "kwh").select(*DAILY_FORECASTS.columns)
