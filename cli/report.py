"""The HTML report."""

from datetime import datetime
from typing import Annotated

import typer

from cli.common import WorkspaceOption, progress, results
from sunplan.workspace import Workspace

app = typer.Typer()


@app.command(epilog="Example: sunplan report --open")
def report(
    day: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The local day; by default the last that is forecast."),
    ] = None,
    show: Annotated[bool, typer.Option("--open", help="Open it in the browser.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Write the fleet's report as HTML that opens from disk, and print where it is."""
    import webbrowser

    from sunplan.publish.parquet import publish_views
    from sunplan.publish.report import write_report

    found = Workspace.find(workspace)
    found.fleet()  # a mistake in it should be told before any work
    publish_views(found)
    page = write_report(found, day and day.date())
    results.print(str(page))
    if show and not webbrowser.open(page.as_uri()):
        progress.print("No browser could be started. Open the file yourself.")
