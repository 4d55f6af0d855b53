"""What the report reads once for the whole fleet. Time series are read in `windows`."""

from dataclasses import dataclass
from datetime import date, datetime

import polars as pl

from sunplan.core.time_grid import DAY, issue_moment, midnight
from sunplan.forecast.daily_scores import pooled_scores
from sunplan.publish.report.devices import ChartedDevice, charted_devices
from sunplan.publish.report.published import rows_of_days, view
from sunplan.publish.report.studies import Backtest, Sizings, latest_backtest, latest_sizings
from sunplan.publish.report.tables import TARGET_NAMES, figure
from sunplan.publish.report.totals import Totals
from sunplan.publish.report.windows import SCORED_DAYS
from sunplan.schemas.base import TARGETS
from sunplan.schemas.fleet import Fleet
from sunplan.store.status import SiteStatus, site_status
from sunplan.workspace import Workspace

SAVINGS_DAYS = 30
SAVINGS = ("saving", "saving_over_self_consumption")


@dataclass(frozen=True)
class Accuracy:
    """The scores of one target's forecasts over the last `SCORED_DAYS`, as in the view `forecast_accuracy`."""

    target: str
    steps: int
    mae_kw: float
    coverage_80: float | None  # per cent
    skill: float | None


@dataclass(frozen=True)
class Facts:
    """Everything but time series that the report on `day` shows. Each mapping is by site id."""

    fleet: Fleet
    day: date
    now: datetime
    is_over: bool  # the day has ended at every site; `status` is then that of its issue time
    status: dict[str, SiteStatus]
    savings: dict[str, dict[str, list]]  # by site, a list for each column
    accuracy: dict[str, list[Accuracy]]
    drifting: dict[str, list[str]]  # by site, a sentence for each target that drifts
    quarantined: dict[str, int]  # by site, the number of rows
    backtest: Backtest
    sizings: Sizings
    totals: Totals
    devices: dict[str, list[ChartedDevice]]  # by site id


def read_facts(workspace: Workspace, day: date, now: datetime) -> Facts:
    """Read the `Facts` from the published views and the warehouse."""
    fleet = workspace.fleet()
    is_over = all(midnight(day + DAY, zone) <= now for zone in {site.timezone for site in fleet.sites})
    as_of = max(issue_moment(site, day) for site in fleet.sites) if is_over else now
    quarantined = view(workspace, "quarantine").group_by("site_id").len().collect(engine="streaming")
    return Facts(
        fleet=fleet,
        day=day,
        now=now,
        is_over=is_over,
        status={status.site_id: status for status in site_status(workspace, as_of, fallbacks=False)},
        savings=_savings(workspace, day),
        accuracy=_accuracy(workspace, day),
        drifting=_drifting(workspace, day),
        quarantined=dict(quarantined.iter_rows()),
        backtest=latest_backtest(workspace),
        sizings=latest_sizings(workspace),
        totals=Totals.read(workspace, fleet, day),
        devices=charted_devices(workspace, fleet.sites, day),
    )


def _accuracy(workspace: Workspace, day: date) -> dict[str, list[Accuracy]]:
    scores = pooled_scores(rows_of_days(workspace, "forecast_scores", day - (SCORED_DAYS - 1) * DAY, day))
    by_site = scores.sort(pl.col("target").cast(pl.Enum(TARGETS))).rows_by_key("site_id", named=True)
    return {site_id: [Accuracy(**row) for row in rows] for site_id, rows in by_site.items()}


def _savings(workspace: Workspace, day: date) -> dict[str, dict[str, list]]:
    """Each site's recent savings, as they count in a total. Only the days in its last currency are kept."""
    rows = view(workspace, "savings").filter(pl.col("day").is_between(day - SAVINGS_DAYS * DAY, day, "right"))
    rows = rows.sort("day").filter(pl.col("currency") == pl.col("currency").last().over("site_id"))
    by_site = rows.group_by("site_id").agg(
        pl.col("day").cast(pl.String),
        "complete",
        *(pl.col(f"counted_{name}").alias(name) for name in SAVINGS),
        pl.col("currency", "basis").unique(),
        by_devices=pl.when(pl.col("saving_by_devices").count() > 0).then(pl.col("saving_by_devices").sum()),
    )
    return by_site.collect().rows_by_key("site_id", named=True, unique=True)


def _drifting(workspace: Workspace, day: date) -> dict[str, list[str]]:
    rows = view(workspace, "forecast_drift").filter("drifting", pl.col("day").is_between(day - SCORED_DAYS * DAY, day))
    texts: dict[str, list[str]] = {}
    for row in rows.collect().iter_rows(named=True):
        recent, usual = (figure(row[f"{name}_mae_kw"], 2, "kW") for name in ("recent", "usual"))
        text = f"{TARGET_NAMES[row['target']]} forecasts missed by {recent} in the last week; usual is {usual}."
        texts.setdefault(row["site_id"], []).append(text)
    return texts
