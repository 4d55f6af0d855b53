"""Loading one file."""

from dataclasses import dataclass
from pathlib import Path

from sunplan.sources.batch import Kind
from sunplan.sources.files import read_file
from sunplan.store.inputs import Stored, store_batch
from sunplan.workspace import Workspace
from tasks.steps import step


@dataclass(frozen=True)
class Loaded:
    stored: Stored
    warnings: tuple[str, ...]


@step
def load_file(workspace: Workspace, kind: Kind, path: Path, site_id: str | None = None) -> Loaded:
    fleet = workspace.fleet()
    contents = read_file(path, kind, fleet, site_id)
    return Loaded(store_batch(workspace, fleet, contents.batch), contents.warnings)
