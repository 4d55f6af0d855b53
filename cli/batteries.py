"""The commands that solve a problem, re-plan, pause and resume."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from cli.common import SiteOption, WorkspaceOption, progress, results, running_flows, select_sites
from sunplan.errors import InputError, SunplanError
from sunplan.workspace import Workspace

app = typer.Typer()

Sites = Annotated[list[str], typer.Argument(metavar="SITE...", help="Ids from the fleet file.")]
AsOf = Annotated[
    str | None,
    typer.Option(
        "--as-of", metavar="TIME", help="A past moment with its UTC offset, as in 2025-05-15T06:00Z; else now."
    ),
]


@app.command(epilog="Example: sunplan solve problem.json")
def solve(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM.json", help="Prices, power and a battery.")],
) -> None:
    """Find the cheapest battery plan for one problem, and print it as JSON. Needs no workspace."""
    from sunplan.dispatch import solver
    from sunplan.sources.problem_file import read_problem

    plan = solver.solve(given := read_problem(problem))
    _print_by_key(plan.as_dict())
    if not plan.optimal and not given.is_hedged:
        progress.print("The integer search reached its limit. The plan is feasible, but a cheaper one may exist.")


@app.command(epilog="Example: sunplan problem home-01 --day 2025-05-15 > problem.json")
def problem(
    site: Annotated[str, typer.Argument(metavar="SITE", help="An id from the fleet file.")],
    day: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The day-ahead problem of this day; else a re-plan's."),
    ] = None,
    as_of: AsOf = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Print the problem behind a live plan, for `sunplan solve`."""
    found = Workspace.find(workspace)
    (chosen,) = select_sites(found, [site])
    from sunplan.operate.cycle import live_problem

    site_problem = live_problem(found, chosen, day.date() if day else None, parse_as_of(as_of))
    _print_by_key(site_problem.model_dump(mode="json", exclude_none=True))


@app.command(epilog="Example: sunplan replan --site home-01")
def replan(
    site: SiteOption = None,
    as_of: AsOf = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Plan again from the latest state of charge and readings, and print what each battery does now."""
    select_sites(Workspace.find(workspace), site or [])
    _replan(workspace, site, parse_as_of(as_of))


@app.command(epilog='Example: sunplan pause home-01 --reason "inverter service"')
def pause(
    sites: Sites,
    reason: Annotated[str | None, typer.Option(help="A note, kept in the view `pauses`.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Leave sites on self-consumption, from now until `sunplan resume`."""
    from sunplan.store.pauses import pause_sites

    select_sites(found := Workspace.find(workspace), sites)
    pause_sites(found, sites, datetime.now(UTC), reason)
    _replan(workspace, sites, None)


@app.command(epilog="Example: sunplan resume home-01")
def resume(sites: Sites, workspace: WorkspaceOption = None) -> None:
    """Optimise paused sites again, from now."""
    from sunplan.store.pauses import resume_sites

    select_sites(found := Workspace.find(workspace), sites)
    resume_sites(found, sites, datetime.now(UTC))
    _replan(workspace, sites, None)


def _replan(folder: Path | None, site_ids: list[str] | None, now: datetime | None) -> None:
    from sunplan.core.formats import as_table

    with running_flows(folder) as workspace:
        from flows.replan import replan

        orders = replan(workspace.root, now, site_ids)
    shown = orders.select(column.name for column in orders if column.count()).fill_null("")
    results.print(as_table(shown) if len(orders) else "Nothing to plan: no battery or flexible load.")
    if failed := orders["failure"].count():
        raise SunplanError(f"{failed} of {len(orders)} sites failed, and keep the plan that they had.")


def parse_as_of(text: str | None) -> datetime | None:
    """The moment that `--as-of` names, in UTC."""
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None:
        raise InputError(f"--as-of should be a time with its UTC offset, such as 2025-05-15T06:00Z, not {text!r}.")
    if moment > datetime.now(UTC):
        raise InputError(f"--as-of {text} is in the future. A plan issued then would hide the ones made until then.")
    return moment.astimezone(UTC)


def _print_by_key(document: dict[str, object]) -> None:
    """Print JSON with one key on each line, so that long lists leave it readable."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    print("{\n" + ",\n".join(lines) + "\n}")
