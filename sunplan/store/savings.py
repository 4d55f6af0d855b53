"""Finding the days whose plans are not settled yet, and storing their settlements."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from sunplan.core.time_grid import TimeGrid
from sunplan.schemas.fleet import Site
from sunplan.store.archive import ISSUED_IN_TIME
from sunplan.store.connection import frame
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace

# How far imports and plans have got, and a digest of what can change any day at all: setups and undone imports.
_PROGRESS = """SELECT
    (SELECT coalesce(max(import_id), 0) FROM imports) AS import_id,
    (SELECT coalesce(max(stored_at), 'epoch') FROM schedule_rows) AS stored_at,
    hash((SELECT count(undone_at) FROM imports), (SELECT sum(hash(site_id, valid_from, settings)) FROM setup_rows))
        AS context"""

_FIRST_TOUCHED = """SELECT date_trunc('day', min(time)) FROM (
    SELECT time FROM meter_rows WHERE import_id > $import_id
    UNION ALL SELECT time FROM device_rows WHERE import_id > $import_id
    UNION ALL SELECT arrival FROM stay_rows WHERE import_id > $import_id
    UNION ALL SELECT time FROM price_rows WHERE import_id > $import_id
    UNION ALL SELECT time FROM schedule_rows WHERE stored_at > $stored_at
)"""

_UNSETTLED = """
WITH plans AS (
    SELECT site_id, {day} AS day, count(*) AS steps, max(stored_at) AS stored_at FROM schedule_rows
    WHERE time >= $since GROUP BY ALL
),
readings AS (
    SELECT site_id, {day} AS day, sum(import_id) AS imports FROM (
        SELECT site_id, time, import_id FROM meter_rows
        UNION ALL SELECT site_id, time, import_id FROM device_rows
        UNION ALL SELECT site_id, arrival, import_id FROM stay_rows
    ) WHERE time >= $since GROUP BY ALL
),
prices AS (SELECT {day} AS day, sum(import_id) AS imports FROM price_rows WHERE time >= $since GROUP BY ALL),
setups AS (SELECT site_id, sum(hash(valid_from, settings)) AS setups FROM setup_rows GROUP BY ALL),
inputs AS (
    SELECT site_id, day, hash(steps, stored_at, readings.imports, prices.imports, setups) AS fingerprint
    FROM plans JOIN readings USING (site_id, day) JOIN setups USING (site_id) LEFT JOIN prices USING (day)
),
-- Plans on a step that the site no longer has cannot be settled again, so their days stay as they are.
former_steps AS (
    SELECT site_id, max({day}) AS last_day FROM schedule_rows AS plans JOIN site_rows AS sites USING (site_id)
    WHERE time >= $since::TIMESTAMPTZ - INTERVAL 2 DAYS AND plans.step_minutes <> sites.step_minutes AND NOT superseded
    GROUP BY ALL
),
compared AS (
    SELECT site_id, day, inputs.fingerprint, inputs.fingerprint IS DISTINCT FROM settled.fingerprint AS changed
    FROM inputs FULL JOIN (FROM settled_inputs WHERE day >= $since::DATE) AS settled USING (site_id, day)
    LEFT JOIN former_steps USING (site_id)
    WHERE last_day IS NULL OR day > last_day + 1
)
SELECT site_id, day, fingerprint FROM compared QUALIFY day >= min(day) FILTER (changed) OVER (PARTITION BY site_id)
""".format(day="DATE '1970-01-01' + floor(epoch(time) / 86400)::INTEGER")


def unsettled_days(workspace: Workspace) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each site's UTC days, with a fingerprint, from the first whose inputs changed: later ones build on it.

    Only days that were touched since `mark_settled` are looked at. The second frame is for the next call of that.
    """
    with read_connection(workspace) as db:
        progress, before = frame(db, _PROGRESS), frame(db, "FROM settled_until")
        since = frame(db, "SELECT date_trunc('day', min(time)) FROM schedule_rows").item()
        if since and before["context"].equals(progress["context"]):
            touched = frame(db, _FIRST_TOUCHED, before.drop("context").row(0, named=True)).item()
            since = touched and max(touched, since)
        return frame(db, _UNSETTLED, {"since": since}), progress


def mark_settled(workspace: Workspace, progress: pl.DataFrame) -> None:
    """Note how far imports and plans had got at `unsettled_days`, so that the next look starts there."""
    with transaction(workspace) as db:
        db.register("progress", progress)
        db.execute("DELETE FROM settled_until; INSERT INTO settled_until BY NAME FROM progress")


def plans_in_force(
    workspace: Workspace, sites: Sequence[Site], time_grid: TimeGrid, columns: Sequence[str]
) -> pl.DataFrame:
    """For each step, the newest plan that was issued in time for most of it."""
    with read_connection(workspace) as db:
        return frame(
            db,
            f"""SELECT site_id, time, {", ".join(columns)} FROM schedules
            WHERE site_id IN (SELECT unnest(?::VARCHAR[])) AND time >= ? AND time < ? AND step_minutes = ?
                AND {ISSUED_IN_TIME}
            QUALIFY issued_at = max(issued_at) OVER (PARTITION BY site_id, time)""",
            [[site.id for site in sites], time_grid.start, time_grid.end, time_grid.step_minutes],
        )


def last_settlements(workspace: Workspace, sites: Sequence[Site], before: date) -> pl.DataFrame:
    """Each site's last settlement before a day, which holds the states that carry over."""
    with read_connection(workspace) as db:
        return frame(
            db,
            """FROM settlement_rows WHERE site_id IN (SELECT unnest(?::VARCHAR[])) AND day < ?
            QUALIFY day = max(day) OVER (PARTITION BY site_id)""",
            [[site.id for site in sites], before],
        )


def store_settlements(
    workspace: Workspace, sites: Sequence[Site], first: date, rows: pl.DataFrame, inputs: pl.DataFrame
) -> None:
    """Replace the sites' settlements from `first` on. `inputs` are the `unsettled_days` that this deals with."""
    with transaction(workspace) as db:
        db.register("settled", rows)
        db.register("inputs", inputs)
        db.execute(
            "DELETE FROM settlement_rows WHERE site_id IN (SELECT unnest(?::VARCHAR[])) AND day >= ?",
            [[site.id for site in sites], first],
        )
        db.execute("INSERT INTO settlement_rows BY NAME FROM settled")
        db.execute("DELETE FROM settled_inputs WHERE (site_id, day) IN (SELECT (site_id, day) FROM inputs)")
        db.execute("INSERT INTO settled_inputs BY NAME FROM inputs WHERE fingerprint IS NOT NULL")
