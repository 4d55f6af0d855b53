"""The archive of re-plans: Parquet files beside the warehouse, which are published as they are.

Hourly re-plans have about twenty times the steps that an inverter ever follows. So a re-plan is stored in
`schedule_rows` like any plan, then copied here, and the table drops its steps as later plans replace them.

A file holds whole issues, from the moment in its name until that of the next file or the end of the UTC day. The
warehouse's lock covers the files. Each change can be repeated, so a crash between a file and the table loses nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

from sunplan.core.atomic import atomic_write
from sunplan.core.time_grid import DAY, midnight
from sunplan.store.connection import Database, among, frame, scalar

ISSUE = ("site_id", "issued_at")
REPLAN_REACH = timedelta(days=2, hours=2)  # a re-plan ends with the next local day
# A plan is in force in a step if it is the newest that was issued before the step's middle.
ISSUED_IN_TIME = "epoch(issued_at) < epoch(time) + 30 * step_minutes"
_SHOWN = "SELECT * EXCLUDE (superseded, archived) FROM schedule_rows WHERE NOT superseded"
UNARCHIVED_SCHEDULES = f"({_SHOWN} AND NOT archived)"

_LONGEST_STEP = timedelta(hours=1)
_NAME = "%Y-%m-%dT%H%M%S"
# A file with fewer rows takes the next issue too, since a file's own description is as large as 500 rows.
_FULL_ROWS = 20_000
_ROWS_IN_A_GROUP = 100_000  # a shard's rows are found without reading the other groups

_DROP_REPLACED = f"""
WITH in_force AS (
    SELECT site_id, time, step_minutes, max(issued_at) AS issued_at FROM schedule_rows
    WHERE time >= $start AND time < $end AND issued_at >= $issued AND NOT superseded AND {ISSUED_IN_TIME} GROUP BY ALL
)
DELETE FROM schedule_rows AS old USING in_force
WHERE archived AND old.time >= $start AND old.time < $end AND old.issued_at < in_force.issued_at
    AND old.site_id = in_force.site_id AND old.time = in_force.time AND old.step_minutes = in_force.step_minutes
"""


@dataclass(frozen=True)
class ArchiveFile:
    """A file of the re-plans that were issued from `start` until `end`."""

    path: Path
    start: datetime
    end: datetime

    def scan(self) -> pl.LazyFrame:
        """Its rows, which lack the columns that were added to `schedules` since it was written."""
        return pl.scan_parquet(self.path, glob=False, hive_partitioning=False)

    def write(self, rows: pl.DataFrame, is_rounded: bool = False) -> None:
        """Replace it, atomically. Rounded numbers repeat, and are worth a dictionary and more compression."""
        from pyarrow import parquet  # polars cannot be told to keep a dictionary of numbers

        with (
            atomic_write(self.path) as draft,
            draft.open("wb") as file,
            parquet.ParquetWriter(
                file,
                rows.clear().to_arrow().schema,
                compression="zstd",
                compression_level=9 if is_rounded else 3,
                use_dictionary=is_rounded or [name for name, dtype in rows.schema.items() if not dtype.is_float()],
                write_statistics=[*ISSUE, "time"],
                store_schema=False,
            ) as writer,
        ):
            for group in rows.iter_slices(_ROWS_IN_A_GROUP):
                writer.write_table(group.to_arrow())


def archive_folder(db: Database) -> Path:
    """The archive's folder, beside the warehouse that `db` has open."""
    warehouse = scalar(db, "SELECT path FROM duckdb_databases() WHERE database_name = current_database()")
    return Path(str(warehouse)).with_name("replans")


def archive_files(db: Database, first: datetime | None = None, last: datetime | None = None) -> list[ArchiveFile]:
    """The files that may hold issues from `first` to `last`, the earliest first."""
    days = (f"{first.astimezone(UTC).date()}" if first else "0", f"{last.astimezone(UTC).date()}U" if last else "A")
    paths = sorted(path for path in archive_folder(db).glob("*.parquet") if days[0] <= path.name < days[1])
    starts = [datetime.fromisoformat(path.stem).replace(tzinfo=UTC) for path in paths]
    files = [
        ArchiveFile(path, start, min([_end_of_day(start), *starts[position + 1 : position + 2]]))
        for position, (path, start) in enumerate(zip(paths, starts, strict=True))
    ]
    return [file for file in files if (not first or first < file.end) and (not last or file.start <= last)]


def _end_of_day(moment: datetime) -> datetime:
    return midnight(moment.astimezone(UTC).date() + DAY, "UTC")


def read_archive(
    db: Database, site_ids: Sequence[str], first: datetime, last: datetime, from_time: datetime | None = None
) -> pl.DataFrame:
    """The rows of `schedules` in these sites' archived issues from `first` to `last`, apart from queued issues."""
    blank = frame(db, "FROM schedules LIMIT 0")
    wanted = pl.col("issued_at").is_between(first, last) & pl.col("site_id").is_in(list(site_ids))
    if from_time:
        wanted &= pl.col("time") >= from_time
    parts = [file.scan().filter(wanted).collect() for file in archive_files(db, first, last)]
    if not (parts := [part for part in parts if len(part)]):
        return blank
    return pl.concat([blank, *parts], how="diagonal").join(frame(db, "FROM archive_queue"), ISSUE, "anti")


def replaced_after(db: Database, site_ids: Sequence[str], moment: datetime) -> pl.DataFrame | None:
    """The steps that the table had at `moment` and has dropped since, among others; None if nothing is newer."""
    if scalar(db, "SELECT 1 FROM schedule_rows WHERE issued_at > ? LIMIT 1", moment) is None:
        return None
    return _dropped_steps(db, site_ids, moment, moment)


def _dropped_steps(db: Database, site_ids: Sequence[str], first: datetime, last: datetime) -> pl.DataFrame | None:
    """The steps from `first` on that only the archive has, of issues up to `last`; None if there are none."""
    issued = (first - REPLAN_REACH, last)
    if (rows := read_archive(db, site_ids, *issued, from_time=first - _LONGEST_STEP)).is_empty():
        return None
    kept = f"SELECT site_id, issued_at, time FROM schedule_rows WHERE {among('site_id', site_ids)}"
    return rows.join(frame(db, f"{kept} AND issued_at BETWEEN ? AND ?", issued), [*ISSUE, "time"], "anti")


def queue_for_archive(db: Database, replans: pl.DataFrame, revised: pl.DataFrame) -> None:
    """Queue new re-plans, and the issues of any kind that get a new revision. Both frames have the columns ISSUE.

    A revision may be shorter than the one before, so the steps which that one had replaced return to the table.
    """
    if len(queued := pl.concat([replans, revised])):
        db.register("queued", queued)
        db.execute("INSERT INTO archive_queue BY NAME FROM queued")
    if len(revised):
        first, last = revised["issued_at"].sort()[[0, -1]]
        if (dropped := _dropped_steps(db, revised["site_id"].unique().to_list(), first, last)) is not None:
            db.register("dropped", dropped)
            db.execute("INSERT INTO schedule_rows BY NAME SELECT *, false AS superseded, true AS archived FROM dropped")


def has_queued_issues(db: Database) -> bool:
    """Whether `archive_queued` has anything to do."""
    return scalar(db, "SELECT 1 FROM archive_queue LIMIT 1") is not None


def archive_queued(db: Database) -> None:
    """Copy the queued issues into the archive, and drop the steps of re-plans that they replace from the table."""
    queued = frame(db, "SELECT DISTINCT * FROM archive_queue ORDER BY issued_at")
    if queued.is_empty():
        return
    for (issued_at,), issues in queued.group_by("issued_at", maintain_order=True):
        of_queue = "issued_at = $1 AND site_id IN (SELECT site_id FROM archive_queue WHERE issued_at = $1)"
        rows = frame(db, f"{_SHOWN} AND archived AND {of_queue}", [issued_at])
        file = _file_for(db, issued_at)
        others = [file.scan().join(issues.lazy(), ISSUE, "anti").collect()] if file.path.exists() else []
        if len(rows) or others:
            rows = pl.concat([rows, *others], how="diagonal").sort(*ISSUE, "time")
            file.write(rows)
    first, last = queued["issued_at"][0], queued["issued_at"][-1]
    db.execute(_DROP_REPLACED, {"start": first - _LONGEST_STEP, "end": last + REPLAN_REACH, "issued": first})
    db.execute("DELETE FROM archive_queue")


def _file_for(db: Database, issued_at: datetime) -> ArchiveFile:
    """The file that spans an issue time, unless that is full and the issue comes after all of its own."""
    start = issued_at.astimezone(UTC).replace(microsecond=0)
    for file in archive_files(db, issued_at, issued_at):
        rows, newest = file.scan().select(pl.len(), pl.max("issued_at")).collect().row(0)
        if rows < _FULL_ROWS or start <= newest:
            return file
    return ArchiveFile(archive_folder(db) / f"{start:{_NAME}}.parquet", start, _end_of_day(start))


def add_new_columns(db: Database) -> None:
    """Give every file the present columns of `schedules`, so that all can be read as one table."""
    blank = frame(db, "FROM schedules LIMIT 0")
    for file in archive_files(db):
        if file.scan().collect_schema() != blank.schema:
            file.write(pl.concat([blank, file.scan().collect()], how="diagonal_relaxed").select(blank.columns))
