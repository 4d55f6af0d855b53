"""The forecast for the rest of the day, as the latest readings correct it. Re-plans are made on the same correction."""

from datetime import timedelta

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats, reindex, to_array
from sunplan.core.time_grid import DAY, local_day, midnight
from sunplan.curtailment import curtailed_steps
from sunplan.dispatch.corrected_forecast import corrected_forecast
from sunplan.dispatch.scenarios import CORRECTION_HOURS
from sunplan.history.measured import measured
from sunplan.history.snapshot import History, Snapshot
from sunplan.schemas.base import TARGETS, Target
from sunplan.schemas.columns import FORECAST_VALUES
from sunplan.schemas.tables import INTRADAY_FORECASTS, UTC_TIME, empty

_DECIMALS = 3  # whole watts, which take a fraction of the space to store


def intraday_forecast(snapshot: Snapshot, forecasts: pl.DataFrame) -> pl.DataFrame:
    """Rows of `INTRADAY_FORECASTS`, from the step that holds `snapshot.as_of` until local midnight.

    `forecasts` are the latest stored rows. A series without a reading in the last `CORRECTION_HOURS` gets no rows.
    """
    now, timezone = snapshot.as_of, snapshot.time_grid.timezone
    ahead = snapshot.time_grid.between(now, midnight(local_day(now, timezone) + DAY, timezone))
    reach = ahead.between(ahead.start - timedelta(hours=CORRECTION_HOURS), ahead.end)
    ids, frames = pl.Series([site.id for site in snapshot.sites]), [empty(INTRADAY_FORECASTS)]
    readings = correcting_readings(snapshot)
    for target in TARGETS:
        seen_kw = reindex(readings[target], snapshot.time_grid, reach)
        if not (is_read := np.asarray(~np.isnan(seen_kw).all(axis=1))).any():
            continue
        issued_kw = to_array(forecasts.filter(target=target), FORECAST_VALUES, snapshot.sites, reach)
        power_kw = corrected_forecast(issued_kw, seen_kw, reach.span(ahead), reach.hours, target)
        rows, steps = np.nonzero(is_read[:, None] & np.isfinite(power_kw).all(axis=1))
        values = dict(zip(FORECAST_VALUES, power_kw[rows, :, steps].T.round(_DECIMALS), strict=True))
        frames.append(
            pl.DataFrame({"site_id": ids.gather(rows), "time": ahead.times.gather(steps), **values}).with_columns(
                target=pl.lit(target),
                issued_at=pl.lit(now, UTC_TIME),
                interval_minutes=pl.lit(ahead.step_minutes, pl.Int32),
            )
        )
    return pl.concat(frames, how="diagonal")


def correcting_readings(facts: Snapshot | History) -> dict[Target, Floats]:
    """By target, the readings that may correct a forecast, (sites, steps). Curtailed PV says nothing of the sky."""
    readings = measured(facts.meter, facts.sites, facts.time_grid)
    return readings | {"pv": np.where(curtailed_steps(facts), np.nan, readings["pv"])}
