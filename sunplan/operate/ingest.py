"""Loading a user's file into a workspace, or only showing what would be loaded."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from sunplan.core.batch import Batch
from sunplan.errors import InputError
from sunplan.operate.progress import stage
from sunplan.publish.day_files import RowsByDay
from sunplan.schemas.file_format import FileFormat
from sunplan.schemas.fleet import Fleet
from sunplan.sources.files import read_file
from sunplan.sources.files.profiles.base import FileKind
from sunplan.sources.files.summary import summarise
from sunplan.workspace import Workspace

if TYPE_CHECKING:
    from sunplan.sources.files.device_files import DeviceFileKind
    from sunplan.store.inputs import Stored

_MANY_ROWS = 500_000
_MUCH_OF_A_FILE = 0.05


@dataclass(frozen=True)
class IngestRequest:
    """A file to load, with what the user says about it."""

    kind: FileKind
    path: Path
    site_id: str | None = None
    options: FileFormat = field(default_factory=FileFormat)
    zone: str | None = None  # the bidding zone of prices
    day: date | None = None  # the first day, for times without a date
    force: bool = False  # load values that seem impossible
    strict: bool = False  # refuse the file if much of it is set aside


@dataclass(frozen=True)
class IngestResult:
    """What was understood of a file and stored from it, or why it was refused."""

    name: str
    refusal: str | None = None  # why the file was refused
    layout: str | None = None
    understood: dict[str, list[str]] = field(default_factory=dict)  # lines for the user, by heading
    warnings: tuple[str, ...] = ()
    stored: "Stored | None" = None  # None for a dry run and a refused file


def load_file(workspace: Workspace, request: IngestRequest, dry_run: bool = False) -> IngestResult:
    """Read and validate a file, and store it unless this is a dry run.

    A file that is refused changes nothing and raises no error, so that the caller can go on to the next.
    """
    fleet, path = workspace.fleet(), request.path
    with stage(f"Loading {path.name}"), ThreadPoolExecutor(1) as background:
        try:
            contents = read_file(
                *(path, request.kind, fleet, request.site_id, request.options),
                zone=request.zone,
                day=request.day,
                once_loaded=lambda: background.submit(_load_pandera),
            )
            background.submit(lambda: None).result()  # two threads must not load pandera at once
            pending_warnings = background.submit(lambda: contents.warnings)
            checked, warnings = _checked(workspace, fleet, contents.batch), pending_warnings.result()
            loss = describe_loss(contents.batch, checked)
            if loss and request.strict:
                raise InputError(f"{path.name}: {loss} Nothing was stored, because of --strict.")
            warnings = (*_guarded(workspace, fleet, checked, request.force), *warnings)
        except InputError as error:
            return IngestResult(path.name, refusal=str(error))
        understood = background.submit(summarise, contents, checked, fleet)
        stored = None if dry_run else _store(workspace, checked, background)
    lines = ({"Attention": [loss]} if loss else {}) | understood.result()
    return IngestResult(path.name, layout=contents.layout, understood=lines, warnings=warnings, stored=stored)


def load_device_file(
    workspace: Workspace,
    kind: "DeviceFileKind",
    path: Path,
    site_id: str | None,
    options: FileFormat,
    *,
    strict: bool,
    dry_run: bool,
) -> IngestResult:
    """Do what `load_file` does, for the stays of cars or the readings of flexible loads."""
    from sunplan.sources.files.device_files import describe_rows, read_device_file
    from sunplan.store.inputs import store_checked

    fleet = workspace.fleet()
    try:
        contents = read_device_file(path, kind, fleet, site_id, options)
        checked = _checked(workspace, fleet, contents.batch)
        if (loss := describe_loss(contents.batch, checked)) and strict:
            raise InputError(f"{path.name}: {loss} Nothing was stored, because of --strict.")
    except InputError as error:
        return IngestResult(path.name, refusal=str(error))
    lines = ({"Attention": [loss]} if loss else {}) | dict(contents.facts) | describe_rows(checked)
    stored = None if dry_run else store_checked(workspace, checked)
    return IngestResult(path.name, layout=contents.layout, understood=lines, warnings=contents.warnings, stored=stored)


def describe_loss(read: Batch, checked: Batch) -> str | None:
    """A sentence on the rows that were set aside, if they are much of the file. `checked` is `read`, validated."""
    lost, given = len(checked.rejected), len(read.rows) + len(read.rejected)
    if "line" in read.rows and lost:  # a row that was set aside may have stayed, emptied, to keep its time
        given = max(given - int(read.rejected["line"].is_in(read.rows["line"].implode()).sum()), lost)
    if not lost or lost < _MUCH_OF_A_FILE * given:
        return None
    reason = checked.rejected["reason"].mode().sort()[0]
    return f"{lost:,} of {given:,} rows ({lost / given:.0%}) cannot be used; the commonest reason: {reason}."


def _guarded(workspace: Workspace, fleet: Fleet, checked: Batch, force: bool) -> tuple[str, ...]:
    from sunplan.operate.guard import check_plausible

    return check_plausible(workspace, fleet, checked, force)


def _load_pandera() -> None:
    """Import pandera and use it once. That takes a second, so it is done in the background while a file is read."""
    from sunplan.schemas.tables import METER, empty

    METER.validate(empty(METER))


@stage("Storing the rows")
def _store(workspace: Workspace, checked: Batch, background: ThreadPoolExecutor) -> "Stored":
    from sunplan.publish.parquet import publish_readings
    from sunplan.store.inputs import store_checked

    is_large = checked.kind == "meter" and len(checked.rows) >= _MANY_ROWS
    by_day = background.submit(RowsByDay, checked.rows, "time") if is_large else None
    stored = store_checked(workspace, checked)
    if by_day and stored.import_id:
        publish_readings(workspace, stored.import_id, by_day.result())
    return stored


def _checked(workspace: Workspace, fleet: Fleet, batch: Batch) -> Batch:
    from sunplan.store.inputs import check_batch

    checked = check_batch(workspace, fleet, batch)
    if len(checked.rows):
        return checked
    if checked.rejected.is_empty():
        raise InputError(f"{checked.source}: has no readings that fill a whole step of the site.")
    line, reason = checked.rejected.select("line", "reason").row(0)
    raise InputError(f"{checked.source}{f', line {line}' if line else ''}: {reason}, and no other row is valid either.")
