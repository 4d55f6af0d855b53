"""Storing the forecasts that re-plans correct within the day."""

import polars as pl

from sunplan.store.connection import Database, among, mark_changed


def store_intraday(db: Database, rows: pl.DataFrame) -> None:
    """Store one re-plan's rows of `INTRADAY_FORECASTS`. Each step keeps only its newest correction."""
    if rows.is_empty():
        return
    issued_at, start, last = rows.select(pl.first("issued_at"), pl.min("time").alias("start"), pl.max("time")).row(0)
    same_steps = f"{among('site_id', rows['site_id'].unique())} AND time BETWEEN $1 AND $2"
    db.register("corrected", rows)
    db.execute(f"DELETE FROM intraday_forecast_rows WHERE {same_steps} AND issued_at <= $3", [start, last, issued_at])
    db.execute(
        f"""INSERT INTO intraday_forecast_rows BY NAME
        FROM corrected ANTI JOIN (FROM intraday_forecast_rows WHERE {same_steps}) USING (site_id, target, time)""",
        [start, last],
    )
    mark_changed(db, "intraday_forecasts", "SELECT unnest([?, ?]::TIMESTAMPTZ[])", start, last)
    # Only a re-plan as of a past time meets readings. Otherwise their arrival queues the steps.
    db.execute(
        f"INSERT INTO unscored_periods SELECT site_id, $1, $2 FROM meter_rows WHERE {same_steps} GROUP BY site_id",
        [start, last],
    )
