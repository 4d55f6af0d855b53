"""Read-only SQL over what is published."""

import logging
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import duckdb
import polars as pl

from sunplan.errors import FleetError, InputError, WarehouseBusyError
from sunplan.publish.catalogue import create_views, has_present_views
from sunplan.publish.parquet import publish_views
from sunplan.store.connection import connect
from sunplan.store.definitions import derived_views, stored_views, views_named_in
from sunplan.workspace import Workspace

# Creating a view reads its files, so a query gets only the views that it names, unless it may find others.
_LOOKS_UP_VIEWS = re.compile(r"information_schema|duckdb_|pg_|sqlite_|pragma|query|\b(show|describe)\b", re.IGNORECASE)


def read_sql(sql: str, parameters: Sequence[object] = (), *, workspace: Path | str | None = None) -> pl.DataFrame:
    """Answer one SELECT over a workspace's views, as `sunplan sql` does.

    `parameters` fill the query's question marks. The workspace is `workspace`, else SUNPLAN_WORKSPACE, else the current
    folder. A mistake in the query raises InputError.
    """
    return query(Workspace.find(workspace), sql, *parameters)


def query(workspace: Workspace, sql: str, *parameters: object) -> pl.DataFrame:
    """Answer one SELECT. It reads the Parquet files, so it neither waits for a writer nor holds one up.

    A query that names a view of bills first brings those up to date, unless the warehouse is in use.
    """
    with closing(connect()) as db:
        try:
            sql = _one_select(db.extract_statements(sql))
            if re.search(r"\b(monthly_bills|bill_items)\b", sql, re.IGNORECASE):
                _update_bills(workspace)
            if has_present_views(workspace):
                with suppress(WarehouseBusyError):
                    publish_views(workspace, wait_seconds=0)
            else:  # the files may lack columns that the views need, so this once it waits
                publish_views(workspace)
            create_views(db, workspace, None if _LOOKS_UP_VIEWS.search(sql) else views_named_in(sql))
            relation = db.sql(sql, params=parameters or None)
            return _with_plain_types(relation).pl()
        except duckdb.CatalogException as error:
            names = ", ".join(sorted(view.name for view in stored_views() + derived_views()))
            raise InputError(f"{error}\nThe views are: {names}.") from None
        except duckdb.Error as error:
            raise InputError(str(error)) from None


def _update_bills(workspace: Workspace) -> None:
    from sunplan.store.bills import update_bills  # slow to import, and most queries need no bill

    try:
        update_bills(workspace, wait_seconds=0)
    except (WarehouseBusyError, FleetError) as error:
        logging.getLogger("sunplan.query").warning("The bills may be out of date. %s", error)


def _one_select(statements: list[duckdb.Statement]) -> str:
    match [statement.type for statement in statements]:
        case [duckdb.StatementType.SELECT]:
            return statements[0].query
        case [duckdb.StatementType.MULTI]:  # anything with a PIVOT; only a query parses as a subquery
            return f"FROM ({statements[0].query.strip().rstrip(';')}\n)"
    raise InputError("`sunplan sql` is read-only: give it one SELECT statement.")


def _with_plain_types(relation: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """The relation with text for the DuckDB types that polars lacks, such as an interval of months."""
    as_text = {"interval", "union", "bit", "uuid", "time with time zone", "blob"}
    if not any(kind.id in as_text for kind in relation.types):
        return relation
    columns = (
        f'#{position}{"::VARCHAR" if kind.id in as_text else ""} AS "{name.replace(chr(34), chr(34) * 2)}"'
        for position, (name, kind) in enumerate(zip(relation.columns, relation.types, strict=True), 1)
    )
    return relation.project(", ".join(columns))
