"""Simulated fleets of any size."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
import yaml

from sunplan.core.noise import fixed_uniform
from sunplan.publish.parquet import publish_views
from sunplan.simulate import simulated_batches
from sunplan.store.connection import mark_changed
from sunplan.store.inputs import store_batch
from sunplan.store.warehouse import transaction
from sunplan.workspace import Workspace

NOW = datetime(2025, 6, 10, 12, tzinfo=UTC)  # the issue time for 11 June
_DEFAULTS = {
    "timezone": "Europe/Berlin",
    "country": "DE",
    "step_minutes": 15,
    "tariff": {"buy": {"spot_zone": "DE-LU", "add_per_kwh": 0.15}, "sell": {"spot_zone": "DE-LU"}},
}
# Simulating is slow, so sites share this many places and roofs. Their loads and batteries all differ.
_ROOFS = 50
_AT_ONCE = 250


def simulated_workspace(folder: Path, sites: int, days: int) -> Workspace:
    """A workspace of simulated homes across Germany, each with PV, a battery and a spot tariff; made once."""
    workspace, finished = Workspace(folder), folder / "finished"
    if finished.exists():
        return workspace
    folder.mkdir(parents=True, exist_ok=True)
    document = {"simulated": True, "defaults": _DEFAULTS, "sites": [_site(number) for number in range(sites)]}
    workspace.fleet_file.write_text(yaml.safe_dump(document))
    fleet = workspace.fleet()
    roofs = fleet.model_copy(update={"sites": fleet.sites[:_ROOFS]})
    meter, weather, prices = simulated_batches(roofs, NOW - timedelta(days=days), NOW)
    store_batch(workspace, fleet, prices)
    for first in range(0, sites, _AT_ONCE):
        copies = range(first // _ROOFS, min(first + _AT_ONCE, sites) // _ROOFS)
        for batch in (meter, weather):
            store_batch(workspace, fleet, replace(batch, rows=pl.concat(_copy(batch.rows, copy) for copy in copies)))
    publish_views(workspace)
    finished.touch()
    return workspace


def repeat_last_day(workspace: Workspace, days: int) -> None:
    """Make one day's results stand for `days` days, by copying them into the days before.

    Each day also gets the steps that hourly re-plans leave in the warehouse. Their archive is not made, and only the
    last days are published, since no run reads more.
    """
    with transaction(workspace) as db:
        db.execute("CREATE TEMP TABLE plans AS FROM schedule_rows; CREATE TEMP TABLE issued AS FROM forecast_rows")
        for table in ("settlement_rows", "forecast_score_rows"):
            db.execute(
                f"""INSERT INTO {table} SELECT results.* REPLACE (day - back::INTEGER AS day)
                FROM {table} AS results, range(1, {days}) AS earlier(back)"""
            )
        for back in range(days - 1, 0, -1):
            time, issued_at = (f"{column} - INTERVAL {24 * back} HOURS" for column in ("time", "issued_at"))
            for table, source in (("forecast_rows", "issued"), ("schedule_rows", "plans")):
                db.execute(
                    f"INSERT INTO {table} SELECT * REPLACE ({time} AS time, {issued_at} AS issued_at) FROM {source}"
                )
            db.execute(
                f"""INSERT INTO schedule_rows SELECT *
                REPLACE ({time} AS time, date_trunc('hour', {time}) AS issued_at, true AS archived) FROM plans"""
            )
        for view in ("forecasts", "schedules", "forecast_scores"):
            mark_changed(db, view, f"SELECT ? - to_days(back::INTEGER) FROM range({min(days, 9)}) AS days(back)", NOW)
    publish_views(workspace)


def _copy(rows: pl.DataFrame, copy: int) -> pl.DataFrame:
    ids = {_id(roof): _id(copy * _ROOFS + roof) for roof in range(_ROOFS)}
    if "load_kw" in rows:
        rows = rows.with_columns((pl.col("load_kw") * fixed_uniform(f"{copy} load", 0.7, 1.3)).round(3))
    return rows.with_columns(pl.col("site_id").replace_strict(ids))


def _id(number: int) -> str:
    return f"home-{number:05}"


def _site(number: int) -> dict[str, object]:
    def between(name: str, low: float, high: float) -> float:
        return round(fixed_uniform(f"{number % _ROOFS} {name}", low, high), 2)

    kwh = round(fixed_uniform(f"{number} kwh", 5, 15), 2)
    return {
        "id": _id(number),
        "latitude": between("latitude", 47.5, 54.5),
        "longitude": between("longitude", 6, 14.5),
        "pv": {
            "arrays": [
                {"kwp": between("kwp", 4, 12), "tilt": between("tilt", 15, 45), "azimuth": between("azimuth", 120, 240)}
            ]
        },
        "battery": {"kwh": kwh, "charge_kw": kwh / 2, "discharge_kw": kwh / 2, "wear_per_kwh": 0.005},
    }
