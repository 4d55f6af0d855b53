"""Turning a flexible load's samples into rows to store, and noticing what outdates the site's plan."""

from contextlib import suppress
from datetime import UTC, datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from sunplan.control.loads.base import LoadSample, Request
from sunplan.control.loads.target import ControlledLoad
from sunplan.control.orders import Sample
from sunplan.control.readings import StepAverager
from sunplan.core.atomic import atomic_write
from sunplan.core.clock import next_clock_time
from sunplan.schemas.control import DeviceRow, SpoolFile, TargetRow


class _Seen(BaseModel):
    """What is kept over a restart, so that an old request does not replace a newer command."""

    plugged: bool | None = None
    request: Request = Request()


class LoadRecorder:
    """Adds one load's rows to `spool`. `file` keeps what it has seen, unless it is None."""

    def __init__(self, target: ControlledLoad, spool: SpoolFile, file: Path | None) -> None:
        self._target, self._spool, self._file, self._seen = target, spool, file, _Seen()
        self._averager = StepAverager(target.site, target.settings.interval)
        self._step_start: datetime | None = None  # of the last step for which its states were stored
        self.arrived_at: datetime | None = None
        with suppress(OSError, ValidationError):
            self._seen = _Seen.model_validate_json(file.read_bytes()) if file else self._seen

    def add(self, now: datetime, sample: LoadSample) -> None:
        """Take a sample. The states are stored in each step, and at once when the plug or the request changes."""
        site, moment, before = self._target.site, now.replace(microsecond=0), self._seen
        keys: dict[str, Any] = {"site_id": site.id, "device": self._target.name, "step_minutes": site.step_minutes}
        # The averager takes any one power as a battery's.
        if mean := self._averager.add(now, Sample(battery_kw=sample.power_kw), has_pv=False):
            self._spool.devices.append(DeviceRow(**keys, time=mean.time, power_kw=mean.battery_kw))
        seen = _Seen(
            plugged=before.plugged if sample.plugged is None else sample.plugged,
            request=sample.request or before.request,
        )
        states: dict[str, Any] = {
            name: float(value) for name in ("plugged", "soc", "temp_c") if (value := getattr(sample, name)) is not None
        }
        if states and (seen != before or self._averager.start_of(now) != self._step_start):
            self._step_start = self._averager.start_of(now)
            self._spool.devices.append(DeviceRow(**keys, time=moment, **states))
        if seen == before:
            return
        if has_arrived := seen.plugged and not before.plugged:
            self.arrived_at = moment
        if seen.request != before.request or (has_arrived and seen.request != Request()):
            self._spool.targets.append(self._target_row(seen.request, moment))
        self._spool.replan.append(site.id)
        self._seen = seen
        if self._file:
            with suppress(OSError), atomic_write(self._file) as draft:
                draft.write_text(seen.model_dump_json())

    def _target_row(self, request: Request, now: datetime) -> TargetRow:
        """A time of day is the next one, and a date that has passed is no departure."""
        target, departure = self._target, request.departure
        if isinstance(departure, time):
            departure = next_clock_time(departure, now, target.site.timezone)
        elif departure:
            departure = departure.replace(tzinfo=departure.tzinfo or ZoneInfo(target.site.timezone)).astimezone(UTC)
        return TargetRow(
            site_id=target.site.id,
            device=target.name,
            stated_at=now,
            source=target.settings.kind,
            departure=departure if departure and departure > now else None,
            **request.model_dump(exclude={"departure"}),
        )
