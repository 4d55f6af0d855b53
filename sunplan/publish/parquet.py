"""The warehouse's views as Parquet files, so that analysts never hold the warehouse."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import polars as pl

from sunplan.files import replacing
from sunplan.publish.catalogue import EMPTY_FILE, renew_catalogue, view_folder
from sunplan.store.connection import Database, count, fingerprints, frame, set_fingerprint
from sunplan.store.definitions import View, fingerprint, stored_views
from sunplan.store.warehouse import WAIT_SECONDS, reading, transaction
from sunplan.workspace import Workspace

# Few enough for a short hold of the lock, and little memory.
_SITE_DAYS_AT_ONCE = 10_000


def publish_views(workspace: Workspace, wait_seconds: float = WAIT_SECONDS) -> int:
    """Replace the files whose rows changed, each atomically. Returns how many were written."""
    with reading(workspace, wait_seconds) as db:
        outdated = [view for view in stored_views() if _is_outdated(db, workspace, view)]
    written = 0
    while outdated:
        with transaction(workspace) as db:
            written += sum(_write_some(db, workspace, view) for view in outdated)
            outdated = [view for view in outdated if view.day_column and _days_due(db, workspace, view)]
    renew_catalogue(workspace)
    return written


def _is_outdated(db: Database, workspace: Workspace, view: View) -> bool:
    return not _is_current(db, workspace, view) or bool(view.day_column and _days_due(db, workspace, view))


def _is_current(db: Database, workspace: Workspace, view: View) -> bool:
    """Whether the view's one file, or for a view by day its columns, are published as they are now."""
    published_from = fingerprints(db).get(f"published {view.name}")
    return _single_file(workspace, view).exists() and published_from == _content(db, view)


def _content(db: Database, view: View) -> str:
    if view.day_column:
        return fingerprint(view.select, str(db.execute(f"DESCRIBE {view.name}").fetchall()))
    summary = db.execute(f"SELECT count(*), sum(hash(row_)) FROM {view.name} AS row_").fetchall()
    return fingerprint(view.select, str(summary))


def _single_file(workspace: Workspace, view: View) -> Path:
    return view_folder(workspace, view) / (EMPTY_FILE if view.day_column else "all.parquet")


def _days_due(db: Database, workspace: Workspace, view: View) -> list[date]:
    present = {file.stem for file in view_folder(workspace, view).glob("*.parquet")}
    days = db.execute("SELECT day, changed FROM partitions WHERE view_name = ? ORDER BY day", [view.name]).fetchall()
    return [day for day, changed in days if changed or day.isoformat() not in present]


def _write_some(db: Database, workspace: Workspace, view: View) -> int:
    folder, written = view_folder(workspace, view), 0
    for draft in folder.glob(".*.draft"):  # left by a crash: drafts are only made under the lock
        draft.unlink()
    if not _is_current(db, workspace, view):
        rows = frame(db, f"FROM {view.name} {'LIMIT 0' if view.day_column else ''}")
        _write(rows, _single_file(workspace, view))
        db.execute("UPDATE partitions SET changed = true WHERE view_name = ?", [view.name])
        set_fingerprint(db, f"published {view.name}", _content(db, view))
        written += 1
    if view.day_column and (days := _days_due(db, workspace, view)):
        reach = timedelta(days=_SITE_DAYS_AT_ONCE // max(count(db, "SELECT count(*) FROM site_rows"), 1))
        days = [day for day in days if day <= days[0] + reach]
        for day, rows in _by_day(db, view, days):
            _write(rows, folder / f"{day}.parquet")
        db.execute(
            "UPDATE partitions SET changed = false WHERE view_name = ? AND list_contains(?, day)", [view.name, days]
        )
        written += len(days)
    return written


def _by_day(db: Database, view: View, days: list[date]) -> Iterator[tuple[date, pl.DataFrame]]:
    start, end = (datetime.combine(day, time(0), UTC) for day in (days[0], days[-1] + timedelta(days=1)))
    column = str(view.day_column)
    rows = frame(db, f"FROM {view.name} WHERE {column} >= ? AND {column} < ?", [start, end])
    parts = rows.with_columns(_day=pl.col(column).dt.date()).partition_by("_day", as_dict=True, include_key=False)
    for day in days:
        yield day, parts.get((day,), rows.clear())


def _write(rows: pl.DataFrame, path: Path) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        rows.write_parquet(file, compression="snappy")
