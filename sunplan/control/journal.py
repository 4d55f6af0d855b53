"""The controller's way out: its rows and status go to files, which another process stores and reports."""

import asyncio
import hashlib
import logging
import math
import os
import subprocess
import time
import uuid
from collections.abc import Collection, Sequence
from pathlib import Path

from sunplan.control.controller import Controller
from sunplan.control.loads.controller import LoadController
from sunplan.core.atomic import atomic_write
from sunplan.schemas.control import ControlStatus, SpoolFile, StatusFile
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

AnyController = Controller | LoadController

_WRITE_SECONDS = 10
_RECORD_SECONDS, _ALERT_SECONDS = 300, 20  # between runs of the recorder: as a rule, and when problems have changed
_RECORD_DELAY_SECONDS = 30  # after a step ends, by when its readings are in the spool
_LAST_RECORDING_SECONDS = 30
_MOST_ROWS = 100_000  # kept in memory while the disk is full


class Journal:
    """Collects rows, and keeps nothing. That is all that a dry run needs."""

    def __init__(self) -> None:
        self.spool = SpoolFile()

    async def keep_up(self, controllers: Sequence[AnyController]) -> None:
        """Deal with what the rounds have added. It is called about once a second."""
        for _, rows in self.spool:
            rows.clear()

    async def close(self, controllers: Sequence[AnyController]) -> None:
        """Deal with the rest."""


class FileJournal(Journal):
    """Writes the spool and the status, and now and then starts `recorder`, a command that is never waited for."""

    def __init__(self, workspace: Workspace, site_ids: Collection[str] | None, recorder: Sequence[str]) -> None:
        super().__init__()
        selection = hashlib.sha256("\0".join(sorted(site_ids or ())).encode()).hexdigest()[:12]
        self._workspace, self._status_file = workspace, workspace.control_status / f"{selection}.json"
        self._recorder = recorder
        self._process: subprocess.Popen[bytes] | None = None
        self._written_at = self._recorded_at = -math.inf
        self._period: float | None = None
        self._troubled: set[tuple[str, int]] = set()  # as written last: the sites with problems, and how many
        self._reported = self._troubled
        self._is_failing = False
        self._urgent: Path | None = None  # the newest file that asks for a re-plan
        self._urgent_tried_at = -math.inf

    async def keep_up(self, controllers: Sequence[AnyController]) -> None:
        """Write the files when they are due, and start the recorder when it is."""
        status = _status(controllers)
        troubled = {(site.site_id, len(site.problems)) for site in status.sites if site.problems}
        if not status.sites:
            return
        if troubled != self._troubled or self.spool.replan or time.monotonic() - self._written_at >= _WRITE_SECONDS:
            self._troubled, self._written_at = troubled, time.monotonic()
            await self._write(status)
        period = (time.time() - _RECORD_DELAY_SECONDS) // _RECORD_SECONDS
        is_news = troubled != self._reported and time.monotonic() - self._recorded_at >= _ALERT_SECONDS
        # The file stays where it is while the warehouse is busy.
        is_urgent = (
            self._urgent and time.monotonic() - self._urgent_tried_at >= _ALERT_SECONDS and self._urgent.exists()
        )
        if (period != self._period or is_news or is_urgent) and not self._is_recording:
            self._urgent_tried_at = time.monotonic()
            self._recorded_at = -math.inf if self._period is None and not troubled else time.monotonic()
            self._period, self._reported = period, troubled
            self._record()

    async def close(self, controllers: Sequence[AnyController]) -> None:
        """Write the last rows, and give the recorder some time for them. What it does not store stays in the spool."""
        if (status := _status(controllers)).sites or self.spool.orders:
            await self._write(status)
            self._end_recorder()
            self._record()
            deadline = time.monotonic() + _LAST_RECORDING_SECONDS
            while self._is_recording and time.monotonic() < deadline:
                await asyncio.sleep(0.1)
        self._end_recorder()

    @property
    def _is_recording(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def _record(self) -> None:
        try:
            # A workspace's own tasks.py or flows/ must not shadow ours.
            environment = os.environ | {"PYTHONSAFEPATH": "1"}
            self._process = subprocess.Popen(self._recorder, stdin=subprocess.DEVNULL, env=environment)
        except OSError as error:
            log.warning("Orders and readings are not stored for now: %s.", error)

    def _end_recorder(self) -> None:
        if self._process:
            self._process.kill()  # all that it writes survives that
            self._process.wait()

    async def _write(self, status: StatusFile) -> None:
        batch = SpoolFile(**{name: rows[:] for name, rows in self.spool})
        try:
            if batch != SpoolFile():
                file = self._workspace.control_spool / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"
                await asyncio.to_thread(_write_file, file, batch.model_dump_json(exclude_none=True))
                if batch.replan:
                    self._urgent, self._urgent_tried_at = file, -math.inf
                for name, rows in batch:
                    del getattr(self.spool, name)[: len(rows)]
            await asyncio.to_thread(_write_file, self._status_file, status.model_dump_json())
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                log.warning("Orders and readings cannot be saved: %s. The batteries stay in control.", error)
            self._is_failing = True
            for _, rows in self.spool:
                del rows[:-_MOST_ROWS]


def _status(controllers: Sequence[AnyController]) -> StatusFile:
    """One status for each site, which covers its battery and its flexible loads."""
    sites: dict[str, ControlStatus] = {}
    for status in filter(None, (controller.status() for controller in controllers)):
        if other := sites.get(status.site_id):
            both = {"doing": f"{other.doing}; {status.doing}", "problems": other.problems + status.problems}
            sites[status.site_id] = other.model_copy(update=both | {"writes": other.writes + status.writes})
        else:
            sites[status.site_id] = status
    return StatusFile(sites=list(sites.values()))


def _write_file(path: Path, text: str) -> None:
    with atomic_write(path) as draft:
        draft.write_text(text, "utf-8")
