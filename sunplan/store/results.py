"""Storing and reading forecasts and schedules."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal

import polars as pl

from sunplan.core.time_grid import TimeGrid
from sunplan.schemas.fleet import Site
from sunplan.store.connection import Database, frame, mark_changed
from sunplan.store.score_queue import queue_issues
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace

Results = Literal["forecasts", "schedules"]

_TABLES = {"forecasts": "forecast_rows", "schedules": "schedule_rows"}
_SERIES = {"forecasts": "site_id, target", "schedules": "site_id"}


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
    db.register("incoming", rows.select("site_id").unique())
    same_issues = "site_id IN (SELECT site_id FROM incoming) AND issued_at BETWEEN $first AND $last"
    period: dict[str, object] = {"first": rows["issued_at"].min(), "last": rows["issued_at"].max()}
    stored = frame(db, f"SELECT {columns}, revision FROM {table} WHERE NOT superseded AND {same_issues}", period)
    issues = _changed_issues(rows, stored)
    if issues.is_empty():
        return 0
    db.register("issues", issues)
    if not stored.is_empty():
        db.execute(
            f"""UPDATE {table} SET superseded = true FROM issues
            WHERE {table}.site_id = issues.site_id AND {table}.issued_at = issues.issued_at AND NOT superseded"""
        )
    db.register("revised", revised := rows.join(issues, on=["site_id", "issued_at"], maintain_order="left"))
    db.execute(f"INSERT INTO {table} BY NAME SELECT *, false AS superseded, now() AS stored_at FROM revised")
    mark_changed(db, name, "SELECT issued_at FROM issues")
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
    db.register("wanted", pl.DataFrame({"site_id": site_ids}))
    step = f"(epoch_us(time) - epoch_us($1::TIMESTAMPTZ)) // {step_minutes * 60_000_000}"
    return frame(
        db,
        f"""SELECT * EXCLUDE (revision, superseded, stored_at) FROM {_TABLES[name]}
        WHERE NOT superseded AND site_id IN (FROM wanted) AND time >= $1 AND time < $2 AND issued_at <= $3
        QUALIFY issued_at = max(issued_at) OVER (PARTITION BY {_SERIES[name]}, {step})
        ORDER BY {_SERIES[name]}, time""",
        [start, end, as_of],
    )
