"""One battery's round: read the device, decide, write if need be, and read back."""

import asyncio
import logging
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sunplan.control.drivers.base import DeviceError
from sunplan.control.locks import SiteTakenError, lock_battery
from sunplan.control.orders import Order, Sample
from sunplan.control.plans import NoPlanError, PlanFile, Step, is_paused
from sunplan.control.problems import SILENCE, Problems, measurement_problems, not_following
from sunplan.control.readings import StepAverager
from sunplan.control.rules import differs, order_for
from sunplan.control.sites import ControlledSite
from sunplan.core.secrets import redact
from sunplan.errors import reason_for
from sunplan.schemas.control import ControlStatus, OrderRow, SpoolFile
from sunplan.schemas.drivers import RENEWALS_PER_LAPSE
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

_QUICK_TRIES = 3  # after these, a write that keeps failing is tried only as often as an order is renewed
_SETTLE_SECONDS = 0.3
_RENEWAL_WITHOUT_LAPSE = timedelta(minutes=5)


@dataclass(frozen=True)
class _Decision:
    order: Order | None
    reason: str
    step: Step | None = None  # None where no plan is followed
    is_paused: bool = False


class Controller:
    """Keeps one battery on its plan, and on its own rule whenever it has none. Rows to store are added to `spool`."""

    def __init__(
        self,
        workspace: Workspace,
        target: ControlledSite,
        spool: SpoolFile,
        *,
        dry_run: bool = False,
        once: bool = False,
    ) -> None:
        self.target, self.problems = target, Problems()
        self.sample: Sample | None = None  # of the last round
        self.failure: Exception | None = None  # of the last round
        self.suspended: str | None = None  # a reason from outside to follow no plan
        self._workspace, self._spool, self._dry_run, self._once = workspace, spool, dry_run, once
        self._read_only = "this is a dry run" if dry_run else target.read_only_reason
        self._driver, self._plan = target.open_driver(workspace), PlanFile(workspace, target.site.id)
        self._averager = StepAverager(target.site, target.settings.interval)
        lapse = target.settings.lapse
        self._renewal = lapse / RENEWALS_PER_LAPSE if lapse else _RENEWAL_WITHOUT_LAPSE
        self._locks: ExitStack | None = None
        self._decision: _Decision | None = None  # the last one that was carried out, or shown
        self._is_clean = False  # whether the device is known to have its own rule and settings
        self._has_answered = self._has_started = self._has_meter = False
        self._tried_at: datetime | None = None
        self._write_errors: list[str] = []  # since the last write that succeeded
        self._overwritten: tuple[datetime, str] | None = None
        self._doing, self._told = "starting", set[str]()
        self._time: datetime | None = None  # of the last round

    async def run_round(self, now: datetime) -> None:
        """Do one round. Whatever fails becomes a problem."""
        found: dict[str, str] = {}
        self.sample = self.failure = None
        try:
            await self._round(now, found)
        except Exception as error:  # one site's fault must not end the others' control
            self.failure, self._doing, found["device"] = error, "not in control", redact(reason_for(error))
            with suppress(Exception):
                await self._let_go(now)
        self.problems.update(found, now)
        self._time, lasting = now, self.problems.lasting(self.target.settings.report_after, now)
        # What is measured may be off for a round, so it is told only once it lasts.
        told = {kind for kind in found if kind in lasting or kind not in ("following", "balance")}
        for kind in told - self._told if not self._once else ():
            log.warning("%s: %s.", self.target.site.id, found[kind])
        self._told = told

    async def close(self, now: datetime) -> None:
        """Give the device its own rule back, and let go of it. A single round leaves its order to lapse instead."""
        try:
            leaves_order = self._once and self.target.settings.lapse and not self.failure
            if self._has_answered and not self._read_only and not self._is_clean and not leaves_order:
                await self._carry_out("release", _Decision(None, "the controller stopped"), Sample(), now)
                if self._write_errors:
                    log.warning("%s: its own rule was not restored: %s.", self.target.site.id, self._write_errors[-1])
                else:
                    self._doing = "own rule: the controller stopped"
                    log.info("%s: %s.", self.target.site.id, self._doing)
        finally:
            await self._driver.close()
            if self._locks:
                self._locks.close()

    def status(self) -> ControlStatus | None:
        """How the last round went; None before the first, and while the site is another controller's."""
        if self._time is None or isinstance(self.failure, SiteTakenError):
            return None
        wait = timedelta(0) if self._once else self.target.settings.report_after
        problems = tuple(self.problems.lasting(wait, self._time).values())
        return ControlStatus(
            site_id=self.target.site.id,
            time=self._time,
            overdue_at=self._time + self.target.settings.interval + SILENCE,
            doing=self._doing,
            problems=problems,
            writes=self._driver.writes,
        )

    async def _round(self, now: datetime, found: dict[str, str]) -> None:
        target = self.target
        if self._locks is None and not self._dry_run:
            address = None if self._read_only else target.settings.address
            self._locks = lock_battery(self._workspace, target.site.id, address)
        sample = self.sample = await self._driver.read()
        self._has_answered = True  # nothing is written to a server that has never answered as a battery
        if target.stores_readings and (row := self._averager.add(now, sample, target.config.pv is not None)):
            self._spool.readings.append(row)
        decision, before = self._decide(sample, now, found), self._decision
        found.update(measurement_problems(sample, decision.step, target.battery))
        doing = str(decision.order or f"own rule: {decision.reason}")
        if self._read_only:
            doing = f"would order {doing}" if decision.order else doing
            doing += f" (nothing is written, as {self._read_only})"
            if before is None or self._is_change(decision, before):
                self._decision = decision
                self._spool.orders.append(self._row("read-only", decision, sample, sample.order, now))
        else:
            await self._keep_in_force(decision, sample, now, found)
            if self._write_errors:
                self.failure = DeviceError(self._write_errors[-1])
                doing, found["write"] = f"cannot set {doing}", self._write_errors[-1]
        self._doing = doing
        if self._decision and not self._once and (before is None or self._is_change(self._decision, before)):
            log.info("%s: %s; %s.", target.site.id, doing, sample)

    async def _let_go(self, now: datetime) -> None:
        """End an order that can no longer be renewed. On some devices, our own reading keeps it from lapsing."""
        if not self._read_only and self._decision and self._decision.order and self._is_due(now):
            await self._carry_out("release", decision := _Decision(None, "the round failed"), Sample(), now)
            if not self._write_errors:
                self._decision = decision

    def _decide(self, sample: Sample, now: datetime, found: dict[str, str]) -> _Decision:
        target = self.target
        self._has_meter |= sample.grid_kw is not None
        try:
            if is_paused(self._workspace, target.site.id):
                return _Decision(None, "paused", is_paused=True)
            if self.suspended:
                raise NoPlanError(self.suspended)
            step = self._plan.step_at(now)
            if self._has_meter and sample.grid_kw is None and step.import_max_kw is not None:
                raise NoPlanError("the grid meter has stopped answering, so the import limit cannot be held")
            order = order_for(step, sample, target.config, target.battery, self._driver.modes)
        except NoPlanError as error:
            found["plan"] = str(error)
            return _Decision(None, str(error))
        return _Decision(order and self._driver.nearest(order), "as planned", step)

    def _is_change(self, new: _Decision, old: _Decision) -> bool:
        if new.order and old.order:
            return differs(new.order, old.order, self.target.battery)
        return (new.order, new.reason) != (old.order, old.reason)

    async def _keep_in_force(self, decision: _Decision, sample: Sample, now: datetime, found: dict[str, str]) -> None:
        before, target = self._decision, self.target
        if not self._has_started and (not self._once or decision.order is None):
            # Whatever the device holds may be left from a crash.
            if not self._may_try(now):
                return
            await self._carry_out("release", _Decision(None, "the controller started"), sample, now)
            if self._write_errors:
                return
            self._has_started, sample = True, replace(sample, order=None)
        elif decision.is_paused and self._is_clean:  # whoever paused the site may give it orders of their own
            self._decision = decision
            return
        elif before and not self._write_errors:
            if sample.order and sample.order != before.order:
                self._overwritten = now, f"another program gives the battery orders, such as {sample.order}"
            elif before.step and (text := not_following(before.order, sample, target.config, target.battery)):
                found["following"] = text
        if self._overwritten and now - self._overwritten[0] < 2 * target.settings.report_after + self._renewal:
            found["overwritten"] = self._overwritten[1]
        action = self._action(decision, sample, now)
        if action and self._may_try(now):
            await self._carry_out(action, decision, sample, now)
        if not self._write_errors and (action or decision.order is None):
            self._decision = decision

    def _action(self, decision: _Decision, sample: Sample, now: datetime) -> str | None:
        """What has to be written, if anything."""
        held = self._decision and self._decision.order
        if decision.order is None:
            must_restore = decision.step is None and not self._is_clean
            return "release" if sample.order or held or must_restore or self._write_errors else None
        if (
            held is None
            or sample.order != held
            or self._write_errors
            or differs(decision.order, held, self.target.battery)
        ):
            return "order"
        return "renew" if self._is_due(now) else None

    def _is_due(self, now: datetime) -> bool:
        """Whether the last write is a renewal's length ago, or the clock has been put back."""
        return self._tried_at is None or not timedelta(0) <= now - self._tried_at < self._renewal

    def _may_try(self, now: datetime) -> bool:
        return len(self._write_errors) < _QUICK_TRIES or self._is_due(now)

    async def _carry_out(self, action: str, decision: _Decision, sample: Sample, now: datetime) -> None:
        """Write and read back, twice if need be. An order that fails does not leave the one before it in force."""
        writes, error, read_back, self._tried_at = self._driver.writes, None, None, now
        for _ in range(1 if self._write_errors else 2):
            try:
                read_back = await self._write(decision)
                error = None if read_back == decision.order else f"the device reads back {read_back or 'no order'}"
            except DeviceError as failure:
                error = redact(str(failure))
            if error is None:
                break
        if error and decision.order:
            with suppress(DeviceError):
                await self._driver.release()
                read_back = await self._driver.read_order()
        self._write_errors = [*self._write_errors[-_QUICK_TRIES:], error] if error else []
        if error or self._driver.writes > writes:
            outcome = {"confirmed": error is None, "writes": self._driver.writes - writes, "error": error}
            self._spool.orders.append(self._row(action, decision, sample, read_back, now).model_copy(update=outcome))

    async def _write(self, decision: _Decision) -> Order | None:
        """Put a decision on the device, and return the order that it then has."""
        if decision.order:
            self._is_clean = False
            await self._driver.write(decision.order)
        else:
            await self._driver.release()
        if (read_back := await self._driver.read_order()) != decision.order:
            await asyncio.sleep(_SETTLE_SECONDS)
            read_back = await self._driver.read_order()
        # Between a plan's orders the lasting settings stay, which saves writes to the device's flash.
        if read_back is None and decision.step is None:
            await self._driver.restore()
            self._is_clean = True
        return read_back

    def _row(
        self, action: str, decision: _Decision, sample: Sample, read_back: Order | None, now: datetime
    ) -> OrderRow:
        order = decision.order
        return OrderRow(
            site_id=self.target.site.id,
            time=now,
            action=action,
            reason=decision.reason,
            issued_at=decision.step.issued_at if decision.step else None,
            mode=order.mode if order else None,
            battery_min_kw=order.min_kw if order else None,
            battery_max_kw=order.max_kw if order else None,
            read_min_kw=read_back.min_kw if read_back else None,
            read_max_kw=read_back.max_kw if read_back else None,
            soc=sample.soc,
            battery_kw=sample.battery_kw,
            grid_kw=sample.grid_kw,
        )
