"""The warehouse's views as Parquet files, so that analysts never hold the warehouse."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from sunplan.publish.archive_links import link_files, unlinked_files
from sunplan.publish.catalogue import EMPTY_FILE, renew_catalogue, view_folder
from sunplan.publish.day_files import RowsByDay, write_parquet
from sunplan.store.archive import (
    UNARCHIVED_SCHEDULES,
    add_new_columns,
    archive_folder,
    archive_queued,
    has_queued_issues,
)
from sunplan.store.connection import Database, count, fingerprints, frame, set_fingerprint
from sunplan.store.definitions import SqlView, fingerprint, stored_views
from sunplan.store.score_queue import SCORE_TABLES, has_queued_steps
from sunplan.store.warehouse import WAIT_SECONDS, read_connection, transaction
from sunplan.workspace import Workspace

# The rows in one query: few enough to hold the lock briefly and to use little memory.
_ROWS_AT_ONCE = 2_600_000
_DAYS_APART = 7  # days that are further apart are not asked for in one query


def publish_views(workspace: Workspace, wait_seconds: float = WAIT_SECONDS) -> int:
    """Replace the files whose rows changed, each atomically. Returns how many were written.

    The forecast scores are brought up to date last, so that new plans do not wait for them.
    """
    with read_connection(workspace, wait_seconds) as db:
        published_from = fingerprints(db)
        outdated = [view for view in stored_views() if _is_outdated(db, workspace, view, published_from)]
        has_unscored_steps = has_queued_steps(db)
    written = _publish(workspace, outdated)
    renew_catalogue(workspace)
    if has_unscored_steps:
        from sunplan.store.scores import update_scores  # most queries need not import the forecast package

        update_scores(workspace)
        written += _publish(workspace, [view for view in stored_views() if view.name in SCORE_TABLES])
    return written


def _publish(workspace: Workspace, outdated: list[SqlView]) -> int:
    """Write the views' changed files. Each further batch of days has its own transaction, to let others in."""
    written, later = 0, []
    if outdated:
        with transaction(workspace) as db:
            for view in outdated:
                written += _renew_single_file(db, workspace, view)
                if view.name == "schedules":
                    archive_queued(db)
                    written += link_files(archive_folder(db), view_folder(workspace, view))
                batches = _batches(db, view, _days_due(db, workspace, view))
                written += sum(_publish_days(db, workspace, view, days) for days in batches[:1])
                later += [(view, days) for days in batches[1:]]
    for view, days in later:
        with transaction(workspace) as db:
            written += _publish_days(db, workspace, view, days)
    return written


def publish_readings(workspace: Workspace, import_id: int, stored: RowsByDay) -> None:
    """Publish a meter import from memory, which is quicker than reading it back from the warehouse.

    Only the days that hold no other rows are written. `publish_views` does the rest.
    """
    rows, view = stored.rows, next(view for view in stored_views() if view.name == "readings")
    if "import_kw" in rows and ("load_kw" not in rows or rows["load_kw"].has_nulls()):
        return  # the view derives a load
    with transaction(workspace) as db, ThreadPoolExecutor(1) as writer:
        _renew_single_file(db, workspace, view)
        days, schema = _of_import_alone(db, import_id, stored.days), frame(db, "FROM readings LIMIT 0").schema
        writing = writer.submit(stored.write, view_folder(workspace, view), days, schema, import_id=import_id)
        for other in (other for other in stored_views() if other is not view):
            _renew_single_file(db, workspace, other)
        renew_catalogue(workspace)
        writing.result()
        _mark_published(db, view, days)


def _of_import_alone(db: Database, import_id: int, days: list[date]) -> list[date]:
    """Those of the import's days on which the `readings` view has its rows as they came, and no others."""
    if not count(db, "SELECT count(*) FROM imports WHERE import_id = ? AND undone_at IS NULL", import_id):
        return []
    others = " UNION ".join(
        f"SELECT DISTINCT {_day_of('time')} FROM meter_rows WHERE {_within('time', days)} AND {condition}"
        for condition in (f"import_id < {import_id}", f"import_id > {import_id}", "overlapped")
    )
    mixed = {day for (day,) in db.execute(others).fetchall()}
    return [day for day in days if day not in mixed]


def _is_outdated(db: Database, workspace: Workspace, view: SqlView, published_from: Mapping[str, str]) -> bool:
    if view.name == "schedules" and (
        has_queued_issues(db) or unlinked_files(archive_folder(db), view_folder(workspace, view))
    ):
        return True
    if not _is_current(workspace, view, published_from, _content_fingerprint(db, view)):
        return True
    return bool(view.day_column and _days_due(db, workspace, view))


def _is_current(workspace: Workspace, view: SqlView, published_from: Mapping[str, str], content: str) -> bool:
    """Whether the view's one file, or for a view by day its columns, were published with this fingerprint."""
    return _single_file(workspace, view).exists() and published_from.get(f"published {view.name}") == content


def _content_fingerprint(db: Database, view: SqlView) -> str:
    """A digest of a view's rows, or for a view that is published by day, of its definition and columns."""
    if view.day_column:
        return fingerprint(view.select, str(db.execute(f"DESCRIBE {view.name}").fetchall()))
    summary = db.execute(f"SELECT count(*), sum(hash(row_)) FROM {view.name} AS row_").fetchall()
    return fingerprint(view.select, str(summary))


def _single_file(workspace: Workspace, view: SqlView) -> Path:
    """The file of all the view's rows, or for a view that is published by day, the empty file with its columns."""
    return view_folder(workspace, view) / (EMPTY_FILE if view.day_column else "all.parquet")


def _days_due(db: Database, workspace: Workspace, view: SqlView) -> list[date]:
    """The days whose file is out of date or missing."""
    present = {file.stem for file in view_folder(workspace, view).glob("*.parquet")}
    days = db.execute("SELECT day, changed FROM partitions WHERE view_name = ? ORDER BY day", [view.name]).fetchall()
    return [day for day, changed in days if changed or day.isoformat() not in present]


def _renew_single_file(db: Database, workspace: Workspace, view: SqlView) -> bool:
    """Write the view's `_single_file` if it is out of date, which outdates its days too. Returns whether it was."""
    for draft in view_folder(workspace, view).glob(".*.draft"):  # left by a crash: drafts are only made under the lock
        draft.unlink()
    if _is_current(workspace, view, fingerprints(db), content := _content_fingerprint(db, view)):
        return False
    rows = frame(db, f"FROM {view.name} {'LIMIT 0' if view.day_column else ''}")
    if view.name == "schedules":
        add_new_columns(db)
    write_parquet(rows, _single_file(workspace, view))
    db.execute("UPDATE partitions SET changed = true WHERE view_name = ?", [view.name])
    set_fingerprint(db, f"published {view.name}", content)
    return True


def _batches(db: Database, view: SqlView, days: list[date]) -> list[list[date]]:
    """The days in groups that one query can fetch."""
    runs: list[list[date]] = []
    for day in days:
        if not runs or (day - runs[-1][-1]).days > _DAYS_APART:
            runs.append([])
        runs[-1].append(day)
    return [batch for run in runs for batch in _by_size(db, view, run)]


def _by_size(db: Database, view: SqlView, days: list[date]) -> list[list[date]]:
    """Consecutive days in groups of at most `_ROWS_AT_ONCE` rows, or of one day."""
    if len(days) == 1:
        return [days]
    column = str(view.day_column)
    counting = f"SELECT {_day_of(column)}, count(*) FROM {view.name} WHERE {_within(column, days)} GROUP BY ALL"
    sizes, due = dict(db.execute(counting).fetchall()), set(days)
    batches: list[list[date]] = [[]]
    rows = 0
    for day in sorted(due | set(sizes)):
        rows += sizes.get(day, 0)
        if rows > _ROWS_AT_ONCE:
            batches.append([])
            rows = sizes.get(day, 0)
        if day in due:
            batches[-1].append(day)
    return [batch for batch in batches if batch]


def _day_of(column: str) -> str:
    """SQL for the UTC day of a time column. It is much quicker than a cast, which goes through ICU's calendar."""
    return f"DATE '1970-01-01' + floor(epoch({column}) / 86400)::INTEGER"


def _within(column: str, days: list[date]) -> str:
    start, end = (f"TIMESTAMPTZ '{day} 00:00:00+00'" for day in (days[0], days[-1] + timedelta(days=1)))
    return f"{column} >= {start} AND {column} < {end}"


def _publish_days(db: Database, workspace: Workspace, view: SqlView, days: list[date]) -> int:
    column = str(view.day_column)
    source = UNARCHIVED_SCHEDULES if view.name == "schedules" else view.name
    rows = frame(db, f"FROM {source} WHERE {_within(column, days)}")
    RowsByDay(rows, column).write(view_folder(workspace, view), days, rows.schema)
    _mark_published(db, view, days)
    return len(days)


def _mark_published(db: Database, view: SqlView, days: list[date]) -> None:
    db.register("written", pl.DataFrame({"day": days}, schema={"day": pl.Date}))
    db.execute("UPDATE partitions SET changed = false WHERE view_name = ? AND day IN (FROM written)", [view.name])
