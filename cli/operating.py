"""The commands for running unattended: fetch, serve, status, backup and restore."""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from cli.common import WorkspaceOption, progress, results, running_flows
from sunplan.errors import InputError
from sunplan.workspace import Workspace

app = typer.Typer()


@app.command(epilog="Example: sunplan fetch --source open-meteo")
def fetch(
    source: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this source; may be repeated.")] = None,
    since: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="Ask again for everything from this day (UTC) on."),
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Load the inbox, and fetch weather, prices and meter readings from each site's sources."""
    from sunplan.schemas.operations import SOURCES

    if unknown := set(source or ()) - SOURCES.keys():
        raise InputError(f"There is no source called {min(unknown)}. Allowed: {', '.join(SOURCES)}.")
    if since and (since := since.replace(tzinfo=UTC)) > datetime.now(UTC):
        raise InputError(f"--since {since:%Y-%m-%d} is in the future.")
    with running_flows(workspace) as found:
        from flows.fetch import fetch

        summary = fetch(found.root, source, since)
    for line in summary.done if summary else ["Nothing to fetch: the inbox is empty, and no site uses such a source."]:
        results.print(line)
    for problem in summary.problems:
        progress.print(f"Error: {problem}")
    raise typer.Exit(1 if summary.problems else 0)


@app.command(epilog="Example: sunplan serve --port 4200")
def serve(
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="Prefect's port; 4200 if that is free.")
    ] = None,
    mlflow_port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="MLflow's port; 5000 if that is free.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Fetch, plan, score and retrain on schedule until stopped, with the Prefect and MLflow UIs on loopback.

    With PREFECT_API_URL or MLFLOW_TRACKING_URI set, those servers are used instead.
    """
    from deployments.serve import serve

    serve(Workspace.find(workspace), port, mlflow_port, results.print)


@app.command(epilog="Example: sunplan status --format json")
def status(
    output: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print it.")] = "table",
    workspace: WorkspaceOption = None,
) -> None:
    """Show the age of each site's data, model and plan, and any fallback. Exits with 1 if something is stale.

    It also shows what each controlled battery is doing, and exits with 1 if one has a problem.
    """
    from cli.status_view import gap_lines, status_json, status_table
    from sunplan.operate.alerts import last_run
    from sunplan.operate.summary import shortened
    from sunplan.store.due import JOBS
    from sunplan.store.gaps import site_gaps
    from sunplan.store.status import site_status

    found, now = Workspace.find(workspace), datetime.now(UTC)
    sites, gaps = site_status(found, now), site_gaps(found, now)
    results.out(status_json(sites, gaps) if output == "json" else status_table(sites, now))
    if output == "table":
        for line in shortened(gap_lines(gaps), 10):
            results.out(line)
    if found.fleet().simulated:
        progress.print("This fleet's meters, weather forecasts and prices are simulated.")
    for job in JOBS:
        if job != "status" and (run := last_run(found, job)):
            for problem in shortened(run["problems"], 5):
                progress.print(f"The last {job} run ({run['time'][:16]} UTC) failed: {problem}")
    for warning in shortened([f"{site.site_id}: {site.battery_warning}" for site in sites if site.battery_warning], 10):
        progress.print(warning)
    problems = [f"{site.site_id}: {problem}." for site in sites for problem in site.control_problems]
    for problem in shortened(problems, 20):
        progress.print(problem)
    if stale := sum(bool(site.stale) for site in sites):
        progress.print(f"Stale: {stale:,} of {len(sites):,} sites. `sunplan serve` keeps a fleet up to date.")
    raise typer.Exit(1 if stale or problems else 0)


@app.command(epilog="Example: sunplan backup ../monday.zip")
def backup(
    file: Annotated[
        Path | None, typer.Argument(help="A new zip file, or a folder for it; by default the workspace's backups/.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Save the fleet file, the inbox, the warehouse and the models as one file. Safe while `serve` runs."""
    from sunplan.operate.backup import back_up

    found, now = Workspace.find(workspace), datetime.now(UTC)
    if file is None or file.is_dir():
        file = (file or found.root / "backups") / f"sunplan-{now:%Y%m%d-%H%M%S}.zip"
    back_up(found, file, now)
    if os.environ.get("MLFLOW_TRACKING_URI"):
        progress.print("Warning: models on the server at MLFLOW_TRACKING_URI are not in this backup.")
    results.print(str(file))


@app.command(epilog="Example: sunplan restore monday.zip restored")
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `sunplan backup` made.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Make a workspace from a backup, and publish its views and hand-off files."""
    from sunplan.operate.backup import restore
    from sunplan.publish.handoff import write_handoff
    from sunplan.publish.parquet import publish_views

    restored = restore(file, folder)
    progress.print("Publishing")
    publish_views(restored)
    write_handoff(restored, restored.fleet(), datetime.now(UTC))
    results.print(str(restored.root))
