"""Keeping the daily scores of the stored forecasts up to date. The view `forecast_accuracy` shows them."""

import itertools
import logging
import time
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from sunplan.core.time_grid import DAY, TimeGrid, local_day, midnight
from sunplan.curtailment import find_curtailed
from sunplan.errors import FleetError, InputError
from sunplan.forecast.daily_scores import daily_scores, first_reading_needed
from sunplan.history.measured import measured
from sunplan.schemas.columns import FORECAST_VALUES
from sunplan.schemas.fleet import Site
from sunplan.schemas.outcomes import LEAD_ACCURACY_COLUMNS
from sunplan.store.connection import Database, among, frame, mark_changed
from sunplan.store.history import read_meter, read_prices
from sunplan.store.score_queue import SCORE_TABLES, dequeue, has_queued_steps
from sunplan.store.warehouse import transaction
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

# A batch has one transaction, so these keep the hold on the warehouse short.
_SITES_AT_ONCE, _SITE_STEPS_AT_ONCE = 1000, 300_000
_BATCHES_BETWEEN_PROGRESS = 20
_PAUSE_SECONDS = 0.02  # between batches, so that a process that waits for the warehouse gets it


class _Batch(NamedTuple):
    """Sites that share a time grid, and the local days on which to score them."""

    sites: list[Site]
    first_day: date
    last_day: date


def update_scores(workspace: Workspace) -> None:
    """Score the days in the queue of `score_queue`. While the fleet file is broken, they stay in it."""
    for number in itertools.count(1):
        with transaction(workspace) as db:
            try:
                sites = workspace.fleet().sites
            except (FleetError, InputError):
                return
            if batch := _next_batch(db, sites):
                _score(db, batch.sites, batch.first_day, batch.last_day)
            if batch is None or not has_queued_steps(db):
                return
        if number % _BATCHES_BETWEEN_PROGRESS == 0:
            log.info("Scoring past forecasts: reached %s", batch.last_day)
        time.sleep(_PAUSE_SECONDS)


def _next_batch(db: Database, fleet_sites: Sequence[Site]) -> _Batch | None:
    """The batch that starts with the earliest day in the queue; None if the queue is empty."""
    by_id = {site.id: site for site in fleet_sites}
    # A site is queued again if it returns to the fleet.
    db.register("fleet", pl.DataFrame({"site_id": list(by_id)}))
    db.execute("DELETE FROM unscored_periods WHERE site_id NOT IN (FROM fleet)")
    queued = frame(db, "FROM unscored_periods ORDER BY first_time, site_id")
    if queued.is_empty():
        return None
    earliest = by_id[queued["site_id"][0]]
    first_day = local_day(queued["first_time"][0], earliest.timezone)
    alike = [
        site.id
        for site in fleet_sites
        if (site.timezone, site.step_minutes) == (earliest.timezone, earliest.step_minutes)
    ]
    due = queued.filter(
        pl.col("site_id").is_in(alike), pl.col("first_time") < midnight(first_day + DAY, earliest.timezone)
    )
    site_ids = due["site_id"].unique().sort()[:_SITES_AT_ONCE].to_list()
    last_time = due.filter(pl.col("site_id").is_in(site_ids)).select(pl.max("last_time")).item()
    most_days = max(_SITE_STEPS_AT_ONCE * earliest.step_minutes // (1440 * len(site_ids)), 1)
    last_day = min(local_day(last_time, earliest.timezone), first_day + (most_days - 1) * DAY)
    return _Batch([by_id[site_id] for site_id in site_ids], first_day, last_day)


def _score(db: Database, sites: Sequence[Site], first_day: date, last_day: date) -> None:
    """Replace the sites' scores on these days, and take the days off the queue."""
    site_ids, time_grid = [site.id for site in sites], TimeGrid.of_days(sites[0], first_day, last_day)
    scores = _scores_of(db, sites, time_grid)
    for view, table in SCORE_TABLES.items():
        stored = f"FROM {table} WHERE {among('site_id', site_ids)} AND day BETWEEN ? AND ?"
        mark_changed(db, view, f"SELECT day {stored}", first_day, last_day)
        db.execute(f"DELETE {stored}", [first_day, last_day])
        if scores[view]:
            db.register("scores", _once_a_day(scores[view]))
            db.execute(f"INSERT INTO {table} BY NAME FROM scores")
            mark_changed(db, view, "SELECT day FROM scores")
    dequeue(db, site_ids, time_grid.end)


def _once_a_day(scores: list[pl.DataFrame]) -> pl.DataFrame:
    """The scores in one frame. A day that was forecast at two steps keeps those with the most steps."""
    if len(rows := pl.concat(scores)) == len(scores[0]):
        return rows
    keys = [name for name in ("site_id", "target", "day", "lead_days") if name in rows]
    return rows.sort(*keys, "steps", "mae_kw").unique(keys, keep="last", maintain_order=True)


def _scores_of(db: Database, sites: Sequence[Site], time_grid: TimeGrid) -> dict[str, list[pl.DataFrame]]:
    """By view, the scores of the days in `time_grid`. Each forecast is scored at the step that it was made for."""
    scores: dict[str, list[pl.DataFrame]] = {view: [] for view in SCORE_TABLES}
    for (minutes,), forecasts in (
        _forecasts_read(db, sites, time_grid).partition_by("interval_minutes", as_dict=True).items()
    ):
        first_issue, last = forecasts.select(pl.min("issued_at"), pl.max("time")).row(0)
        first_day = local_day(first_reading_needed(sites, min(first_issue, time_grid.start)), time_grid.timezone)
        at_step = sites[0].model_copy(update={"step_minutes": minutes})
        meter_grid = TimeGrid.of_days(at_step, first_day, local_day(last, time_grid.timezone))
        # A forecast from before a change of time zone may lie between the steps.
        forecasts = forecasts.filter((pl.col("time").dt.epoch("s") - int(meter_grid.seconds[0])) % (60 * minutes) == 0)
        metered_batteries = set(frame(db, "FROM metered_batteries")["site_id"])
        meter = read_meter(db, sites, meter_grid)
        actual_kw = measured(meter, sites, meter_grid, metered_batteries)
        # The forecast is of what the roof could give, which a curtailed reading does not show.
        spot = {key: prices.price_per_mwh for key, prices in read_prices(db, sites, meter_grid).items()}
        actual_kw["pv"] = np.where(find_curtailed(meter, sites, meter_grid, spot), np.nan, actual_kw["pv"])
        by_lead = {
            lead_days: daily_scores(rows, actual_kw, sites, meter_grid)
            for (lead_days,), rows in forecasts.partition_by("lead_days", as_dict=True).items()
        }
        for lead_days, rows in by_lead.items():
            scores["forecast_accuracy_by_lead"].append(
                rows.with_columns(lead_days=pl.lit(lead_days, pl.Int32)).select(*LEAD_ACCURACY_COLUMNS)
            )
        if by_lead.keys() - {0, 1}:
            issued = forecasts.filter(pl.col("lead_days") > 0)
            scores["forecast_scores"].append(daily_scores(issued, actual_kw, sites, meter_grid))
        elif 1 in by_lead:
            scores["forecast_scores"].append(by_lead[1])
    return scores


def _forecasts_read(db: Database, sites: Sequence[Site], time_grid: TimeGrid) -> pl.DataFrame:
    """The forecasts in `time_grid` up to the last day that has a reading. Intraday ones have lead 0."""
    site_ids = [site.id for site in sites]
    within = f"time >= $1 AND time < $2 AND {among('site_id', site_ids)}"
    last_reading = frame(
        db, f"SELECT max(time) FROM meter_rows WHERE {within}", [time_grid.start, time_grid.end]
    ).item()
    if last_reading is None:
        return pl.DataFrame(schema={"interval_minutes": pl.Int32})
    end = midnight(local_day(last_reading, time_grid.timezone) + DAY, time_grid.timezone)
    db.register("scored_sites", pl.DataFrame({"site_id": site_ids}).with_row_index("row"))
    columns = f"row, target, time, interval_minutes, {', '.join(FORECAST_VALUES)}"
    # A correction that was made during its step has seen no reading of that step.
    return frame(
        db,
        f"""SELECT {columns}, issued_at, lead_days, model, model_version, fallback
        FROM forecasts JOIN scored_sites USING (site_id) WHERE {within}
        UNION ALL SELECT {columns}, least(issued_at, time), 0, NULL, NULL, NULL
        FROM intraday_forecasts JOIN scored_sites USING (site_id) WHERE {within}""",
        [time_grid.start, end],
    )
