"""Quick questions about the times that the stored inputs span, asked before a long read."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal

from sunplan.store.connection import among, count, scalar
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

_TABLES = {"meter": "meter_rows", "weather": "weather_rows"}


def has_readings_from(workspace: Workspace, start: datetime) -> bool:
    """Whether any site has a reading at or after `start`."""
    with read_connection(workspace) as db:
        return scalar(db, "SELECT 1 FROM meter_rows WHERE time >= ? LIMIT 1", start) is not None


def span_of_values(
    workspace: Workspace,
    kind: Literal["meter", "weather"],
    columns: Sequence[str],
    before: datetime,
    site_ids: Sequence[str] | None = None,
) -> timedelta:
    """The time from the fleet's first to its last row that has a value in any of `columns`, or zero without one.

    With `site_ids`, only the rows of those sites count.
    """
    chosen = "true" if site_ids is None else among("site_id", site_ids)
    query = f"""SELECT epoch(max(time) - min(time)) FROM {_TABLES[kind]}
        WHERE time < ? AND coalesce({", ".join(columns)}) IS NOT NULL AND {chosen}"""
    with read_connection(workspace) as db:
        return timedelta(seconds=count(db, query, before))
