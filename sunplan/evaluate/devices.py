"""The flexible loads that a backtest moves: cars, by their stays, and the others where their power is metered.

An unmetered load is hidden in the site's load, and stays there. An unmetered car comes on top of it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sunplan.core.arrays import Flags, Floats, reindex
from sunplan.core.sites import configs_on
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.device_state import DeviceState
from sunplan.dispatch.devices.base import Horizon, device_columns, flexible_load_fields, flexible_loads, uses_weather
from sunplan.dispatch.equipment import blank_problem
from sunplan.evaluate.charging import RealStays
from sunplan.history.devices import NO_STAYS, DeviceHistory
from sunplan.history.snapshot import History
from sunplan.schemas.fleet import Site, SiteConfig

_NOISE_KW = 0.01


@dataclass(frozen=True)
class ReplayedDevices:
    """One site's flexible loads in a past period. Arrays are (steps,)."""

    site: Site  # without the loads that stay where they were
    time_grid: TimeGrid
    histories: Mapping[str, DeviceHistory]
    metered_kw: Floats  # what they really took, as far as that is part of the metered load
    billed: Flags
    temp_air_c: Floats | None

    @classmethod
    def of(cls, history: History, row: int, time_grid: TimeGrid, billed: Flags) -> "ReplayedDevices | None":
        """The loads of the site in a row of `history`; None if none can be moved."""
        site = history.sites[row]
        if not any(config.has_flexible_loads for config in site.configs):
            return None
        histories, total_kw = history.devices.get(site.id, {}), np.full(len(time_grid), np.nan)
        if "deferrable_kw" in history.meter:
            total_kw = reindex(history.meter["deferrable_kw"][row], history.time_grid, time_grid)
        own_kw = {name: own.metered_kw(time_grid) for name, own in histories.items()}
        shared_kw = total_kw - np.nansum([np.zeros(len(time_grid)), *own_kw.values()], axis=0)
        cars = {car.name for config in site.configs for car in config.cars}
        with_stays = {name for name in cars & histories.keys() if _has_stays(histories[name], time_grid)}
        if not (shared_kw > _NOISE_KW).any():
            moved = with_stays | {name for name, kw in own_kw.items() if name not in cars and not np.isnan(kw).all()}
            site, total_kw = (
                _with_only(site, moved),
                np.nansum([np.zeros(len(time_grid)), *(own_kw[name] for name in moved)], axis=0),
            )
        elif cars - with_stays:  # such a car's power cannot be told from the others', and would be lost
            return None
        if not any(config.has_flexible_loads for config, _ in configs_on(site, time_grid)):
            return None
        temp_air_c = None
        if uses_weather(site.configs):
            known = history.as_of(history.time_grid.end, time_grid.start, time_grid.end)
            temp_air_c = reindex(known.weather_of("temp_air_c")[row], known.time_grid, time_grid)
        return cls(site, time_grid, histories, np.nan_to_num(total_kw), billed, temp_air_c)

    def configs(self) -> Iterator[tuple[SiteConfig, TimeGrid]]:
        """Each configuration of the period, with its steps."""
        return ((config, self.time_grid.part(steps)) for config, steps in configs_on(self.site, self.time_grid))

    def real_stays(self, config: SiteConfig, time_grid: TimeGrid) -> dict[str, RealStays]:
        """By name, each car's stays in some steps of one configuration."""
        billed, stays = (
            self.billed[self.time_grid.span(time_grid)],
            {name: own.stays for name, own in self.histories.items()},
        )
        return {
            car.name: RealStays.within(stays.get(car.name, NO_STAYS), car.power_kw, time_grid, billed)
            for car in config.cars
        }

    def problem_fields(self, time_grid: TimeGrid) -> dict[str, Any]:
        """The fields of a problem that knows all that the loads will need in some steps of one configuration."""
        config, day = self.site.on(time_grid.days[0].item()), DAY // time_grid.step
        unknown = DeviceState.unknown(time_grid)
        cars = {
            name: replace(unknown, history=real.with_hindsight())
            for name, real in self.real_stays(config, time_grid).items()
        }
        temp_air_c = None if self.temp_air_c is None else self.temp_air_c[self.time_grid.span(time_grid)]
        horizon = Horizon(time_grid, np.zeros(day), np.zeros(len(time_grid) + day), cars, temp_air_c, hindsight=True)
        return {"start": time_grid.start, "timezone": time_grid.timezone} | flexible_load_fields(config, horizon)

    @cached_property
    def unplanned_kw(self) -> dict[str, Floats]:
        """By name, what each takes without a plan: a car charges at once."""
        power_kw: dict[str, Floats] = {}
        for config, time_grid in self.configs():
            loads = flexible_loads(
                blank_problem(config, time_grid, 0).model_copy(update=self.problem_fields(time_grid))
            )
            for name, columns in device_columns(loads, np.array([load.unplanned_kw() for load in loads])).items():
                power_kw.setdefault(name, np.zeros(len(self.time_grid)))[self.time_grid.span(time_grid)] = columns[
                    "power_kw"
                ]
        return power_kw

    @cached_property
    def need_kwh(self) -> Floats:
        """What the cars can be given of what they need, in the step in which each leaves."""
        need_kwh, step = np.zeros(len(self.time_grid)), 60 * self.time_grid.step_minutes
        for config, time_grid in self.configs():
            for real in self.real_stays(config, time_grid).values():
                last_steps = np.ceil((real.stays.departure - self.time_grid.start.timestamp()) / step).astype(int) - 1
                np.add.at(need_kwh, last_steps, real.stays.energy_kwh)
        return need_kwh

    @cached_property
    def cars(self) -> set[str]:
        """The names of the cars."""
        return {car.name for config in self.site.configs for car in config.cars}


def _has_stays(history: DeviceHistory, time_grid: TimeGrid) -> bool:
    stays = history.stays.where(~np.isnan(history.stays.energy_kwh))
    return bool(((stays.departure > time_grid.start.timestamp()) & (stays.arrival < time_grid.end.timestamp())).any())


def _with_only(site: Site, names: set[str]) -> Site:
    """The site with only those of its flexible loads that have these names."""

    def kept(config: SiteConfig) -> dict[str, Any]:
        update: dict[str, Any] = {}
        for key, name, settings in config.devices_under():
            if name not in names:
                value = update.get(key, getattr(config, key))
                update[key] = tuple(one for one in value if one is not settings) if isinstance(value, tuple) else None
        return update

    changes = tuple(change.model_copy(update=kept(change)) for change in site.changes)
    return site.model_copy(update=kept(site) | {"changes": changes})
