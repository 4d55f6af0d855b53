"""One shard's part of the daily cycle: from what is known to forecasts and plans. It needs no workspace."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime

import polars as pl

from schemas.fleet import Site
from schemas.schedules import SCHEDULES
from schemas.tables import FORECASTS, empty
from sunplan.clock import DAY, issue_moment, local_day
from sunplan.dispatch.day_ahead import costs_without_battery, plan_day
from sunplan.dispatch.posing import Steer
from sunplan.errors import SunplanError
from sunplan.forecast.day_ahead import forecast_day
from sunplan.forecast.model import Models
from sunplan.known import Known, shards
from sunplan.summary import SiteDay, summarise


@dataclass(frozen=True)
class Issue:
    """A shard's day, and the moment from which it is seen."""

    sites: tuple[Site, ...]
    day: date
    as_of: datetime


def issues_of(sites: Iterable[Site], now: datetime, day: date | None, as_of: datetime | None) -> list[Issue]:
    """A given day is seen from its issue time, if that has come; without one, tomorrow is seen from now."""
    issues = []
    for shard in shards(sites):
        moment = as_of or (min(issue_moment(shard[0], day), now) if day else now)
        issues.append(Issue(shard, day or local_day(moment, shard[0].timezone) + DAY, moment))
    return sorted(issues, key=lambda issue: issue.as_of)


@dataclass(frozen=True)
class Inputs:
    day: date
    known: Known
    forecasts: pl.DataFrame  # the latest stored rows
    schedules: pl.DataFrame
    models: Models | None  # without them, the stored forecast is planned on
    plan: bool = True
    paused: Collection[str] = ()
    steer: Steer | None = None


@dataclass(frozen=True)
class Outputs:
    forecasts: pl.DataFrame = field(default_factory=lambda: empty(FORECASTS))
    schedules: pl.DataFrame = field(default_factory=lambda: empty(SCHEDULES))
    sites: tuple[SiteDay, ...] = ()


def forecast_and_plan(inputs: Inputs) -> Outputs:
    """If the shard fails it is halved until the sites at fault stand alone, so that all others are served."""
    sites = inputs.known.sites
    try:
        return _forecast_and_plan(inputs)
    except Exception as error:
        if len(sites) == 1:
            reason = str(error) if isinstance(error, SunplanError) else f"{type(error).__name__}: {error}"
            return Outputs(sites=(SiteDay(sites[0].id, inputs.day, failure=reason),))
    halves = (slice(len(sites) // 2), slice(len(sites) // 2, None))
    first, second = (forecast_and_plan(replace(inputs, known=inputs.known.only(rows))) for rows in halves)
    return Outputs(
        pl.concat([first.forecasts, second.forecasts], how="diagonal_relaxed"),
        pl.concat([first.schedules, second.schedules], how="diagonal_relaxed"),
        first.sites + second.sites,
    )


def _forecast_and_plan(inputs: Inputs) -> Outputs:
    known, day, outputs, latest = inputs.known, inputs.day, Outputs(), inputs.forecasts
    if inputs.models is not None:
        outputs = Outputs(FORECASTS.validate(forecast_day(known, day, inputs.models)))
        earlier = latest.join(outputs.forecasts, on=["site_id", "time"], how="anti")
        latest = pl.concat([earlier, outputs.forecasts], how="diagonal_relaxed")
    costs = {}
    if inputs.plan:
        schedules = plan_day(known, day, latest, inputs.schedules, inputs.paused, inputs.steer)
        outputs = replace(outputs, schedules=SCHEDULES.validate(schedules))
        costs = costs_without_battery(known, day, latest)
    return replace(outputs, sites=summarise(known.sites, day, latest, outputs.schedules, costs))
