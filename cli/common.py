"""What all commands share. Import heavy libraries inside commands, so that --help stays quick."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer
from rich.console import Console

from sunplan.errors import InputError
from sunplan.workspace import Workspace

if TYPE_CHECKING:
    from pydantic import BaseModel

    from sunplan.schemas.fleet import Site

Model = TypeVar("Model", bound="BaseModel")

WorkspaceOption = Annotated[
    Path | None,
    typer.Option("--workspace", "-w", metavar="DIR", help="The workspace; else SUNPLAN_WORKSPACE, else this folder."),
]
DayOption = Annotated[
    datetime | None,
    typer.Option("--day", formats=["%Y-%m-%d"], metavar="DATE", help="The local day; tomorrow by default."),
]
FirstOption = Annotated[datetime, typer.Option("--from", formats=["%Y-%m-%d"], metavar="DATE", help="The first day.")]
LastOption = Annotated[datetime, typer.Option("--to", formats=["%Y-%m-%d"], metavar="DATE", help="The last day.")]
SiteOption = Annotated[list[str] | None, typer.Option(metavar="ID", help="Only this site; may be repeated.")]
OpenOption = Annotated[bool, typer.Option("--open", help="Open it in the browser.")]

# Markup is off because site names and file names are users' text.
results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
progress = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


@contextmanager
def running_flows(folder: Path | None) -> Iterator[Workspace]:
    """Yield the workspace, whose flows report to its Prefect server if one runs. Import flows inside the block."""
    from deployments.prefect_server import running_server

    workspace = Workspace.find(folder)
    workspace.fleet()  # a mistake in it should not wait for the slow imports
    with running_server(workspace):
        yield workspace


def check_period(first: datetime, last: datetime) -> None:
    """Raise InputError if `--to` is before `--from`."""
    if last < first:
        raise InputError(f"--to ({last:%Y-%m-%d}) should not be before --from ({first:%Y-%m-%d}).")


def select_sites(workspace: Workspace, site_ids: list[str]) -> "tuple[Site, ...]":
    """The sites with these ids. Raises InputError for an id that the fleet file does not have."""
    sites = workspace.fleet().select(site_ids)
    if unknown := set(site_ids) - {site.id for site in sites}:
        raise InputError(f'fleet.yaml has no site "{min(unknown)}".')
    return sites


def validate_options(
    model: type[Model], values: Mapping[str, object], options: Mapping[tuple[str, ...], str] | None = None
) -> Model:
    """Build `model` from the values of command-line options. A mistake raises an InputError that names the option.

    A field `a_b` is taken to be the option `--a-b`, unless `options` has another name for the path to it.
    """
    from pydantic import ValidationError

    from sunplan.core.validation_messages import describe

    try:
        return model.model_validate(values)
    except ValidationError as failure:
        error = failure.errors()[0]
    if location := error["loc"]:
        field = str(location[0])
        names: dict[tuple[str, ...], str] = {(field,): f"--{field.replace('_', '-')}", **(options or {})}
        path = max((path for path in names if location[: len(path)] == path), key=len)
        error["loc"] = (names[path], *location[len(path) :])
    raise InputError(describe(error, model))


def open_in_browser(address: str) -> None:
    """Open an address in the user's browser, or say that there is none."""
    import webbrowser

    if not webbrowser.open(address):
        progress.print(f"No browser could be started. Open {address} yourself.")
