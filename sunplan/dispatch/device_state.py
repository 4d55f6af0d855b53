"""Where one flexible load stands when a plan begins."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats, fill_nan, reindex
from sunplan.core.time_grid import TimeGrid, local_day
from sunplan.dispatch.device_rows import unpack_devices
from sunplan.history.devices import DeviceHistory, Reading
from sunplan.history.snapshot import Snapshot

DEVICE_LOOK_BACK = timedelta(days=7)  # a car may stay that long


@dataclass(frozen=True)
class DeviceState:
    """What is known of a device, and what the plans had it do in the steps before a new one."""

    history: DeviceHistory
    time_grid: TimeGrid  # of `days_before`
    metered_kw: Floats  # (steps,), NaN where there is no reading
    planned_kw: Floats  # (steps,), NaN where there was no plan
    planned_states: Mapping[str, float] = field(default_factory=dict)  # at the end of the last step

    @classmethod
    def unknown(cls, horizon: TimeGrid) -> "DeviceState":
        """The state of a device that has no readings and was never planned."""
        before = days_before(horizon)
        return cls(DeviceHistory(), before, *np.full((2, len(before)), np.nan))

    @property
    def power_kw(self) -> Floats:
        """Its (steps,) power: as metered, else as planned, else NaN."""
        return fill_nan(self.metered_kw, self.planned_kw)

    def measured(self, state: str) -> Reading | None:
        """The newest reading of a state such as `temp_c`, however old it is."""
        readings = self.history.states.get(state)
        return Reading(float(readings.seconds[-1]), float(readings.values[-1])) if readings else None

    def planned(self, state: str) -> float | None:
        """What the earlier plans expect a state to be when the new one begins."""
        return self.planned_states.get(state)

    def kwh_since(self, seconds: float, idle_from: float | None = None) -> float:
        """The energy that it has taken from a Unix time until the plan begins.

        If it is known to have been idle just before, `idle_from` says since when. All the energy of the step that holds
        `seconds` then falls in the rest of that step.
        """
        step_seconds = 60 * self.time_grid.step_minutes
        ends = self.time_grid.seconds + step_seconds
        after = np.clip(ends - seconds, 0, step_seconds)
        before = np.clip((seconds if idle_from is None else idle_from) - self.time_grid.seconds, 0, step_seconds)
        shares = after / np.maximum(after + before, 1e-9)
        return float(np.nansum(self.power_kw * shares)) * self.time_grid.hours


def days_before(horizon: TimeGrid) -> TimeGrid:
    """The steps of DEVICE_LOOK_BACK before a plan."""
    return horizon.between(horizon.start - DEVICE_LOOK_BACK, horizon.start)


def device_states(snapshot: Snapshot, row: int, moment: datetime, schedules: pl.DataFrame) -> dict[str, DeviceState]:
    """By name, the state at `moment` of each of a site's flexible loads. `schedules` has the site's latest plans."""
    site, before = snapshot.sites[row], snapshot.time_grid.between(moment - DEVICE_LOOK_BACK, moment)
    names = dict.fromkeys(name for _, name, _ in site.on(local_day(moment, site.timezone)).devices_under())
    plans = schedules.filter(pl.col("time").is_between(before.start, before.end, "left")).sort("time")
    planned, steps = unpack_devices(plans["devices"]), before.indices(plans["time"])
    states = {}
    for name in names:
        history, columns = snapshot.devices.get(site.id, {}).get(name, DeviceHistory()), planned.get(name, {})
        metered_kw, planned_kw = history.metered_kw(before), np.full(len(before), np.nan)
        if len(names) == 1 and "deferrable_kw" in snapshot.meter:
            metered_kw = fill_nan(metered_kw, reindex(snapshot.meter["deferrable_kw"][row], snapshot.time_grid, before))
        last = {}
        if columns:
            # A car that was only expected has taken nothing.
            is_expected = np.array(columns.get("basis", [None] * len(steps)), object) == "expected"
            planned_kw[steps] = np.where(is_expected, np.nan, np.array(columns["power_kw"], float))
            last = {key: values[-1] for key, values in columns.items() if steps[-1] == len(before) - 1}
        numbers = {key: value for key, value in last.items() if isinstance(value, float)}
        states[name] = DeviceState(history, before, metered_kw, planned_kw, numbers)
    return states
