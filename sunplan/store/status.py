"""How fresh each site's data, model and plan are, and how its battery's control is going."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import polars as pl

from sunplan.core.sites import is_planned
from sunplan.core.time_grid import DAY, local_day, midnight
from sunplan.schemas.base import TARGETS
from sunplan.schemas.control import ControlStatus
from sunplan.schemas.fleet import Fleet, Site
from sunplan.store.connection import Database, frame
from sunplan.store.control import control_status
from sunplan.store.due import last_day_due
from sunplan.store.tracking import RegistryError
from sunplan.store.versions import read_versions
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

_LIVE_READINGS, _READINGS_FROM_FILES = timedelta(hours=3), timedelta(hours=36)

# Further days would hide for as long that no new forecast is issued.
_FIRST_DAYS = "(FROM forecast_rows WHERE lead_days = 1)"
# In these queries, {scope} is a condition that `_newest` fills in.
_READINGS = """SELECT site_id, max(time) + to_minutes(arg_max(step_minutes, time)) AS readings_until
    FROM meter_rows WHERE time < $now AND {scope} GROUP BY site_id"""
_WEATHER = """SELECT site_id, max(issued_at) AS weather_issued_at,
        max(time) + to_minutes(arg_max(step_minutes, time)) AS weather_until
    FROM weather_rows WHERE issued_at <= $now AND {scope} GROUP BY site_id"""
_PRICES = """SELECT zone, max(time) + to_minutes(arg_max(step_minutes, time))
    FROM price_rows WHERE published_at <= $now GROUP BY zone"""
_RESULTS = """SELECT site_id, max(issued_at) AS {name}_issued_at,
        max(time) + to_minutes(any_value(sites.step_minutes)) AS {name}_until
    FROM {table} JOIN site_rows AS sites USING (site_id)
    WHERE issued_at <= $now AND NOT superseded AND {{scope}} GROUP BY site_id"""
# What is in force from now on, or in the last issue of a site that has nothing for now.
_IN_FORCE = """SELECT site_id, {columns} FROM (
        SELECT * FROM {table} JOIN newest USING (site_id)
        WHERE NOT superseded AND issued_at BETWEEN $first AND $now
            AND (time >= $now OR issued_at = newest_issue)
        QUALIFY issued_at = max(issued_at) OVER (PARTITION BY {series}, time)
    ) GROUP BY site_id"""
_FORECAST_LABELS = """list_sort(list(DISTINCT target || ': ' || fallback) FILTER (fallback IS NOT NULL)) AS fallbacks,
    list(DISTINCT [target, model, model_version]) FILTER (issued_at = newest_issue) AS models"""
_PLAN_LABELS = "list_sort(list(DISTINCT 'plan: ' || fallback) FILTER (fallback IS NOT NULL)) AS plan_fallbacks"
_NEWEST_MODELS = f"""SELECT site_id, list([target, model, model_version]) AS models FROM (
        SELECT DISTINCT site_id, target, model, model_version FROM {_FIRST_DAYS} JOIN newest USING (site_id)
        WHERE NOT superseded AND issued_at BETWEEN $first AND $now AND issued_at = newest_issue
    ) GROUP BY site_id"""


@dataclass(frozen=True)
class SiteStatus:
    """How far a site's inputs and results reach. None means that it has none."""

    site_id: str
    readings_until: datetime | None = None
    weather_issued_at: datetime | None = None
    weather_until: datetime | None = None
    prices_until: datetime | None = None
    model: str | None = None
    model_trained_until: datetime | None = None
    forecast_issued_at: datetime | None = None
    forecast_until: datetime | None = None
    plan_issued_at: datetime | None = None
    plan_until: datetime | None = None
    fallbacks: tuple[str, ...] = ()  # those of the forecasts and plans in force
    stale: tuple[str, ...] = ()  # of readings, weather, prices, model, forecast, plan and control, those too old
    control_at: datetime | None = None  # the controller's last round
    control: str | None = None  # what a controller that is running has the battery do
    control_problems: tuple[str, ...] = ()
    battery_warning: str | None = None  # where the meter contradicts the fleet file, as of the last scoring


def site_status(workspace: Workspace, now: datetime, *, fallbacks: bool = True) -> list[SiteStatus]:
    """The status of each site in the fleet at `now`.

    Without `fallbacks` it is much quicker, and that field stays empty.
    """
    fleet = workspace.fleet()
    fields: dict[str, dict[str, Any]] = {}
    with read_connection(workspace) as db:
        _add_fields(fields, _newest(db, fleet, _READINGS, "time", now))
        _add_fields(fields, _newest(db, fleet, _WEATHER, "issued_at", now))
        forecasts = _IN_FORCE.format(columns=_FORECAST_LABELS, table=_FIRST_DAYS, series="site_id, target")
        plans = _IN_FORCE.format(columns=_PLAN_LABELS, table="schedule_rows", series="site_id")
        _add_results(fields, db, fleet, "forecast", _FIRST_DAYS, forecasts if fallbacks else _NEWEST_MODELS, now)
        _add_results(fields, db, fleet, "plan", "schedule_rows", plans if fallbacks else None, now)
        _add_fields(fields, frame(db, "SELECT site_id, warning AS battery_warning FROM battery_estimate_rows"))
        priced_until = dict(frame(db, _PRICES, {"now": now}).iter_rows())
    has_versions = any(version for one in fields.values() for *_, version in one.get("models") or ())
    try:
        trained_until = training_ends(workspace) if has_versions else {}
    except RegistryError as error:
        log.warning("The models' ages are unknown. %s", error)
        trained_until = {}
    controlled = control_status(workspace)
    for site in fleet.sites:
        if site.id in controlled and _is_controlled(site, now):
            fields.setdefault(site.id, {}).update(_control_fields(controlled[site.id], now))
    statuses = (_status(site, fields.get(site.id, {}), priced_until, trained_until, now) for site in fleet.sites)
    return [
        replace(status, stale=tuple(_stale(fleet, site, status, now)))
        for site, status in zip(fleet.sites, statuses, strict=True)
    ]


def _add_fields(fields: dict[str, dict[str, Any]], rows: pl.DataFrame) -> None:
    for row in rows.iter_rows(named=True):
        fields.setdefault(row.pop("site_id"), {}).update(row)


def _newest(db: Database, fleet: Fleet, query: str, column: str, now: datetime) -> pl.DataFrame:
    """Run `query` on the last two days of `column`, and on all history only for the sites that have nothing in them."""
    recent = frame(db, query.format(scope=f"{column} >= $since"), {"now": now, "since": now - 2 * DAY})
    if not (others := {site.id for site in fleet.sites} - set(recent["site_id"])):
        return recent
    db.register("others", pl.DataFrame({"site_id": list(others)}))
    return pl.concat([recent, frame(db, query.format(scope="site_id IN (FROM others)"), {"now": now})])


def _add_results(
    fields: dict[str, dict[str, Any]],
    db: Database,
    fleet: Fleet,
    name: str,
    table: str,
    labels: str | None,
    now: datetime,
) -> None:
    """Add how far the forecasts or the plans reach, and the result of the query `labels` on their newest issues."""
    issues = _newest(db, fleet, _RESULTS.format(name=name, table=table), "issued_at", now)
    _add_fields(fields, issues)
    if labels and len(issues):
        db.register("newest", issues.select("site_id", newest_issue=f"{name}_issued_at"))
        _add_fields(fields, frame(db, labels, {"first": min(issues[f"{name}_issued_at"]) - 2 * DAY, "now": now}))


def training_ends(workspace: Workspace) -> dict[tuple[str, str], datetime]:
    """Where the training data of each registered model ends, by target and version."""
    return {
        (target, str(version.number)): version.trained_until
        for target in TARGETS
        for version in read_versions(workspace, target)
    }


def _status(
    site: Site,
    fields: dict[str, Any],
    priced_until: dict[str, datetime],
    trained_until: dict[tuple[str, str], datetime],
    now: datetime,
) -> SiteStatus:
    models = sorted(fields.pop("models", None) or (), key=str)
    fallbacks = (*(fields.pop("fallbacks", None) or ()), *(fields.pop("plan_fallbacks", None) or ()))
    ends = [trained_until[key] for target, _, version in models if (key := (target, version)) in trained_until]
    names = [f"{target} {model}{f' v{version}' if version else ''}" for target, model, version in models]
    zones = _spot_zones(site, now)
    return SiteStatus(
        site.id,
        prices_until=min(priced_until[zone] for zone in zones) if zones and zones <= priced_until.keys() else None,
        model=", ".join(names) or None,
        model_trained_until=min(ends, default=None),
        fallbacks=fallbacks,
        **fields,
    )


def _is_controlled(site: Site, now: datetime) -> bool:
    return site.on(local_day(now, site.timezone)).has_drivers


def _control_fields(status: ControlStatus, now: datetime) -> dict[str, Any]:
    running = {"control": status.doing, "control_problems": status.problems} if status.is_recent(now) else {}
    return {"control_at": status.time} | running


def _spot_zones(site: Site, now: datetime) -> set[str]:
    tariff = site.on(local_day(now, site.timezone)).tariff
    return tariff.spot_zones if tariff else set()


def _stale(fleet: Fleet, site: Site, status: SiteStatus, now: datetime) -> Iterator[str]:
    """The names of what is too old at a site. What it never had, and has no source for, is not stale."""
    limits, day = fleet.stale_after, last_day_due(site, now - fleet.stale_after.plan)
    needed_until, config = midnight(day + DAY, site.timezone), site.on(day)
    is_live = fleet.simulated or site.sources.meter != "none"
    usual = _LIVE_READINGS if is_live else _READINGS_FROM_FILES
    oldest_reading = now - site.meter_delay - (usual if limits.readings is None else limits.readings)
    if (is_live or status.readings_until) and _before(status.readings_until, oldest_reading):
        yield "readings"
    if (site.sources.weather != "none" or status.weather_until) and (
        _before(status.weather_issued_at, now - limits.weather) or _before(status.weather_until, needed_until)
    ):
        yield "weather"
    if _spot_zones(site, now) and _before(status.prices_until, now):
        yield "prices"
    if status.model_trained_until and status.model_trained_until < now - limits.model:
        yield "model"
    if (config.pv or status.forecast_until or status.readings_until) and _before(status.forecast_until, needed_until):
        yield "forecast"
    if is_planned(config) and _before(status.plan_until, needed_until):
        yield "plan"
    if _is_controlled(site, now) and status.control is None:
        yield "control"


def _before(moment: datetime | None, limit: datetime) -> bool:
    return moment is None or moment < limit
