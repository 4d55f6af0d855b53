"""The queue of forecast steps whose scores are out of date.

Whatever changes forecasts, readings or sites adds to it in the same transaction, and `store.scores` works it off.
"""

from collections.abc import Collection
from datetime import datetime

from sunplan.store.connection import Database, among, count, scalar

SCORE_TABLES = {"forecast_scores": "forecast_score_rows", "forecast_accuracy_by_lead": "lead_score_rows"}  # by view


def queue_issues(db: Database, issues: str) -> None:
    """Queue the steps of forecast issues, in all their revisions. The table `issues` has site ids and issue times."""
    _queue(
        db,
        f"""site_id IN (SELECT site_id FROM {issues})
        AND issued_at BETWEEN (SELECT min(issued_at) FROM {issues}) AND (SELECT max(issued_at) FROM {issues})""",
    )


def queue_readings(db: Database, readings: str) -> None:
    """Queue the steps that readings bear on, as actual values or as persistence. `readings` is a table or subquery."""
    if scalar(db, "SELECT 1 FROM forecast_rows LIMIT 1") is None:
        return
    [(first, last)] = db.execute(f"SELECT epoch(min(time)), epoch(max(time)) FROM {readings}").fetchall()
    _queue(
        db,
        f"""site_id IN (SELECT site_id FROM {readings}) AND time >= to_timestamp(?)
        AND epoch(least(time, issued_at)) - 60 * meter_delay_minutes <= ? + 2 * 86400""",
        first,
        last,
    )


def queue_sites(db: Database, site_ids: Collection[str]) -> None:
    """Queue all steps of these sites, with a margin for the days that a former time zone had at either end."""
    if site_ids:
        _queue(db, among("site_id", site_ids), margin_days=2)


def add_metered_batteries(db: Database, readings: str) -> None:
    """Record the batteries that `readings` meter for the first time. That changes their sites' past net load."""
    new = db.execute(
        f"SELECT site_id FROM {readings} WHERE battery_kw IS NOT NULL EXCEPT FROM metered_batteries"
    ).fetchall()
    if site_ids := [site_id for (site_id,) in new]:
        db.execute("INSERT INTO metered_batteries SELECT unnest(?)", [site_ids])
        queue_sites(db, site_ids)


def drop_unmetered_batteries(db: Database) -> None:
    """Forget the batteries whose only readings were removed. That changes their sites' past net load."""
    gone = db.execute(
        """DELETE FROM metered_batteries
        WHERE site_id NOT IN (SELECT site_id FROM meter_rows WHERE on_grid AND battery_kw IS NOT NULL)
        RETURNING site_id"""
    ).fetchall()
    queue_sites(db, [site_id for (site_id,) in gone])


def has_queued_steps(db: Database) -> bool:
    """Whether any score is out of date."""
    return count(db, "SELECT count(*) FROM unscored_periods") > 0


def dequeue(db: Database, site_ids: Collection[str], end: datetime) -> None:
    """Take the steps of these sites before `end` off the queue."""
    of_sites = among("site_id", site_ids)
    db.execute(f"DELETE FROM unscored_periods WHERE {of_sites} AND last_time < ?", [end])
    db.execute(f"UPDATE unscored_periods SET first_time = $1 WHERE {of_sites} AND first_time < $1", [end])


def _queue(db: Database, condition: str, *parameters: object, margin_days: int = 0) -> None:
    db.execute(
        f"""INSERT INTO unscored_periods
        SELECT site_id, min(time) - to_days({margin_days}), max(time) + to_days({margin_days})
        FROM forecast_rows JOIN site_rows USING (site_id) WHERE {condition} GROUP BY site_id""",
        parameters,
    )
