"""The flow that loads the inbox and the live sources into the warehouse."""

from datetime import UTC, datetime
from pathlib import Path

from sunplan.operate.fetching import FetchScope
from sunplan.operate.summary import Summary
from sunplan.schemas.operations import SOURCES
from sunplan.workspace import Workspace
from tasks.ingest import collect_inputs
from tasks.publish import publish
from tasks.runtime import flow, leave_summary


@flow(name="fetch")
def fetch(
    workspace_root: Path, sources: list[str] | None = None, since: datetime | None = None, only_due: bool = False
) -> Summary:
    """Load the inbox and ask the sources. A source that is down is a failure in the summary, and stops no other."""
    workspace, now = Workspace(workspace_root), datetime.now(UTC).replace(microsecond=0)
    scope = FetchScope(only_due=only_due, since=since, sources=tuple(sources or SOURCES))
    summary = collect_inputs(workspace, now, scope)
    publish(workspace, settle=True)
    leave_summary("fetch", summary)
    return summary
