"""Storing and reading what comes with an issue of forecasts: its totals, and its calibration for the next issue."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

import polars as pl

from sunplan.forecast.fleet_totals import first_fleet_calibration
from sunplan.forecast.track_record import COMPARED_COLUMNS, newest_within
from sunplan.store.connection import Database, among, frame, mark_changed

# After a longer pause, a calibration says nothing about the season and starts afresh.
_CALIBRATION_LASTS = timedelta(days=60)
_VIEWS = {"daily_forecast_rows": "daily_forecasts", "fleet_forecast_rows": "fleet_forecasts"}


def read_calibration(db: Database, site_ids: Sequence[str], as_of: datetime) -> pl.DataFrame:
    """The calibration that each site's last issue before `as_of` left."""
    return _last_before(db, "calibration_rows", among("site_id", site_ids), "PARTITION BY site_id", as_of)


def read_fleet_calibration(db: Database, as_of: datetime) -> pl.DataFrame:
    """The calibration that the fleet's last issue before `as_of` left, or else the first."""
    stored = _last_before(db, "fleet_calibration_rows", "true", "", as_of)
    return first_fleet_calibration() if stored.is_empty() else stored


def _last_before(db: Database, table: str, whose: str, window: str, as_of: datetime) -> pl.DataFrame:
    return frame(
        db,
        f"""SELECT * EXCLUDE (issued_at) FROM {table} WHERE {whose} AND issued_at >= ? AND issued_at < ?
        QUALIFY issued_at = max(issued_at) OVER ({window}) ORDER BY ALL""",
        [as_of - _CALIBRATION_LASTS, as_of],
    )


def read_published(db: Database, periods: pl.DataFrame, as_of: datetime) -> pl.DataFrame:
    """For each lead time, the newest forecasts from before `as_of` within the `start` and `end` of each series."""
    db.register("periods", periods)
    rows = frame(
        db,
        f"""SELECT {", ".join(COMPARED_COLUMNS)} FROM forecast_rows JOIN periods USING (site_id, target)
        WHERE NOT superseded AND {among("site_id", periods["site_id"].unique())}
            AND time >= ? AND time < ? AND issued_at < ? AND time >= periods.start""",
        [periods["start"].min(), periods["end"].max(), as_of],
    )
    return newest_within(rows, periods)


def latest_totals(db: Database, site_ids: Sequence[str], first: date, last: date, as_of: datetime) -> pl.DataFrame:
    """The sites' newest rows of `DAILY_FORECASTS` as of a moment, for the days from `first` to `last`."""
    return frame(
        db,
        f"""FROM daily_forecast_rows WHERE {among("site_id", site_ids)} AND day BETWEEN ? AND ? AND issued_at <= ?
        QUALIFY issued_at = max(issued_at) OVER (PARTITION BY site_id, day) ORDER BY site_id, target, day""",
        [first, last, as_of],
    )


def store_issue(db: Database, table: str, rows: pl.DataFrame, *, repeats: bool) -> None:
    """Store the rows of one issue time, in place of any that their sites, or the fleet, have for that time.

    An identical rerun changes nothing. Without `repeats`, nor do rows that equal those of the issue before.
    """
    if rows.is_empty():
        return
    issued_at, whose, window = rows["issued_at"][0], "true", ""
    if "site_id" in rows:
        is_of_fleet = rows["site_id"].has_nulls()
        whose = "site_id IS NULL" if is_of_fleet else among("site_id", rows["site_id"].unique())
        window = "PARTITION BY site_id"
    stored = frame(
        db,
        f"""SELECT {", ".join(rows.columns)} FROM {table} WHERE {whose} AND issued_at BETWEEN ? AND ?
        QUALIFY issued_at = max(issued_at) OVER ({window})""",
        [issued_at if repeats else issued_at - timedelta(days=1), issued_at],
    )
    content = pl.exclude("issued_at")
    if len(stored) == len(rows) and stored.select(content).sort(content).equals(rows.select(content).sort(content)):
        return
    db.register("issue", rows)
    db.execute(f"DELETE FROM {table} WHERE {whose} AND issued_at = ?", [issued_at])
    db.execute(f"INSERT INTO {table} BY NAME FROM issue")
    if table in _VIEWS:
        mark_changed(db, _VIEWS[table], "SELECT ?::TIMESTAMPTZ", issued_at)
