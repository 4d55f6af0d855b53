"""Scoring issued forecasts against the meter, by site, target and local day."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.forecast.metrics import ForecastErrors, skill_score
from sunplan.schemas.base import TARGETS, Target
from sunplan.schemas.columns import FORECAST_VALUES
from sunplan.schemas.fleet import Site

_SERIES = ("row", "target")


def first_reading_needed(sites: Sequence[Site], first_issue: datetime) -> datetime:
    """The time from which `daily_scores` needs readings, since persistence repeats those before an issue."""
    return first_issue - max(site.meter_delay for site in sites) - 2 * DAY


def daily_scores(
    forecasts: pl.DataFrame, actual_kw: Mapping[Target, Floats], sites: Sequence[Site], time_grid: TimeGrid
) -> pl.DataFrame:
    """The rows of the view `forecast_scores`. Each step is scored by the newest forecast that was issued before it.

    Args:
        forecasts: Every issue for whole local days, at the grid's step. In place of `site_id` they have `row`, the
            site's place in `sites`.
        actual_kw: By target, the measured values, (sites, steps); NaN where there is no reading.
        sites: Sites that share `time_grid`.
        time_grid: It reaches from `first_reading_needed` to the end of the forecasts.
    """
    dated = forecasts.with_columns(
        pl.col("target").cast(pl.Enum(TARGETS)), day=pl.Series(time_grid.days[time_grid.indices(forecasts["time"])])
    )
    steps = _with_actuals(_in_force(dated), actual_kw, sites, time_grid)
    model_at_peak = pl.col("model", "model_version").sort_by("q95_kw", "time").last()
    days = (
        steps.with_row_index("step")
        .group_by(*_SERIES, "day")
        .agg("step", model_at_peak, pl.min("fallback"), steps=pl.len())
        .sort(*_SERIES, "day")
    )
    day_of_step = np.empty(len(steps), np.intp)
    day_of_step[days["step"].explode().to_numpy()] = np.repeat(np.arange(len(days)), days["steps"].to_numpy())
    return days.select(
        pl.Series("site_id", [site.id for site in sites]).gather(days["row"]),
        pl.col("target").cast(pl.String),
        *("day", "model", "model_version", "fallback", "steps"),
    ).hstack(_scores(steps, day_of_step))


def pooled_scores(scores: pl.DataFrame) -> pl.DataFrame:
    """For each site and target, `steps`, `mae_kw`, `coverage_80` and `skill` over all its days in `scores`."""

    def weighted(column: str, steps: str) -> pl.Expr:
        return (pl.col(column) * pl.col(steps)).sum() / pl.sum(steps)

    pooled = scores.group_by("site_id", "target").agg(
        pl.sum("steps"),
        weighted("mae_kw", "steps"),
        weighted("coverage_80", "coverage_steps"),
        weighted("skill_mae_kw", "skill_steps"),
        weighted("persistence_mae_kw", "skill_steps"),
    )
    skill = skill_score(pooled["skill_mae_kw"].to_numpy(), pooled["persistence_mae_kw"].to_numpy())
    return pooled.drop("skill_mae_kw", "persistence_mae_kw").with_columns(skill=skill).fill_nan(None)


def _in_force(forecasts: pl.DataFrame) -> pl.DataFrame:
    """For each step, the newest row that was issued before it."""
    timely = forecasts.filter(pl.col("issued_at") <= pl.col("time"))
    return timely.filter(pl.col("issued_at") == pl.max("issued_at").over(*_SERIES, "time"))


def _with_actuals(
    forecasts: pl.DataFrame, actual_kw: Mapping[Target, Floats], sites: Sequence[Site], time_grid: TimeGrid
) -> pl.DataFrame:
    """The rows that have a reading, with `actual_kw` and `persistence_kw`.

    Persistence is the same time on the latest day whose reading had arrived when the forecast was issued.
    """
    values = np.stack([actual_kw[target] for target in TARGETS])
    target, row = forecasts["target"].to_physical().to_numpy(), forecasts["row"].to_numpy()
    step = time_grid.indices(forecasts["time"])
    delay_seconds = np.array([(time_grid.step + site.meter_delay).total_seconds() for site in sites])
    lead_seconds = (forecasts["time"] - forecasts["issued_at"]).dt.total_microseconds().to_numpy() / 1e6
    days_back = np.ceil((lead_seconds + delay_seconds[row]) / DAY.total_seconds()).astype(np.intp)
    return forecasts.with_columns(
        actual_kw=values[target, row, step],
        persistence_kw=values[target, row, step - days_back * (DAY // time_grid.step)],
    ).filter(pl.col("actual_kw").is_not_nan())


def _scores(steps: pl.DataFrame, day_of_step: np.ndarray) -> pl.DataFrame:
    """A row of figures for each day. `day_of_step`, (steps,), numbers the days from 0."""

    def average(values: Floats) -> Floats:
        counts = np.bincount(day_of_step, ~np.isnan(values))
        return np.bincount(day_of_step, np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)

    errors = ForecastErrors(
        forecast_kw=steps.select(FORECAST_VALUES).to_numpy(),
        actual_kw=steps["actual_kw"].to_numpy(),
        persistence_kw=steps["persistence_kw"].to_numpy(),
        banded=((steps["target"] != "pv") | (steps["q95_kw"] > 0)).to_numpy(),
    )
    scores, has_persistence = errors.scores(average), ~np.isnan(errors.persistence_kw)
    skill_mae_kw = average(np.where(has_persistence, np.abs(errors.median_error), np.nan))
    columns = {f"{name}_kw": scores[name] for name in ("mae", "rmse", "bias", "pinball", "persistence_mae")} | {
        "actual_kw": average(errors.actual_kw),
        "coverage_80": scores["coverage_80"],
        "skill": skill_score(skill_mae_kw, scores["persistence_mae"]),
        "coverage_steps": np.bincount(day_of_step, errors.banded).astype(np.int64),
        "skill_steps": np.bincount(day_of_step, has_persistence).astype(np.int64),
        "skill_mae_kw": skill_mae_kw,
    }
    return pl.DataFrame(columns, nan_to_null=True)
