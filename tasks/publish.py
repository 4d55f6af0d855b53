"""Publishing what changed."""

from sunplan.publish.parquet import publish_views
from sunplan.workspace import Workspace
from tasks.handoff import hand_off
from tasks.steps import step


@step
def publish(workspace: Workspace) -> int:
    """Returns how many Parquet files were written. Plans go first, since inverters wait for them."""
    hand_off(workspace)
    return publish_views(workspace)
