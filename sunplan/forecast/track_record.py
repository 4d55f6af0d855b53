"""What an issue learns from: the calibration that the last one left, and the published forecasts beside the meter."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats, Indices
from sunplan.core.time_grid import TimeGrid
from sunplan.forecast.calibration import CALIBRATION, OLDEST_ERRORS, SERIES
from sunplan.forecast.totals import without_unit
from sunplan.history.measured import measured
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.base import TARGETS, Target
from sunplan.schemas.columns import BAND
from sunplan.schemas.tables import FORECASTS, UTC_TIME, empty

COMPARED_COLUMNS = (*SERIES, "issued_at", "time", "interval_minutes", *(f"{name}_kw" for name in BAND), "q95_kw")


@dataclass(frozen=True)
class TrackRecord:
    """A shard's calibration, and its published forecasts: those `newest_within` the `unlearned_periods`."""

    calibration: pl.DataFrame = field(default_factory=CALIBRATION.to_frame)
    published: pl.DataFrame = field(default_factory=lambda: empty(FORECASTS).select(COMPARED_COLUMNS))


def read_until(snapshot: Snapshot) -> pl.DataFrame:
    """For each `site_id` and `target` that has readings, the end of the last one as `read_until`."""
    ids, frames = pl.Series("site_id", [site.id for site in snapshot.sites]), []
    for target, values in measured(snapshot.meter, snapshot.sites, snapshot.time_grid).items():
        is_read = ~np.isnan(values)
        ends = _times(is_read.shape[1] - is_read[:, ::-1].argmax(axis=1), snapshot.time_grid)
        by_site = pl.DataFrame({"site_id": ids, "target": target, "read_until": ends})
        frames.append(by_site.filter(np.asarray(is_read.any(axis=1))))
    return pl.concat(frames)


def unlearned_periods(calibration: pl.DataFrame, snapshot: Snapshot) -> pl.DataFrame:
    """For each `site_id` and `target` with new readings, the `start` and `end` of the forecasts for those."""
    oldest = pl.lit(snapshot.as_of - OLDEST_ERRORS, UTC_TIME)
    start = pl.col("start").clip(oldest).dt.convert_time_zone(snapshot.time_grid.timezone)
    return (
        calibration.group_by("site_id", "target")
        .agg(start=pl.min("learned_until"))
        .join(read_until(snapshot).rename({"read_until": "end"}), on=["site_id", "target"])
        .filter(pl.col("start") < pl.col("end"))
        .with_columns(start.dt.truncate("1d").dt.convert_time_zone("UTC"))  # a day's total needs all its steps
    )


def newest_within(forecasts: pl.DataFrame, periods: pl.DataFrame) -> pl.DataFrame:
    """The `COMPARED_COLUMNS` of the newest rows for each series and step between its `start` and `end`."""
    return (
        forecasts.lazy()
        .select(COMPARED_COLUMNS)
        .join(periods.lazy(), on=["site_id", "target"])
        .filter(pl.col("time").is_between("start", "end", "left"))
        .sort(*SERIES, "time", "issued_at")
        .unique([*SERIES, "time"], keep="last", maintain_order=True)
        .drop("start", "end")
        .collect()
    )


def beside_readings(published: pl.DataFrame, snapshot: Snapshot, actual_kw: Mapping[Target, Floats]) -> pl.DataFrame:
    """The published steps as `calibration.learn` takes them. `actual_kw` is by target, each (sites, steps)."""
    time_grid, ids = snapshot.time_grid, [site.id for site in snapshot.sites]
    rows = published.filter(
        pl.col("site_id").is_in(ids),
        pl.col("time").is_between(time_grid.start, time_grid.end, "left"),
        interval_minutes=time_grid.step_minutes,
    )
    target_of_row, site_of_row = (
        rows[name].cast(pl.Enum(names)).to_physical().to_numpy()
        for name, names in (("target", TARGETS), ("site_id", ids))
    )
    steps = time_grid.indices(rows["time"])
    actual = np.stack([actual_kw[target] for target in TARGETS])[target_of_row, site_of_row, steps]
    return without_unit(rows, "kw").with_columns(
        actual=pl.Series(actual, nan_to_null=True),
        day=pl.Series(time_grid.days[steps]),
        day_end=_times(np.searchsorted(time_grid.days, time_grid.days, "right")[steps], time_grid),
    )


def _times(steps: Indices, time_grid: TimeGrid) -> pl.Series:
    seconds = int(time_grid.start.timestamp()) + 60 * time_grid.step_minutes * steps.astype(np.int64)
    return pl.Series(seconds * 1_000_000).cast(UTC_TIME)
