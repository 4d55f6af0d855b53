"""Bounds that allow for forecast error, from a stochastic dynamic programme over the stored energy.

The linear programme trusts its forecast: it sells all that the night is not expected to need, and buys just what
the morning is. Here a backward pass finds what each level of charge is worth when the net load may stay above or below
its forecast for hours. A forward pass then picks, step by step, the bounds that do best over all scenarios.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from schemas.problem import Problem
from sunplan.dispatch import terms
from sunplan.dispatch.inverter import Flows, Inverters, clip
from sunplan.dispatch.plan import Policy
from sunplan.known import Floats

LEVELS = 21  # of stored energy, from soc_min to soc_max
REGIMES = 6  # equally likely ranks of the net load
_REGIME_HOURS = 3.0  # how long a rank tends to last
_BREACH = 10  # what a kWh beyond a limit weighs, in units of the largest price


@dataclass(frozen=True)
class _Outlook:
    """Net load by site, scenario or regime, and step, with the changes in stored energy that it allows."""

    pv: Floats
    load: Floats
    wanted_kwh: Floats
    least_kwh: Floats
    most_kwh: Floats

    @classmethod
    def of(cls, inverters: Inverters, pv: Floats, load: Floats) -> "_Outlook":
        return cls(pv, load, *(inverters.energy(power) for power in (pv - load, *inverters.room(pv, load))))

    def at(self, step: int) -> "_Outlook":
        return _Outlook(*(values[..., step, None] for values in vars(self).values()))


def hedge(
    problems: Sequence[Problem], inverters: Inverters, first: Policy, pv: Floats, load: Floats
) -> tuple[Policy, Floats]:
    """For each site, the better of `first` and the hedged policy, with its cost under each scenario."""
    programme = _Programme(problems, inverters)
    hedged = programme.forward(programme.backward(pv, load), pv, load)
    (first_cost, first_score), (cost, score) = (programme.judge(policy, pv, load) for policy in (first, hedged))
    better = (score < first_score) & (hedged.low_kw <= hedged.high_kw).all(axis=(1, 2))
    chosen = zip(vars(hedged).values(), vars(first).values(), strict=True)
    policy = Policy(*(np.where(better[:, None, None], new, old) for new, old in chosen))
    return policy, np.where(better[:, None], cost, first_cost)


def stored_values(problems: Sequence[Problem]) -> Floats:
    """What a kWh in each slice of each battery is worth before the first step. It falls from bottom to top."""
    programme = _Programme(problems, Inverters.of(problems))
    pv, load = np.array([terms.possible(problem) for problem in problems]).swapaxes(0, 1)
    cost_to_go = programme.backward(pv, load)[0].mean(axis=1)
    return np.minimum.accumulate(-np.diff(cost_to_go) / programme.spacing[:, 0], axis=1)


class _Programme:
    def __init__(self, problems: Sequence[Problem], inverters: Inverters) -> None:
        self.problems, self.inverters = problems, inverters
        self.steps = [inverters.during(slice(step, step + 1)) for step in range(problems[0].steps)]
        self.spacing = np.maximum(inverters.top_kwh - inverters.bottom_kwh, 1e-9) / (LEVELS - 1)
        self.levels = inverters.bottom_kwh + self.spacing * np.arange(LEVELS)
        self.breach = _BREACH * np.array([terms.price_scale(problem) for problem in problems])[:, None, None]
        peak_per_kw = np.array([problem.peak.per_kw if problem.peak else 0 for problem in problems])[:, None, None]
        self.over_cap = np.where(peak_per_kw > 0, peak_per_kw, self.breach)  # as if a new peak lasted an hour
        self.end = np.array([self._end_cost(row) for row in range(len(problems))])[:, None]

    def _end_cost(self, row: int) -> Floats:
        end, kwh, levels = self.problems[row].end, self.problems[row].battery.kwh, self.levels[row, 0]
        miss = np.maximum((end.soc_at_least or 0) * kwh - levels, 0) if end.soc is None else abs(end.soc * kwh - levels)
        cost = self.breach[row, 0] * miss
        if end.value_per_kwh is not None:
            edges = np.linspace(levels[0], levels[-1], len(end.value_per_kwh) + 1)
            cost -= np.interp(levels, edges, np.append(0, np.cumsum(end.value_per_kwh * np.diff(edges))))
        return cost

    def backward(self, pv: Floats, load: Floats) -> list[Floats]:
        """The cost to go from each step's start and from the end, by site, the previous step's regime, and level."""
        outlook = _Outlook.of(self.inverters, *_regimes(pv, load))
        regimes = outlook.pv.shape[1]
        transitions = _transitions(regimes, self.inverters.hours)
        costs = [np.repeat(self.end, regimes, axis=1)]
        for step, now in reversed(list(enumerate(self.steps))):
            costs[-1] = later = costs[-1] + self.breach * np.maximum(now.floor_kwh - self.levels, 0)
            here = outlook.at(step)
            low, high = (self._trade(now, later, price, self.levels) for price in (now.buy_per_kwh, now.sell_per_kwh))
            cost, _ = self._try(now, here, later, self.levels, clip(here.wanted_kwh, low, high))
            costs.append(transitions @ cost)
        return costs[::-1]

    def forward(self, costs: list[Floats], pv: Floats, load: Floats) -> Policy:
        """Bounds cannot depend on the state, so each is the one that does best over the scenarios' states."""
        inverters, outlook = self.inverters, _Outlook.of(self.inverters, pv, load)
        sites, paths, _ = pv.shape
        regime = (load - pv).argsort(axis=1, kind="stable").argsort(axis=1) * costs[0].shape[1] // paths
        stored = np.repeat(inverters.start_kwh, paths, axis=1)
        lowest, highest = inverters.energy(-inverters.discharge_kw), inverters.energy(inverters.charge_kw)
        picks = np.linspace(0, paths - 1, 5).round().astype(int)
        columns = []
        for step, now in enumerate(self.steps):
            here, later = outlook.at(step), costs[step + 1][np.arange(sites)[:, None], regime[..., step]]
            ideal = (self._trade(now, later, price, stored) for price in (now.buy_per_kwh, now.sell_per_kwh))
            lows, highs = (np.sort(change, axis=1)[:, picks].swapaxes(1, 2) for change in ideal)
            lows = np.concatenate([lowest, 0 * lowest, clip(lows, lowest, highest)], axis=2)
            low = self._best(now, here, later, stored, lows, np.maximum(here.wanted_kwh, lows))
            highs = np.maximum(np.concatenate([highest, 0 * highest, clip(highs, lowest, highest)], axis=2), low)
            high = self._best(now, here, later, stored, highs, clip(here.wanted_kwh, low, highs))
            stored = self._try(now, here, later, stored, clip(here.wanted_kwh, low, high))[1]
            below, above = (self._read(later, self._cell(stored) + shift) for shift in (0, 1))
            columns.append((low, high, (below - above).mean(axis=1, keepdims=True) / self.spacing))
        low, high, value = np.concatenate(columns, axis=3)
        return Policy(inverters.power(low), inverters.power(high), inverters.import_max_kw, value)

    def judge(self, policy: Policy, pv: Floats, load: Floats) -> tuple[Floats, Floats]:
        """A policy's cost under each scenario, and its mean with breaches and the energy left at the end."""
        flows = self.inverters.follow(policy.low_kw, policy.high_kw, pv, load)
        sites = zip(self.problems, flows.grid_kw, flows.battery_kw, strict=True)
        cost = np.array([terms.step_costs(*site).sum(axis=1) for site in sites])
        left = self._interpolate(np.repeat(self.end, pv.shape[1], axis=1), flows.stored_kwh[..., -1:])
        return cost, (cost + (left + self.breach * self._missed_kwh(flows))[..., 0]).mean(axis=1)

    def _missed_kwh(self, flows: Flows) -> Floats:
        inverters, stored = self.inverters, flows.stored_kwh
        import_kw = np.array([terms.limit(problem.grid.import_kw) for problem in self.problems])[:, None, None]
        beyond_kw = np.maximum(np.maximum(flows.grid_kw - import_kw, -flows.grid_kw - inverters.export_kw), 0)
        outside_kwh = np.maximum(np.maximum(inverters.floor_kwh - stored, stored - inverters.top_kwh), 0)
        return (beyond_kw * inverters.hours + outside_kwh).sum(axis=2, keepdims=True)

    def _trade(self, now: Inverters, later: Floats, price: Floats, stored: Floats) -> Floats:
        """The best change in stored energy if any amount could be bought or sold at one price."""
        to_charge = (price + now.wear_per_kwh) / now.charge_efficiency + 1e-9
        to_discharge = (price - now.wear_per_kwh) * now.discharge_efficiency - 1e-9
        fill_to, drain_to = (
            now.bottom_kwh + self.spacing * (later + worth * self.levels).argmin(axis=2)[..., None]
            for worth in (to_charge, to_discharge)
        )
        return clip(stored, fill_to, drain_to) - stored

    def _try(
        self, now: Inverters, here: _Outlook, later: Floats, stored: Floats, change: Floats
    ) -> tuple[Floats, Floats]:
        """The cost from here on, and the next state, of asking the inverter for a change in stored energy."""
        after = now.advance(stored, clip(change, here.least_kwh, here.most_kwh), now.floor_kwh)
        power = now.power(after - stored)
        grid, _ = now.settle(power, here.pv, here.load)
        cost = now.sell_per_kwh * grid + (now.buy_per_kwh - now.sell_per_kwh) * np.maximum(grid, 0)
        cost += now.wear_per_kwh * np.abs(power)
        if np.isfinite(now.import_max_kw).any():
            cost += self.over_cap * np.maximum(grid - now.import_max_kw, 0)
        if np.isfinite(now.export_kw).any():
            cost += self.breach * np.maximum(-grid - now.export_kw, 0)
        return now.hours * cost + self._interpolate(later, after), after

    def _best(
        self, now: Inverters, here: _Outlook, later: Floats, stored: Floats, bounds: Floats, changes: Floats
    ) -> Floats:
        """Of equally good bounds the first wins, which is the open one."""
        cost = self._try(now, here, later, stored, changes)[0].mean(axis=1, keepdims=True)
        close = cost <= cost.min(axis=2, keepdims=True) + 1e-6 * self.breach * self.spacing
        return np.take_along_axis(bounds, close.argmax(axis=2)[..., None], axis=2)

    def _cell(self, stored: Floats) -> Floats:
        return clip(np.floor((stored - self.inverters.bottom_kwh) / self.spacing), 0, LEVELS - 2)

    def _interpolate(self, table: Floats, stored: Floats) -> Floats:
        position = (stored - self.inverters.bottom_kwh) / self.spacing
        cell = clip(np.floor(position), 0, LEVELS - 2)
        below = self._read(table, cell)
        return below + (position - cell) * (self._read(table, cell + 1) - below)

    @staticmethod
    def _read(table: Floats, cell: Floats) -> Floats:
        rows = np.arange(0, table.size, LEVELS).reshape(*table.shape[:2], 1)
        return table.take(rows + cell.astype(np.intp))


def _regimes(pv: Floats, load: Floats) -> tuple[Floats, Floats]:
    """At each step, the mean PV and load of equal groups of the scenarios, ranked by net load."""
    order = (load - pv).argsort(axis=1, kind="stable")
    groups = np.array_split(np.arange(pv.shape[1]), min(REGIMES, pv.shape[1]))
    ranked = (np.take_along_axis(values, order, axis=1) for values in (pv, load))
    pv, load = (np.stack([values[:, group].mean(axis=1) for group in groups], axis=1) for values in ranked)
    return pv, load


@cache
def _transitions(regimes: int, hours: float) -> Floats:
    stay = np.exp(-hours / _REGIME_HOURS)
    return stay * np.eye(regimes) + (1 - stay) / regimes
