"""Loading what a shard's day needs, and storing what came of it."""

from collections.abc import Sequence

from sunplan.clock import DAY, Clock, local_day, midnight
from sunplan.cycle import Inputs, Issue, Outputs
from sunplan.dispatch import day_ahead as dispatch
from sunplan.forecast.day_ahead import HISTORY_DAYS
from sunplan.forecast.model import Models
from sunplan.store.connection import scalar
from sunplan.store.history import load_history
from sunplan.store.pauses import paused_sites
from sunplan.store.results import add_revisions, latest_results
from sunplan.store.warehouse import reading, transaction
from sunplan.workspace import Workspace
from tasks.decisions import steer_for


def load_inputs(workspace: Workspace, issue: Issue, models: Models | None, plan: bool) -> Inputs:
    site, day = issue.sites[0], issue.day
    days = max(HISTORY_DAYS, dispatch.history_days(issue.sites))
    first = min(day, local_day(issue.as_of, site.timezone) + DAY) - days * DAY
    known = load_history(workspace, issue.sites, Clock.of_days(site, first, day)).as_of(issue.as_of)
    recent = Clock.of_days(site, day - dispatch.LOOK_BACK, day)
    forecasts = latest_results(workspace, "forecasts", issue.sites, recent, issue.as_of)
    schedules = latest_results(workspace, "schedules", issue.sites, recent, issue.as_of)
    steer = steer_for(workspace, issue.sites, issue.as_of) if plan else None
    return Inputs(day, known, forecasts, schedules, models, plan, paused_sites(workspace), steer)


def store_outputs(workspace: Workspace, outputs: Outputs, *, repeats: bool) -> None:
    """Forecasts and plans appear together. Without `repeats`, an issue that says what the last one did is dropped."""
    with transaction(workspace) as db:
        add_revisions(db, "forecasts", outputs.forecasts, repeats=repeats)
        add_revisions(db, "schedules", outputs.schedules, repeats=repeats)


def is_metered(workspace: Workspace, issues: Sequence[Issue]) -> bool:
    """Whether there are readings from the start of these days on, as when the past is run."""
    start = min((midnight(issue.day, issue.sites[0].timezone) for issue in issues), default=None)
    with reading(workspace) as db:
        return scalar(db, "SELECT 1 FROM meter_rows WHERE time >= ? LIMIT 1", start) is not None
