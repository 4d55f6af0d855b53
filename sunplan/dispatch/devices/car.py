"""The car: some energy in each of its stays, at no power or between the charger's least and greatest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from sunplan.core.arrays import Floats, safe_divide
from sunplan.core.linear_programme import Indices
from sunplan.dispatch.car_stays import coming_stays
from sunplan.dispatch.devices.base import FlexibleLoad, Horizon
from sunplan.dispatch.limits import Breach, at_step, find_breach
from sunplan.dispatch.network import Network, Penalty
from sunplan.schemas.cars import Car, CarLoad, Stay

_CLOSE = 1e-9


@dataclass(frozen=True)
class _Window:
    """A stay on the problem's steps."""

    stay: Stay
    steps: slice
    shares: Floats  # (its steps,), the part of each for which the car is there
    energy_kwh: float


class CarDevice(FlexibleLoad):
    """One car with all its stays. It stops taking power once a stay has its energy."""

    key = "cars"
    settings: CarLoad

    def add_to(self, network: Network) -> Mapping[str, Indices]:
        power_kw = network.add_load(self.settings.power_kw * self._shares)
        is_there = self._shares > 0
        sums = np.zeros(self.problem.steps, np.intp)
        sums[is_there] = network.programme.rows((int(is_there.sum()),), 0, 0)
        network.programme.add_terms(sums[is_there], power_kw[is_there], -1)
        for window in self._windows:
            self._add_stay(network, window, sums[window.steps])
        if self.bars_discharge:
            network.bar_discharge(power_kw)
        return {"power_kw": power_kw}

    def _add_stay(self, network: Network, window: _Window, sums: Indices) -> None:
        """A stay has variables of its own, since it may share a step with the next."""
        programme, stay, most_kw = network.programme, window.stay, self.settings.power_kw * window.shares
        needed = window.energy_kwh / self.problem.hours
        total, power_kw = programme.rows((1,), needed, needed), programme.variables(most_kw.shape, most_kw)
        programme.add_terms(total, power_kw)
        programme.add_terms(sums, power_kw)
        network.add_slack(total, 1, Penalty.FLEXIBLE_LOAD)
        if stay.later:
            price, most_kwh = np.array(stay.later).T
            # Among equal prices it charges within the plan, as the later ones may be guesses.
            penalty = price / network.price_scale + 1e-4
            programme.add_terms(total, programme.variables(price.shape, most_kwh / self.problem.hours, penalty=penalty))
        if stay.basis == "at once":
            network.add_soft_bounds(power_kw, Penalty.RESERVE, low=self._until_done(window, most_kw))
        elif stay.basis != "expected" and self.settings.min_power_kw and needed > 0:
            self._add_least_power(network, window, power_kw)

    def _add_least_power(self, network: Network, window: _Window, power_kw: Indices) -> None:
        """In a whole step the charger is off, or gives at least its least power.

        Where no whole steps add up to the need, what they leave over is exempt: the charger then stops within a step.
        """
        car, programme, needed = self.settings, network.programme, window.energy_kwh / self.problem.hours
        steps, whole = ceil(needed / car.power_kw - _CLOSE), np.flatnonzero(window.shares >= 1 - _CLOSE)
        power_kw = power_kw[whole]
        if steps * car.min_power_kw > needed + _CLOSE:
            left_over = needed - (steps - 1) * car.power_kw
            switched, rest = (programme.variables(power_kw.shape, most) for most in (car.power_kw, left_over))
            parts = programme.rows(power_kw.shape, 0, 0)
            for variables, sign in ((power_kw, -1), (switched, 1), (rest, 1)):
                programme.add_terms(parts, variables, sign)
            programme.add_terms(programme.rows((1,), high=left_over), rest)
            power_kw = switched
        if len(power_kw) and needed >= car.min_power_kw:
            network.add_switch(power_kw, car.min_power_kw, window.energy_kwh, during=window.steps.start + whole)

    def simulate(self, ordered_kw: Floats) -> Mapping[str, Floats]:
        power_kw = np.zeros(self.problem.steps)
        for window, taken_kw in self._taken(ordered_kw):
            power_kw[window.steps] += taken_kw
        return {"power_kw": power_kw}

    def _taken(self, ordered_kw: Floats) -> Iterator[tuple[_Window, Floats]]:
        """What each stay takes of the (steps,) mean power. In a shared step, the one that ends goes first."""
        left_kw = ordered_kw.copy()
        for window in self._windows:
            taken_kw = self._until_done(window, left_kw[window.steps])
            left_kw[window.steps] -= taken_kw
            yield window, taken_kw

    def _until_done(self, window: _Window, offered_kw: Floats) -> Floats:
        offered_kwh = np.clip(offered_kw, 0, self.settings.power_kw * window.shares) * self.problem.hours
        return np.diff(np.minimum(np.cumsum(offered_kwh), window.energy_kwh), prepend=0) / self.problem.hours

    def unplanned_kw(self) -> Floats:
        return self.simulate(np.full(self.problem.steps, self.settings.power_kw))["power_kw"]

    def breaches(self, power_kw: Floats) -> Iterator[Breach]:
        problem = self.problem
        for window, taken_kw in self._taken(power_kw):
            if window.stay.basis != "expected" and not window.stay.takes_more:
                later_kwh = sum(kwh for _, kwh in window.stay.later)
                missing_kwh = window.energy_kwh - taken_kw.sum() * problem.hours - later_kwh
                due = at_step(problem, window.steps.stop - 1, missing_kwh)
                yield from find_breach(problem, self.key, due, "kWh", self.name)

    def columns(self, power_kw: Floats) -> Mapping[str, Any]:
        """A car that is only expected has no order, so that it charges if its arrival goes unnoticed."""
        car, steps = self.settings, self.problem.steps
        order_kw, needed_kwh, soc = np.full((3, steps), np.nan)
        basis, charger_kw = np.full(steps, None, object), safe_divide(power_kw, self._shares, 0)
        for window, taken_kw in self._taken(power_kw):
            stay, own, taken_kwh = window.stay, window.steps, np.cumsum(taken_kw) * self.problem.hours
            basis[own], needed_kwh[own] = stay.basis, np.maximum(window.energy_kwh - taken_kwh, 0)
            if stay.soc is not None and car.kwh:
                soc[own] = np.minimum(stay.soc + taken_kwh * car.efficiency / car.kwh, 1)
            if stay.basis == "expected":
                continue
            order_kw[own] = np.minimum(charger_kw[own], car.power_kw)
            if stay.takes_more:
                order_kw[own][needed_kwh[own] < 1e-6] = np.nan
            else:  # a car that leaves late keeps its target, or goes on charging towards it
                order_kw[own.stop :] = 0 if needed_kwh[own.stop - 1] < 1e-6 else np.nan
        return {"power_kw": power_kw, "order_kw": order_kw, "needed_kwh": needed_kwh, "soc": soc, "basis": basis}

    @property
    def bars_discharge(self) -> bool:
        return not self.settings.from_battery

    @classmethod
    def for_horizon(cls, settings: tuple[Car, ...], horizon: Horizon) -> tuple[CarLoad, ...]:
        """Each car with the stay that it is in, and those that are expected."""
        # A charger can stop within a step, so hindsight need not keep the least power, and stays a linear programme.
        shared = CarLoad.model_fields.keys() - {"stays"} - ({"min_power_kw"} if horizon.hindsight else set())
        return tuple(
            CarLoad.model_construct(**{name: getattr(car, name) for name in shared}, stays=coming_stays(car, horizon))
            for car in settings
        )

    @cached_property
    def _windows(self) -> list[_Window]:
        windows = []
        for stay in self.settings.stays:
            arrival, departure = stay.arrival_step, stay.departure_step or self.problem.steps
            starts = np.arange(int(arrival), ceil(departure))
            shares = np.minimum(starts + 1, departure) - np.maximum(starts, arrival)
            energy_kwh = stay.energy_kwh
            if energy_kwh is None:
                energy_kwh = self.settings.energy_between(stay.soc or 0, stay.target_soc or 0)
            windows.append(_Window(stay, slice(int(arrival), ceil(departure)), shares, energy_kwh))
        return windows

    @cached_property
    def _shares(self) -> Floats:
        """The (steps,) part of each step for which the car is there."""
        shares = np.zeros(self.problem.steps)
        for window in self._windows:
            shares[window.steps] += window.shares
        return shares
