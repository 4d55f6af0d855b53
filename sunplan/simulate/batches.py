"""What a simulated fleet's meters and services would have delivered."""

from collections.abc import Iterator
from datetime import datetime, time

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats
from sunplan.core.batch import Batch
from sunplan.core.noise import fixed_uniform, smooth_noise
from sunplan.core.sites import configs_on
from sunplan.core.time_grid import DAY, TimeGrid, local_day, local_moment
from sunplan.dispatch.tank_horizon import draws_kw
from sunplan.schemas.fleet import Fleet, Site
from sunplan.simulate.cars import car_readings
from sunplan.simulate.load import home_load_kw, workplace_load_kw
from sunplan.simulate.weather import actual_weather, forecast_weather
from sunplan.solar.pv_model import simulate_pv_kw

_WEATHER_ISSUE = time(6)
_DEVICE_HISTORY = 35 * DAY  # enough to learn a car's habits from
_DAYS_AHEAD = (1, 2)


def simulated_batches(fleet: Fleet, start: datetime, now: datetime) -> list[Batch]:
    """Simulated readings, weather forecasts and prices from `start` on, as far as available at `now`."""
    zones = {zone: site for site in reversed(fleet.sites) for zone in site.spot_zones}
    batches = [
        Batch("meter", "simulated meters", pl.concat(_readings(site, start, now) for site in fleet.sites)),
        Batch("weather", "simulated forecasts", pl.concat(_forecasts(site, start, now) for site in fleet.sites)),
    ]
    if zones:
        prices = pl.concat(_prices(zone, site, start, now) for zone, site in zones.items())
        batches.append(Batch("prices", "simulated prices", prices))
    with_loads = [site for site in fleet.sites if site.has_flexible_loads]
    if devices := [rows for site in with_loads for rows in _device_readings(site, start, now)]:
        batches.append(Batch("devices", "simulated devices", pl.concat(devices, how="diagonal")))
    return batches


def _time_grid(site: Site, start: datetime, now: datetime, days_ahead: int, step_minutes: int) -> TimeGrid:
    first, last = local_day(start, site.timezone), local_day(now, site.timezone) + days_ahead * DAY
    return TimeGrid.of_days(site.model_copy(update={"step_minutes": step_minutes}), first, last)


def _rows(time_grid: TimeGrid, values: dict[str, Floats], **labels: str) -> pl.DataFrame:
    columns = {name: np.round(column, 3) for name, column in values.items()}
    rows = pl.DataFrame({"time": time_grid.times} | columns, nan_to_null=True)
    texts = {name: pl.lit(text) for name, text in labels.items()}
    return rows.with_columns(step_minutes=pl.lit(time_grid.step_minutes, pl.Int32), **texts)


def _readings(site: Site, start: datetime, now: datetime) -> pl.DataFrame:
    time_grid = _time_grid(site, start, now, 0, site.step_minutes)
    weather = actual_weather(site.latitude, site.longitude, time_grid.seconds, time_grid.step_minutes)
    pv_kw = np.full(len(time_grid), np.nan)
    for config, steps in configs_on(site, time_grid):
        if config.pv:
            place = (site.latitude, site.longitude, time_grid.seconds, time_grid.step_minutes)
            pv_kw[steps] = simulate_pv_kw(config.pv, *place, weather)[steps]
    shade = fixed_uniform(f"{site.id} shade", 0.85, 1) * np.minimum(
        1 + 0.05 * smooth_noise(f"{site.id} clouds", time_grid.seconds, 0.5), 1
    )
    consume = workplace_load_kw if site.building_type == "commercial" else home_load_kw
    values = {"pv_kw": pv_kw * shade, "load_kw": consume(site.id, time_grid, weather["temp_air_c"])}
    has_devices = time_grid.seconds >= (now - _DEVICE_HISTORY).timestamp()
    values["load_kw"] += has_devices * sum(own["power_kw"] for own in _devices(site, time_grid).values())
    arrived = (pl.col("time") + time_grid.step).is_between(start, now - site.meter_delay, closed="right")
    return _rows(time_grid, values, site_id=site.id).filter(arrived)


def _devices(site: Site, time_grid: TimeGrid) -> dict[str, dict[str, Floats]]:
    """By name, the (steps,) readings of a site's cars and its tank. They run by themselves, and follow no plan."""
    devices = {car.name: car_readings(site.id, car, time_grid) for car in site.cars}
    if tank := site.hot_water:  # a heater that makes up each draw at once
        devices[tank.name] = {"power_kw": np.minimum(draws_kw(tank, time_grid) + tank.standing_loss_kw, tank.power_kw)}
    return devices


def _device_readings(site: Site, start: datetime, now: datetime) -> Iterator[pl.DataFrame]:
    start = max(start, now - _DEVICE_HISTORY)
    time_grid = _time_grid(site, start, now, 0, site.step_minutes)
    for name, values in _devices(site, time_grid).items():
        rows = _rows(time_grid, values, site_id=site.id, device=name).filter(pl.col("time").is_between(start, now))
        yield rows.with_columns(pl.when(pl.col("time") + time_grid.step <= now).then("power_kw"))


def _forecasts(site: Site, start: datetime, now: datetime) -> pl.DataFrame:
    time_grid, issues = _time_grid(site, start, now, max(_DAYS_AHEAD), 60), []
    for ahead in _DAYS_AHEAD:
        values = forecast_weather(site.latitude, site.longitude, time_grid.seconds, 60, ahead)
        issued_at = _days_before(time_grid, ahead, _WEATHER_ISSUE)
        issues.append(_rows(time_grid, values, site_id=site.id).with_columns(issued_at=issued_at))
    return pl.concat(issues).filter(pl.col("issued_at") <= now)


def _prices(zone: str, site: Site, start: datetime, now: datetime) -> pl.DataFrame:
    """Dear mornings and evenings, and a trough at noon that turns negative on sunny weekends."""
    time_grid = _time_grid(site, start, now, 1, 60)
    hour, weekend = time_grid.minute_of_day / 60, time_grid.weekday >= 5
    sun = actual_weather(site.latitude, site.longitude, time_grid.seconds, 60)["ghi_wm2"]
    peaks = 50 * np.exp(-0.5 * ((hour - 7.5) / 1.5) ** 2) + 130 * np.exp(-0.5 * ((hour - 18.5) / 2) ** 2)
    level = (
        75
        + 18 * smooth_noise(f"{zone} days", time_grid.seconds, 36)
        + 6 * smooth_noise(f"{zone} hours", time_grid.seconds, 2)
    )
    price = level + peaks * np.where(weekend, 0.6, 1) - sun * np.where(weekend, 0.11, 0.07)
    # Published a whole day ahead, so that tomorrow can be planned at any hour.
    published_at = _days_before(time_grid, 1, time(0))
    currency = next(config.tariff.currency for config in site.configs if config.tariff)
    return _rows(time_grid, {"price_per_mwh": price}, zone=zone, currency=currency).with_columns(
        published_at=published_at
    )


def _days_before(time_grid: TimeGrid, days: int, local_time: time) -> pl.Series:
    """For each step, a local time some days before its own day."""
    dates, date_of_step = np.unique(time_grid.days, return_inverse=True)
    moments = pl.Series([local_moment(day - days * DAY, local_time, time_grid.timezone) for day in dates.tolist()])
    return moments.gather(date_of_step)
