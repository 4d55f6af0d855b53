"""Reading the published views. Of those that are split by day, only the files near the report's day are opened."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from pathlib import Path

import polars as pl

from sunplan.core.time_grid import DAY, local_day
from sunplan.publish.catalogue import EMPTY_FILE
from sunplan.schemas.fleet import Fleet
from sunplan.store.connection import among, frame
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

# Forecasts and plans are filed under the day of their issue, and no weather forecast reaches further than this.
_LONGEST_LEAD = 16 * DAY


def view(workspace: Workspace, name: str) -> pl.LazyFrame:
    """A view that is published as one file."""
    return _scan(workspace.published / name / "all.parquet")


def rows_between(
    workspace: Workspace, name: str, columns: Sequence[str], site_ids: Sequence[str], start: datetime, end: datetime
) -> Iterator[pl.DataFrame]:
    """These sites' rows from `start` to `end` in a view that is published by day.

    There is a frame for each file, the earliest issues first. Its `site_id` is an enum of `site_ids`.
    """
    first = start.date() if name == "readings" else (start - _LONGEST_LEAD).date()
    # The files are sorted by site, so a range of ids skips most of a large one.
    wanted = pl.col("site_id").is_between(pl.lit(min(site_ids)), pl.lit(max(site_ids)))
    as_enum = pl.col("site_id").cast(pl.Enum(site_ids), strict=False)
    for file in _day_files(workspace, name, first, end.date()):
        rows = _scan(file).filter(wanted, pl.col("time").is_between(start, end, "left"))
        yield rows.select(as_enum, "time", *columns).collect().drop_nulls("site_id")


def plans_between(
    workspace: Workspace, columns: Sequence[str], site_ids: Sequence[str], start: datetime, end: datetime
) -> pl.DataFrame:
    """As `rows_between` for `schedules`, in one frame. It reads the warehouse, which is spared most replaced steps."""
    query = f"""SELECT site_id, time, issued_at, {", ".join(columns)} FROM schedules
        WHERE time >= ? AND time < ? AND {among("site_id", site_ids)}"""
    with read_connection(workspace) as db:
        rows = frame(db, query, [start, end])
    return rows.cast({"site_id": pl.Enum(site_ids)}).sort("site_id", "issued_at", "time").drop("issued_at")


def rows_of_days(workspace: Workspace, name: str, first: date, last: date) -> pl.DataFrame:
    """All rows in the files of a view from the day `first` to the day `last`."""
    return pl.concat(_scan(file) for file in _day_files(workspace, name, first, last)).collect()


def newest_totals(workspace: Workspace, first: date, last: date) -> pl.DataFrame:
    """The rows of `latest_daily_forecasts` for the days from `first` to `last`."""
    files = _day_files(workspace, "daily_forecasts", first - _LONGEST_LEAD, last + DAY)
    rows = pl.concat(_scan(file) for file in files).filter(pl.col("day").is_between(first, last))
    return rows.filter(pl.col("issued_at") == pl.max("issued_at").over("site_id", "day")).collect()


def newest_day(workspace: Workspace, fleet: Fleet) -> date | None:
    """The last local day that the newest issues forecast or plan for a site of the fleet, apart from further days."""
    zones, days = {site.id: site.timezone for site in fleet.sites}, []
    for name in ("forecasts", "schedules"):
        for file in sorted((workspace.published / name).glob("[0-9]*.parquet"), reverse=True):
            rows = _scan(file).filter(lead_days=1) if name == "forecasts" else _scan(file)
            ends = rows.group_by("site_id").agg(pl.max("time")).collect()
            if found := [local_day(end, zones[site_id]) for site_id, end in ends.iter_rows() if site_id in zones]:
                days += found
                break
    return max(days, default=None)


def _day_files(workspace: Workspace, name: str, first: date, last: date) -> list[Path]:
    """The files that exist for these days, after the empty one that gives the columns."""
    folder = workspace.published / name
    days = (folder / f"{first + offset * DAY}.parquet" for offset in range((last - first).days + 1))
    return [file for file in (folder / EMPTY_FILE, *days) if file.exists()]


def _scan(file: Path) -> pl.LazyFrame:
    return pl.scan_parquet(file, glob=False, hive_partitioning=False)
