"""Loading a user's file into a workspace, or only showing what would be loaded."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from schemas.file_format import FileFormat
from sunplan.errors import InputError
from sunplan.sources.batch import Batch
from sunplan.sources.files import read_file
from sunplan.sources.files.profile import FileKind
from sunplan.sources.files.summary import summarise
from sunplan.store.inputs import Stored, check_batch, store_checked
from sunplan.workspace import Workspace


@dataclass(frozen=True)
class Request:
    kind: FileKind
    path: Path
    site_id: str | None = None
    options: FileFormat = field(default_factory=FileFormat)
    zone: str | None = None
    day: date | None = None


@dataclass(frozen=True)
class Loaded:
    name: str
    refusal: str | None = None
    layout: str | None = None
    understood: dict[str, list[str]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    stored: Stored | None = None  # None for a dry run and a refused file


def load_file(workspace: Workspace, request: Request, dry_run: bool = False) -> Loaded:
    """A file that is refused changes nothing, and raises nothing: the next one may be fine."""
    fleet, path = workspace.fleet(), request.path
    try:
        contents = read_file(
            path, request.kind, fleet, request.site_id, request.options, zone=request.zone, day=request.day
        )
        checked = _some(check_batch(workspace, fleet, contents.batch))
    except InputError as error:
        return Loaded(path.name, refusal=str(error))
    understood = summarise(contents, checked, fleet)
    stored = None if dry_run else store_checked(workspace, checked)
    return Loaded(path.name, None, contents.layout, understood, contents.warnings, stored)


def _some(checked: Batch) -> Batch:
    if len(checked.rows):
        return checked
    if checked.rejected.is_empty():
        raise InputError(f"{checked.source}: has no readings that fill a whole step of the site.")
    line, reason = checked.rejected.select("line", "reason").row(0)
    raise InputError(f"{checked.source}{f', line {line}' if line else ''}: {reason}, and no other row is valid either.")
