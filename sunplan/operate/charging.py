"""Taking a user's word on what a car needs, re-planning at once, and saying what the new plan does about it."""

import logging
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from sunplan.core.sites import shards
from sunplan.core.time_grid import local_day
from sunplan.cycle.shard import plan_again
from sunplan.errors import InputError
from sunplan.operate.cycle import load_replan_inputs, store_outputs
from sunplan.operate.publishing import hand_off
from sunplan.schemas.cars import Car
from sunplan.schemas.control import DeviceRow, TargetRow
from sunplan.schemas.fleet import Site
from sunplan.store.connection import frame
from sunplan.store.devices import store_device_readings, store_targets
from sunplan.store.job_state import job_lock
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

_NEWEST_PLAN = """SELECT own.*, breach, fallback
    FROM device_schedules AS own JOIN schedules USING (site_id, issued_at, time)
    WHERE site_id = $site AND device = $car AND issued_at = $issued_at ORDER BY time"""


def find_car(site: Site, name: str | None, now: datetime) -> Car:
    """The site's car of that name, or its only one."""
    cars = {car.name: car for car in site.on(local_day(now, site.timezone)).cars}
    if not cars:
        raise InputError(f'Site "{site.id}" has no car. Add one to fleet.yaml, such as `cars: [{{power_kw: 11}}]`.')
    if name not in cars and (name or len(cars) > 1):
        raise InputError(f'--car should be one of the cars of site "{site.id}": {", ".join(cars)}.')
    return cars[name or next(iter(cars))]


def state_target(workspace: Workspace, site: Site, car: Car, target: TargetRow, soc: float | None) -> None:
    """Store a target, and the car's present state of charge if the user has read it."""
    if not car.kwh and (soc is not None or target.soc is not None):
        raise InputError(f'A percentage needs the size of the battery. Give "{car.name}" its `kwh` in fleet.yaml.')
    if target.soc is not None and soc is None and not car.driver:
        raise InputError(f'Nothing reads how full "{car.name}" is. Add its present level, such as --from 35%.')
    if soc is not None:
        reading = DeviceRow(
            site_id=site.id, device=car.name, time=target.stated_at, step_minutes=site.step_minutes, soc=soc
        )
        store_device_readings(workspace, [reading], "command")
    store_targets(workspace, [target])


def replan_at_once(workspace: Workspace, site_ids: Sequence[str], now: datetime | None = None) -> datetime:
    """Re-plan some sites and hand their plans off, without a flow. Returns the issue time, which is `now` if given."""
    with job_lock(workspace, "issuing"):
        issued_at = now or datetime.now(UTC).replace(microsecond=0)
        for sites in shards(workspace.fleet().select(site_ids)):
            outputs = plan_again(load_replan_inputs(workspace, sites, issued_at))
            store_outputs(workspace, outputs, repeats=True)
            for site in outputs.sites:
                log.warning("%s was not re-planned: %s", site.site_id, site.failure)
        hand_off(workspace)
        # A second issue in the same second would replace this one.
        time.sleep(min(max(issued_at.timestamp() + 1 - time.time(), 0), 1))
    return issued_at


def describe_charging(workspace: Workspace, site: Site, car: Car, issued_at: datetime) -> list[str]:
    """What the plan of that issue time does with the stay that the car is in, in lines for its user."""
    with read_connection(workspace) as db:
        plan = frame(db, _NEWEST_PLAN, {"site": site.id, "car": car.name, "issued_at": issued_at})
    if plan.is_empty():
        raise InputError(f'The target is stored, but site "{site.id}" could not be re-planned.')
    stay = plan.filter((pl.col("basis").fill_null("expected") != "expected").cum_min())
    if stay.is_empty():
        return [f"{car.name} is not plugged in, as far as is known. It is planned when it arrives."]
    step, hours = timedelta(minutes=site.step_minutes), site.step_minutes / 60

    def clock(moment: datetime) -> str:
        return f"{max(moment, issued_at).astimezone(ZoneInfo(site.timezone)):%a %H:%M}"

    runs = stay.with_columns(run=(pl.col("power_kw") > 0).rle_id()).filter(pl.col("power_kw") > 0)
    lines = [
        f"  {clock(run['time'][0])} to {clock(run['time'][-1] + step)}: {sum(run['power_kw']) * hours:.1f} kWh"
        for run in runs.partition_by("run")
    ]
    last, total_kwh = stay.row(-1, named=True), sum(stay["power_kw"]) * hours
    level = "" if last["soc"] is None else f", which brings it to {last['soc']:.0%}"
    lines.insert(0, f"{car.name} takes {total_kwh:.1f} kWh by {clock(last['time'] + step)}{level}.")
    breaches = [text for text in (last["breach"] or "").split("; ") if text.startswith(f"cars {car.name}:")]
    if breaches:
        lines.append(f"The target is out of reach: {breaches[0].rpartition(': ')[2].replace('up to ', '')}.")
    elif last["needed_kwh"] > 0.05:
        lines.append(f"The other {last['needed_kwh']:.1f} kWh follow after that, in a later plan.")
    if (last["fallback"] or "").startswith("self-consumption"):
        lines.append(f"It charges at once, as the site has no optimised plan ({last['fallback'].split('; ')[0]}).")
    return lines
