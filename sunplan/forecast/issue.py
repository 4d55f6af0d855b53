"""All that a shard's issue forecasts: each day of the horizon, calibrated, and with its total.

Live runs and backtests both come here, with what the issue before left them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats
from sunplan.core.time_grid import DAY, TimeGrid, midnight
from sunplan.forecast.calibration import (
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
from sunplan.forecast.track_record import TrackRecord, beside_readings, read_until
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.base import TARGETS, Target
from sunplan.schemas.fleet import Site
from sunplan.schemas.tables import DAILY_FORECASTS, FORECASTS

# The masks of readings that are not what the forecast was for. Others that are only untypical count as errors.
_UNTRUE = ("excluded", "outlier", "flatline", "outage", "curtailed")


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
    window, actual_kw = first.context.snapshot, {target: _true_readings(first.context, target) for target in TARGETS}
    learned = learn(own, beside_readings(record.published, window, actual_kw), read_until(window))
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


def _true_readings(context: FeatureContext, target: Target) -> Floats:
    """The readings that a forecast of `target` answers for, (sites, steps)."""
    if not context.has(target).any():
        return np.full((len(context.snapshot.sites), len(context.snapshot.time_grid)), np.nan)
    readings = context.readings(target)
    power_kw = np.where(np.any([readings.masks[name] for name in _UNTRUE], axis=0), np.nan, readings.raw)
    # An inverter's own draw shows as slightly negative PV, which no band is meant to hold.
    return np.maximum(power_kw, 0) if target == "pv" else power_kw


def _daily(rows: pl.DataFrame, calibration: pl.DataFrame, snapshot: Snapshot, first: date) -> pl.DataFrame:
    """The rows of `DAILY_FORECASTS`. A day with a step missing has no total."""
    days = [first + further * DAY for further in range(horizon_days(snapshot.sites))]
    lengths = [len(TimeGrid.of_days(snapshot.sites[0], day)) for day in days]
    steps = without_unit(rows, "kw").join(calibration, on=SERIES, maintain_order="left")
    totals = day_totals(steps, steps=pl.len(), issued_at=pl.first("issued_at"))
    whole = totals.filter(pl.col("steps") == pl.col("day").replace_strict(days, lengths, return_dtype=pl.UInt32))
    whole = whole.with_columns(sites=pl.lit(1, pl.Int32), missing_sites=pl.lit(0, pl.Int32))
    return with_unit(whole, "kwh").select(*DAILY_FORECASTS.columns)
