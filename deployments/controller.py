"""Running the controller in this process until it is signalled. `serve` starts it as a child."""

import asyncio
import logging
import signal
import sys
from collections.abc import Callable, Collection, Coroutine
from pathlib import Path

from sunplan.control.journal import FileJournal, Journal
from sunplan.control.loop import FleetLoop, targets_of
from sunplan.errors import SunplanError
from sunplan.workspace import Workspace


def journal_for(workspace: Workspace, site_ids: Collection[str] | None, dry_run: bool) -> Journal:
    """Where the controller's rows go: nowhere in a dry run, and else to the warehouse by way of the recorder."""
    recorder = [sys.executable, "-m", "deployments.recorder", str(workspace.root)]
    return Journal() if dry_run else FileJournal(workspace, site_ids, recorder)


def run_controller(workspace: Workspace, site_ids: Collection[str] | None = None, dry_run: bool = False) -> None:
    """Control the sites with these ids, or all that have a driver, until Ctrl-C or SIGTERM."""
    journal = journal_for(workspace, site_ids, dry_run)
    loop = FleetLoop(workspace, lambda fleet, now: targets_of(fleet, site_ids, now), journal, dry_run=dry_run)
    run_until_signalled(loop.run)


def run_until_signalled(work: Callable[[asyncio.Event], Coroutine[None, None, None]]) -> None:
    """Run `work`, and set its event on Ctrl-C, SIGTERM or a closed terminal, so that it can end in order."""

    async def run() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # nohup
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        await work(stop)

    asyncio.run(run())


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("sunplan").setLevel(logging.INFO)
    try:
        run_controller(Workspace(Path(sys.argv[1])))
    except SunplanError as error:
        sys.exit(str(error))
