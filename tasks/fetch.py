"""Bringing in what is new."""

from datetime import datetime

from sunplan.operate.collecting import collect
from sunplan.operate.fetching import Scope
from sunplan.operate.summary import Summary
from sunplan.workspace import Workspace
from tasks.steps import step


@step
def collect_inputs(workspace: Workspace, now: datetime, scope: Scope) -> Summary:
    """Retried request by request, not as a whole: only the client knows what a service's answer allows."""
    return collect(workspace, now, scope)
