"""A backtest's forecast errors by lead time, from the correction within the day to the horizon's last day."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from sunplan.core.arrays import reindex, to_array
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.dispatch.corrected_forecast import corrected_forecast
from sunplan.dispatch.intraday import correcting_readings
from sunplan.dispatch.scenarios import CORRECTION_HOURS
from sunplan.evaluate.backtest import score_forecasts
from sunplan.history.snapshot import History
from sunplan.schemas.columns import FORECAST_VALUES

_HOUR = timedelta(hours=1)


def score_leads(history: History, first: date, last: date, model: str, forecasts: pl.DataFrame) -> pl.DataFrame:
    """`score_forecasts` for each lead time of a shard's issues, and at lead 0 for hourly corrections within the day."""
    by_lead = {0: hourly_corrections(history, first, last, forecasts.filter(lead_days=1))}
    by_lead |= {lead: rows for (lead,), rows in forecasts.sort("lead_days").group_by("lead_days", maintain_order=True)}
    return pl.concat(
        score_forecasts(history, first, last, model, rows).with_columns(lead_days=pl.lit(lead, pl.Int32))
        for lead, rows in by_lead.items()
    )


def hourly_corrections(history: History, first: date, last: date, day_ahead: pl.DataFrame) -> pl.DataFrame:
    """The day-ahead rows with the values that re-plans on every hour would have left in `intraday_forecasts`."""
    period = TimeGrid.of_days(history.sites[0], first, last)
    reach = period.between(period.start - CORRECTION_HOURS * _HOUR, period.end + DAY)
    per_hour, ids = _HOUR // period.step, [site.id for site in history.sites]
    before, hours = CORRECTION_HOURS * per_hour, -(-len(period) // per_hour)
    windows = per_hour * np.arange(hours)[:, None] + np.arange(before + per_hour)  # (hours, steps)
    rows = day_ahead.filter(pl.col("time").is_between(period.start, period.end, "left"))
    frames = [rows.clear()]
    for target, truth_kw in correcting_readings(history).items():
        if (own := rows.filter(target=target)).is_empty():
            continue
        issued_kw = to_array(own, FORECAST_VALUES, history.sites, reach)
        seen_kw, power_kw = reindex(truth_kw, history.time_grid, reach), []
        for row, site in enumerate(history.sites):
            has_arrived = np.arange(before + per_hour) < before + (-site.meter_delay // period.step)
            corrected = corrected_forecast(
                issued_kw[row][:, windows].swapaxes(0, 1),
                np.where(has_arrived, seen_kw[row, windows], np.nan),
                slice(before, before + per_hour),
                period.hours,
                target,
            )
            power_kw.append(corrected.swapaxes(1, 2).reshape(-1, len(FORECAST_VALUES)))
        site_of_row = own["site_id"].cast(pl.Enum(ids)).to_physical().to_numpy()
        values = np.array(power_kw)[site_of_row, period.indices(own["time"])]
        frames.append(own.with_columns(pl.DataFrame(values, FORECAST_VALUES, orient="row")))
    return pl.concat(frames)
