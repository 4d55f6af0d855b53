"""The flow that makes tomorrow's forecasts and battery plans."""

import logging
from datetime import UTC, date, datetime
from pathlib import Path

from flows.train import ensure_decision_model, ensure_models
from sunplan.cycle.shard import forecast_and_plan, issues_of
from sunplan.operate.cycle import DayAheadResult
from sunplan.workspace import Workspace
from tasks.cycle import is_metered, load_inputs, store_fleet_forecast, store_outputs
from tasks.publish import publish, refresh_report
from tasks.runtime import flow, leave_summary, map_shards

log = logging.getLogger("sunplan.day_ahead")


@flow(name="day-ahead")
def day_ahead(
    workspace_root: Path,
    day: date | None = None,
    site_ids: list[str] | None = None,
    as_of: datetime | None = None,
    forecast: bool = True,
    plan: bool = True,
    report: bool = True,
) -> DayAheadResult:
    """Forecast and plan `day` from what was known at its issue time, or tomorrow from what is known now."""
    workspace, now = Workspace(workspace_root), datetime.now(UTC).replace(microsecond=0)
    fleet, result = workspace.fleet(), DayAheadResult()
    issues = issues_of(fleet.select(site_ids), now, day, as_of)

    issue_times = sorted({issue.as_of for issue in issues}) if forecast else []
    models = {issue_time: ensure_models(workspace, issue_time) for issue_time in issue_times}
    if plan:
        for issue_time in issue_times:
            ensure_decision_model(workspace, issue_time)

    inputs = ((load_inputs(workspace, issue, models.get(issue.as_of), plan),) for issue in issues)
    sites = sum(len(issue.sites) for issue in issues)
    for issue, outputs in zip(issues, map_shards(forecast_and_plan, inputs, fleet.dask, sites), strict=True):
        store_outputs(workspace, outputs, repeats=issue.as_of != now)
        result.add(outputs)
        log.info("%d of %d sites done", len(result.sites), sum(len(issue.sites) for issue in issues))
    if any(sums.site_ids for sums in result.fleet_sums):
        issued_at = issue_times[-1]
        result.fleet_days = store_fleet_forecast(workspace, result.fleet_sums, issued_at, repeats=issued_at != now)

    # Plans for a day without readings are settled later, by the run that brings the readings.
    publish(workspace, settle=is_metered(workspace, issues))
    if report and issues:
        refresh_report(workspace, max(issue.day for issue in issues))
    leave_summary("run", result.summary())
    return result
