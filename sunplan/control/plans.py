"""Finding the step of a site's hand-off that is in force, and whether the site is paused."""

import json
from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

from sunplan.errors import SunplanError
from sunplan.workspace import Workspace

_ROUNDING_KW = 0.0011  # the hand-off has three decimals
_Limit = Annotated[float, Field(ge=0)] | None


class NoPlanError(SunplanError):
    """A site has no plan that may be followed now."""


@dataclass(frozen=True, slots=True)
class Step:
    """The orders of one step of a plan. A limit that does not apply is None."""

    issued_at: datetime
    mode: str
    battery_min_kw: float
    battery_max_kw: float
    import_max_kw: float | None = None
    export_max_kw: float | None = None
    reserve_kwh: float | None = None
    sell_per_kwh: float | None = None


class LoadOrder(NamedTuple):
    """A flexible load's order in one step of a plan."""

    issued_at: datetime
    power_kw: float | None  # None is no order
    elapsed: float  # the share of the step that has passed, counted from the issue time if that is within it


class _Load(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)

    order_kw: tuple[_Limit, ...]


class _Plan(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)

    issued_at: AwareDatetime
    valid_until: AwareDatetime
    time: tuple[AwareDatetime, ...]
    mode: tuple[str, ...]
    battery_min_kw: tuple[float, ...]
    battery_max_kw: tuple[float, ...]
    import_max_kw: tuple[_Limit, ...]
    export_max_kw: tuple[_Limit, ...]
    reserve_kwh: tuple[_Limit, ...]
    sell_per_kwh: tuple[float | None, ...] | None = None
    devices: dict[str, _Load] = {}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        lists = [
            *(values for _, values in self if isinstance(values, tuple)),
            *(one.order_kw for one in self.devices.values()),
        ]
        if any(len(values) != len(self.time) for values in lists):
            raise ValueError("its lists differ in length")
        if any(earlier >= later for earlier, later in pairwise(self.time)):
            raise ValueError("its times are out of order")
        if any(low > high + _ROUNDING_KW for low, high in zip(self.battery_min_kw, self.battery_max_kw, strict=True)):
            raise ValueError("a battery_min_kw is above its battery_max_kw")
        return self

    def step(self, index: int) -> Step:
        lists = {name: values for name, values in self if isinstance(values, tuple) and name != "time"}
        return Step(self.issued_at, **{name: values[index] for name, values in lists.items()})


class _HandOff(BaseModel):
    format: Literal[1]
    site_id: str
    step_minutes: Annotated[int, Field(ge=1, le=60)]
    plan: _Plan | None


class PlanFile:
    """A site's hand-off, which is parsed again only when it has been replaced."""

    def __init__(self, workspace: Workspace, site_id: str) -> None:
        self._path, self._site_id = workspace.handoff_file(site_id), site_id
        self._version: tuple[int, ...] | None = None
        self._content: _HandOff | str = ""  # or what is wrong with it

    def step_at(self, now: datetime) -> Step:
        """The step in force. Raises NoPlanError if the plan is missing, damaged or expired."""
        plan, index, _ = self._in_force(now)
        return plan.step(index)

    def load_order_at(self, now: datetime, name: str) -> LoadOrder:
        """The order in force for a flexible load. Raises NoPlanError as `step_at` does, or if the plan lacks it."""
        plan, index, end = self._in_force(now)
        if name not in plan.devices:
            raise NoPlanError("it is not in the plan yet; `sunplan replan` makes a new one")
        start = max(plan.time[index], plan.issued_at if plan.issued_at <= now else plan.time[index])
        return LoadOrder(plan.issued_at, plan.devices[name].order_kw[index], (now - start) / (end - start))

    def _in_force(self, now: datetime) -> tuple[_Plan, int, datetime]:
        """The plan, the index of the step that holds `now`, and that step's end."""
        handoff = self._read()
        if (plan := handoff.plan) is None:
            raise NoPlanError("the hand-off has no plan")
        if now >= plan.valid_until:
            raise NoPlanError(f"the plan expired at {plan.valid_until:%Y-%m-%d %H:%M %Z}")
        index = bisect_right(plan.time, now) - 1
        if index < 0 or now >= (end := plan.time[index] + timedelta(minutes=handoff.step_minutes)):
            raise NoPlanError("the plan has no step for now; `sunplan replan` makes one")
        return plan, index, end

    def _read(self) -> _HandOff:
        try:
            if (version := file_version(self._path)) != self._version:
                self._content, self._version = self._parse(self._path.read_bytes()), version
        except FileNotFoundError:
            raise NoPlanError("there is no plan yet; `sunplan replan` makes one") from None
        except OSError as error:
            raise NoPlanError(f"{self._path.name} cannot be read: {error.strerror}") from None
        if isinstance(self._content, str):
            raise NoPlanError(f"{self._path.name} is damaged: {self._content}")
        return self._content

    def _parse(self, content: bytes) -> _HandOff | str:
        try:
            handoff = _HandOff.model_validate_json(content)
        except ValidationError as failure:
            error = failure.errors()[0]
            return f"{'.'.join(map(str, error['loc']))} {error['msg'].removeprefix('Value error, ')}".strip()
        return handoff if handoff.site_id == self._site_id else "it is another site's"


def is_paused(workspace: Workspace, site_id: str) -> bool:
    """Whether `sunplan pause` holds for a site. Raises NoPlanError if that cannot be told."""
    try:
        return site_id in _paused(workspace.paused_file, file_version(workspace.paused_file))
    except FileNotFoundError:
        return False
    except (OSError, ValueError, TypeError):
        raise NoPlanError(f"{workspace.paused_file.name} cannot be read, so the site may be paused") from None


def file_version(path: Path) -> tuple[int, ...]:
    """Something that changes whenever a file is written or replaced."""
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_size


@lru_cache(maxsize=1)
def _paused(path: Path, version: tuple[int, ...]) -> frozenset[str]:
    return frozenset(json.loads(path.read_bytes()))
