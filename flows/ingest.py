"""Files into the warehouse."""

from pathlib import Path

from prefect import flow

from sunplan.sources.batch import Kind
from sunplan.workspace import Workspace
from tasks.ingest import Loaded, load_file
from tasks.publish import publish


@flow(name="ingest")
def ingest(workspace_root: Path, files: list[tuple[Kind, Path]], site_id: str | None = None) -> list[Loaded]:
    workspace = Workspace(workspace_root)
    loaded = [load_file(workspace, kind, path, site_id) for kind, path in files]
    publish(workspace)
    return loaded
