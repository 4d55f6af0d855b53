"""Views over the published folders: in published/sunplan.duckdb, and behind `sunplan sql`."""

import glob
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from sunplan.core.atomic import atomic_write
from sunplan.store.connection import Database, connect, literal
from sunplan.store.definitions import SqlView, derived_views, fingerprint, stored_views, views_fingerprint
from sunplan.workspace import Workspace

# Gives a view its columns while it has no rows.
EMPTY_FILE = "columns.parquet"
_STAMP = ".catalogue"
# An older draft was left by a crash; a newer one may be another process's.
_DRAFT_SECONDS = 600
# Polars writes a time of day in nanoseconds. A view of that type keeps older DuckDB clients from opening the file.
_COLUMNS = {"site_setups": "* REPLACE (issue_time::TIME AS issue_time)"}


def view_folder(workspace: Workspace, view: SqlView) -> Path:
    """The folder of a stored view's Parquet files."""
    return workspace.published / view.name


def create_views(db: Database, workspace: Workspace, views: Sequence[SqlView] | None = None) -> None:
    """Create these views, or all, over the published files. They list the files at each query, so they see new rows."""
    for view in stored_views() + derived_views() if views is None else views:
        if view in derived_views():
            db.execute(view.create)
            continue
        files = literal(f"{glob.escape(view_folder(workspace, view).as_posix())}/*.parquet")
        select = f"SELECT {_COLUMNS.get(view.name, '*')} FROM read_parquet({files}, hive_partitioning = false)"
        db.execute(f"CREATE OR REPLACE VIEW {view.name} AS {select}")


def has_present_views(workspace: Workspace) -> bool:
    """Whether the catalogue was built from the present views in this folder. After an upgrade or a move it was not."""
    stamp = workspace.published / _STAMP
    return stamp.exists() and stamp.read_text() == _built_from(workspace)


def _built_from(workspace: Workspace) -> str:
    return fingerprint(str(workspace.published), views_fingerprint())


def renew_catalogue(workspace: Workspace) -> None:
    """Replace published/sunplan.duckdb if the views have changed or the workspace has moved.

    It is never opened in place, since an analyst may have it open.
    """
    catalogue = workspace.published / "sunplan.duckdb"
    if catalogue.exists() and has_present_views(workspace):
        return
    for leftover in workspace.published.glob(".*.draft*"):
        with suppress(FileNotFoundError):
            if leftover.stat().st_mtime < time.time() - _DRAFT_SECONDS:
                leftover.unlink()
    with atomic_write(catalogue) as draft, closing(connect()) as db:
        # The older format lets older DuckDB clients open it.
        db.execute(f"ATTACH {literal(str(draft))} AS sunplan (STORAGE_VERSION 'v1.2.0'); USE sunplan")
        create_views(db, workspace)
    with atomic_write(workspace.published / _STAMP) as draft:
        draft.write_text(_built_from(workspace))
