"""Storing and reading forecasts and schedules."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
import polars as pl

from sunplan.core.time_grid import TimeGrid
from sunplan.schemas.base import TARGETS
from sunplan.schemas.fleet import Site
from sunplan.store.archive import ISSUE, queue_for_archive, read_archive, replaced_after
from sunplan.store.connection import Database, among, frame, mark_changed
from sunplan.store.score_queue import queue_issues
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace

Results = Literal["forecasts", "schedules"]

_TABLES = {"forecasts": "forecast_rows", "schedules": "schedule_rows"}


def store_results(workspace: Workspace, name: Results, rows: pl.DataFrame) -> int:
    """Store each site's issue as a new revision, unless it is stored already. Returns how many rows were added.

    Forecasts that do not state their interval are at their site's step.
    """
    if rows.is_empty():
        return 0
    with transaction(workspace) as db:
        if name == "forecasts" and "interval_minutes" not in rows:
            steps = frame(db, "SELECT site_id, step_minutes AS interval_minutes FROM site_rows")
            rows = rows.join(steps, on="site_id", how="left", maintain_order="left")
        return add_revisions(db, name, rows)


def add_revisions(db: Database, name: Results, rows: pl.DataFrame, *, repeats: bool = True) -> int:
    """Do what `store_results` does, within an open transaction.

    Without `repeats`, an issue that equals the one before it is not stored either.
    """
    if not repeats and not rows.is_empty():
        rows = _without_repeats(db, name, rows)
    if rows.is_empty():
        return 0
    table, columns = _TABLES[name], ", ".join(rows.columns)
    site_ids, (first, last) = rows["site_id"].unique().to_list(), rows["issued_at"].sort()[[0, -1]]
    same_issues = f"{among('site_id', site_ids)} AND issued_at BETWEEN ? AND ?"
    stored = frame(db, f"SELECT {columns}, revision FROM {table} WHERE NOT superseded AND {same_issues}", [first, last])
    if name == "schedules" and len(whole := read_archive(db, site_ids, first, last)):
        stored = pl.concat([stored.join(whole, ISSUE, "anti"), whole.select(stored.columns)])
    issues = _changed_issues(rows, stored)
    if issues.is_empty():
        return 0
    db.register("issues", issues)
    if len(earlier := issues.filter(pl.col("revision") > 1)):
        db.execute(
            f"""UPDATE {table} SET superseded = true FROM issues
            WHERE {table}.site_id = issues.site_id AND {table}.issued_at = issues.issued_at AND NOT superseded"""
        )
    revised = rows.join(issues, on=["site_id", "issued_at"], maintain_order="left")
    by_day = issues  # those that are published in their day's file
    if name == "schedules":
        revised = revised.with_columns(archived=(pl.col("time").min() <= pl.col("issued_at")).over(ISSUE))
        by_day = pl.concat([earlier.select(ISSUE), revised.remove("archived").select(ISSUE).unique()])
        queue_for_archive(db, revised.filter("archived").select(ISSUE).unique(), earlier.select(ISSUE))
    db.register("revised", revised)
    db.execute(f"INSERT INTO {table} BY NAME SELECT *, false AS superseded, now() AS stored_at FROM revised")
    if len(by_day):
        db.register("by_day", by_day)
        mark_changed(db, name, "SELECT issued_at FROM by_day")
    if name == "forecasts":
        queue_issues(db, "issues")
    return len(revised)


def _without_repeats(db: Database, name: Results, rows: pl.DataFrame) -> pl.DataFrame:
    start, last, as_of = rows.select(pl.min("time").alias("start"), pl.max("time", "issued_at")).row(0)
    stored = _latest(db, name, rows["site_id"].unique(), start, last + timedelta(seconds=1), as_of)
    content = [column for column in rows.columns if column != "issued_at"]
    differing = rows.cast(stored.select(rows.columns).schema).join(stored, on=content, how="anti", nulls_equal=True)
    return rows.join(differing, on="site_id", how="semi", maintain_order="left")


def _changed_issues(rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """The site, issue time and next revision of each issue whose rows differ from the stored ones."""
    issue = ["site_id", "issued_at"]
    content = pl.struct(rows.columns).hash().bitwise_xor().alias("content")
    new = rows.cast(stored.drop("revision").schema).group_by(issue).agg(content)
    old = stored.group_by(issue).agg(content, pl.col("revision").max())
    return (
        new.join(old, on=issue, how="left", suffix="_stored")
        .filter(pl.col("content").ne_missing(pl.col("content_stored")))
        .select(*issue, revision=pl.col("revision").fill_null(0) + 1)
    )


def latest_results(
    workspace: Workspace, name: Results, sites: Sequence[Site], time_grid: TimeGrid, as_of: datetime
) -> pl.DataFrame:
    """For each site, target and step of `time_grid`, the row of the newest issue at or before `as_of`."""
    with read_connection(workspace) as db:
        return _latest(
            db, name, [site.id for site in sites], time_grid.start, time_grid.end, as_of, time_grid.step_minutes
        )


def _latest(
    db: Database,
    name: Results,
    site_ids: Iterable[str],
    start: datetime,
    end: datetime,
    as_of: datetime,
    step_minutes: int = 1,
) -> pl.DataFrame:
    """The newest row for each step. It goes by step and not by time, since an older issue may be on a finer step."""
    ids, source = list(site_ids), f"FROM {name}"
    if name == "schedules" and (replaced := replaced_after(db, ids, as_of)) is not None:
        db.register("replaced", replaced)
        source += " UNION ALL BY NAME FROM replaced"
    rows = frame(
        db,
        f"""SELECT * EXCLUDE (revision, stored_at) FROM ({source})
        WHERE {among("site_id", ids)} AND time >= $1 AND time < $2 AND issued_at <= $3""",
        [start, end, as_of],
    )
    # Sorting numbers and gathering once takes a fraction of the time of a window over these wide rows.
    series = rows["site_id"].cast(pl.Enum(sorted(set(ids)))).to_physical().to_numpy().astype(np.int64)
    if name == "forecasts":
        series = series * len(TARGETS) + rows["target"].cast(pl.Enum(sorted(TARGETS))).to_physical().to_numpy()
    seconds = (rows["time"] - start).dt.total_seconds().to_numpy()
    places = (series << 32) + seconds  # by series, then by time
    order = np.argsort(places, kind="stable")
    steps, issued_at = (
        (places - seconds % (60 * step_minutes))[order],
        rows["issued_at"].to_physical().to_numpy()[order],
    )
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    newest = np.repeat(np.maximum.reduceat(issued_at, firsts), np.diff(firsts, append=len(order)))
    return rows[order[issued_at == newest]]
