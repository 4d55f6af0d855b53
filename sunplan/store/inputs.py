"""Storing meter, weather and price rows, and taking an import back."""

from dataclasses import dataclass, replace

import polars as pl

from sunplan.core.batch import UTC_TIME, Batch, Kind
from sunplan.errors import InputError
from sunplan.schemas.fleet import Fleet
from sunplan.store.connection import Database, among, count, frame, literal, mark_changed, scalar
from sunplan.store.kinds import KINDS, InputKind
from sunplan.store.score_queue import add_metered_batteries, drop_unmetered_batteries, queue_readings
from sunplan.store.validation import validate
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace

_SCORED = ("meter", "devices")  # the kinds that forecasts are scored against


@dataclass(frozen=True)
class Stored:
    """What storing a batch did."""

    source: str
    import_id: int | None  # None if the warehouse already held all of it
    rows: int
    changed: int  # rows that were new, or corrected a value
    set_aside: dict[str, int]  # rows in quarantine, by reason


def store_batch(workspace: Workspace, fleet: Fleet, batch: Batch) -> Stored:
    """Store the valid rows and quarantine the rest, unless that would change nothing."""
    return store_checked(workspace, check_batch(workspace, fleet, batch))


def check_batch(workspace: Workspace, fleet: Fleet, batch: Batch) -> Batch:
    """The batch as it would be stored. A row without `step_minutes` takes the step of the stored rows around it."""
    return validate(_with_steps(workspace, batch), fleet)


def store_checked(workspace: Workspace, batch: Batch) -> Stored:
    """Store a batch that `check_batch` has returned, as one import."""
    kind = KINDS[batch.kind]
    with transaction(workspace) as db:
        db.register("incoming", batch.rows.to_arrow(compat_level=pl.CompatLevel.newest()))  # copies nothing
        db.register("rejected", batch.rejected)
        nearby = _nearby(db, kind, batch.rows)
        changed = _count_changes(db, kind, batch.rows, nearby) if nearby else len(batch.rows)
        if import_id := _record(db, batch, changed):
            _insert(db, kind, batch.rows, import_id, nearby)
            if batch.kind in _SCORED:
                queue_readings(db, "incoming")
            if "battery_kw" in batch.rows:
                add_metered_batteries(db, "incoming")
    reasons = dict(batch.rejected["reason"].value_counts(sort=True).iter_rows())
    return Stored(source=batch.source, import_id=import_id, rows=len(batch.rows), changed=changed, set_aside=reasons)


def stored_flows(workspace: Workspace, site_ids: list[str]) -> pl.DataFrame:
    """The newest PV, load, import and export that were metered at these sites, without any derived load."""
    names = ("step_minutes", "pv_kw", "load_kw", "import_kw", "export_kw")
    if not workspace.warehouse_file.exists():
        return pl.DataFrame(
            schema=[("site_id", pl.String), ("time", UTC_TIME), *((name, pl.Float64) for name in names)]
        )
    newest = ", ".join(f"arg_max({name}, import_id) AS {name}" for name in names)
    with read_connection(workspace) as db:
        query = f"SELECT site_id, time, {newest} FROM meter_rows WHERE on_grid AND {among('site_id', site_ids)}"
        return frame(db, f"{query} GROUP BY site_id, time")


def stored_values(workspace: Workspace, kind: Kind, owner: str, column: str) -> pl.DataFrame:
    """The newest value of one column for each `time`, as `stored`. `owner` is a site or a bidding zone."""
    if not workspace.warehouse_file.exists():
        return pl.DataFrame(schema=[("time", UTC_TIME), ("stored", pl.Float64)])
    rows = f"{KINDS[kind].table} WHERE {among(KINDS[kind].owner_key, [owner])} AND {column} IS NOT NULL"
    with read_connection(workspace) as db:
        return frame(db, f"SELECT time, arg_max({column}, import_id) AS stored FROM {rows} GROUP BY time")


def list_imports(workspace: Workspace) -> pl.DataFrame:
    """The log of imports, the oldest first."""
    with read_connection(workspace) as db:
        return frame(db, "FROM imports ORDER BY import_id")


def undo_import(workspace: Workspace, import_id: int) -> int:
    """Remove an import's rows, which brings back the values that it superseded. Returns the number of rows removed."""
    with transaction(workspace) as db:
        found = db.execute("SELECT kind, rows, undone_at IS NOT NULL FROM imports WHERE import_id = ?", [import_id])
        kind_name, rows, is_undone = found.fetchone() or (None, 0, False)
        if kind_name is None or is_undone:
            state = "was already undone" if is_undone else "does not exist"
            raise InputError(f"Import {import_id} {state}. `sunplan imports` lists them.")
        kind = KINDS[kind_name]
        if kind.daily_view:
            mark_changed(db, kind.daily_view, f"SELECT time FROM {kind.table} WHERE import_id = ?", import_id)
        if kind_name in _SCORED:
            queue_readings(db, f"(FROM {kind.table} WHERE import_id = {import_id:d})")
        for table in (kind.table, "quarantine_rows"):
            db.execute(f"DELETE FROM {table} WHERE import_id = ?", [import_id])
        if kind_name == "meter":
            drop_unmetered_batteries(db)
        db.execute("UPDATE imports SET undone_at = now() WHERE import_id = ?", [import_id])
        return int(rows)


def _with_steps(workspace: Workspace, batch: Batch) -> Batch:
    """The batch with `step_minutes` filled in from the last stored row before each, else with 60."""
    rows, kind = batch.rows, KINDS[batch.kind]
    is_hourly = batch.kind in ("weather", "typical_weather", "prices")  # unless something says otherwise
    if not is_hourly or ("step_minutes" in rows and not rows["step_minutes"].has_nulls()):
        return batch
    owner, given = kind.owner_key, "incoming.step_minutes" if "step_minutes" in rows else "NULL"
    with read_connection(workspace) as db:
        db.register("incoming", rows.with_row_index("position"))
        steps = frame(
            db,
            f"""SELECT coalesce({given}, stored.step_minutes, 60)::INTEGER AS step_minutes
            FROM incoming ASOF LEFT JOIN {kind.table} AS stored
                ON incoming.{owner} = stored.{owner} AND incoming.time >= stored.time
            ORDER BY position""",
        )
    return replace(batch, rows=rows.with_columns(steps))


def _nearby(db: Database, kind: InputKind, rows: pl.DataFrame) -> str | None:
    """A condition for the stored rows that `rows` might repeat, if there are any. It lets DuckDB skip the others."""

    def has_any(condition: str) -> bool:
        return scalar(db, f"SELECT 1 FROM {kind.table} AS stored WHERE {condition} LIMIT 1") is not None

    if rows.is_empty():
        return None
    owner, when = kind.owner_key, kind.time_key
    first, last = (literal(str(moment)) for moment in (rows[when].min(), rows[when].max()))
    in_period = f"stored.{when} BETWEEN {first} AND {last}"
    if not has_any(in_period):
        return None
    nearby = f"{in_period} AND stored.{among(owner, rows[owner].unique())}"
    return nearby if has_any(nearby) else None


def _same_key(kind: InputKind) -> str:
    return " AND ".join(f"incoming.{key} IS NOT DISTINCT FROM stored.{key}" for key in kind.keys)


def _count_changes(db: Database, kind: InputKind, rows: pl.DataFrame, nearby: str) -> int:
    """How many incoming rows are new, or differ from the newest stored value."""
    values = [name for name in kind.values if name in rows]
    newest = ", ".join(f"arg_max({name}, import_id) AS {name}" for name in values)
    differs = " OR ".join(
        f"(incoming.{name} IS NOT NULL AND incoming.{name} IS DISTINCT FROM stored.{name})" for name in values
    )
    return count(
        db,
        f"""SELECT count(*) FROM incoming LEFT JOIN (
            SELECT {", ".join(kind.keys)}, {newest} FROM {kind.table} AS stored
            WHERE {nearby} {"AND on_grid" if kind is KINDS["meter"] else ""} GROUP BY ALL
        ) AS stored ON {_same_key(kind)}
        WHERE {differs}""",
    )


def _record(db: Database, batch: Batch, changed: int) -> int | None:
    """Log the import and fill the quarantine, unless neither has anything new."""
    newly_rejected = """FROM rejected ANTI JOIN quarantine_rows AS held
        ON rejected.reason = held.reason AND rejected.content IS NOT DISTINCT FROM held.content
        AND rejected.site_id IS NOT DISTINCT FROM held.site_id"""
    quarantined = count(db, f"SELECT count(*) {newly_rejected}") if len(batch.rejected) else 0
    if not changed and not quarantined:
        return None
    import_id = count(db, "SELECT max(import_id) FROM imports") + 1
    db.execute(
        """INSERT INTO imports (import_id, kind, source, loaded_at, rows, changed, quarantined)
        VALUES (?, ?, ?, now(), ?, ?, ?)""",
        [import_id, batch.kind, batch.source, len(batch.rows), changed, quarantined],
    )
    if quarantined:
        db.execute(f"INSERT INTO quarantine_rows BY NAME SELECT {import_id} AS import_id, rejected.* {newly_rejected}")
    return import_id


def _insert(db: Database, kind: InputKind, rows: pl.DataFrame, import_id: int, nearby: str | None) -> None:
    """Add the rows, unchanged ones too, so that undoing an earlier import does not take them away."""
    labels = f"{import_id} AS import_id"
    if kind.daily_view:
        # These tables are large, so their views merge only the rows that share their key with another.
        stored = f"FROM {kind.table} AS stored WHERE {nearby} AND {_same_key(kind)}"
        labels += f", {f'EXISTS ({stored})' if nearby else 'false'} AS overlapped"
        if nearby:
            db.execute(
                f"""UPDATE {kind.table} AS stored SET overlapped = true FROM incoming
                WHERE {nearby} AND NOT overlapped AND {_same_key(kind)}"""
            )
        db.register("days", rows.lazy().select(pl.col("time").dt.truncate("1d").unique()).collect(engine="streaming"))
        mark_changed(db, kind.daily_view, "FROM days")
    db.execute(f"INSERT INTO {kind.table} BY NAME SELECT {labels}, * FROM incoming")
