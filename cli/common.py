"""What all commands share. Import heavy libraries inside commands, so that --help stays quick."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from sunplan.errors import InputError
from sunplan.workspace import Workspace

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
OpenOption = Annotated[bool, typer.Option("--open", help="Open it in the browser.")]

# Markup is off because site names and file names are users' text.
results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
progress = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


@contextmanager
def running_flows(folder: Path | None) -> Iterator[Workspace]:
    """The workspace, with Prefect ready to run flows for it. Import flows inside the block."""
    from deployments.prefect_server import prefect_api

    workspace = Workspace.find(folder)
    workspace.fleet()  # a mistake in it should not wait for a server to start
    with prefect_api(workspace, progress.print):
        yield workspace


def check_period(first: datetime, last: datetime) -> None:
    if last < first:
        raise InputError(f"--to ({last:%Y-%m-%d}) should not be before --from ({first:%Y-%m-%d}).")


def open_in_browser(address: str) -> None:
    import webbrowser

    if not webbrowser.open(address):
        progress.print(f"No browser could be started. Open {address} yourself.")
