"""The flow that brings a simulated fleet up to the present and plans its tomorrow."""

import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path

from flows.day_ahead import day_ahead
from sunplan.core.time_grid import local_day
from sunplan.operate.cycle import DayAheadResult
from sunplan.workspace import Workspace
from tasks.ingest import simulate_inputs
from tasks.runtime import flow

log = logging.getLogger("sunplan.demo")

# Sizing needs every season.
HISTORY = timedelta(days=370)
# These days are replayed so that accuracy and savings have something to show.
PAST_DAYS = 4


@flow(name="demo")
def demo(workspace_root: Path) -> DayAheadResult:
    """Simulate a year of inputs, replay the last days, and plan tomorrow."""
    workspace, now = Workspace(workspace_root), datetime.now(UTC)
    log.info("Simulating a year of meter readings, weather forecasts and prices")
    simulate_inputs(workspace, now - HISTORY, now)
    today = local_day(now, workspace.fleet().sites[0].timezone)
    for days_ago in reversed(range(PAST_DAYS)):
        day = today - timedelta(days_ago)
        log.info("Replaying %s", day)
        day_ahead(workspace_root, day, report=False)
    log.info("Planning tomorrow")
    return day_ahead(workspace_root)
