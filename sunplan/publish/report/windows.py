"""The days up to the report's day, as matrices, for a bounded number of sites at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby

import polars as pl

from schemas.base import Target
from schemas.columns import METER_VALUES
from schemas.fleet import Site
from schemas.schedules import MODES
from sunplan.clock import DAY, Clock, midnight
from sunplan.dispatch.day_ahead import costs_without_battery, history_days
from sunplan.dispatch.outlook import on_clock
from sunplan.dispatch.posing import is_planned
from sunplan.dispatch.start import LOOK_BACK
from sunplan.forecast.targets import measured
from sunplan.known import Floats, shards
from sunplan.publish.report.published import rows_between
from sunplan.store.history import load_history
from sunplan.store.results import latest_results
from sunplan.summary import SiteDay, summarise
from sunplan.workspace import Workspace

CHARTED_DAYS, SCORED_DAYS = 3, 8  # both end with the report's day
_PERSISTED_DAYS = 2
_SITES_AT_ONCE = 1000

_BAND = ("mean_kw", "q10_kw", "q90_kw")
_SCORED = ("issued", "q10_kw", "q50_kw", "q90_kw", "q95_kw")
_FORECAST_COLUMNS = ("target", "issued_at", "fallback", "mean_kw", *_SCORED[1:])
_PLANNED = ("charge_kw", "discharge_kw", "import_kw", "export_kw", "soc_kwh", "reserve_kwh", "import_max_kw")
_PRICED = ("buy_per_kwh", "sell_per_kwh", "value_per_kwh")
_PLAN_COLUMNS = (*_PLANNED, *_PRICED, "mode", "cost", "cost_without_battery", "fallback", "breach")

Matrices = dict[str, Floats]  # a row per site and a column per step; NaN is missing


@dataclass(frozen=True)
class Window:
    """Sites that share a clock. `bands` and `plan` are on `charted`, the other matrices on `clock`."""

    sites: tuple[Site, ...]
    day: date
    clock: Clock
    charted: Clock
    meter: Matrices
    actual: dict[Target, Floats]
    bands: dict[str, Matrices]  # by target: the newest forecast
    foreseen: dict[str, Matrices]  # by target: the newest forecast that was issued before its step
    plan: Matrices
    days: tuple[SiteDay, ...]

    @property
    def of_day(self) -> Clock:
        return Clock.of_days(self.sites[0], self.day)

    @property
    def scored(self) -> Clock:
        return Clock.of_days(self.sites[0], self.day - (SCORED_DAYS - 1) * DAY, self.day)


def windows(workspace: Workspace, sites: Sequence[Site], day: date) -> Iterator[Window]:
    ordered = sorted(sites, key=lambda site: site.id)
    for first in range(0, len(ordered), _SITES_AT_ONCE):
        batch = ordered[first : first + _SITES_AT_ONCE]
        tables = _read(workspace, batch, day)
        for _, group in groupby(sorted(batch, key=_clock_key), _clock_key):
            alike = tuple(group)
            own = pl.col("site_id").is_in([site.id for site in alike])
            yield _window(
                workspace, alike, day, *(rows.filter(own) if len(alike) < len(batch) else rows for rows in tables)
            )


def _clock_key(site: Site) -> tuple[str, int]:
    return site.timezone, site.step_minutes


def _read(workspace: Workspace, sites: Sequence[Site], day: date) -> list[pl.DataFrame]:
    ids, zones = [site.id for site in sites], {site.timezone for site in sites}
    end = max(midnight(day + DAY, zone) for zone in zones)

    def parts(name: str, columns: Sequence[str], days: int) -> Iterator[pl.DataFrame]:
        start = min(midnight(day - (days - 1) * DAY, zone) for zone in zones)
        return rows_between(workspace, name, columns, ids, start, end)

    return [
        pl.concat(parts("readings", METER_VALUES, SCORED_DAYS + _PERSISTED_DAYS)),
        pl.concat(parts("forecasts", _FORECAST_COLUMNS, SCORED_DAYS)),
        # Hourly re-plans cover a step many times over, so each file is thinned before the next is read.
        _newest(pl.concat(map(_newest, parts("schedules", (*_PLAN_COLUMNS, "step_minutes"), CHARTED_DAYS)))),
    ]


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
    plans: pl.DataFrame,
) -> Window:
    clock, charted, of_day = (
        Clock.of_days(sites[0], day - (days - 1) * DAY, day)
        for days in (SCORED_DAYS + _PERSISTED_DAYS, CHARTED_DAYS, 1)
    )

    def matrices(rows: pl.DataFrame, columns: Sequence[str], on: Clock) -> Matrices:
        return dict(zip(columns, on_clock(rows, columns, sites, on).swapaxes(0, 1), strict=True))

    forecasts = _at_step(forecasts, clock).with_columns(issued=pl.col("issued_at").dt.epoch("s"))
    by_target = {str(target): rows for (target,), rows in forecasts.partition_by("target", as_dict=True).items()}
    plans = plans.filter(pl.col("step_minutes") == clock.step_minutes)
    modes = pl.col("mode").cast(pl.Enum(MODES)).to_physical()
    meter = matrices(readings, [name for name in METER_VALUES if readings[name].count()] or ["pv_kw"], clock)

    def within_day(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(pl.col("time").is_between(of_day.start, of_day.end, "left"))

    newest = pl.concat([forecasts.clear(), *(_newest(within_day(rows)) for rows in by_target.values())])
    return Window(
        sites,
        day,
        clock,
        charted,
        meter,
        actual=measured(meter, sites, clock),
        bands={target: matrices(rows, _BAND, charted) for target, rows in by_target.items()},
        foreseen={
            target: matrices(rows.filter(pl.col("issued_at") <= pl.col("time")), _SCORED, clock)
            for target, rows in by_target.items()
        },
        plan=matrices(plans.with_columns(modes), (*_PLANNED, *_PRICED, "mode"), charted),
        days=summarise(sites, day, newest, within_day(plans), _unplanned_costs(workspace, sites, day, newest)),
    )


def _at_step(forecasts: pl.DataFrame, clock: Clock) -> pl.DataFrame:
    """Without the issues that were made at a finer step than the site has now."""
    off_grid = forecasts.filter((pl.col("time").dt.epoch("s") - int(clock.seconds[0])) % (60 * clock.step_minutes) != 0)
    if off_grid.is_empty():
        return forecasts
    return forecasts.join(off_grid, on=["site_id", "issued_at"], how="anti", maintain_order="left")


def _unplanned_costs(
    workspace: Workspace, sites: Sequence[Site], day: date, forecasts: pl.DataFrame
) -> dict[str, float]:
    """A site with nothing to plan has no stored cost, so it is worked out as the daily run does."""
    issues: dict[str, datetime] = dict(forecasts.group_by("site_id").agg(pl.max("issued_at")).iter_rows())
    costs: dict[str, float] = {}
    for shard in shards(s for s in sites if s.id in issues and s.on(day).tariff and not is_planned(s.on(day))):
        as_of = max(issues[site.id] for site in shard)
        past = Clock.of_days(shard[0], min(day, as_of.date()) - history_days(shard) * DAY, day)
        latest = latest_results(workspace, "forecasts", shard, Clock.of_days(shard[0], day - LOOK_BACK, day), as_of)
        costs |= costs_without_battery(load_history(workspace, shard, past).as_of(as_of), day, latest)
    return costs
