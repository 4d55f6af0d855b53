"""Aligning stored weather, of any step and issue time, to a shard's time grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sunplan.core.resample import resample
from sunplan.core.time_grid import TimeGrid, grid_offset_minutes
from sunplan.schemas.columns import WEATHER_SUMS, WEATHER_VALUES
from sunplan.schemas.fleet import Site

_SERIES = ["row", "issued_at", "import_id"]
# Unlike energy, weather over half a step is a fair guess at the whole.
_COVERAGE = 0.5


@dataclass(frozen=True)
class WeatherIssues:
    """All forecast issues and observations of a shard's weather, as a sparse list of entries.

    Every array is (entries,). Entry i is for site `rows[i]` from step `steps[i]`, and entries are sorted by step, then
    by `known_at`. An entry may span several steps. Its value then follows a slope that keeps its mean, so that a
    morning's irradiance rises smoothly.
    """

    rows: NDArray[np.intp]
    steps: NDArray[np.intp]
    known_at: NDArray[np.int64]  # in Unix time: when it was issued, or when the observation arrived
    observed: NDArray[np.bool_]
    values: Mapping[str, NDArray[np.float64]]  # by weather column, in the unit of its name
    lengths: NDArray[np.intp] | None = None  # in steps; one unless given
    slopes: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)  # the change across an entry

    def only(self, rows: Sequence[int]) -> "WeatherIssues":
        """The entries of some sites, whose rows must be in rising order."""
        kept = np.isin(self.rows, rows)
        values, slopes = ({name: v[kept] for name, v in part.items()} for part in (self.values, self.slopes))
        return WeatherIssues(
            rows=np.searchsorted(rows, self.rows[kept]),
            steps=self.steps[kept],
            known_at=self.known_at[kept],
            observed=self.observed[kept],
            values=values,
            lengths=None if self.lengths is None else self.lengths[kept],
            slopes=slopes,
        )

    def as_of(
        self, now: int, timely_until: NDArray[np.int64], sites: int, span: slice
    ) -> tuple[dict[str, NDArray[np.float64]], NDArray[np.bool_]]:
        """The weather available at `now` by column, and where it is hindsight. Each is (sites, steps of `span`).

        `timely_until`, (steps of the whole grid,), is the last moment at which an issue counts as a forecast for each
        step. The newest such forecast is taken. Observations and later issues only fill its gaps, and are hindsight.
        Times are in Unix seconds.
        """
        longest = 1 if self.lengths is None else int(self.lengths.max(initial=1))
        first, last = np.searchsorted(self.steps, [span.start - longest + 1, span.stop])
        entries = first + np.flatnonzero(self.known_at[first:last] <= now)
        late = self.observed[entries] | (self.known_at[entries] > timely_until[np.maximum(self.steps[entries], 0)])
        entries, late = self._in_overwrite_order(entries, late)
        lengths = np.ones(len(entries), np.intp) if self.lengths is None else self.lengths[entries]
        # A margin on both sides takes the steps that stick out.
        shape, inside = (sites, span.stop - span.start + 2 * longest), (slice(None), slice(longest, -longest))
        part = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        cells = np.repeat(self.rows[entries] * shape[1] + self.steps[entries] - span.start + longest, lengths) + part
        from_middle, late = (part + 0.5) / np.repeat(lengths, lengths) - 0.5, np.repeat(late, lengths)
        weather, hindsight = {}, np.zeros(shape, dtype=bool)
        hindsight.put(cells, late)
        for name, stored in self.values.items():
            values = np.repeat(stored[entries], lengths)
            if name in self.slopes:
                values += np.repeat(self.slopes[name][entries], lengths) * from_middle
            present, matrix = ~np.isnan(values), np.full(shape, np.nan)
            matrix.put(cells[present], values[present])
            weather[name] = matrix[inside]
            if name == "ghi_wm2":
                hindsight.put(cells[present], late[present])
        return weather, hindsight[inside]

    def _in_overwrite_order(
        self, entries: NDArray[np.intp], late: NDArray[np.bool_]
    ) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """The entries in the order in which they overwrite each other, less those that would vanish whole."""
        order = np.lexsort((self.known_at[entries], ~late))
        entries, late = entries[order], late[order]
        if self.lengths is None or not len(entries):
            return entries, late
        steps, lengths, rank = self.steps[entries], self.lengths[entries], np.arange(len(entries))
        places = self.rows[entries] * (np.ptp(steps) + 1) + steps - steps.min()
        complete = ~np.any([np.isnan(values[entries]) for values in self.values.values()], axis=0)
        best = np.zeros(places.max() + 1, np.intp)
        best.put(places[complete], rank[complete])
        kept = (rank >= best[places]) | (lengths > lengths[best[places]])
        return entries[kept], late[kept]


def align_weather(rows: pl.DataFrame, sites: Sequence[Site], time_grid: TimeGrid) -> WeatherIssues:
    """Put weather on `time_grid`. `rows` has the weather table's columns, and each site's position in `row`."""
    values = [name for name in WEATHER_VALUES if rows[name].count()]
    delays = pl.Series([int(site.meter_delay.total_seconds()) for site in sites])
    start, minutes, step = pl.col("time").dt.epoch("s"), pl.col("step_minutes"), time_grid.step_minutes
    observed_at = start + 60 * minutes + pl.lit(delays).gather(pl.col("row"))
    rows = rows.select(
        *_SERIES, "time", minutes, *values, known_at=pl.col("issued_at").dt.epoch("s").fill_null(observed_at)
    )
    offset = grid_offset_minutes(sites[0])
    fits = rows.select((minutes % step == 0) & (start % (60 * step) == 60 * offset)).to_series()
    if not fits.all():
        resampled = resample(rows.filter(~fits), _SERIES, step, offset, _COVERAGE)
        rows = pl.concat([rows.filter(fits), resampled.select(rows.columns)])
    spans = bool((rows["step_minutes"] > step).any())
    sloped = [name for name in values if spans and name not in WEATHER_SUMS]
    if sloped:
        rows = rows.sort(*_SERIES, "time").with_columns(_slope(name).alias(f"{name}_slope") for name in sloped)
    rows = (
        rows.with_columns(pl.col(name) * step / minutes for name in values if name in WEATHER_SUMS)
        .filter(start + 60 * minutes > time_grid.start.timestamp(), pl.col("time") < time_grid.end)
        .sort("time", "known_at", "import_id")
    )
    return WeatherIssues(
        rows=rows["row"].to_numpy().astype(np.intp),
        steps=time_grid.indices(rows["time"]),
        known_at=rows["known_at"].to_numpy(),
        observed=rows["issued_at"].is_null().to_numpy(),
        values={name: rows[name].to_numpy() for name in values},
        lengths=rows["step_minutes"].to_numpy().astype(np.intp) // step if spans else None,
        slopes={name: rows[f"{name}_slope"].to_numpy() for name in sloped},
    )


def _slope(name: str) -> pl.Expr:
    """Change across an interval, limited so that no piece passes a neighbour's value (van Leer's limiter)."""
    value, length = pl.col(name), pl.duration(minutes=pl.col("step_minutes"))
    # An observation has no issue time and so no slope: its later neighbour was not yet known.
    joined = [
        pl.all_horizontal(pl.col(key) == pl.col(key).shift(shift) for key in _SERIES)
        & (pl.col("time").shift(shift) == pl.col("time") - shift * length)
        for shift in (1, -1)
    ]
    before, after = value - value.shift(1), value.shift(-1) - value
    steady = pl.all_horizontal(*joined, before * after > 0)
    return pl.when(steady).then(2 * before * after / (before + after)).otherwise(0.0)
