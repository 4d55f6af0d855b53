"""The daily cycle on a workspace: loading a shard's inputs, storing its results, and summing them up."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime

import polars as pl

from sunplan.billing.tariff import first_day_needed, with_peak_key
from sunplan.core.time_grid import DAY, TimeGrid, issue_moment, local_day, midnight
from sunplan.cycle.shard import Issue, ShardInputs, ShardOutputs
from sunplan.cycle.site_day import SiteDay
from sunplan.dispatch.billing_state import sites_to_replay
from sunplan.dispatch.device_state import DEVICE_LOOK_BACK
from sunplan.dispatch.devices.base import uses_weather
from sunplan.dispatch.initial_state import LOOK_BACK
from sunplan.dispatch.live import day_problems, history_days, replan_problems
from sunplan.errors import InputError
from sunplan.forecast.features.lags import HISTORY_DAYS
from sunplan.forecast.fleet_totals import FleetSums
from sunplan.forecast.issue import horizon_days
from sunplan.forecast.missing_inputs import MissingInput
from sunplan.forecast.model import Models
from sunplan.forecast.track_record import TrackRecord
from sunplan.operate.models import load_adjuster
from sunplan.operate.summary import Failure, Summary, counted
from sunplan.operate.totals import load_track_record
from sunplan.schemas.fleet import Site
from sunplan.schemas.problem import Problem
from sunplan.schemas.tables import DAILY_FORECASTS, empty
from sunplan.store.history import load_history
from sunplan.store.intraday import store_intraday
from sunplan.store.pauses import paused_sites
from sunplan.store.results import add_revisions, latest_results
from sunplan.store.time_spans import has_readings_from
from sunplan.store.totals import latest_totals, store_issue
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace


@dataclass
class DayAheadResult:
    """The outcome of a day-ahead run for each site, gathered shard by shard."""

    sites: list[SiteDay] = field(default_factory=list)  # in the order of their ids
    missing: dict[MissingInput, set[str]] = field(default_factory=dict)  # the ids of the sites that lacked each input
    fleet_sums: list[FleetSums] = field(default_factory=list)
    fleet_days: pl.DataFrame = field(default_factory=lambda: empty(DAILY_FORECASTS))  # the whole fleet's totals

    def add(self, outputs: ShardOutputs) -> None:
        """Take in the sites of one shard."""
        self.sites = sorted([*self.sites, *outputs.sites], key=lambda site: site.site_id)
        self.fleet_sums += outputs.fleet_sums
        for missing_input, site_ids in outputs.missing.items():
            self.missing.setdefault(missing_input, set()).update(site_ids)

    def sites_without(self, *inputs: MissingInput) -> set[str]:
        """The ids of the sites whose forecast or plan fell back for want of any of `inputs`."""
        return {site_id for missing_input in inputs for site_id in self.missing.get(missing_input, ())}

    def summary(self) -> Summary:
        """A summary with a line for each site."""
        return Summary(
            done=[f"{site.site_id} {site.line()}" for site in self.sites if not site.failure],
            failures=[Failure(site.site_id, f"{site.site_id} {site.line()}") for site in self.sites if site.failure],
        )

    def fleet_summary(self, day: date) -> Summary:
        """A summary that counts the sites with each fallback or breach, and names only those that failed."""
        failures = [Failure.of(site.site_id, site.failure) for site in self.sites if site.failure]
        notes = Counter(note for site in self.sites for note in site.notes)
        done = [f"{day}: {counted(len(self.sites) - len(failures), 'site')} forecast and planned"]
        done += [f"{day}, {counted(number, 'site')}: {note}" for note, number in notes.most_common()]
        return Summary(done, failures)


def replan_summary(orders: pl.DataFrame) -> Summary:
    """A summary of a re-plan's `first_orders` that counts the sites with each fallback, and names those that failed."""
    failed = orders.drop_nulls("failure")
    failures = [Failure.of(site_id, failure) for site_id, failure in failed.select("site_id", "failure").rows()]
    fallbacks = Counter(orders["fallback"].drop_nulls())
    done = [f"{counted(len(orders) - len(failures), 'site')} re-planned"]
    done += [f"{counted(number, 'site')}: fallback: {reason}" for reason, number in fallbacks.most_common()]
    return Summary(done, failures)


def load_inputs(
    workspace: Workspace, issue: Issue, models: Models | None = None, plan: bool = True, days: int = 1
) -> ShardInputs:
    """Load what a shard needs for `days` days from the issue's day on, as it was known at the issue time.

    With `models` a new forecast will be made, so the weather and a longer history are loaded too.
    """
    sites, as_of, last = issue.sites, issue.as_of, issue.day + (days - 1) * DAY
    further = horizon_days(sites) - 1
    days_back = max(history_days(sites, issue.day), 0 if models is None else HISTORY_DAYS)
    first = min(issue.day, local_day(as_of, sites[0].timezone) + DAY) - days_back * DAY
    with_weather = models is not None or uses_weather(config for site in sites for config in site.configs)
    reach = last if models is None else last + further * DAY
    history = load_history(workspace, sites, TimeGrid.of_days(sites[0], first, reach), with_weather=with_weather)
    recent = TimeGrid.of_days(sites[0], issue.day - LOOK_BACK, last)
    with_next_day = TimeGrid.of_days(sites[0], issue.day - LOOK_BACK, last + min(further, 1) * DAY)  # for the end value
    forecasts = latest_results(workspace, "forecasts", sites, with_next_day, as_of)
    daily = empty(DAILY_FORECASTS)
    if models is None and days == 1:  # the day is planned on its stored forecast
        with read_connection(workspace) as db:
            daily = latest_totals(db, [site.id for site in sites], issue.day, issue.day, as_of)
    schedules = latest_results(workspace, "schedules", sites, recent, as_of)
    snapshot = history.as_of(as_of)
    if plan and (replayed := sites_to_replay(snapshot)):
        earlier = recent.between(midnight(first_day_needed(replayed, issue.day), recent.timezone), recent.start)
        schedules = pl.concat([latest_results(workspace, "schedules", replayed, earlier, as_of), schedules])
    if plan and (with_cars := [site for site in sites if site.on(issue.day).cars and site not in replayed]):
        earlier = recent.between(recent.start + LOOK_BACK - DEVICE_LOOK_BACK, recent.start)
        schedules = pl.concat([latest_results(workspace, "schedules", with_cars, earlier, as_of), schedules])
    adjuster = load_adjuster(workspace, sites, as_of) if plan else None
    return ShardInputs(
        day=issue.day,
        snapshot=snapshot,
        forecasts=forecasts,
        schedules=schedules,
        models=models,
        plan=plan,
        paused=paused_sites(workspace),
        adjuster=adjuster,
        record=TrackRecord() if models is None else load_track_record(workspace, snapshot),
        daily=daily,
    )


def load_replan_inputs(workspace: Workspace, sites: tuple[Site, ...], now: datetime) -> ShardInputs:
    """Load what a shard needs to plan the rest of today and tomorrow."""
    return load_inputs(workspace, Issue(sites, local_day(now, sites[0].timezone), now), days=2)


def store_outputs(workspace: Workspace, outputs: ShardOutputs, *, repeats: bool) -> None:
    """Store a shard's forecasts and plans in one transaction.

    Without `repeats`, a site's issue is dropped if it equals the one before it.
    """
    if outputs.forecasts.is_empty() and outputs.schedules.is_empty() and outputs.intraday.is_empty():
        return
    with transaction(workspace) as db:
        add_revisions(db, "forecasts", outputs.forecasts, repeats=repeats)
        add_revisions(db, "schedules", outputs.schedules, repeats=repeats)
        store_issue(db, "daily_forecast_rows", outputs.daily, repeats=repeats)
        store_issue(db, "calibration_rows", outputs.calibration, repeats=repeats)
        store_intraday(db, outputs.intraday)


def is_metered(workspace: Workspace, issues: Sequence[Issue]) -> bool:
    """Whether there are readings from the start of the issues' days on, as in a run for a past day."""
    start = min((midnight(issue.day, issue.sites[0].timezone) for issue in issues), default=None)
    return start is not None and has_readings_from(workspace, start)


def live_problem(workspace: Workspace, site: Site, day: date | None, now: datetime | None) -> Problem:
    """The dispatch problem of a site's day-ahead plan for `day`, or else of its re-plan at `now`."""
    present = datetime.now(UTC)
    if day:
        now = now or min(issue_moment(site, day), present)
        inputs = load_inputs(workspace, Issue((site,), day, now))
        groups = [day_problems(inputs.snapshot, day, inputs.forecasts, inputs.schedules, adjuster=inputs.adjuster)]
    else:
        now = now or present
        inputs = load_replan_inputs(workspace, (site,), now)
        groups = list(replan_problems(inputs.snapshot, inputs.forecasts, inputs.schedules, adjuster=inputs.adjuster))
    site_problem = next((one for _, group in groups for one in group), None)
    if site_problem is None:
        raise InputError(f'Site "{site.id}" has no battery or flexible load then, so there is no problem to solve.')
    if site_problem.fallback_reason:
        raise InputError(
            f'Site "{site.id}" has no problem to solve as of {now:%Y-%m-%d %H:%M} UTC: {site_problem.fallback_reason}.'
        )
    return with_peak_key(site_problem.problem)
