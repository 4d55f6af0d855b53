"""Reading what is stored about flexible loads, and storing the targets that users state for their cars."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats, fill_nan
from sunplan.core.batch import Batch
from sunplan.core.time_grid import DAY, TimeGrid, local_day, midnight
from sunplan.history.devices import REMEMBERED, ChargingTarget, DeviceHistory, Readings, Stays, step_means
from sunplan.schemas.columns import DEVICE_STATES
from sunplan.schemas.control import DeviceRow, TargetRow
from sunplan.schemas.fleet import Site
from sunplan.store.connection import Database, among, count, frame
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace

_KEY = ["site_id", "device"]


def read_devices(db: Database, sites: Sequence[Site], time_grid: TimeGrid) -> dict[str, dict[str, DeviceHistory]]:
    """By site id and name, each device's readings on `time_grid`, and a car's stays and targets up to its end."""
    if not (ids := _with_devices(sites)):
        return {}
    own, reach = among("site_id", ids), [time_grid.start - REMEMBERED, time_grid.end]
    found = {key: _history(rows, time_grid) for key, rows in _readings(db, ids, time_grid).items()}
    stays = f"""SELECT site_id, device, epoch(arrival), coalesce(epoch(departure), 'inf'::DOUBLE), energy_kwh FROM stays
        WHERE {own} AND (departure IS NULL OR departure > ?) AND arrival < ?"""
    for key, rows in frame(db, stays, reach).partition_by(_KEY, as_dict=True, include_key=False).items():
        found[key] = replace(found.get(key, DeviceHistory()), stays=Stays.of(*rows.to_numpy().T))
    targets = f"""SELECT site_id, device, epoch(stated_at), epoch(departure), soc, energy_kwh, at_once FROM target_rows
        WHERE {own} AND stated_at > ? AND stated_at < ? ORDER BY stated_at, rowid"""
    for key, rows in frame(db, targets, reach).partition_by(_KEY, as_dict=True, include_key=False).items():
        found[key] = replace(found.get(key, DeviceHistory()), targets=tuple(map(ChargingTarget._make, rows.rows())))
    histories: dict[str, dict[str, DeviceHistory]] = {}
    for (site_id, name), history in found.items():
        histories.setdefault(site_id, {})[name] = history
    return histories


def with_device_totals(
    db: Database, meter: dict[str, Floats], sites: Sequence[Site], time_grid: TimeGrid
) -> dict[str, Floats]:
    """The (sites, steps) meter columns, with the sum of the devices' own meters where `deferrable_kw` is missing."""
    if not (ids := _with_devices(sites)):
        return meter
    total_kw, rows = np.full((len(sites), len(time_grid)), np.nan), {site.id: row for row, site in enumerate(sites)}
    for (site_id, _), own in _readings(db, ids, time_grid).items():
        both = np.array([total_kw[rows[site_id]], _history(own, time_grid).metered_kw(time_grid)])
        total_kw[rows[site_id]] = np.where(np.isnan(both).all(axis=0), np.nan, np.nansum(both, axis=0))
    if np.isnan(total_kw).all():
        return meter
    return meter | {"deferrable_kw": fill_nan(meter.get("deferrable_kw", total_kw), total_kw)}


def first_arrival_day(workspace: Workspace, sites: Sequence[Site], day: date) -> date:
    """The last day up to `day` at whose start no car of these sites was amid a stay, within a month."""
    timezone = sites[0].timezone
    if not (ids := _with_devices(sites)):
        return day
    with read_connection(workspace) as db:
        query = (
            f"SELECT arrival, departure FROM stays WHERE {among('site_id', ids)} AND arrival > ? ORDER BY arrival DESC"
        )
        stays = frame(db, query, [midnight(day - 31 * DAY, timezone)]).rows()
    for arrival, departure in stays:
        if arrival < midnight(day, timezone) and (departure is None or departure > midnight(day, timezone)):
            day = local_day(arrival, timezone)
    return day


def store_device_readings(workspace: Workspace, readings: Sequence[DeviceRow], source: str) -> int:
    """Store the readings as one import, and return how many were valid."""
    if not readings:
        return 0
    from sunplan.store.inputs import store_batch  # pandera is slow to import

    rows = pl.DataFrame([dict(row) for row in readings], infer_schema_length=None)
    return store_batch(workspace, workspace.fleet(), Batch("devices", source, rows)).rows


def store_targets(workspace: Workspace, targets: Sequence[TargetRow]) -> int:
    """Add the targets that are not yet stored, and return how many those are."""
    if not targets:
        return 0
    with transaction(workspace) as db:
        schema = frame(db, "FROM target_rows LIMIT 0").schema
        db.register("incoming", pl.DataFrame([dict(target) for target in targets], schema))
        return count(db, "INSERT INTO target_rows FROM (FROM incoming EXCEPT FROM target_rows) ORDER BY stated_at")


def _with_devices(sites: Sequence[Site]) -> list[str]:
    return [site.id for site in sites if any(config.has_flexible_loads for config in site.configs)]


def _readings(db: Database, site_ids: list[str], time_grid: TimeGrid) -> dict[tuple[str, ...], pl.DataFrame]:
    query = f"""SELECT * EXCLUDE (time), epoch(time) AS seconds FROM device_readings
        WHERE {among("site_id", site_ids)} AND time >= ? AND time < ? ORDER BY time"""
    return frame(db, query, [time_grid.start - DAY, time_grid.end]).partition_by(_KEY, as_dict=True)


def _history(rows: pl.DataFrame, time_grid: TimeGrid) -> DeviceHistory:
    def columns(*names: str) -> Floats:
        return rows.select("seconds", *names).drop_nulls().to_numpy().T

    starts, minutes, power_kw = columns("step_minutes", "power_kw")
    return DeviceHistory(
        time_grid,
        step_means(starts, minutes, power_kw, time_grid) if len(starts) else None,
        {name: Readings(*columns(name)) for name in DEVICE_STATES if rows[name].count()},
    )
