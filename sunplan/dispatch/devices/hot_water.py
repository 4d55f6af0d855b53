"""The hot water tank: a store of heat that has to stay within a band of temperatures."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from sunplan.core.arrays import Flags, Floats
from sunplan.core.linear_programme import Indices
from sunplan.dispatch.devices.base import FlexibleLoad, Horizon
from sunplan.dispatch.limits import Breach, find_breach
from sunplan.dispatch.network import TIE_BREAK, Network, Penalty
from sunplan.dispatch.tank import HeatBalance, cop_at
from sunplan.dispatch.tank_horizon import tank_for_horizon
from sunplan.schemas.hot_water import HotWater, HotWaterLoad

_HYGIENE_LEAD_HOURS = 12  # for which the tank may be above `max_temp_c` before a target that is


class HotWaterDevice(FlexibleLoad):
    """A tank whose heater may run for any share of a step."""

    key = "hot_water"
    settings: HotWaterLoad

    def add_to(self, network: Network) -> Mapping[str, Indices]:
        """temp[t] = kept * temp[t - 1] + (1 - kept) * room + kelvin_per_kw * (cop * power[t] - draw[t])"""
        programme, tank, heat, steps = network.programme, self.settings, self._heat, self.problem.steps
        power_kw = network.add_load(tank.power_kw)
        # Heat that is made early leaks, so this outweighs the network's liking for early loads.
        penalty = np.full(steps, 20 * TIE_BREAK / steps / heat.kelvin_per_kw / self._cop.min())
        penalty[-1] -= tank.end_value_per_kwh * tank.kwh_per_kelvin / self.problem.hours / network.price_scale
        temp_c = programme.variables((steps,), high=self._most_temp_c, low=-np.inf, penalty=penalty)
        unheated = (1 - heat.kept) * tank.room_temp_c - heat.kelvin_per_kw * self._draw_kw
        unheated[0] += heat.kept * tank.temp_c
        balance = programme.rows((steps,), unheated, unheated)
        programme.add_terms(balance, temp_c)
        programme.add_terms(balance[1:], temp_c[:-1], -heat.kept)
        programme.add_terms(balance, power_kw, -heat.kelvin_per_kw * self._cop)
        # In the kW-steps of electricity that would make up a shortfall, as the penalty is.
        weight = 1 / (heat.kelvin_per_kw * self._cop.min())
        warm_enough = programme.rows((steps,), low=weight * self._least_temp_c)
        programme.add_terms(warm_enough, temp_c, weight)
        network.add_slack(warm_enough, 1, Penalty.FLEXIBLE_LOAD)
        return {"power_kw": power_kw, "temp_c": temp_c}

    def simulate(self, ordered_kw: Floats) -> Mapping[str, Floats]:
        power_kw, temp_c = self._heat.run(self.settings.temp_c, ordered_kw, self._cop, self._draw_kw, self._most_temp_c)
        return {"power_kw": power_kw, "temp_c": temp_c}

    def unplanned_kw(self) -> Floats:
        """Its thermostat keeps it at `max_temp_c`, and higher just in time for the hygiene target."""
        tank, heat = self.settings, self._heat
        needed_c = heat.needed_temp_c(self._least_temp_c, self._cop, self._draw_kw)[1:]
        setting_c = np.clip(needed_c, tank.max_temp_c, self._most_temp_c)
        return heat.run(tank.temp_c, np.full(len(setting_c), tank.power_kw), self._cop, self._draw_kw, setting_c)[0]

    def breaches(self, power_kw: Floats) -> Iterator[Breach]:
        short_c = self._least_temp_c - np.maximum(self.simulate(power_kw)["temp_c"], self.settings.cold_temp_c)
        yield from find_breach(self.problem, self.key, short_c * ~self._is_hygiene, "°C", self.name)
        yield from find_breach(self.problem, "hygiene", short_c * self._is_hygiene, "°C", self.name)

    def columns(self, power_kw: Floats) -> Mapping[str, Any]:
        """In the steps of the hygiene target it has no order, so that its thermostat makes sure of the temperature."""
        tank, columns = self.settings, dict(super().columns(power_kw))
        columns["order_kw"] = np.where(self._is_hygiene, np.nan, power_kw)
        temp_c = np.maximum(columns["temp_c"], tank.cold_temp_c)  # below that, the programme counts the heat it owes
        return {**columns, "temp_c": temp_c, "basis": np.full(self.problem.steps, tank.basis, object)}

    @classmethod
    def for_horizon(cls, settings: HotWater, horizon: Horizon) -> HotWaterLoad:
        return tank_for_horizon(settings, horizon)

    @classmethod
    def uses_weather(cls, settings: HotWater) -> bool:
        return len(settings.cop) > 1

    @cached_property
    def _heat(self) -> HeatBalance:
        return HeatBalance.of(self.settings, self.problem.hours)

    @cached_property
    def _cop(self) -> Floats:
        temp_air_c = self.settings.temp_air_c
        return cop_at(self.settings, np.full(self.problem.steps, np.nan) if temp_air_c is None else temp_air_c)

    @cached_property
    def _draw_kw(self) -> Floats:
        return np.array(self.settings.draw_kw or np.zeros(self.problem.steps))

    @cached_property
    def _is_hygiene(self) -> Flags:
        return np.isin(np.arange(self.problem.steps), self.settings.hygiene_steps)

    @cached_property
    def _least_temp_c(self) -> Floats:
        tank = self.settings
        least_c = np.full(self.problem.steps, tank.min_temp_c)
        least_c[self._is_hygiene] = max(tank.hygiene_temp_c, tank.min_temp_c)
        least_c[-1] = max(least_c[-1], tank.end_temp_c)
        return least_c

    @cached_property
    def _most_temp_c(self) -> Floats:
        """`max_temp_c`, raised before a target above it. From above it, it falls as the unheated tank would."""
        tank, least_c = self.settings, self._least_temp_c
        most_c, lead = np.full(len(least_c), tank.max_temp_c), ceil(_HYGIENE_LEAD_HOURS / self.problem.hours)
        for step in np.flatnonzero(least_c > tank.max_temp_c).tolist():
            before = slice(max(step - lead, 0), step + 1)
            most_c[before] = np.maximum(most_c[before], least_c[step])
        temp_c = tank.temp_c
        for step, draw_kw in enumerate(self._draw_kw.tolist()):
            most_c[step] = temp_c = max(most_c[step], self._heat.after(temp_c, -draw_kw))
        return most_c
