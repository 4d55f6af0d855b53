"""The days up to the report's day, as matrices, for a bounded number of sites at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats
from sunplan.core.time_grid import DAY, TimeGrid, midnight
from sunplan.cycle.site_day import SiteDay, summarise
from sunplan.history.measured import measured
from sunplan.publish.report.costs import unplanned_costs
from sunplan.publish.report.published import newest_totals, plans_between, rows_between
from sunplan.schemas.columns import METER_VALUES
from sunplan.schemas.fleet import Site
from sunplan.schemas.schedules import CAP_REASONS, MODES, PEAK_COLUMNS
from sunplan.store.devices import with_device_totals
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace

CHARTED_DAYS, SCORED_DAYS = 3, 8  # both end with the report's day
# The days before the scored ones show whether a gap at their start lies between two readings.
_METERED_DAYS = SCORED_DAYS + 2
_SITES_READ_AT_ONCE, _SITES_IN_A_WINDOW = 1000, 100

_BAND = ("mean_kw", "q10_kw", "q90_kw")
_PLANNED = ("charge_kw", "discharge_kw", "import_kw", "export_kw", "soc_kwh", "reserve_kwh", "import_max_kw")
_PRICED = ("buy_per_kwh", "sell_per_kwh", "value_per_kwh")
_CODED = {"mode": MODES, "import_max_reason": CAP_REASONS}  # texts, each kept as its place among these
_PLAN_SERIES = (*_PLANNED, *_PRICED, *PEAK_COLUMNS, "deferrable_kw", *_CODED)
_COLUMNS = {
    "readings": METER_VALUES,
    "forecasts": ("target", "issued_at", "fallback", "interval_minutes", "lead_days", "q50_kw", *_BAND),
    "schedules": (*_PLAN_SERIES, "cost", "cost_without_battery", "fallback", "breach", "step_minutes"),
}

Matrices = dict[str, Floats]  # a row per site and a column per step; NaN is missing


@dataclass(frozen=True)
class Remarks:
    """The distinct texts in a site's `fallback` and `breach` columns on the report's day."""

    forecast_fallbacks: list[tuple[str, str]] = field(default_factory=list)  # each with its target before it
    plan_fallbacks: list[str] = field(default_factory=list)
    breaches: list[str] = field(default_factory=list)
    self_consumption_reason: str | None = None  # the fallback of the first step that was not optimised


@dataclass(frozen=True)
class Window:
    """The recent time series of sites that share a time grid.

    `bands` and `plan` are on the time grid `charted`, and the other matrices on the longer `time_grid`.
    """

    sites: tuple[Site, ...]
    day: date
    time_grid: TimeGrid
    charted: TimeGrid
    meter: Matrices  # by column of `readings`
    actual: Matrices  # by target
    bands: dict[str, Matrices]  # by target: the newest forecast
    plan: Matrices  # by column of `schedules`: the newest plan
    days: tuple[SiteDay, ...]  # for each site, the totals of the report's day
    remarks: tuple[Remarks, ...]
    forecasts: pl.DataFrame  # the newest rows of the report's day

    @property
    def of_day(self) -> TimeGrid:
        """The steps of the report's day."""
        return TimeGrid.of_days(self.sites[0], self.day)

    @property
    def scored(self) -> TimeGrid:
        """The steps of the days over which gaps are counted."""
        return TimeGrid.of_days(self.sites[0], self.day - (SCORED_DAYS - 1) * DAY, self.day)


def windows(workspace: Workspace, sites: Sequence[Site], day: date) -> Iterator[Window]:
    """The windows of all `sites` up to `day`.

    Files are read for many sites at once, which is quicker, and worked on for few, which takes less memory.
    """
    ordered = sorted(sites, key=lambda site: site.id)
    daily = newest_totals(workspace, day, day).drop_nulls("site_id")
    for first in range(0, len(ordered), _SITES_READ_AT_ONCE):
        batch = ordered[first : first + _SITES_READ_AT_ONCE]
        groups = _groups(batch)
        forecasts = _read(workspace, "forecasts", groups, day, CHARTED_DAYS)
        readings = _read(workspace, "readings", groups, day, _METERED_DAYS)
        plans = _read(workspace, "schedules", groups, day, CHARTED_DAYS)
        costs = unplanned_costs(workspace, batch, day, pl.concat(forecasts))
        for group in groups:
            yield _window(workspace, group, day, readings.pop(0), forecasts.pop(0), daily, plans.pop(0), costs)


def _groups(sites: Sequence[Site]) -> list[tuple[Site, ...]]:
    """The sites in groups that share a time grid and fit into one window."""
    alike = (tuple(group) for _, group in groupby(sorted(sites, key=_time_grid_key), _time_grid_key))
    return [
        own[first : first + _SITES_IN_A_WINDOW] for own in alike for first in range(0, len(own), _SITES_IN_A_WINDOW)
    ]


def _time_grid_key(site: Site) -> tuple[str, int]:
    return site.timezone, site.step_minutes


def _read(
    workspace: Workspace, view: str, groups: Sequence[Sequence[Site]], day: date, days: int
) -> list[pl.DataFrame]:
    """A frame for each group, of the `days` up to `day`."""
    ids, zones = [site.id for group in groups for site in group], {group[0].timezone for group in groups}
    start = min(midnight(day - (days - 1) * DAY, zone) for zone in zones)
    end = max(midnight(day + DAY, zone) for zone in zones)
    firsts, pieces = np.cumsum([0, *map(len, groups)]), []
    if view == "schedules":
        frames: Iterable[pl.DataFrame] = [_newest(plans_between(workspace, _COLUMNS[view], ids, start, end))]
    else:
        frames = rows_between(workspace, view, _COLUMNS[view], ids, start, end)
    for rows in frames:
        position = rows["site_id"].to_physical()
        if not position.is_sorted():
            rows, position = rows.sort("site_id", maintain_order=True), position.sort()
        pieces.append([rows[first:last] for first, last in pairwise(np.searchsorted(position, firsts).tolist())])
    return [pl.concat(own) for own in zip(*pieces, strict=True)]


def _newest(rows: pl.DataFrame) -> pl.DataFrame:
    """The last row for each site and time, of rows in the order of their issue."""
    key = pl.col("site_id").to_physical().cast(pl.Int64) * 2**40 + pl.col("time").dt.epoch("s")
    return rows.filter(key.is_last_distinct())


def _window(
    workspace: Workspace,
    sites: tuple[Site, ...],
    day: date,
    readings: pl.DataFrame,
    forecasts: pl.DataFrame,
    daily: pl.DataFrame,
    plans: pl.DataFrame,
    costs: dict[str, float],
) -> Window:
    time_grid, charted, of_day = (
        TimeGrid.of_days(sites[0], day - (days - 1) * DAY, day) for days in (_METERED_DAYS, CHARTED_DAYS, 1)
    )

    forecasts = forecasts.filter(interval_minutes=time_grid.step_minutes)
    by_target = {str(target): rows for (target,), rows in forecasts.partition_by("target", as_dict=True).items()}
    plans = _newest(plans).filter(pl.col("step_minutes") == time_grid.step_minutes)
    codes = [pl.col(name).cast(pl.Enum(texts)).to_physical() for name, texts in _CODED.items()]
    meter = _matrices(readings, [name for name in METER_VALUES if readings[name].count()], sites, time_grid)
    if any(site.on(day).has_flexible_loads for site in sites):
        with read_connection(workspace) as db:
            meter = with_device_totals(db, meter, sites, time_grid)

    def within_day(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(pl.col("time").is_between(of_day.start, of_day.end, "left"))

    newest = pl.concat([forecasts.clear(), *(_newest(within_day(rows)) for rows in by_target.values())])
    return Window(
        sites=sites,
        day=day,
        time_grid=time_grid,
        charted=charted,
        meter=meter,
        actual={str(target): values for target, values in measured(meter, sites, time_grid).items()},
        bands={target: _matrices(rows, _BAND, sites, charted) for target, rows in by_target.items()},
        plan=_matrices(plans.with_columns(codes), _PLAN_SERIES, sites, charted),
        days=summarise(
            sites,
            day,
            newest,
            daily.filter(pl.col("site_id").is_in([site.id for site in sites])),
            within_day(plans),
            costs,
        ),
        remarks=_remarks(sites, newest, within_day(plans)),
        forecasts=newest,
    )


def _remarks(sites: Sequence[Site], forecasts: pl.DataFrame, plans: pl.DataFrame) -> tuple[Remarks, ...]:
    def distinct(rows: pl.DataFrame, *columns: str) -> dict[str, list[Any]]:
        found = rows.select("site_id", *columns).drop_nulls().unique(maintain_order=True)
        return found.rows_by_key("site_id")

    of_forecasts = distinct(forecasts, "target", "fallback")
    of_plans, breaches = distinct(plans, "fallback"), distinct(plans, "breach")
    # Only the optimiser gives stored energy a value, so a step without one was left on the inverter's own rule.
    reasons = distinct(plans.filter(pl.col("value_per_kwh").is_null()), "fallback")
    return tuple(
        Remarks(
            forecast_fallbacks=of_forecasts.get(site.id, []),
            plan_fallbacks=[text for (text,) in of_plans.get(site.id, ())],
            breaches=[text for (text,) in breaches.get(site.id, ())],
            self_consumption_reason=next((text for (text,) in reasons.get(site.id, ())), None),
        )
        for site in sites
    )


def _matrices(rows: pl.DataFrame, columns: Sequence[str], sites: Sequence[Site], time_grid: TimeGrid) -> Matrices:
    """Columns as (sites, steps). Of several rows for one step, the last is kept.

    `sites` must follow one another in the enum `site_id`.
    """
    first = pl.Series([sites[0].id], dtype=rows["site_id"].dtype).to_physical().item()
    steps = time_grid.indices(rows["time"])
    cells = (rows["site_id"].to_physical().to_numpy().astype(np.intp) - first) * len(time_grid) + steps
    inside = np.flatnonzero((steps >= 0) & (steps < len(time_grid)))
    cells, matrices = cells[inside], {name: np.full((len(sites), len(time_grid)), np.nan) for name in columns}
    for name, matrix in matrices.items():
        matrix.put(cells, rows[name].to_numpy()[inside])
    return matrices
