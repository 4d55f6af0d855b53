"""When each job is due.

A job looks at what is not done yet, not at the time that woke it, so it catches up downtime.
"""

import math
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from sunplan.core.time_grid import DAY, issue_moment, local_day, midnight
from sunplan.schemas.fleet import Fleet, Site
from sunplan.store.connection import frame
from sunplan.store.job_state import read_state, write_state
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

Job = Literal["fetch", "day-ahead", "replan", "hand-off", "score", "train", "status"]
JOBS: tuple[Job, ...] = get_args(Job)

_MINUTE, _HOUR = timedelta(minutes=1), timedelta(hours=1)
_A_MONDAY = date(2024, 1, 1)
# Daily and weekly work waits until midnight's re-plan is over.
_NIGHTLY_DELAY = timedelta(hours=2)


def period_of(fleet: Fleet, job: Job) -> timedelta | None:
    """How often a job runs; None if it is turned off."""
    if job == "hand-off":
        return _MINUTE * math.gcd(*(site.step_minutes for site in fleet.sites)) if fleet.mqtt else None
    period: timedelta | None = getattr(fleet.schedule, job.replace("-", "_"))
    return period


def tick_of(fleet: Fleet, job: Job) -> timedelta | None:
    """How often a job must wake to see whether it is due; None if it is turned off.

    That is at least hourly, and for jobs that deal with plans on the local hour of every site.
    """
    period = period_of(fleet, job)
    if period is None:
        return None
    zones = {site.timezone for site in fleet.sites} if job in ("day-ahead", "replan", "hand-off") else set()
    midnights = [midnight(date(2025, month, 1), zone) for zone in zones for month in (1, 7)]
    return _MINUTE * math.gcd(period // _MINUTE, 60, *(moment.minute for moment in midnights))


def period_key(now: datetime, period: timedelta, timezone: str) -> str:
    """A name for the period that holds `now`. Periods count from local midnight, and weeks from Monday."""
    local = now.astimezone(ZoneInfo(timezone))
    elapsed = local.replace(tzinfo=None) - datetime.combine(_A_MONDAY, datetime.min.time())
    if period >= DAY:
        return f"{(elapsed - _NIGHTLY_DELAY) // period} of {period}"
    # The offset tells the two passes of a repeated hour apart.
    return f"{elapsed // period} of {period} {local:%z}"


def periods_due(workspace: Workspace, job: Job, now: datetime) -> dict[str, str]:
    """By time zone, the `period_key` of the job's current period, where that is not done yet.

    Only re-planning goes by each site's zone. The other jobs go by that of the first site.
    """
    fleet, done = workspace.fleet(), read_state(workspace, f"done-{job}")
    if (period := period_of(fleet, job)) is None:
        return {}
    zones = {site.timezone for site in (fleet.sites if job == "replan" else fleet.sites[:1])}
    return {zone: current for zone in zones if (current := period_key(now, period, zone)) != done.get(zone)}


def mark_done(workspace: Workspace, job: Job, entries: dict[str, str]) -> None:
    """Record work as done: the entries of `periods_due`, or for `day-ahead` the last day planned by site id."""
    if entries:
        write_state(workspace, f"done-{job}", read_state(workspace, f"done-{job}") | entries)


def last_day_due(site: Site, now: datetime) -> date:
    """The last day that the site should have a forecast for: tomorrow once its issue time has come, else today."""
    today = local_day(now, site.timezone)
    return today + DAY if issue_moment(site, today + DAY) <= now else today


def days_due(workspace: Workspace, now: datetime) -> dict[date, list[str]]:
    """By day, the ids of the sites to forecast and plan. Days that are over are left out, as no inverter needs them."""
    planned, due = read_state(workspace, "done-day-ahead"), []
    waiting = [site for site in workspace.fleet().sites if planned.get(site.id, "") < str(last_day_due(site, now))]
    has_forecast = _sites_with_forecast_at(workspace, now) if waiting else set()
    for site in waiting:
        today = local_day(now, site.timezone)
        if site.id not in has_forecast and planned.get(site.id, "") < str(today):
            due.append((today, site.id))
        if last_day_due(site, now) > today:
            due.append((today + DAY, site.id))
    return _by_day({*due, *_retries_due(workspace, now)})


def mark_provisional(workspace: Workspace, day: date, tried: list[str], provisional: set[str], now: datetime) -> None:
    """Record which of the sites `tried` were forecast during an outage.

    Those in `provisional` are due again each hour until their day begins.
    """
    before, replaced = read_state(workspace, "provisional"), set(tried)
    after = {site_id: entry for site_id, entry in before.items() if site_id not in replaced}
    after |= dict.fromkeys(provisional, (str(day), (now + _HOUR - 5 * _MINUTE).isoformat()))
    if after != before:
        write_state(workspace, "provisional", after)


def _retries_due(workspace: Workspace, now: datetime) -> Iterator[tuple[date, str]]:
    provisional = read_state(workspace, "provisional")
    for site in workspace.fleet().sites:
        if site.id in provisional:
            day, not_before = provisional[site.id]
            if day > str(local_day(now, site.timezone)) and datetime.fromisoformat(not_before) <= now:
                yield date.fromisoformat(day), site.id


def zones_begun(fleet: Fleet, due: dict[date, list[str]], now: datetime) -> set[str]:
    """The time zones of the sites for which a day is due that has already begun."""
    zones = {site.id: site.timezone for site in fleet.sites}
    return {zones[site_id] for day in due for site_id in due[day] if day <= local_day(now, zones[site_id])}


def _sites_with_forecast_at(workspace: Workspace, now: datetime) -> set[str]:
    with read_connection(workspace) as db:
        query = """SELECT DISTINCT site_id FROM forecast_rows JOIN site_rows USING (site_id)
            WHERE time > $1 AND time <= $2 AND time + to_minutes(step_minutes) > $2
                AND lead_days = 1 AND NOT superseded"""
        return set(frame(db, query, [now - _HOUR, now])["site_id"])


def _by_day(due: Iterable[tuple[date, str]]) -> dict[date, list[str]]:
    days: dict[date, list[str]] = {}
    for day, site_id in sorted(due):
        days.setdefault(day, []).append(site_id)
    return days
