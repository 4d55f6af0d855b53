"""Making a workspace."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from cli.common import results, running_flows
from cli.cycle import print_sites

app = typer.Typer()


@app.command(epilog="Example: sunplan demo")
def demo(folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to build it.")] = Path("demo")) -> None:
    """Build a small simulated fleet and plan its tomorrow, offline."""
    from sunplan.start import create_demo_workspace

    with running_flows(create_demo_workspace(folder).root) as workspace:
        from flows.demo import demo as run_demo

        sites = run_demo(workspace.root)
    print_sites(sites, simulated=False)
    command = f"{_program()} -w {shlex.quote(str(folder))}"
    results.print(
        "\nThe meters, weather forecasts and prices are simulated, from the real weather year that pvlib ships.\n\n"
        f"Open the report:\n  {(workspace.published / 'report' / 'index.html').as_uri()}\n"
        "Query the result:\n"
        f'  {command} sql "SELECT site_id, time, mode, soc_kwh FROM latest_schedules ORDER BY time DESC LIMIT 9"\n'
        "Keep it running, and open the MLflow UI and the Prefect UI at the addresses that this prints:\n"
        f"  {command} serve"
    )


@app.command(epilog="Example: sunplan init my-fleet --from exports")
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new workspace.")],
    source: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="FOLDER", help="Take its fleet.yaml, and load its meter/, weather/ and prices/."
        ),
    ] = None,
) -> None:
    """Make a workspace: a folder with a fleet file, in which all state lives."""
    from sunplan.start import create_workspace, input_files

    workspace = create_workspace(folder, source)
    if source and (files := input_files(source)):
        from cli.importing import print_loaded

        with running_flows(workspace.root):
            from flows.ingest import ingest

            loaded = ingest(workspace.root, files)
        if not print_loaded(loaded):
            raise typer.Exit(1)
    first = "" if source else f"describe your sites in {folder / 'fleet.yaml'}, then "
    results.print(f"The workspace {folder} is ready. Next: {first}{_program()} -w {shlex.quote(str(folder))} run")


def _program() -> str:
    """How the user can call sunplan from this shell."""
    return "sunplan" if shutil.which("sunplan") else shlex.quote(sys.argv[0])
