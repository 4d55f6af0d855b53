"""Publishing results: the hand-off to the programs that act on plans, the views for analysts, and the report."""

import logging
from datetime import UTC, date, datetime
from pathlib import Path

from sunplan.core.secrets import redact
from sunplan.errors import SunplanError
from sunplan.operate.progress import stage
from sunplan.operate.summary import Failure, Summary, counted
from sunplan.publish.handoff import write_handoff
from sunplan.publish.mqtt import send_handoff
from sunplan.publish.parquet import publish_views
from sunplan.store.job_state import job_lock
from sunplan.workspace import Workspace


def publish(workspace: Workspace, *, settle: bool = False) -> None:
    """Publish what changed: first the hand-off, since inverters wait for it, and then the views.

    With `settle`, the views of savings and bills are brought up to date too.
    """
    with stage("Writing the hand-off"):
        hand_off(workspace)
    try:
        if settle:
            from sunplan.operate.settlement import settle_readings  # slow to import, and most jobs do not settle

            settle_readings(workspace)
    finally:
        with stage("Publishing the views"):
            publish_views(workspace)


def hand_off(workspace: Workspace, now: datetime | None = None) -> Summary:
    """Write the JSON files and tell the MQTT broker. A broker that is down is reported, and stops nothing."""
    fleet, summary = workspace.fleet(), Summary()
    with job_lock(workspace, "handoff"):
        now = now or datetime.now(UTC)
        if files := write_handoff(workspace, fleet, now):
            summary.done.append(f"hand-off: {counted(files, 'file')} written")
        try:
            if fleet.mqtt and (messages := send_handoff(workspace, fleet, fleet.mqtt, now)):
                summary.done.append(f"MQTT: {counted(messages, 'message')} sent")
        except SunplanError as error:
            logging.getLogger("sunplan.handoff").warning("%s", error)
            summary.failures.append(Failure("MQTT", str(error)))
    return summary


def refresh_report(workspace: Workspace, day: date | None = None) -> Path | None:
    """Write the report from the published views, and return its page.

    The plans matter more than the report, so a failure only warns and returns None.
    """
    from sunplan.publish.report import write_report  # slow to import, and most jobs write no report

    try:
        with stage("Writing the report"):
            return write_report(workspace, day)
    except Exception as error:
        logging.getLogger("sunplan.report").warning(
            "The report was not refreshed. %s: %s", type(error).__name__, redact(str(error))
        )
        return None
