"""What a strategy's batteries did over a past period, and what that cost."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sunplan.billing.bill import Bill
from sunplan.billing.charges.base import BilledFlows, BillingState
from sunplan.billing.tariff import fixed_costs, has_billing_state, state_after
from sunplan.core.arrays import Flags, Floats
from sunplan.core.time_grid import TimeGrid
from sunplan.dispatch.equipment import blank_problem
from sunplan.dispatch.simulator import Flows
from sunplan.evaluate.period import BacktestPeriod
from sunplan.schemas.fleet import SiteConfig
from sunplan.schemas.problem import Problem


@dataclass(frozen=True)
class OpeningState:
    """Where a site stands before a period's first step."""

    soc: float | None = None  # None is the battery's `soc_initial`
    billing_state: BillingState = field(default_factory=dict)


class _Counted(NamedTuple):
    """The billing state that was last asked for, so that the next need not be counted from the start."""

    step: int
    state: BillingState


class SimulationResult:
    """The flows of a period's sites, each (sites, steps) and NaN until it is recorded."""

    def __init__(self, period: BacktestPeriod, opening: Sequence[OpeningState] | None = None) -> None:
        self.period = period
        self._opening = opening or [OpeningState()] * len(period.history.sites)

        def unrecorded() -> Floats:
            return np.full((len(period.history.sites), len(period.time_grid)), np.nan)

        self.battery_kw, self.grid_kw, self.curtail_kw = unrecorded(), unrecorded(), unrecorded()
        self.stored_kwh, self.planned_kwh, self._soc = unrecorded(), unrecorded(), unrecorded()
        self._counted = [self._counted_at_opening(row) for row in range(len(self._opening))]
        # The flexible loads run unplanned until a strategy records otherwise.
        self.flexible_kw = np.zeros(self.grid_kw.shape)
        self.device_kw = {
            row: deepcopy(devices.unplanned_kw) for row, devices in period.devices.items()
        }  # then by name
        for row in self.device_kw:
            self.record_devices(row, period.time_grid, {})

    def load_kw(self, span: slice) -> Floats:
        """The (sites, steps) load with the flexible loads, NaN where nothing is billed."""
        return self.period.actual.load_kw[:, span] + self.flexible_kw[:, span]

    def record_devices(self, row: int, time_grid: TimeGrid, power_kw: Mapping[str, Floats]) -> None:
        """Keep the (steps,) power of some of a site's flexible loads, by name."""
        span = self.period.time_grid.span(time_grid)
        for name, own_kw in power_kw.items():
            self.device_kw[row][name][span] = own_kw
        self.flexible_kw[row, span] = sum(own_kw[span] for own_kw in self.device_kw[row].values())

    def barred(self, row: int, config: SiteConfig, span: slice) -> Flags:
        """The (steps,) in which a car charges that the battery may not feed."""
        barred = {car.name for car in config.cars if not car.from_battery}
        cars_kw = [own_kw[span] for name, own_kw in self.device_kw.get(row, {}).items() if name in barred]
        return np.sum([np.zeros(span.stop - span.start), *cars_kw], axis=0) > 1e-6

    def hindsight_problem(self, row: int, config: SiteConfig, time_grid: TimeGrid) -> Problem:
        """The problem of some steps as they really were, from where the site stands. Unbilled steps hold zeros."""
        period, span = self.period, self.period.time_grid.span(time_grid)
        series = period.actual._asdict() | vars(period.prices)
        soc, billing_state = self.soc(row, config, span.start), self.billing_state(row, span.start)
        update = {name: np.where(np.isnan(own := values[row, span]), 0, own) for name, values in series.items()}
        if row in period.devices:
            update["load_kw"] += self.flexible_kw[row, span] * period.billed[row, span]
        return blank_problem(config, time_grid, soc, billing_state).model_copy(update=update)

    def soc(self, row: int, config: SiteConfig, step: int) -> float:
        """A site's state of charge before a step. It carries over as a fraction when the battery is changed."""
        carried = self._soc[row, step - 1] if step else self._opening[row].soc
        if carried is None or np.isnan(carried):
            return config.battery.soc_initial if config.battery else 0.0
        return float(carried)

    def billing_state(self, row: int, step: int) -> BillingState:
        """A site's billing state before a step, or after the last one if `step` is the number of steps."""
        site, time_grid = self.period.history.sites[row], self.period.time_grid
        if not has_billing_state([site]):
            return {}
        counted, state = self._counted[row] if self._counted[row].step <= step else self._counted_at_opening(row)
        day, since = time_grid.days[min(step, len(time_grid) - 1)].item(), slice(counted, step)
        flows, prices = BilledFlows.of(self.grid_kw[row, since]), self.period.prices.at((row, since))
        state = state_after(site, day, state, time_grid.part(since), flows, prices)
        self._counted[row] = _Counted(step, state)
        return state

    def record(self, row: int, config: SiteConfig, time_grid: TimeGrid, flows: Flows) -> None:
        """Keep a site's (steps,) flows."""
        span = self.period.time_grid.span(time_grid)
        billed = self.period.billed[row, span]
        if span.start < self._counted[row].step:
            self._counted[row] = self._counted_at_opening(row)
        self.battery_kw[row, span], self.stored_kwh[row, span] = flows.battery_kw, flows.stored_kwh
        self.grid_kw[row, span] = np.where(billed, flows.grid_kw, np.nan)
        self.curtail_kw[row, span] = np.where(billed, flows.curtail_kw, np.nan)
        self._soc[row, span] = flows.stored_kwh / config.battery.kwh if config.battery else np.nan

    def costs(self) -> Floats:
        """The (sites, steps) bill with wear and fixed charges, in currency. It is NaN where nothing is billed."""
        costs = np.full(self.grid_kw.shape, np.nan)
        for row in range(len(costs)):
            for config, time_grid in self.period.configs(row):
                span, bill = (
                    self.period.time_grid.span(time_grid),
                    Bill.of(self.hindsight_problem(row, config, time_grid)),
                )
                variable = bill.step_costs(self.grid_kw[row, span], self.battery_kw[row, span])
                costs[row, span] = fixed_costs(config.tariff, time_grid) + variable
        return costs

    def _counted_at_opening(self, row: int) -> _Counted:
        return _Counted(0, self._opening[row].billing_state)
