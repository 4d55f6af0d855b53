"""A shard's live plans: for tomorrow at the issue time, and from now on when re-planning.

`forecasts` and `schedules` hold the latest stored rows, from LOOK_BACK before the plan's start to a day after its end.
`snapshot` should reach `history_days` back, for recent days and for the month's billing state.
"""

from collections.abc import Collection, Iterator, Sequence
from datetime import date

import numpy as np
import polars as pl

from sunplan.billing.bill import Bill
from sunplan.billing.tariff import first_day_needed, has_billing_state
from sunplan.core.sites import is_planned
from sunplan.core.time_grid import DAY, TimeGrid, local_day, midnight
from sunplan.dispatch.initial_state import LOOK_BACK, initial_states
from sunplan.dispatch.planning import plan_all
from sunplan.dispatch.problem_builder import ForecastAdjuster, SiteProblem, build_problems
from sunplan.dispatch.profiles import mean_profiles
from sunplan.dispatch.recent import RECENT_DAYS, REPLAYED_DAYS
from sunplan.dispatch.scenarios import QuantileForecast
from sunplan.dispatch.schedule_rows import schedule_rows
from sunplan.dispatch.simulator import BatterySimulator
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.fleet import Site
from sunplan.schemas.schedules import SCHEDULES
from sunplan.schemas.tables import empty


def recent_days(sites: Sequence[Site]) -> int:
    """How many days of readings stand in for the days to come, counting the one on which a plan is made."""
    return REPLAYED_DAYS + 2 if has_billing_state(sites) else RECENT_DAYS + 1


def history_days(sites: Sequence[Site], day: date) -> int:
    """How many days of readings the sites' plans for `day` need. A charge with a billing state needs most."""
    return max(recent_days(sites), (day - first_day_needed(sites, day - DAY)).days + 1)


def plan_day(
    snapshot: Snapshot,
    day: date,
    forecasts: pl.DataFrame,
    schedules: pl.DataFrame,
    paused: Collection[str] = (),
    adjuster: ForecastAdjuster | None = None,
) -> pl.DataFrame:
    """Rows of SCHEDULES for each site that has a battery or a flexible load on `day`."""
    time_grid, problems = day_problems(snapshot, day, forecasts, schedules, paused, adjuster)
    return schedule_rows(snapshot.as_of, time_grid, plan_all(problems))


def plan_ahead(
    snapshot: Snapshot,
    forecasts: pl.DataFrame,
    schedules: pl.DataFrame,
    paused: Collection[str] = (),
    adjuster: ForecastAdjuster | None = None,
) -> pl.DataFrame:
    """Rows of SCHEDULES from the step that holds `snapshot.as_of`, as far as each site's forecast reaches."""
    groups = replan_problems(snapshot, forecasts, schedules, paused, adjuster)
    frames = (schedule_rows(snapshot.as_of, time_grid, plan_all(problems)) for time_grid, problems in groups)
    plans = pl.concat([empty(SCHEDULES), *frames])
    # Where a horizon ends tonight, a stored plan for tomorrow would stay in force, stale and deaf to a pause.
    tomorrow = local_day(snapshot.as_of, snapshot.time_grid.timezone) + DAY
    is_later = pl.col("time") >= midnight(tomorrow, snapshot.time_grid.timezone)
    stale = set(schedules.filter(is_later)["site_id"]) - set(plans.filter(is_later)["site_id"])
    if not (rows := [row for row, site in enumerate(snapshot.sites) if site.id in stale]):
        return plans
    latest = pl.concat([schedules.join(plans, on=["site_id", "time"], how="anti"), plans], how="diagonal_relaxed")
    return pl.concat([plans, plan_day(snapshot.only(rows), tomorrow, forecasts, latest, paused, adjuster)])


def day_problems(
    snapshot: Snapshot,
    day: date,
    forecasts: pl.DataFrame,
    schedules: pl.DataFrame,
    paused: Collection[str] = (),
    adjuster: ForecastAdjuster | None = None,
) -> tuple[TimeGrid, list[SiteProblem]]:
    """The steps of `day`, and the problems that `plan_day` solves on them."""
    time_grid = TimeGrid.of_days(snapshot.sites[0], day)
    rows = [row for row, site in enumerate(snapshot.sites) if is_planned(site.on(day))]
    if not rows:
        return time_grid, []
    reach = time_grid.between(time_grid.start - LOOK_BACK, time_grid.end + DAY)
    forecast = QuantileForecast.of(forecasts, snapshot.sites, reach)
    states = initial_states(snapshot, time_grid.start, forecast, schedules)
    states_by_row = {row: states[row] for row in rows}
    return time_grid, build_problems(snapshot, time_grid, forecast, states_by_row, paused=paused, adjuster=adjuster)


def replan_problems(
    snapshot: Snapshot,
    forecasts: pl.DataFrame,
    schedules: pl.DataFrame,
    paused: Collection[str] = (),
    adjuster: ForecastAdjuster | None = None,
) -> Iterator[tuple[TimeGrid, list[SiteProblem]]]:
    """Each horizon, with the problems that `plan_ahead` solves on it."""
    reach = snapshot.time_grid.between(snapshot.as_of - LOOK_BACK, snapshot.as_of + 3 * DAY)
    forecast = QuantileForecast.of(forecasts, snapshot.sites, reach)
    # A further day's forecast gives the end value. That day is planned once it has had its own issue.
    tonight = midnight(local_day(snapshot.as_of, reach.timezone) + DAY, reach.timezone)
    plannable = forecasts.remove(pl.col("lead_days") > 1, pl.col("time") >= tonight)
    issued = forecast if len(plannable) == len(forecasts) else QuantileForecast.of(plannable, snapshot.sites, reach)
    for time_grid, rows in horizons(snapshot, issued).items():
        states = initial_states(snapshot, time_grid.start, forecast, schedules)
        states_by_row = {row: states[row] for row in rows}
        yield time_grid, build_problems(snapshot, time_grid, forecast, states_by_row, paused=paused, adjuster=adjuster)


def horizons(snapshot: Snapshot, forecast: QuantileForecast) -> dict[TimeGrid, list[int]]:
    """The rows of the sites to plan, by horizon: the rest of today, and tomorrow where it is forecast already."""
    timezone = snapshot.time_grid.timezone
    today = local_day(snapshot.as_of, timezone)
    short, long = (
        snapshot.time_grid.between(snapshot.as_of, midnight(today + days * DAY, timezone)) for days in (1, 2)
    )
    ahead = forecast.during(long)
    gaps = np.isnan(ahead.pv + ahead.load)
    groups: dict[TimeGrid, list[int]] = {}
    for row, site in enumerate(snapshot.sites):
        if is_planned(site.on(today)):
            unchanged = site.on(today) is site.on(today + DAY)
            groups.setdefault(long if unchanged and not gaps[row].any() else short, []).append(row)
    return groups


def costs_without_battery(snapshot: Snapshot, day: date, forecasts: pl.DataFrame) -> dict[str, float]:
    """By site id, the day's expected cost at sites that have prices and a forecast but nothing to plan."""
    configs = [site.on(day) for site in snapshot.sites]
    if not (rows := [row for row, config in enumerate(configs) if config.tariff and not is_planned(config)]):
        return {}
    time_grid = TimeGrid.of_days(snapshot.sites[0], day)
    forecast = QuantileForecast.of(forecasts, snapshot.sites, time_grid)
    states = initial_states(snapshot, time_grid.start, forecast, empty(SCHEDULES))
    costs = {}
    for one in build_problems(snapshot, time_grid, forecast, {row: states[row] for row in rows}, method="mean"):
        if not one.fallback_reason:
            grid_kw = BatterySimulator.of([one.problem]).simulate(0, 0, *mean_profiles(one.problem)).grid_kw
            costs[one.site.id] = float(Bill.of(one.problem).step_costs(grid_kw).sum())
    return costs
