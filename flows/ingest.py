"""The flow that loads files into the warehouse."""

from pathlib import Path

from sunplan.operate.ingest import IngestRequest, IngestResult
from sunplan.sources.files.profiles.base import FileKind
from sunplan.workspace import Workspace
from tasks.ingest import load_file
from tasks.publish import publish
from tasks.runtime import flow


@flow(name="ingest")
def ingest(workspace_root: Path, files: list[tuple[FileKind, Path]], site_id: str | None = None) -> list[IngestResult]:
    """Load each file that can be read. The results say which could not, and why."""
    workspace = Workspace(workspace_root)
    results = [load_file(workspace, IngestRequest(kind, path, site_id)) for kind, path in files]
    publish(workspace, settle=True)
    return results
