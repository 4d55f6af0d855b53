"""Making old re-plans smaller: their steps that a later plan replaced in time are rounded, and may be dropped."""

from datetime import UTC, date, datetime, timedelta

import polars as pl

from sunplan.core.time_grid import DAY, local_day, midnight
from sunplan.store.archive import ISSUE, ISSUED_IN_TIME, ArchiveFile, archive_files
from sunplan.store.connection import Database, frame, mark_changed
from sunplan.store.job_state import read_state, write_state
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace

# What a plan expects changes by more than this from one hour to the next. Its orders and prices are never rounded.
_DECIMALS = {
    **dict.fromkeys(("pv_kw", "load_kw", "charge_kw", "discharge_kw", "import_kw", "export_kw", "curtail_kw"), 2),
    **{"soc_kwh": 2, "value_per_kwh": 3, "cost": 3, "cost_without_battery": 3},
}
_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)

_DAYS = "SELECT day FROM partitions WHERE view_name = 'schedules' AND day >= ? AND day < ? ORDER BY day"
# A re-plan is an issue that begins at once. It ends with the next day, so issues after three days cannot replace it.
_DROP_REPLACED = f"""
WITH replans AS (
    SELECT site_id, issued_at FROM schedule_rows WHERE issued_at >= $start AND issued_at < $end AND NOT archived
    GROUP BY ALL HAVING min(time) <= issued_at
),
in_force AS (
    SELECT site_id, time, step_minutes, max(issued_at) AS issued_at FROM schedules
    WHERE issued_at >= $start AND issued_at < $end + INTERVAL 3 DAYS AND {ISSUED_IN_TIME} GROUP BY ALL
)
DELETE FROM schedule_rows AS old USING replans, in_force
WHERE old.issued_at >= $start AND old.issued_at < $end
    AND old.site_id = replans.site_id AND old.issued_at = replans.issued_at
    AND old.site_id = in_force.site_id AND old.time = in_force.time AND old.step_minutes = in_force.step_minutes
    AND old.issued_at < in_force.issued_at
"""
# A day-ahead plan starts from the state that the re-plan before it expects, and must come out the same if run again.
_BEFORE_A_DAY_AHEAD_PLAN = """
SELECT site_id, issued_at FROM (
    SELECT site_id, issued_at, archived, lead(archived) OVER (PARTITION BY site_id ORDER BY issued_at) AS next_archived
    FROM (
        SELECT DISTINCT site_id, issued_at, archived FROM schedule_rows
        WHERE issued_at >= $1 AND issued_at < $2::TIMESTAMPTZ + INTERVAL 1 DAY AND NOT superseded
    )
) WHERE archived AND NOT next_archived"""


def thin_replans(workspace: Workspace, now: datetime) -> None:
    """Round the replaced steps of re-plans older than `round_replans`, and drop those older than `keep_replans`.

    `latest_schedules`, `savings` and day-ahead plans stay as they are.
    """
    fleet = workspace.fleet()
    if fleet.keep_replans is not None:
        end = midnight(local_day(now - min(fleet.keep_replans, now - _LONG_AGO), "UTC"), "UTC")
        _drop_from_the_table(workspace, end)
        _shrink_archive(workspace, "dropped", end)
    if fleet.round_replans is not None:
        _shrink_archive(workspace, "rounded", now - min(fleet.round_replans, now - _LONG_AGO))


def _shrink_archive(workspace: Workspace, how: str, end: datetime) -> None:
    """Rewrite the files that end by `end`, from where the last call left off. `how` is `rounded` or `dropped`."""
    done_until = datetime.fromisoformat(read_state(workspace, f"replans-{how}").get("until", _LONG_AGO.isoformat()))
    with read_connection(workspace) as db:
        files = [file for file in archive_files(db, done_until, end) if file.end <= end]
    for file in files:
        with read_connection(workspace) as db:
            rows = _with_replaced(db, file)
            if how == "rounded":
                begun_from = frame(db, _BEFORE_A_DAY_AHEAD_PLAN, [file.start, file.end]).with_columns(exact=True)
                rows = _rounded(rows.join(begun_from, ISSUE, "left", maintain_order="left")).drop("exact")
            else:
                rows = rows.remove("replaced")
            file.write(rows.drop("replaced"), is_rounded=how == "rounded")
        write_state(workspace, f"replans-{how}", {"until": file.end.isoformat()})


def _with_replaced(db: Database, file: ArchiveFile) -> pl.DataFrame:
    """A file's rows, with the column `replaced`: whether the table has dropped the step."""
    kept = frame(
        db,
        "SELECT site_id, issued_at, time, false AS replaced FROM schedules WHERE issued_at >= ? AND issued_at < ?",
        [file.start, file.end],
    )
    rows = file.scan().collect().join(kept, [*ISSUE, "time"], "left", maintain_order="left")
    return rows.with_columns(pl.col("replaced").fill_null(True))


def _rounded(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(
        pl.when("replaced", pl.col("exact").is_null()).then(pl.col(name).round(decimals) + 0.0).otherwise(name)
        for name, decimals in _DECIMALS.items()
    )


def _drop_from_the_table(workspace: Workspace, end: datetime) -> None:
    """Drop the replaced steps of the re-plans that an earlier release stored, which are not in the archive."""
    first = date.fromisoformat(read_state(workspace, "thinned").get("until", "1970-01-01"))
    if end - midnight(first, "UTC") <= timedelta(0):
        return
    with read_connection(workspace) as db:
        days = frame(db, _DAYS, [first, end.date()])["day"]
    for day in days:
        issued = {"start": midnight(day, "UTC"), "end": midnight(day + DAY, "UTC")}
        with transaction(workspace) as db:
            if db.execute(_DROP_REPLACED, issued).fetchall()[0][0]:
                mark_changed(db, "schedules", "SELECT ?::TIMESTAMPTZ", issued["start"])
    write_state(workspace, "thinned", {"until": end.date().isoformat()})
