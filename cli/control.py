"""The commands that control batteries, and that simulate an inverter to try them on."""

import logging
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from cli.common import SiteOption, WorkspaceOption, progress, results, select_sites
from sunplan.errors import InputError
from sunplan.workspace import Workspace

if TYPE_CHECKING:
    from sunplan.control.loop import Target

app = typer.Typer()

_LEVELS = {"found": "", "advice": "Note: ", "problem": "PROBLEM: "}


@app.command(epilog="Example: sunplan control --site home-01 --check")
def control(
    site: SiteOption = None,
    once: Annotated[bool, typer.Option("--once", help="Do one round. A battery's order then lapses.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the orders, but write and store nothing.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Read each device once, and say what it has and what to switch on.")
    ] = False,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Drive a simulated inverter for each battery, and store nothing.")
    ] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Make each battery, car or other load that has a `driver` follow its plan, until stopped.

    Nothing is written to a device unless its driver has `write: true`. `sunplan serve` runs this by itself.
    """
    from deployments.controller import run_controller, run_until_signalled

    found = Workspace.find(workspace)
    select_sites(found, site or [])
    if simulate:
        if once or dry_run or check:
            raise InputError("--simulate goes with no other option than --site.")
        from sunplan.control.simulator.demo import control_simulated

        logging.getLogger("sunplan").setLevel(logging.WARNING)  # each round is printed anyway
        progress.print("These inverters are simulated. Ctrl-C stops them.")
        run_until_signalled(lambda stop: control_simulated(found, site or None, stop, results.print))
        return
    targets = _targets(found, site or None)
    if check:
        _check(found, targets)
    elif once:
        _one_round(found, targets, dry_run)
    else:
        run_controller(found, site or None, dry_run)


@app.command(epilog="Example: sunplan simulate-inverter home-01 --port 5020")
def simulate_inverter(
    site: Annotated[str, typer.Argument(metavar="SITE", help="An id from the fleet file.")],
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="The Modbus port; else a free one.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Serve a simulated SunSpec inverter with a site's battery on loopback, until stopped."""
    import asyncio

    from deployments.controller import run_until_signalled
    from sunplan.control.simulator.demo import simulated_inverter
    from sunplan.control.simulator.server import HOST, InverterServer
    from sunplan.control.sites import config_at

    found, now = Workspace.find(workspace), datetime.now(UTC)
    (chosen,) = select_sites(found, [site])
    if (battery := config_at(chosen, now).battery) is None:
        raise InputError(f'Site "{site}" has no battery to simulate.')

    async def serve(stop: asyncio.Event) -> None:
        async with InverterServer(simulated_inverter(found, site, battery, now), port or 0) as server:
            progress.print("A simulated inverter is running; Ctrl-C stops it. Give the site's battery this key:")
            results.print(f"driver: {{kind: sunspec, host: {HOST}, port: {server.port}, write: true}}")
            await stop.wait()

    run_until_signalled(serve)


def _targets(workspace: Workspace, site_ids: list[str] | None) -> "list[Target]":
    from sunplan.control.loop import targets_of

    targets = targets_of(workspace.fleet(), site_ids, datetime.now(UTC))
    without = set(site_ids or ()) - {target.site.id for target in targets}
    if without or not targets:
        raise InputError(
            (
                f'Site "{min(without)}" has no battery with a driver, and no such load. '
                if without
                else "No battery has a driver, nor any load. "
            )
            + "Give it one in fleet.yaml, such as `driver: {kind: sunspec, host: inverter.local}`, or try --simulate."
        )
    return targets


def _check(workspace: Workspace, targets: "list[Target]") -> None:
    import asyncio

    from sunplan.control.check import check_device
    from sunplan.control.drivers.base import Finding

    async def check_all() -> list[list[Finding]]:
        return await asyncio.gather(*(check_device(workspace, target, datetime.now(UTC)) for target in targets))

    checked = asyncio.run(check_all())
    for target, findings in zip(targets, checked, strict=True):
        results.print(f"{target.label}: {target.settings.kind} at {target.settings.address}")
        for finding in sorted(findings, key=lambda finding: ("found", "problem", "advice").index(finding.level)):
            results.print(f"  {_LEVELS[finding.level]}{finding.text}")
    progress.print("Nothing was written.")
    raise typer.Exit(int(any(finding.level == "problem" for findings in checked for finding in findings)))


def _one_round(workspace: Workspace, targets: "list[Target]", dry_run: bool) -> None:
    import asyncio

    from deployments.controller import journal_for
    from sunplan.control.loop import run_once

    journal = journal_for(workspace, [target.site.id for target in targets], dry_run)
    controllers = asyncio.run(run_once(workspace, targets, journal, dry_run=dry_run))
    for controller in controllers:
        site_id, label = controller.target.site.id, controller.target.label
        if controller.sample and (status := controller.status()):
            results.print(f"{site_id}: {status.doing}; {controller.sample}; writes: {status.writes}")
        for problem in controller.problems.current.values():
            progress.print(f"{'Error' if controller.failure else 'Warning'}: {label}: {problem}.")
    raise typer.Exit(int(any(controller.failure for controller in controllers)))
