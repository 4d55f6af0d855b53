"""The fleet's totals and each shard's track record, on a workspace."""

from collections.abc import Sequence
from datetime import date, datetime

import polars as pl

from sunplan.core.sites import shards
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.forecast.fleet_totals import (
    FleetSums,
    fleet_forecast,
    forecast_sums,
    learn_fleet,
)
from sunplan.forecast.track_record import TrackRecord, unlearned_periods
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.fleet import Site
from sunplan.schemas.tables import UTC_TIME
from sunplan.store.results import latest_results
from sunplan.store.totals import latest_totals, read_calibration, read_fleet_calibration, read_published, store_issue
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace


def load_track_record(workspace: Workspace, snapshot: Snapshot) -> TrackRecord:
    """The calibration of a shard's last issue, with the published forecasts that readings have since arrived for."""
    with read_connection(workspace) as db:
        calibration = read_calibration(db, [site.id for site in snapshot.sites], snapshot.as_of)
        periods = unlearned_periods(calibration, snapshot)
        if periods.is_empty():
            return TrackRecord(calibration)
        return TrackRecord(calibration, read_published(db, periods, snapshot.as_of))


def store_fleet_forecast(
    workspace: Workspace, sums: Sequence[FleetSums], issued_at: datetime, *, repeats: bool
) -> pl.DataFrame:
    """Sum up and store the fleet's forecast after a run that gave `sums`, and return its rows of `DAILY_FORECASTS`.

    Sites that the run left out, such as those of another time zone, count with their newest stored forecast.
    """
    sites, renewed = workspace.fleet().sites, {site_id for part in sums for site_id in part.site_ids}
    parts = [part.forecasts for part in sums]
    days = pl.concat(parts).filter(period="day")["time"].dt.date().sort()
    if len(days):
        others = shards(site for site in sites if site.id not in renewed)
        parts += [_stored_sums(workspace, shard, days[0], days[-1], issued_at) for shard in others]
    with transaction(workspace) as db:
        errors = pl.concat(part.errors for part in sums)
        calibration = learn_fleet(read_fleet_calibration(db, issued_at), errors)
        forecast = fleet_forecast(pl.concat(parts), calibration, len(sites), issued_at)
        # Only within the renewed span are the other sites' steps all there.
        renewed_steps = pl.concat(parts[: len(sums)]).filter(period="step")
        end = renewed_steps.select((pl.col("time") + pl.duration(minutes="interval_minutes")).max()).item()
        steps = forecast.steps.filter(pl.col("time") >= renewed_steps["time"].min(), pl.col("time") < end)
        totals = forecast.days.filter(pl.col("day").is_in(days.to_list()))
        store_issue(db, "fleet_forecast_rows", steps, repeats=repeats)
        store_issue(db, "daily_forecast_rows", totals, repeats=repeats)
        dated = calibration.with_columns(issued_at=pl.lit(issued_at, UTC_TIME))
        store_issue(db, "fleet_calibration_rows", dated, repeats=repeats)
    return totals


def _stored_sums(workspace: Workspace, sites: Sequence[Site], first: date, last: date, as_of: datetime) -> pl.DataFrame:
    """The `forecast_sums` of a shard's stored forecasts, wherever they overlap these days of any time zone."""
    time_grid = TimeGrid.of_days(sites[0], first - 2 * DAY, last + 2 * DAY)
    steps = latest_results(workspace, "forecasts", sites, time_grid, as_of)
    with read_connection(workspace) as db:
        return forecast_sums(steps, latest_totals(db, [site.id for site in sites], first, last, as_of))
