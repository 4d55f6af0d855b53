"""One flexible load's round: read it, note what is new, and switch it as the plan says."""

import logging
from contextlib import ExitStack
from datetime import datetime, timedelta

from sunplan.control.loads.base import LoadSample, Setting
from sunplan.control.loads.recorder import LoadRecorder
from sunplan.control.loads.target import ControlledLoad
from sunplan.control.locks import SiteTakenError, lock_battery
from sunplan.control.plans import NoPlanError, PlanFile, is_paused
from sunplan.control.problems import SILENCE, Problems
from sunplan.core.names import safe_name
from sunplan.core.secrets import redact
from sunplan.errors import reason_for
from sunplan.schemas.control import ControlStatus, SpoolFile
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

_RETRY = timedelta(minutes=1)  # before a setting that the device does not show is written again
_TOO_COLD_K = 2  # below a tank's `min_temp_c`, which plans come right down to


class LoadController:
    """Keeps one flexible load on its plan. Its settings do not lapse, so it is released whenever it has no order."""

    def __init__(
        self,
        workspace: Workspace,
        target: ControlledLoad,
        spool: SpoolFile,
        *,
        dry_run: bool = False,
        once: bool = False,
    ) -> None:
        self.target, self.problems = target, Problems()
        self.sample: LoadSample | None = None  # of the last round
        self.failure: Exception | None = None  # likewise
        self.suspended: str | None = None  # a reason from outside to follow no plan
        self._workspace, self._dry_run, self._once = workspace, dry_run, once
        self._read_only = "this is a dry run" if dry_run else target.read_only_reason
        self._driver, self._plan = target.open_driver(), PlanFile(workspace, target.site.id)
        seen = workspace.control / "loads" / f"{safe_name(target.label)}.json"
        self._recorder = LoadRecorder(target, spool, None if dry_run else seen)
        self._locks: ExitStack | None = None
        self._written: tuple[Setting, datetime] | None = None
        self._doing, self._writes = "starting", 0
        self._time: datetime | None = None
        self._is_too_cold = False

    async def run_round(self, now: datetime) -> None:
        """Do one round. Whatever fails becomes a problem."""
        found: dict[str, str] = {}
        self.sample, self.failure, before = None, None, self._doing
        try:
            await self._round(now, found)
        except Exception as error:  # one load's fault must not end the others' control
            self.failure, self._doing, found["device"] = error, "not in control", redact(reason_for(error))
        if not self._once:
            for kind in found.keys() - self.problems.current.keys() - {"following"}:
                log.warning("%s: %s.", self.target.label, found[kind])
            if self.sample and self._doing != before:
                log.info("%s: %s; %s.", self.target.label, self._doing, self.sample)
        self.problems.update(found, now)
        self._time = now

    async def close(self, now: datetime) -> None:
        """Release the load, and let go of it. A single round leaves its setting."""
        try:
            released = self.target.setting_for(None, 0, self._driver.sets_current)
            if self._written and not self._once and (self._written[0] != released or self.failure):
                await self._write(released, None, now)
                self._doing = f"{released}: the controller stopped"
        finally:
            await self._driver.close()
            if self._locks:
                self._locks.close()

    def status(self) -> ControlStatus | None:
        """How the last round went; None before the first, and while the load is another controller's."""
        if self._time is None or isinstance(self.failure, SiteTakenError):
            return None
        target = self.target
        lasting = self.problems.lasting(timedelta(0) if self._once else target.settings.report_after, self._time)
        return ControlStatus(
            site_id=target.site.id,
            time=self._time,
            overdue_at=self._time + target.settings.interval + SILENCE,
            doing=f"{target.name} {self._doing}",
            problems=tuple(f"{target.name}: {text}" for text in lasting.values()),
            writes=self._writes,
        )

    async def _round(self, now: datetime, found: dict[str, str]) -> None:
        target = self.target
        if self._locks is None and not self._dry_run:
            self._locks = lock_battery(
                self._workspace, target.label, None if self._read_only else target.settings.address
            )
        try:
            sample = self.sample = await self._driver.read()
        except Exception:
            await self._let_go(now)
            raise
        self._recorder.add(now, sample)
        order_kw, elapsed, reason = self._order(sample, now, found)
        setting = target.setting_for(order_kw, elapsed, self._driver.sets_current)
        self._doing = f"{setting}: {reason}"
        if self._read_only:
            self._doing = f"would be {self._doing} (nothing is written, as {self._read_only})"
            return
        present = sample.setting and (sample.setting if sample.setting.is_on else Setting(False))
        if self._written is None or setting != self._written[0]:
            await self._write(setting, sample.setting, now)
        elif order_kw is not None and present != setting:  # without an order, its owner may set it by hand
            found["following"] = f"it is {present or 'in another mode'}, and not {setting} as it was set"
            if not timedelta(0) <= now - self._written[1] < _RETRY:
                await self._write(setting, sample.setting, now)

    def _order(self, sample: LoadSample, now: datetime, found: dict[str, str]) -> tuple[float | None, float, str]:
        """The order if there is one, the share of its step that has elapsed, and the reason."""
        target, arrived_at = self.target, self._recorder.arrived_at
        try:
            if is_paused(self._workspace, target.site.id):
                return None, 0, "paused"
            if sample.request and sample.request.at_once:
                return target.device.power_kw, 0, "asked to charge now"
            if self._tank_is_too_cold(sample):
                return target.device.power_kw, 0, "the water is too cold"
            if self.suspended:
                raise NoPlanError(self.suspended)
            order = self._plan.load_order_at(now, target.name)
        except NoPlanError as error:
            found["plan"] = str(error)
            return None, 0, str(error)
        if arrived_at and arrived_at > order.issued_at:
            return None, 0, "the plan is older than its arrival"
        return order.power_kw, order.elapsed, "the plan has no order for it" if order.power_kw is None else "as planned"

    def _tank_is_too_cold(self, sample: LoadSample) -> bool:
        """Whether more was drawn than the plan expected. It then heats back into its band, whatever the price."""
        if self.target.kind != "hot_water" or sample.temp_c is None:
            return False
        self._is_too_cold = sample.temp_c < self.target.device.min_temp_c - (0 if self._is_too_cold else _TOO_COLD_K)
        return self._is_too_cold

    async def _let_go(self, now: datetime) -> None:
        """Release a load that has not been read for a while. One broken sensor must not leave a car uncharged."""
        released = self.target.setting_for(None, 0, self._driver.sets_current)
        if self._written and self._written[0] != released and "device" in self.problems.lasting(_RETRY, now):
            await self._write(released, None, now)

    async def _write(self, setting: Setting, present: Setting | None, now: datetime) -> None:
        await self._driver.write(setting, present)
        self._written, self._writes = (setting, now), self._writes + (setting != present)
