"""Read-only SQL over what is published."""

from contextlib import closing, suppress

import duckdb
import polars as pl

from sunplan.errors import InputError, WarehouseBusyError
from sunplan.publish.catalogue import create_views
from sunplan.publish.parquet import publish_views
from sunplan.store.connection import connect
from sunplan.store.definitions import derived_views, stored_views
from sunplan.workspace import Workspace


def query(workspace: Workspace, sql: str, *parameters: object) -> pl.DataFrame:
    """Answer one SELECT. It reads the Parquet files, so it neither waits for a writer nor holds one up."""
    with closing(connect()) as db:
        try:
            _check_is_select(db.extract_statements(sql), sql)
            with suppress(WarehouseBusyError):
                publish_views(workspace, wait_seconds=0)
            create_views(db, workspace)
            relation = db.sql(sql, params=parameters or None)
            return _with_plain_types(relation).pl()
        except duckdb.CatalogException as error:
            names = ", ".join(sorted(view.name for view in stored_views() + derived_views()))
            raise InputError(f"{error}\nThe views are: {names}.") from None
        except duckdb.Error as error:
            raise InputError(str(error)) from None


def _check_is_select(statements: list[duckdb.Statement], sql: str) -> None:
    # DuckDB expands one PIVOT into several statements, so count the separators instead.
    several = len(statements) > 1 and ";" in sql.strip().rstrip(";")
    if not statements or several or statements[-1].type != duckdb.StatementType.SELECT:
        raise InputError("`sunplan sql` is read-only: give it one SELECT statement.")


def _with_plain_types(relation: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Polars has no type for some of DuckDB's, such as an interval of months; those become text."""
    as_text = {"interval", "union", "bit", "uuid", "time with time zone", "blob"}
    if not any(kind.id in as_text for kind in relation.types):
        return relation
    columns = (
        f'#{position}{"::VARCHAR" if kind.id in as_text else ""} AS "{name.replace(chr(34), chr(34) * 2)}"'
        for position, (name, kind) in enumerate(zip(relation.columns, relation.types, strict=True), 1)
    )
    return relation.project(", ".join(columns))
