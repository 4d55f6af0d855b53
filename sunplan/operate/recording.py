"""Taking over from the controller: its problems go to the webhook, and its rows into the warehouse."""

import logging
from datetime import datetime
from pathlib import Path

import polars as pl
from pydantic import ValidationError

from sunplan.core.batch import UTC_TIME, Batch
from sunplan.operate.alerts import record_run
from sunplan.operate.summary import Failure, Summary, counted
from sunplan.publish.parquet import publish_views
from sunplan.schemas.control import ReadingRow, SpoolFile
from sunplan.store.control import control_status, store_orders
from sunplan.store.devices import store_device_readings, store_targets
from sunplan.store.job_state import job_lock, read_state, write_state
from sunplan.store.pauses import export_pauses
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

_WAIT_SECONDS = 2
_FILES_AT_ONCE = 500
_OUTDATED = "outdated-plans"  # the job state with the sites to re-plan, each with the file that last asked for it
_READINGS = dict.fromkeys(ReadingRow.model_fields, pl.Float64()) | {
    "site_id": pl.String(),
    "time": UTC_TIME,
    "step_minutes": pl.Int32(),
}


def record_control(workspace: Workspace, now: datetime) -> None:
    """Report the controller's problems, store its rows, re-plan the sites that they outdate, and publish.

    Raises WarehouseBusyError rather than wait.
    """
    with job_lock(workspace, "control", _WAIT_SECONDS) as has_lock:
        if has_lock:
            statuses = [one for one in control_status(workspace).values() if one.is_recent(now)]
            failures = [Failure.of(one.site_id, problem) for one in statuses for problem in one.problems]
            record_run(workspace, "control", failures, now)
    with read_connection(workspace, _WAIT_SECONDS) as db:
        export_pauses(db, workspace)  # a restored or upgraded workspace may have pauses, and no file of them
    is_stored = store_spool(workspace)
    if outdated := read_state(workspace, _OUTDATED):
        from sunplan.operate.charging import replan_at_once  # brings the planner

        replan_at_once(workspace, list(outdated))
        with job_lock(workspace, "spool"):
            write_state(workspace, _OUTDATED, dict(read_state(workspace, _OUTDATED).items() - outdated.items()))
    if is_stored or outdated:
        publish_views(workspace)


def store_spool(workspace: Workspace) -> Summary:
    """Store the orders and readings that the controller has left. Storing a file again adds nothing."""
    orders = readings = 0
    with job_lock(workspace, "spool", _WAIT_SECONDS) as has_lock:
        files = sorted(workspace.control_spool.glob("*.json")) if has_lock else []
        for first in range(0, len(files), _FILES_AT_ONCE):
            batches = [_read(file) for file in files[first : first + _FILES_AT_ONCE]]
            orders += store_orders(workspace, [row for batch in batches for row in batch.orders])
            readings += _store_readings(workspace, [row for batch in batches for row in batch.readings])
            of_loads = [row for batch in batches for row in batch.devices]
            readings += store_device_readings(workspace, of_loads, "controller")
            store_targets(workspace, [row for batch in batches for row in batch.targets])
            if outdated := {site_id: files[first].name for batch in batches for site_id in batch.replan}:
                write_state(workspace, _OUTDATED, read_state(workspace, _OUTDATED) | outdated)
            for file in files[first : first + _FILES_AT_ONCE]:
                file.unlink(missing_ok=True)
    return Summary([f"controller: {counted(orders, 'order')}, {counted(readings, 'reading')}"] if files else [])


def _read(file: Path) -> SpoolFile:
    try:
        return SpoolFile.model_validate_json(file.read_bytes())
    except ValidationError:
        log.warning("%s is damaged, and is set aside.", file.replace(file.with_suffix(".damaged")))
        return SpoolFile()


def _store_readings(workspace: Workspace, readings: list[ReadingRow]) -> int:
    if not readings:
        return 0
    from sunplan.store.inputs import store_batch  # pandera is slow to import

    rows = pl.DataFrame([dict(row) for row in readings], _READINGS).unique(["site_id", "time"], keep="last")
    rows = rows.select(column.name for column in rows if column.count()).sort("site_id", "time")
    return store_batch(workspace, workspace.fleet(), Batch("meter", "controller", rows)).rows
