"""Finding the problem behind a live plan."""

from datetime import UTC, date, datetime

from schemas.fleet import Site
from schemas.problem import Problem
from sunplan.clock import issue_moment
from sunplan.cycle import Issue
from sunplan.dispatch.day_ahead import pose_ahead, pose_day
from sunplan.errors import InputError
from sunplan.workspace import Workspace
from tasks.day_ahead import load_inputs, load_replan


def live_problem(workspace: Workspace, site: Site, day: date | None, now: datetime | None) -> Problem:
    """The problem of the day-ahead plan for `day`, or else of a re-plan at `now`."""
    present = datetime.now(UTC)
    if day:
        now = now or min(issue_moment(site, day), present)
        inputs = load_inputs(workspace, Issue((site,), day, now))
        groups = [pose_day(inputs.known, day, inputs.forecasts, inputs.schedules, steer=inputs.steer)]
    else:
        now = now or present
        inputs = load_replan(workspace, (site,), now)
        groups = list(pose_ahead(inputs.known, inputs.forecasts, inputs.schedules, steer=inputs.steer))
    posed = next((one for _, group in groups for one in group), None)
    if posed is None:
        raise InputError(f'Site "{site.id}" has no battery or deferrable load then, so there is no problem to solve.')
    if posed.obstacle:
        raise InputError(f'Site "{site.id}" has no problem to solve as of {now:%Y-%m-%d %H:%M} UTC: {posed.obstacle}.')
    return posed.problem
