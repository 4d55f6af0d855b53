"""Opening DuckDB the same way everywhere, and small helpers for its bookkeeping tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import duckdb
import polars as pl

Database = duckdb.DuckDBPyConnection


def connect(path: Path | None = None, *, read_only: bool = False) -> Database:
    """A connection that downloads nothing, prints nothing and thinks in UTC."""
    db = duckdb.connect(str(path or ":memory:"), read_only, {"autoinstall_known_extensions": False})
    db.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    return db


def literal(text: str) -> str:
    """Text as an SQL string, for the statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def among(column: str, texts: Iterable[str]) -> str:
    """A condition on constants, which DuckDB applies while scanning; a join is applied only afterwards."""
    return f"{column} IN ({', '.join(map(literal, texts)) or 'NULL'})"


def frame(db: Database, query: str, parameters: Sequence[object] | dict[str, object] | None = None) -> pl.DataFrame:
    rows: pl.DataFrame = db.sql(query, params=parameters).pl()
    return rows


def scalar(db: Database, query: str, *parameters: object) -> object:
    row = db.execute(query, parameters).fetchone()
    return row[0] if row else None


def count(db: Database, query: str, *parameters: object) -> int:
    return int(db.execute(query, parameters).fetchall()[0][0] or 0)


def fingerprints(db: Database) -> dict[str, str]:
    """What each derived thing was last built from."""
    return dict(db.execute("SELECT name, fingerprint FROM fingerprints").fetchall())


def set_fingerprint(db: Database, name: str, fingerprint: str) -> None:
    db.execute("DELETE FROM fingerprints WHERE name = ?", [name])
    db.execute("INSERT INTO fingerprints VALUES (?, ?)", [name, fingerprint])


def mark_changed(db: Database, view: str, times: str, *parameters: object) -> None:
    """Note that a view's published days are out of date. `times` is a query with one column of times."""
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
