"""Publishing what changed."""

from sunplan.publish.parquet import publish_views
from sunplan.workspace import Workspace
from tasks.steps import step


@step
def publish(workspace: Workspace) -> int:
    return publish_views(workspace)
