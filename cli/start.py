"""The commands that make a workspace."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from cli.common import results, running_flows
from cli.cycle import print_day

app = typer.Typer()

_NEXT_STEPS = (
    "ingest meter FILE    # your portal's export, if you have one",
    "fetch                # weather and prices, from the internet",
    "run                  # tomorrow's forecast and plan",
)


@app.command(epilog="Example: sunplan demo")
def demo(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to build it.")] = Path("demo")) -> None:
    """Build a small simulated fleet and plan its tomorrow, offline."""
    from sunplan.operate.new_workspace import create_demo_workspace

    with running_flows(create_demo_workspace(folder).root) as workspace:
        from flows.demo import demo as run_demo

        result = run_demo(workspace.root)
    print_day(result, simulated=False)
    command = f"{_program()} -w {shlex.quote(str(folder))}"
    results.print(
        "\nThe meters, weather forecasts and prices are simulated, from the real weather year that pvlib ships.\n\n"
        f"Open the report:\n  {workspace.report_page.as_uri()}\n"
        "Query the result:\n"
        f'  {command} sql "SELECT site_id, time, mode, soc_kwh FROM latest_schedules ORDER BY time DESC LIMIT 9"\n'
        f"Compare the models in the MLflow UI:\n  {command} mlflow --open\n"
        f"Keep it running, and watch its jobs in the Prefect UI:\n  {command} serve"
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
    from sunplan.operate.new_workspace import create_workspace, input_files

    workspace = create_workspace(folder, source)
    if source and (files := input_files(source)):
        from cli.importing import print_loaded

        with running_flows(workspace.root):
            from flows.ingest import ingest

            loaded = ingest(workspace.root, files)
        if not print_loaded(loaded):
            raise typer.Exit(1)
    results.print(f"The workspace {folder} is ready. Next:\n  cd {shlex.quote(str(folder))}")
    if not source:
        results.print("  # describe your sites in fleet.yaml")
    results.print("\n".join(f"  {_program()} {step}" for step in _NEXT_STEPS[bool(source) :]))


def _program() -> str:
    """How the user can call sunplan from this shell."""
    return "sunplan" if shutil.which("sunplan") else shlex.quote(str(Path(sys.argv[0]).absolute()))
