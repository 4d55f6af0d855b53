"""Running the controller of every battery and flexible load, each in a task of its own, so that none delays another."""

import asyncio
import logging
import sys
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from sunplan.control.controller import Controller
from sunplan.control.journal import AnyController, Journal
from sunplan.control.loads.controller import LoadController
from sunplan.control.loads.target import ControlledLoad, controlled_loads
from sunplan.control.locks import BatteryTakenError
from sunplan.control.plans import file_version
from sunplan.control.sites import ControlledSite, controlled_sites
from sunplan.errors import SunplanError, reason_for
from sunplan.schemas.fleet import Fleet
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

_WATCH_SECONDS = 1
_STAGGER_SECONDS = 0.01  # between the rounds of one site and the next, so that they do not all come at once
_THREADS = 256  # made only as needed; a name that does not resolve holds one for a long time

Target = ControlledSite | ControlledLoad
Select = Callable[[Fleet, datetime], Sequence[Target]]


def targets_of(fleet: Fleet, site_ids: Collection[str] | None, now: datetime) -> list[Target]:
    """The batteries and flexible loads that have a driver at `now`, at the sites with these ids or at all."""
    return [*controlled_sites(fleet, site_ids, now), *controlled_loads(fleet, site_ids, now)]


def _controller(workspace: Workspace, target: Target, journal: Journal, dry_run: bool, once: bool) -> AnyController:
    if isinstance(target, ControlledLoad):
        return LoadController(workspace, target, journal.spool, dry_run=dry_run, once=once)
    return Controller(workspace, target, journal.spool, dry_run=dry_run, once=once)


async def run_once(
    workspace: Workspace, targets: Sequence[Target], journal: Journal, *, dry_run: bool
) -> list[AnyController]:
    """Do one round for each target, and return their controllers, closed. Orders are left to lapse."""
    _make_room()
    controllers = [_controller(workspace, target, journal, dry_run, once=True) for target in targets]

    async def run(controller: AnyController, delay_seconds: float) -> None:
        await asyncio.sleep(delay_seconds)
        try:
            await controller.run_round(datetime.now(UTC))
        finally:
            await controller.close(datetime.now(UTC))

    await asyncio.gather(*(run(one, position * _STAGGER_SECONDS) for position, one in enumerate(controllers)))
    await journal.close(controllers)
    return controllers


@dataclass
class _Running:
    """A controller with the task that does its rounds."""

    controller: AnyController
    offset_seconds: float
    is_stopping: bool = False  # a cancellation alone can be lost in a library's timeout

    def __post_init__(self) -> None:
        self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        interval = self.controller.target.settings.interval.total_seconds()
        await asyncio.sleep(self.offset_seconds % interval)
        while not self.is_stopping:
            await self.controller.run_round(datetime.now(UTC))
            if not self.is_stopping:
                # Rounds keep to the clock, so that one comes just after each step begins.
                await asyncio.sleep(interval - (time.time() - self.offset_seconds) % interval)

    async def stop(self) -> None:
        self.is_stopping = True
        self._task.cancel()
        await asyncio.wait([self._task])
        try:
            await self.controller.close(datetime.now(UTC))
        except Exception as error:  # the other batteries must get their own rule back too
            log.warning("%s: %s.", self.controller.target.label, reason_for(error))


class FleetLoop:
    """Controls the sites that `select` picks, and follows changes to the fleet file."""

    def __init__(self, workspace: Workspace, select: Select, journal: Journal, *, dry_run: bool = False) -> None:
        self._workspace, self._select, self._journal, self._dry_run = workspace, select, journal, dry_run
        self._running: dict[str, _Running] = {}
        self._stopping: dict[str, asyncio.Task[None]] = {}
        self._version: object = None  # of the fleet file, with the minute in which its dated changes were looked at
        self._wanted: dict[str, Target] = {}
        self._fault: str | None = None

    @property
    def controllers(self) -> list[AnyController]:
        """Those that are running."""
        return [running.controller for running in self._running.values()]

    async def run(self, stop: asyncio.Event) -> None:
        """Run until `stop` is set, and then give every battery its own rule back.

        Raises BatteryTakenError if other controllers have all the batteries.
        """
        _make_room()
        try:
            while not stop.is_set():
                await self._read_fleet()
                self._start_and_stop()
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _WATCH_SECONDS)
                if self._running and all(isinstance(one.failure, BatteryTakenError) for one in self.controllers):
                    raise BatteryTakenError(f"There is nothing to control: {self.controllers[0].failure}.")
                await self._journal.keep_up(self.controllers)
        finally:
            await asyncio.gather(*self._stopping.values(), *(running.stop() for running in self._running.values()))
            await self._journal.close(self.controllers)

    async def _read_fleet(self) -> None:
        """While the fleet file has a mistake, nobody knows what it allows, so no plan is followed."""
        try:
            if (version := (file_version(self._workspace.fleet_file), time.time() // 60)) != self._version:
                self._version = version
                fleet = await asyncio.to_thread(self._workspace.fleet)
                self._wanted = {target.label: target for target in self._select(fleet, datetime.now(UTC))}
                self._fault = None
        except (SunplanError, OSError) as error:
            self._fault = f"the fleet file cannot be used: {str(error).splitlines()[0].rstrip('.')}"

    def _start_and_stop(self) -> None:
        self._stopping = {label: task for label, task in self._stopping.items() if not task.done()}
        for label, running in list(self._running.items()):
            wanted, target = self._wanted.get(label), running.controller.target
            if wanted is not target and not (wanted and wanted.has_settings_of(target)):
                self._stopping[label] = asyncio.create_task(self._running.pop(label).stop())
            elif wanted is not target:
                self._wanted[label] = target  # spares comparing them again
        for position, (label, target) in enumerate(self._wanted.items()):
            if label not in self._running and label not in self._stopping:
                controller = _controller(self._workspace, target, self._journal, self._dry_run, once=False)
                self._running[label] = _Running(controller, (position + 1) * _STAGGER_SECONDS)
        for controller in self.controllers:
            controller.suspended = self._fault


def _make_room() -> None:
    """Allow the threads and the open files of a large fleet: each battery has a connection and two locks."""
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS))
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            most = 65_536 if hard == resource.RLIM_INFINITY else hard
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
