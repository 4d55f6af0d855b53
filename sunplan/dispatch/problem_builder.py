"""From a shard's snapshot and forecasts to one problem for each site. Live runs and backtests both build them here."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sunplan.billing.bill import Bill
from sunplan.billing.prices import Prices, site_prices
from sunplan.core.arrays import Floats, reindex
from sunplan.core.time_grid import DAY, TimeGrid, local_day
from sunplan.curtailment import uncurtailed
from sunplan.dispatch.device_state import DeviceState
from sunplan.dispatch.devices.base import Horizon, Surplus, flexible_load_fields, uses_weather
from sunplan.dispatch.end_value import next_day_problem, next_day_scenarios
from sunplan.dispatch.equipment import blank_problem
from sunplan.dispatch.initial_state import InitialState
from sunplan.dispatch.peak_scenarios import with_dull_days, with_lasting_clouds, with_spikes
from sunplan.dispatch.profiles import Profiles
from sunplan.dispatch.recent import recent_mean, spot_prices
from sunplan.dispatch.replayed_days import RecentDays, ReplayedDays
from sunplan.dispatch.scenarios import CORRECTION_HOURS, QuantileForecast, ScenarioSet, sample_scenarios
from sunplan.errors import SunplanError
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.fleet import Site, SiteConfig
from sunplan.schemas.problem import LARGEST_NUMBER, End, Problem, Scenarios

Method = Literal[
    "policy",  # bounds, hedged on scenarios
    "modes",  # one of the inverter's modes for each step, hedged likewise
    "stochastic",  # set-points against scenarios
    "dfl",  # set-points for the forecast that a `ForecastAdjuster` gives, or against scenarios if it gives none
    "fixed",  # set-points for the median forecast
    "mean",  # set-points for the mean forecast
]
_METHOD_OF_CONTROL: dict[str, Method] = {"policy": "policy", "modes": "modes", "set-points": "stochastic", "dfl": "dfl"}
_SCENARIO_COUNT: dict[Method, int] = {"policy": 12, "modes": 12, "stochastic": 24, "dfl": 24}  # more gained little
_PEAK_SCENARIO_COUNT = 40  # a peak is set by the worst few
_HEDGED = ("policy", "modes")
_UNMETERED = "deferrable loads are not metered, so the load forecast may count them too"


@dataclass(frozen=True)
class SiteProblem:
    """A site's problem. It holds zeros for prices or forecasts that are missing, and is then not to be optimised."""

    site: Site
    initial_state: InitialState
    method: Method
    problem: Problem
    has_prices: bool
    has_forecast: bool
    is_net: NDArray[np.bool_]  # (steps,), where the load is the net load because only the grid is metered
    price_is_estimated: NDArray[np.bool_]  # (steps,), where recent prices stand in for unknown ones
    fallback_reason: str | None  # why the battery is left on self-consumption
    warning: str | None = None
    dfl_version: str | None = None  # of the decision-focused model that moved its forecast


# Changes the forecast that a site is planned on. It is given the forecast of that site and those steps alone.
ForecastAdjuster = Callable[[SiteProblem, QuantileForecast], SiteProblem]


@dataclass(frozen=True)
class NoAdjustment:
    """The adjuster that leaves the scenarios in place, and says why."""

    reason: str = "no decision-focused model"

    def __call__(self, site_problem: SiteProblem, forecast: QuantileForecast) -> SiteProblem:
        warning = "; ".join(filter(None, (f"scenarios: {self.reason}", site_problem.warning)))
        return replace(site_problem, warning=warning)


def build_problems(
    snapshot: Snapshot,
    time_grid: TimeGrid,
    forecast: QuantileForecast,
    initial_states: Mapping[int, InitialState],
    method: Method | None = None,
    paused: Collection[str] = (),
    adjuster: ForecastAdjuster | None = None,
) -> list[SiteProblem]:
    """A problem for each site whose row in the snapshot is in `initial_states`.

    Without `method`, each battery's `control` decides how it is planned, and whether `adjuster` has a say.
    """
    builder = _ProblemBuilder(snapshot, time_grid, forecast)
    built = {row: builder.build(row, state, method, paused) for row, state in initial_states.items()}
    for row in (row for row, one in built.items() if not one.fallback_reason):
        built[row] = replace(built[row], problem=builder.with_end_value(row, built[row].problem, built[row].method))
        if built[row].method == "dfl" or (method and adjuster):
            built[row] = (adjuster or NoAdjustment())(built[row], builder.forecast.only(row).during(time_grid))
    return list(built.values())


class _ProblemBuilder:
    """Builds the problems of a shard's sites, and does once the work that they share."""

    def __init__(self, snapshot: Snapshot, time_grid: TimeGrid, forecast: QuantileForecast) -> None:
        self.snapshot, self.time_grid = snapshot, time_grid
        self.with_next_day = time_grid.between(time_grid.start, time_grid.end + DAY)
        self.spot, self.unknown_spot = spot_prices(snapshot, self.with_next_day)
        since = time_grid.start - timedelta(hours=CORRECTION_HOURS)
        self.forecast = forecast.during(time_grid.between(since, time_grid.end))
        self._further = forecast.during(time_grid.between(since, self.with_next_day.end))
        self.flexible_kw = snapshot.reading("deferrable_kw")
        pv_kw, load_kw = uncurtailed(snapshot)
        self.readings = Profiles(pv_kw, load_kw - np.nan_to_num(self.flexible_kw))  # of what the forecasts are for
        self.usual_flexible_kw = np.zeros((len(snapshot.sites), len(time_grid)))
        if "deferrable_kw" in snapshot.meter:
            self.usual_flexible_kw = np.nan_to_num(recent_mean(self.flexible_kw, snapshot.time_grid, time_grid))
        self._prices: dict[int, Prices] = {}
        self._scenarios: dict[tuple[Method, bool], ScenarioSet] = {}

    def build(self, row: int, state: InitialState, method: Method | None, paused: Collection[str]) -> SiteProblem:
        site, steps = self.snapshot.sites[row], len(self.time_grid)
        config = site.on(local_day(self.time_grid.start, site.timezone))
        problem = blank_problem(config, self.time_grid, state.soc, state.billing_state)
        method = method or _METHOD_OF_CONTROL[problem.battery.control]
        has_peak = method in _HEDGED and Bill.of(problem).marginal_prices.peak_per_kw > 0
        no_prices, scenarios = self._find_prices(row, config), self._scenarios_for(method, has_peak)
        no_forecast = _missing_forecast(scenarios.pv_scenarios_kw[row], scenarios.load_scenarios_kw[row])
        update = {} if no_forecast else self._powers(row, method, has_peak, state)
        if not no_prices:
            prices = self._prices[row]
            update |= {"buy_per_kwh": prices.buy_per_kwh[:steps], "sell_per_kwh": prices.sell_per_kwh[:steps]}
        if config.has_flexible_loads and state.flexible_kw is not None:
            update |= flexible_load_fields(config, self._horizon(row, config, state.flexible_kw, state.devices))
        update["battery"] = problem.battery.model_copy(
            update={"control": method if method in _HEDGED else "set-points"}
        )
        price_is_estimated = np.zeros(steps, dtype=bool)
        for zone in config.tariff.spot_zones if config.tariff and not no_prices else ():
            price_is_estimated |= self.unknown_spot[zone][:steps]
        return SiteProblem(
            site=site,
            initial_state=state,
            method=method,
            problem=problem.model_copy(update=update),
            has_prices=not no_prices,
            has_forecast=not no_forecast,
            is_net=self.forecast.is_net[row, -steps:],
            price_is_estimated=price_is_estimated,
            fallback_reason="paused" if site.id in paused else no_prices or no_forecast,
            warning=_UNMETERED if config.has_flexible_loads and np.isnan(self.flexible_kw[row]).all() else None,
        )

    def with_end_value(self, row: int, problem: Problem, method: Method) -> Problem:
        """The problem with a value for the energy that it leaves in the battery, and for the peaks that it sets."""
        from sunplan.dispatch.policy.cost_to_go import marginal_storage_values  # brings Numba
        from sunplan.dispatch.policy.peak_value import peak_costs

        if Bill.of(problem).peak_items:
            costs = peak_costs(problem, self.with_next_day, self._recent_days(row))
            problem = problem.model_copy(update={"end": End.model_construct(peak_costs=costs)})
        pv_kw, load_kw = self._next_day
        next_day = next_day_problem(problem, self.time_grid, self._prices[row], pv_kw[row], load_kw[row])
        update: dict[str, Any] = {"value_per_kwh": marginal_storage_values(next_day)}
        if method == "dfl":  # its gradient is for the fee itself
            update["peak_costs"] = ()
        return problem.model_copy(update={"end": problem.end.model_copy(update=update)})

    def _horizon(self, row: int, config: SiteConfig, earlier_kw: Floats, devices: Mapping[str, DeviceState]) -> Horizon:
        snapshot, time_grid = self.snapshot, self.time_grid
        prices = self._prices.get(row) or Prices(*np.zeros((2, len(self.with_next_day))))
        horizon = Horizon(time_grid, earlier_kw, prices.buy_per_kwh, devices, now=snapshot.as_of)
        if uses_weather([config]):
            temp_air_c = reindex(snapshot.weather_of("temp_air_c")[row], snapshot.time_grid, time_grid)
            horizon = replace(horizon, temp_air_c=temp_air_c)
        if config.cars:
            surplus_kw = np.maximum(self.readings.pv_kw[row] - self.readings.load_kw[row], 0)
            usual_kw = recent_mean(
                surplus_kw, snapshot.time_grid, time_grid.between(time_grid.end, time_grid.end + DAY)
            )
            horizon = replace(
                horizon, later_surplus=Surplus(np.nan_to_num(usual_kw), prices.sell_per_kwh[len(time_grid) :])
            )
        return horizon

    @cached_property
    def _next_day(self) -> Profiles:
        return next_day_scenarios(self.snapshot, self.time_grid, self._further)

    @cached_property
    def _replayed(self) -> ReplayedDays:
        return ReplayedDays(self.snapshot, self.time_grid, self.forecast)

    def _recent_days(self, row: int) -> RecentDays:
        return self._replayed.of_site(row, self._prices[row])

    def _scenarios_for(self, method: Method, has_peak: bool) -> ScenarioSet:
        """Set-points are for the forecast as it was issued; a policy's is corrected by the latest readings."""
        if (method, has_peak) not in self._scenarios:
            forecast, readings = self.forecast.at_median() if method == "fixed" else self.forecast, None
            if method in _HEDGED:
                readings = Profiles(*(reindex(kw, self.snapshot.time_grid, forecast.time_grid) for kw in self.readings))
            count = _PEAK_SCENARIO_COUNT if has_peak else _SCENARIO_COUNT.get(method, 2)
            self._scenarios[method, has_peak] = sample_scenarios(forecast, self.time_grid, count, readings, has_peak)
        return self._scenarios[method, has_peak]

    def _find_prices(self, row: int, config: SiteConfig) -> str | None:
        """Keep the site's prices for the horizon and the day after, or say why it has none."""
        if not config.tariff:
            return "no tariff"
        try:
            prices = site_prices(self.snapshot.sites[row], self.with_next_day, self.spot)
        except SunplanError as error:
            return str(error)
        both = np.array([prices.buy_per_kwh, prices.sell_per_kwh])
        in_horizon = both[:, : len(self.time_grid)]
        if not (np.abs(in_horizon) < LARGEST_NUMBER).all():
            return f"no prices for {' and '.join(sorted(config.tariff.spot_zones)) or 'the tariff'}"
        buy, sell = np.where(np.isnan(both), in_horizon.mean(axis=1, keepdims=True), both)
        self._prices[row] = Prices(buy_per_kwh=buy, sell_per_kwh=sell)
        return None

    def _powers(self, row: int, method: Method, has_peak: bool, state: InitialState) -> dict[str, Any]:
        """The problem's fields for PV and load."""
        sampled = self._scenarios_for(method, has_peak)
        unplanned_kw = self.usual_flexible_kw[row] if state.flexible_kw is None else 0
        pv_kw, load_kw = sampled.pv_scenarios_kw[row], sampled.load_scenarios_kw[row]
        if has_peak and self.time_grid.minute_of_day[0] == 0:
            load_kw = with_spikes(load_kw, self.readings.load_kw[row], self.snapshot.time_grid, self.time_grid)
            pv_kw = with_dull_days(pv_kw)
        elif has_peak:
            read_kw = reindex(self.readings.pv_kw[row], self.snapshot.time_grid, self.forecast.time_grid)
            pv_kw = with_lasting_clouds(pv_kw, self.forecast.pv[row, -1], read_kw, self.forecast.time_grid)
        scenarios = Scenarios.model_construct(
            pv_kw=pv_kw, load_kw=load_kw + unplanned_kw, battery_follows=method in _HEDGED
        )
        return {
            "pv_kw": sampled.pv_kw[row],
            "load_kw": sampled.load_kw[row] + unplanned_kw,
            "scenarios": scenarios if method in _SCENARIO_COUNT else None,
        }


def _missing_forecast(pv_kw: Floats, load_kw: Floats) -> str | None:
    missing = [name for name, kw in (("PV", pv_kw), ("load", load_kw)) if not np.abs(kw).max() < LARGEST_NUMBER]
    return f"no {' or '.join(missing)} forecast" if missing else None
