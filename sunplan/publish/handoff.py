"""The hand-off to controllers: each site's current plan and forecast as one JSON file in published/handoff/."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import polars as pl

from sunplan.dispatch.device_rows import unpack_devices
from sunplan.schemas.base import TARGETS
from sunplan.schemas.columns import FORECAST_VALUES
from sunplan.schemas.fleet import Fleet, Site
from sunplan.store.connection import frame
from sunplan.store.job_state import read_state, write_state
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

FORMAT = 1
# The columns of `schedules` in a hand-off: what the inverter is to do, what is expected to follow, and the prices.
ORDERS = ("mode", "battery_min_kw", "battery_max_kw", "import_max_kw", "export_max_kw", "reserve_kwh", "deferrable_kw")
EXPECTED = ("charge_kw", "discharge_kw", "import_kw", "export_kw", "curtail_kw", "soc_kwh")
MONEY = ("buy_per_kwh", "sell_per_kwh", "cost")

_SITES_AT_ONCE = 1000
# No issue reaches further beyond its horizon than this, so older ones need not be read.
_MARGIN = timedelta(days=3)
_ISSUES = """(SELECT site_id, issued_at, stored_at, false AS archived FROM forecast_rows
    UNION ALL SELECT site_id, issued_at, stored_at, archived FROM schedule_rows
    UNION ALL SELECT site_id, issued_at, NULL, false FROM intraday_forecast_rows)"""


class _NewestIssue(NamedTuple):
    current_from: datetime  # the hand-off starts with the step that holds this moment
    stamp: str  # changes whenever the site's results do


def write_handoff(workspace: Workspace, fleet: Fleet, now: datetime) -> int:
    """Replace the files of the sites that have new results, each atomically, and return how many.

    The caller must hold a lock that keeps other hand-offs out.
    """
    folder = workspace.handoff
    folder.mkdir(parents=True, exist_ok=True)
    issues, written = _newest_issues(workspace, now, _reach(fleet)), read_state(workspace, "handoff")
    files, present = {site.id: workspace.handoff_file(site.id) for site in fleet.sites}, set(folder.glob("*.json"))
    stamps = {
        site.id: f"{FORMAT} {issues[site.id].stamp} {site.name} {site.timezone} {site.step_minutes} {fleet.simulated}"
        for site in fleet.sites
        if site.id in issues
    }
    changed = [site for site in fleet.sites if site.id in stamps]
    changed = [site for site in changed if written.get(site.id) != stamps[site.id] or files[site.id] not in present]
    draft = folder / ".draft"
    for first in range(0, len(changed), _SITES_AT_ONCE):
        sites = changed[first : first + _SITES_AT_ONCE]
        for site_id, document in _documents(workspace, fleet, sites, [issues[site.id].current_from for site in sites]):
            # Not synced to disk one by one, which is slow for thousands: the warehouse can write them again.
            draft.write_bytes(document.encode())
            draft.replace(files[site_id])
    for file in present - set(files.values()):
        file.unlink()
    if changed:
        write_state(workspace, "handoff", stamps)
    return len(changed)


def _reach(fleet: Fleet) -> timedelta:
    return _MARGIN + timedelta(days=max(site.horizon_days for site in fleet.sites))


def _newest_issues(workspace: Workspace, now: datetime, reach: timedelta) -> dict[str, _NewestIssue]:
    """By site id, the newest issue of a forecast or a plan. Sites without a recent one are left out."""
    with read_connection(workspace) as db:
        newest = frame(db, f"SELECT least(max(issued_at), ?) FROM {_ISSUES}", [now]).item()
        issues = frame(
            db,
            f"""SELECT site_id, least(max(issued_at), ?),
                concat(max(stored_at), ' ', max(issued_at), ' ', count(*) FILTER (NOT archived))
            FROM {_ISSUES} WHERE issued_at >= ? GROUP BY site_id""",
            [now, newest - reach],
        )
    return {site_id: _NewestIssue(moment, stamp) for site_id, moment, stamp in issues.iter_rows()}


def _documents(
    workspace: Workspace, fleet: Fleet, sites: Sequence[Site], current_from: list[datetime]
) -> Iterator[tuple[str, str]]:
    """Each site's id and JSON document."""
    about = pl.DataFrame(
        [(site.id, site.name, site.timezone, site.step_minutes) for site in sites],
        {"site_id": pl.String, "name": pl.String, "timezone": pl.String, "step_minutes": pl.Int32},
        orient="row",
    )
    wanted = about.with_columns(current_from=pl.Series(current_from))
    plans, forecasts, intraday = _current_rows(workspace, wanted, _reach(fleet))
    documents = about.join(_series(plans, "plan", ["currency"], [*ORDERS, *EXPECTED, *MONEY]), "site_id", "left")
    for target in TARGETS:
        series = _series(forecasts.filter(target=target), target, ["model", "model_version"], FORECAST_VALUES)
        corrected = _series(intraday.filter(target=target), f"intraday_{target}", [], FORECAST_VALUES)
        documents = documents.join(series, "site_id", "left").join(corrected, "site_id", "left")
    document = pl.struct(
        pl.lit(FORMAT).alias("format"),
        *about.columns,
        pl.lit(fleet.simulated).alias("simulated"),
        "plan",
        pl.struct(TARGETS).alias("forecast"),
        pl.struct(pl.col(f"intraday_{target}").alias(target) for target in TARGETS).alias("intraday_forecast"),
    )
    devices = dict(
        plans.filter(pl.col("devices").count().over("site_id") > 0).group_by("site_id").agg("devices").rows()
    )
    for site_id, text in documents.select("site_id", document.struct.json_encode().alias("json")).iter_rows():
        yield site_id, _with_devices(text, devices[site_id]) if site_id in devices else text


def _with_devices(text: str, packed: list[str | None]) -> str:
    """The document with each flexible load's `kind` and lists in its plan, by name."""
    document, devices = json.loads(text), {}
    for name, columns in unpack_devices(packed).items():
        kind = next(filter(None, reversed(columns.pop("kind"))))
        lists = {"power_kw": columns["power_kw"], "order_kw": [None] * len(packed)} | columns
        devices[name] = {"kind": kind} | {
            key: [round(value, 3) if isinstance(value, float) else value for value in values]
            for key, values in lists.items()
        }
    document["plan"]["devices"] = devices
    return json.dumps(document, separators=(",", ":"), ensure_ascii=False)


def _current_rows(workspace: Workspace, wanted: pl.DataFrame, reach: timedelta) -> tuple[pl.DataFrame, ...]:
    """The newest plan, forecast and intraday forecast for each step, from that of the site's last issue on.

    An older issue may be on a step that the site had then: it is left out.
    """
    query = """SELECT site_id, issued_at, time, sites.step_minutes, fallback, {columns},
            (epoch(time)::BIGINT // 60 - grid_offset_minutes) // sites.step_minutes AS step
        FROM {table} AS results JOIN wanted USING (site_id) JOIN site_rows AS sites USING (site_id)
        WHERE NOT superseded AND issued_at >= $1 AND time > $2
            AND time + to_minutes(sites.step_minutes) > current_from"""
    earliest = min(wanted["current_from"])
    parameters = [earliest - reach, earliest - timedelta(hours=1)]
    plan_columns = ", ".join(["currency", "breach", "devices", *ORDERS, *EXPECTED, *MONEY])
    forecast_columns = ", ".join(["target", "model", "model_version", *FORECAST_VALUES])
    on_its_step = " AND results.{} = sites.step_minutes".format
    corrections = "(SELECT *, false AS superseded, NULL AS fallback FROM intraday_forecast_rows)"
    with read_connection(workspace) as db:
        db.register("wanted", wanted.select("site_id", "current_from"))
        plans = frame(
            db, query.format(columns=plan_columns, table="schedule_rows") + on_its_step("step_minutes"), parameters
        )
        forecasts, intraday = (
            frame(db, query.format(columns=columns, table=table) + on_its_step("interval_minutes"), parameters)
            for columns, table in (
                (forecast_columns, "forecast_rows"),
                (", ".join(["target", *FORECAST_VALUES]), corrections),
            )
        )
    return _newest(plans, "site_id"), _newest(forecasts, "site_id", "target"), intraday.drop("fallback").sort("time")


def _newest(rows: pl.DataFrame, *series: str) -> pl.DataFrame:
    return rows.filter(pl.col("issued_at") == pl.col("issued_at").max().over(*series, "step")).sort("time")


def _series(rows: pl.DataFrame, name: str, labels: Sequence[str], values: Sequence[str]) -> pl.DataFrame:
    """One struct a site, with a list for each column. Its labels are those of the newest issue."""
    remarks = [column for column in ("fallback", "breach") if column in rows]
    times = rows.select(pl.col("time").unique()).with_columns(text=_iso(pl.col("time")))
    rounded = [_rounded(column) for column in values if column != "mode"]
    return (
        rows.join(times, "time", maintain_order="left")
        .with_columns(rounded)
        .group_by("site_id")
        .agg(
            pl.col("issued_at").max(),
            (pl.col("time") + pl.duration(minutes="step_minutes")).max().alias("valid_until"),
            pl.col(labels).get(pl.col("issued_at").arg_max()),
            pl.col("text").alias("time"),
            *values,
            *remarks,
        )
        .with_columns(_iso(pl.col("issued_at", "valid_until")))
        .select("site_id", pl.struct(pl.exclude("site_id")).alias(name))
    )


def _rounded(column: str) -> pl.Expr:
    value = pl.col(column).round(5 if column in MONEY else 3)
    return pl.when(value == 0).then(0.0).otherwise(value).alias(column)  # never -0.0


def _iso(times: pl.Expr) -> pl.Expr:
    return times.dt.to_string("%Y-%m-%dT%H:%M:%SZ")
