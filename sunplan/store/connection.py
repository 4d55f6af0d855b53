"""Opening DuckDB the same way everywhere, and small helpers for its bookkeeping tables."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path

import duckdb
import polars as pl

Database = duckdb.DuckDBPyConnection

_SETTINGS = "SET TimeZone = 'UTC'; SET enable_progress_bar = false"


def connect(path: Path | None = None, *, read_only: bool = False) -> Database:
    """A connection to a file, or to memory, that downloads no extensions, prints nothing and works in UTC."""
    db = duckdb.connect(str(path or ":memory:"), read_only, {"autoinstall_known_extensions": False})
    db.execute(_SETTINGS)
    return db


@contextmanager
def attached(path: Path, *, read_only: bool = False) -> Iterator[Database]:
    """A connection as from `connect`, which holds the file for the block. The caller must keep other threads out.

    Starting DuckDB takes five times as long as attaching a file to it, so the engine is kept for the next time.
    """
    engine = _engine(path)
    try:
        with closing(engine.cursor()) as db:
            db.execute(f"ATTACH {literal(str(path))} AS warehouse (TYPE duckdb, READ_ONLY {read_only}); USE warehouse")
            db.execute(_SETTINGS)
            yield db
    except BaseException:
        _engine.cache_clear()  # a full disk leaves an engine unusable
        engine.close()
        raise
    try:
        engine.execute("DETACH warehouse")
    except duckdb.Error:  # the checkpoint failed, and what was committed is safe in the log
        _engine.cache_clear()
        engine.close()


@lru_cache(maxsize=2)
def _engine(path: Path) -> Database:
    engine = connect()
    engine.execute(f"SET temp_directory = {literal(f'{path}.tmp')}")
    return engine


def literal(text: str) -> str:
    """Text as an SQL string, for the statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def among(column: str, texts: Iterable[str]) -> str:
    """The SQL condition that `column` is one of `texts`.

    DuckDB applies such constants while it scans a table, but a join only afterwards.
    """
    return f"{column} IN ({', '.join(map(literal, texts)) or 'NULL'})"


def frame(db: Database, query: str, parameters: Sequence[object] | dict[str, object] | None = None) -> pl.DataFrame:
    """The result of a query as a polars frame."""
    rows: pl.DataFrame = db.sql(query, params=parameters).pl()
    return rows


def scalar(db: Database, query: str, *parameters: object) -> object:
    """The first value of a query's first row; None if it has no rows."""
    rows = db.execute(query, parameters).fetchall()
    return rows[0][0] if rows else None


def count(db: Database, query: str, *parameters: object) -> int:
    """The number that a query gives, or the number of rows that a statement changed; 0 for NULL."""
    return int(db.execute(query, parameters).fetchall()[0][0] or 0)


def fingerprints(db: Database) -> dict[str, str]:
    """By name, the digest of what each derived thing was last built from, such as the views or a published file."""
    return dict(db.execute("SELECT name, fingerprint FROM fingerprints").fetchall())


def set_fingerprint(db: Database, name: str, fingerprint: str) -> None:
    """Record the digest of what the derived thing `name` has just been built from."""
    db.execute("DELETE FROM fingerprints WHERE name = ?", [name])
    db.execute("INSERT INTO fingerprints VALUES (?, ?)", [name, fingerprint])


def mark_changed(db: Database, view: str, times: str, *parameters: object) -> None:
    """Record that some days of a published view are out of date.

    `times` is a query with one column of times or days.
    """
    db.execute(
        f"""MERGE INTO partitions
        USING (
            SELECT {literal(view)} AS view_name, DATE '1970-01-01' + number::INTEGER AS day
            FROM (SELECT DISTINCT floor(epoch(moment) / 86400) AS number FROM ({times}) AS times(moment))
        ) USING (view_name, day)
        WHEN MATCHED THEN UPDATE SET changed = true
        WHEN NOT MATCHED THEN INSERT VALUES (view_name, day, true)""",
        parameters,
    )
