"""One shard's part of the daily cycle, from a snapshot to forecasts and plans. It needs no workspace."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime

import polars as pl

from sunplan.core.isolation import bisect_failures
from sunplan.core.sites import shards
from sunplan.core.time_grid import DAY, issue_moment, local_day, midnight
from sunplan.cycle.site_day import SiteDay, summarise
from sunplan.dispatch.intraday import intraday_forecast
from sunplan.dispatch.live import costs_without_battery, plan_ahead, plan_day
from sunplan.dispatch.problem_builder import ForecastAdjuster, NoAdjustment
from sunplan.errors import reason_for
from sunplan.forecast.fleet_totals import FleetSums
from sunplan.forecast.issue import issue_forecast
from sunplan.forecast.missing_inputs import MissingInput
from sunplan.forecast.model import Models
from sunplan.forecast.track_record import TrackRecord
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.fleet import Site
from sunplan.schemas.schedules import SCHEDULES
from sunplan.schemas.tables import DAILY_FORECASTS, FORECASTS, INTRADAY_FORECASTS, UTC_TIME, empty


@dataclass(frozen=True)
class Issue:
    """One issue of forecasts and plans: a shard's sites, the local day, and the issue time `as_of`."""

    sites: tuple[Site, ...]
    day: date
    as_of: datetime


def issues_of(sites: Iterable[Site], now: datetime, day: date | None, as_of: datetime | None) -> list[Issue]:
    """An issue for each shard of `sites`, the earliest first.

    Without `as_of`, a given day is issued at its issue time, or at `now` if that is earlier. Without a day, the day
    after the issue is planned.
    """
    issues = []
    for shard in shards(sites):
        moment = as_of or (min(issue_moment(shard[0], day), now) if day else now)
        issues.append(Issue(shard, day or local_day(moment, shard[0].timezone) + DAY, moment))
    return sorted(issues, key=lambda issue: issue.as_of)


@dataclass(frozen=True)
class ShardInputs:
    """All that is needed to forecast and plan a shard's day."""

    day: date
    snapshot: Snapshot
    forecasts: pl.DataFrame  # the latest stored rows
    schedules: pl.DataFrame  # likewise
    models: Models | None  # without them, plans are made on the stored forecast
    plan: bool = True
    paused: Collection[str] = ()  # the ids of the sites that stay on self-consumption
    adjuster: ForecastAdjuster | None = None  # the decision-focused model, if a site asks for it
    record: TrackRecord = field(default_factory=TrackRecord)  # for a new forecast
    daily: pl.DataFrame = field(default_factory=lambda: empty(DAILY_FORECASTS))  # the stored forecast's totals


@dataclass(frozen=True)
class ShardOutputs:
    """A shard's new rows of `FORECASTS` and `SCHEDULES`, and the outcome for its sites."""

    forecasts: pl.DataFrame = field(default_factory=lambda: empty(FORECASTS))
    schedules: pl.DataFrame = field(default_factory=lambda: empty(SCHEDULES))
    sites: tuple[SiteDay, ...] = ()
    missing: Mapping[MissingInput, set[str]] = field(default_factory=dict)  # the ids of the sites that lacked each
    daily: pl.DataFrame = field(default_factory=lambda: empty(DAILY_FORECASTS))
    intraday: pl.DataFrame = field(default_factory=lambda: empty(INTRADAY_FORECASTS))
    calibration: pl.DataFrame = field(default_factory=pl.DataFrame)  # with `issued_at`
    fleet_sums: tuple[FleetSums, ...] = ()


def forecast_and_plan(inputs: ShardInputs) -> ShardOutputs:
    """Forecast and plan a shard's day. Every site is in the outputs' `sites`, and one that fails stops no other."""
    return _isolate_site_failures(_forecast_and_plan, inputs)


def plan_again(inputs: ShardInputs) -> ShardOutputs:
    """Correct a shard's forecast and plan from now on. Only the sites that failed are in the outputs' `sites`."""
    return _isolate_site_failures(_plan_again, inputs)


def first_orders(outputs: ShardOutputs) -> pl.DataFrame:
    """A row for each site: the first step of its plan, when the plan ends, and any fallback, breach or failure."""
    orders = outputs.schedules.group_by("site_id", maintain_order=True).agg(
        pl.col("time", "mode", "battery_min_kw", "battery_max_kw", "soc_source").first(),
        (pl.col("time") + pl.duration(minutes="step_minutes")).last().alias("until"),
        pl.col("fallback", "breach").drop_nulls().first(),
    )
    failures = [(site.site_id, site.failure) for site in outputs.sites if site.failure]
    return pl.concat(
        [orders, pl.DataFrame(failures, {"site_id": pl.String, "failure": pl.String}, orient="row")], how="diagonal"
    )


def _isolate_site_failures(work: Callable[[ShardInputs], ShardOutputs], inputs: ShardInputs) -> ShardOutputs:
    sites = inputs.snapshot.sites
    parts = bisect_failures(
        lambda rows: work(replace(inputs, snapshot=inputs.snapshot.only(rows))),
        range(len(sites)),
        lambda row, error: ShardOutputs(sites=(SiteDay(sites[row].id, inputs.day, failure=reason_for(error)),)),
    )
    return ShardOutputs(
        forecasts=pl.concat([part.forecasts for part in parts], how="diagonal_relaxed"),
        schedules=pl.concat([part.schedules for part in parts], how="diagonal_relaxed"),
        sites=tuple(site for part in parts for site in part.sites),
        missing={one: {site_id for part in parts for site_id in part.missing.get(one, ())} for one in MissingInput},
        daily=pl.concat(part.daily for part in parts),
        intraday=pl.concat(part.intraday for part in parts),
        calibration=pl.concat((part.calibration for part in parts), how="diagonal"),
        fleet_sums=tuple(sums for part in parts for sums in part.fleet_sums),
    )


def _forecast_and_plan(inputs: ShardInputs) -> ShardOutputs:
    snapshot, day, outputs, latest = inputs.snapshot, inputs.day, ShardOutputs(), inputs.forecasts
    without_weather, daily = set[str](), inputs.daily
    if inputs.models is not None:
        forecast = issue_forecast(snapshot, day, inputs.models, inputs.record)
        outputs = ShardOutputs(
            FORECASTS.validate(forecast.rows),
            daily=forecast.daily,
            calibration=forecast.calibration.with_columns(issued_at=pl.lit(snapshot.as_of, UTC_TIME)),
            fleet_sums=(forecast.sums,),
        )
        without_weather = forecast.sites_without_weather
        renewed = pl.col("site_id").is_in(outputs.forecasts["site_id"].unique().to_list())
        earlier = latest.remove(renewed, pl.col("time") >= midnight(day, snapshot.time_grid.timezone))
        latest = pl.concat([earlier, outputs.forecasts], how="diagonal_relaxed")
        daily = pl.concat([daily.remove(renewed), forecast.daily])
    costs = {}
    if inputs.plan:
        schedules = plan_day(snapshot, day, latest, inputs.schedules, inputs.paused, inputs.adjuster)
        outputs = replace(outputs, schedules=SCHEDULES.validate(schedules))
        costs = costs_without_battery(snapshot, day, latest)
    return replace(
        outputs,
        sites=summarise(snapshot.sites, day, latest, daily, outputs.schedules, costs),
        missing={MissingInput.WEATHER: without_weather, MissingInput.REGISTRY: _without_registry(inputs, outputs)},
    )


def _without_registry(inputs: ShardInputs, outputs: ShardOutputs) -> set[str]:
    """The ids of the sites that fell back while the registry could not supply their models."""
    affected = []
    if inputs.models is not None and any(why is MissingInput.REGISTRY for why in inputs.models.problems.values()):
        affected.append(outputs.forecasts)
    if isinstance(inputs.adjuster, NoAdjustment) and inputs.adjuster.reason is MissingInput.REGISTRY:
        affected.append(outputs.schedules)
    return {site_id for rows in affected for site_id in rows.drop_nulls("fallback")["site_id"].unique()}


def _plan_again(inputs: ShardInputs) -> ShardOutputs:
    schedules = plan_ahead(inputs.snapshot, inputs.forecasts, inputs.schedules, inputs.paused, inputs.adjuster)
    intraday = intraday_forecast(inputs.snapshot, inputs.forecasts)
    return ShardOutputs(schedules=SCHEDULES.validate(schedules), intraday=intraday)
