"""Loading what a re-plan needs, and finding the problem behind a live plan."""

from collections.abc import Collection, Sequence
from datetime import UTC, date, datetime

import polars as pl

from schemas.fleet import Site
from schemas.problem import Problem
from sunplan.clock import DAY, Clock, issue_moment, local_day
from sunplan.dispatch.day_ahead import LOOK_BACK, history_days, pose_ahead, pose_day
from sunplan.dispatch.posing import Steer
from sunplan.errors import InputError
from sunplan.known import Known
from sunplan.store.history import load_history
from sunplan.store.pauses import paused_sites
from sunplan.store.results import latest_results
from sunplan.workspace import Workspace
from tasks.decisions import steer_for


def load_replan(
    workspace: Workspace, sites: Sequence[Site], now: datetime, day: date | None = None
) -> tuple[Known, pl.DataFrame, pl.DataFrame, Collection[str], Steer | None]:
    """The arguments of `plan_ahead`, for plans from `now`, or for `day` as seen from then."""
    site, today = sites[0], local_day(now, sites[0].timezone)
    last = day or today + DAY
    clock = Clock.of_days(site, min(day or today, today + DAY) - history_days(sites) * DAY, last)
    recent = Clock.of_days(site, (day or today) - LOOK_BACK, last)
    known = load_history(workspace, sites, clock, with_weather=False).as_of(now)
    forecasts = latest_results(workspace, "forecasts", sites, recent, now)
    schedules = latest_results(workspace, "schedules", sites, recent, now)
    return known, forecasts, schedules, paused_sites(workspace), steer_for(workspace, sites, now)


def live_problem(workspace: Workspace, site: Site, day: date | None, now: datetime | None) -> Problem:
    """The problem of the day-ahead plan for `day`, or else of a re-plan at `now`."""
    present = datetime.now(UTC)
    now = now or (min(issue_moment(site, day), present) if day else present)
    known, forecasts, schedules, _, steer = load_replan(workspace, [site], now, day)
    groups = (
        [pose_day(known, day, forecasts, schedules, steer=steer)]
        if day
        else pose_ahead(known, forecasts, schedules, steer=steer)
    )
    posed = next((one for _, group in groups for one in group), None)
    if posed is None:
        raise InputError(f'Site "{site.id}" has no battery or deferrable load then, so there is no problem to solve.')
    if posed.obstacle:
        raise InputError(f'Site "{site.id}" has no problem to solve as of {now:%Y-%m-%d %H:%M} UTC: {posed.obstacle}.')
    return posed.problem
