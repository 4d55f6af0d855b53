"""How a backtest's totals did: those over a site's day, over the fleet's day, and over the fleet in each step."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from sunplan.core.arrays import reindex
from sunplan.core.time_grid import TimeGrid
from sunplan.dispatch.intraday import correcting_readings
from sunplan.evaluate.issues import PeriodForecast
from sunplan.forecast.fleet_totals import FleetForecast
from sunplan.forecast.totals import without_unit
from sunplan.history.snapshot import History

_TWILIGHT = 0.05  # of the day's highest `q90`; any band holds the fleet's PV below that


def score_totals(
    histories: Sequence[History], shards: Sequence[PeriodForecast], fleet: FleetForecast, first: date, last: date
) -> pl.DataFrame:
    """A row for each kind of total, target and lead time. A total counts only if all that it sums was measured."""
    totals = measured_totals(histories, shards, fleet, first, last)
    return (
        totals.group_by("total", "target", "lead_days", "unit")
        .agg(
            mae=(pl.col("q50") - pl.col("actual")).abs().mean(),
            width=(pl.col("q90") - pl.col("q10")).mean(),
            coverage_80=100 * pl.col("actual").is_between("q10", "q90").mean(),
            totals=pl.len().cast(pl.Int64),
        )
        .sort("total", "target", "lead_days")
    )


def measured_totals(
    histories: Sequence[History], shards: Sequence[PeriodForecast], fleet: FleetForecast, first: date, last: date
) -> pl.DataFrame:
    """The totals measured in full, with `total`, `unit`, `target`, `lead_days`, `day`, `BAND` and `actual`."""
    steps = pl.concat(_measured_steps(*pair, first, last) for pair in zip(histories, shards, strict=True))
    series, whole_sum = ["target", "lead_days"], pl.when(~pl.col("actual").has_nulls()).then(pl.sum("actual"))
    energy = steps.with_columns(pl.col("actual") * pl.col("interval_minutes") / 60)
    days = energy.group_by("site_id", *series, "day").agg(whole_sum)
    daily = without_unit(pl.concat(shard.daily for shard in shards), "kwh")
    of_sites = daily.join(days, on=["site_id", *series, "day"])

    fleet_days = _with_net_load(of_sites).group_by(*series, "day").agg(whole_sum, members=pl.col("site_id").n_unique())
    of_days = without_unit(fleet.days, "kwh").join(fleet_days, on=[*series, "day"])

    minutes = fleet.steps.select(pl.min("interval_minutes")).item() or 1
    pieces = steps.with_columns(offset=pl.int_ranges(0, "interval_minutes", minutes)).explode("offset")
    pieces = _with_net_load(pieces.with_columns(time=pl.col("time") + pl.duration(minutes="offset")))
    fleet_steps = pieces.group_by(*series, "time").agg(whole_sum, pl.min("day"), members=pl.col("site_id").n_unique())
    of_steps = without_unit(fleet.steps, "kw").join(fleet_steps, on=[*series, "time"])
    is_lit = pl.col("q90") > _TWILIGHT * pl.col("q90").max().over(*series, "day")

    kinds = {
        ("site day", "kWh"): of_sites,
        ("fleet day", "kWh"): of_days.filter(pl.col("members") == pl.col("sites")),
        ("fleet step", "kW"): of_steps.filter(
            pl.col("members") == pl.col("sites"), (pl.col("target") != "pv") | is_lit
        ),
    }
    return pl.concat(
        rows.select(*series, "day", "mean", "q10", "q50", "q90", "actual", total=pl.lit(total), unit=pl.lit(unit))
        for (total, unit), rows in kinds.items()
    ).drop_nulls("actual")


def _measured_steps(history: History, forecast: PeriodForecast, first: date, last: date) -> pl.DataFrame:
    """The steps of a shard's forecasts within the period, with their local `day` and with `actual` or null."""
    time_grid, ids = TimeGrid.of_days(history.sites[0], first, last), [site.id for site in history.sites]
    rows = forecast.rows.select("site_id", "target", "lead_days", "time", "interval_minutes")
    rows, frames = rows.filter(pl.col("time").is_between(time_grid.start, time_grid.end, "left")), []
    for target, truth_kw in correcting_readings(history).items():
        own = rows.filter(target=target)
        sites, steps = own["site_id"].cast(pl.Enum(ids)).to_physical().to_numpy(), time_grid.indices(own["time"])
        actual = pl.Series(reindex(truth_kw, history.time_grid, time_grid)[sites, steps], nan_to_null=True)
        frames.append(own.with_columns(actual=actual, day=pl.Series(time_grid.days[steps], dtype=pl.Date)))
    return pl.concat(frames)


def _with_net_load(rows: pl.DataFrame) -> pl.DataFrame:
    """The members of the fleet's targets: PV and load as they are, and everything as a part of the net load."""
    signed = pl.when(target="pv").then(-pl.col("actual")).otherwise("actual")
    return pl.concat([rows.remove(target="net"), rows.with_columns(actual=signed, target=pl.lit("net"))])
