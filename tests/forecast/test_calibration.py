"""Bands that learn from their errors, on made-up forecasts whose true errors are known."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtri

from sunplan.core.mixture import mixed_with_zero
from sunplan.forecast.calibration import CALIBRATION, calibrated, day_totals, learn, with_new_series
from sunplan.forecast.fleet_totals import (
    error_sums,
    first_fleet_calibration,
    fleet_forecast,
    forecast_sums,
    learn_fleet,
)
from sunplan.forecast.totals import with_unit, without_unit
from sunplan.schemas.columns import FORECAST_VALUES, QUANTILE_COLUMNS, QUANTILE_LEVELS
from sunplan.schemas.tables import DAILY_FORECASTS, UTC_TIME, empty
from tests.builders import utc

START, DAY = utc("2025-01-01"), timedelta(days=1)
STANDARD = np.array([100, *(100 + ndtri(QUANTILE_LEVELS))])  # a mean of 100 kW and a deviation of 1 kW


def forecast(number, sites, target="load", values=STANDARD, lead_days=1):
    """The same forecast for each hour of day `number` at each site."""
    start = START + number * DAY
    times = pl.DataFrame({"time": pl.datetime_range(start, start + DAY, "1h", closed="left", eager=True)})
    return (
        pl.DataFrame({"site_id": [f"site-{row}" for row in range(sites)]})
        .join(times, how="cross")
        .with_columns(
            **{name: pl.lit(float(value)) for name, value in zip(FORECAST_VALUES, values, strict=True)},
            target=pl.lit(target),
            model=pl.lit("linear"),
            lead_days=pl.lit(lead_days, pl.Int32),
            interval_minutes=pl.lit(60, pl.Int32),
            day=pl.lit(date(2025, 1, 1) + number * DAY),
            day_end=pl.lit(start + DAY, UTC_TIME),
            ceiling_kw=np.inf,
        )
    )


def read(rows, actual):
    """The arguments of `learn` after a day's readings."""
    until = rows.group_by("site_id", "target").agg(read_until=pl.max("day_end"))
    return without_unit(rows, "kw").with_columns(actual=actual), until


def coverage(rows):
    return 100 * pl.concat(rows).select(pl.col("actual").is_between("q10", "q90").mean()).item()


@pytest.mark.parametrize("deviation", [0.5, 2.0])
def test_bands_of_steps_and_of_days_find_80_per_cent(deviation):
    random, sites, steps, days = np.random.default_rng(1), 40, [], []
    calibration = with_new_series(CALIBRATION.to_frame(), forecast(0, sites), START)
    for number in range(45):
        rows = calibrated(forecast(number, sites), calibration)
        errors = 0.6 * random.standard_normal((sites, 1)) + 0.8 * random.standard_normal((sites, 24))
        learned = learn(calibration, *read(rows, pl.Series(100 + deviation * errors.ravel())))
        calibration, steps, days = learned.calibration, [*steps, learned.steps], [*days, learned.days]
    assert abs(coverage(steps[:1]) - 80) > 15
    assert coverage(steps[10:]) == pytest.approx(80, abs=2)
    assert coverage(days[15:]) == pytest.approx(80, abs=4)
    assert rows.select("mean_kw", "q50_kw").unique().rows() == [(100, 100)]


def test_errors_are_learned_from_once_and_missing_readings_not_at_all():
    rows = forecast(0, 1)
    first = with_new_series(CALIBRATION.to_frame(), rows, START)
    once = learn(first, *read(rows, pl.lit(200.0))).calibration
    assert once["high"].item() > once["low"].item() > 0
    assert learn(once, *read(rows, pl.lit(200.0))).calibration.equals(once)
    unread = learn(first, *read(rows, pl.lit(None, pl.Float64))).calibration
    assert unread.drop("learned_until").equals(first.drop("learned_until"))


@pytest.mark.parametrize("chance", [0.15, 0.3, 0.78])
def test_narrowing_leaves_the_chance_of_an_outage_in_steps_days_and_the_fleet(chance):
    rows = forecast(0, 3, "pv", mixed_with_zero(STANDARD[None], np.array([chance]))[0])
    calibration = with_new_series(CALIBRATION.to_frame(), rows, START).with_columns(low=-1.0, high=-1.0)
    narrowed = calibrated(rows, calibration)
    zeros = [name for name, level in zip(QUANTILE_COLUMNS, QUANTILE_LEVELS, strict=True) if level < chance]
    assert not narrowed.select(zeros).to_numpy().any()
    days = day_totals(without_unit(narrowed, "kw").join(calibration, on=["site_id", "target", "lead_days"]))
    assert days["q10"].max() == 0 and days["q90"].min() == pytest.approx(2400, rel=0.1)
    fleet = fleet_forecast(forecast_sums(narrowed, with_unit(days, "kwh")), first_fleet_calibration(), 3, START)
    assert fleet.days["q10_kwh"].item() == 0 and fleet.days["q90_kwh"].item() <= 3 * 24 * STANDARD[-1]


def test_bands_widen_with_every_further_day():
    rows = pl.concat(forecast(lead - 1, 1, lead_days=lead) for lead in range(1, 8))
    calibration = with_new_series(CALIBRATION.to_frame(), rows, START)
    lucky = calibration.with_columns(
        pl.when(lead_days=4).then(-1.0).otherwise(side).alias(side) for side in ("low", "high")
    )
    for learned in (calibration, lucky):
        widths = calibrated(rows, learned).select(pl.col("q90_kw") - pl.col("q10_kw")).to_series()[::24]
        assert (np.diff(widths) > 0).all()


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_the_fleets_band_learns_how_its_sites_err_together(correlation):
    random, sites, calibration, scored = np.random.default_rng(2), 25, first_fleet_calibration(), []
    no_days = without_unit(empty(DAILY_FORECASTS), "kwh").with_columns(time=pl.lit(START), actual=0.0)
    for number in range(30):
        rows = forecast(number, sites)
        fleet = fleet_forecast(forecast_sums(rows, empty(DAILY_FORECASTS)), calibration, sites, START).steps
        shared, own = random.standard_normal(24), random.standard_normal((sites, 24))
        actual = 100 + np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
        scored.append(without_unit(fleet.filter(target="load"), "kw").with_columns(actual=actual.sum(axis=0)))
        calibration = learn_fleet(calibration, error_sums(read(rows, pl.Series(actual.ravel()))[0], no_days))
    true_width = 2 * ndtri(0.9) * np.sqrt(sites + correlation * sites * (sites - 1))
    assert coverage(scored[5:]) == pytest.approx(80, abs=4)
    assert pl.concat(scored[10:]).select((pl.col("q90") - pl.col("q10")).mean()).item() == pytest.approx(
        true_width, rel=0.15
    )


def test_a_fleet_of_one_keeps_its_band_and_net_load_takes_every_member():
    def total(*rows, sites):
        parts = forecast_sums(pl.concat(rows), empty(DAILY_FORECASTS))
        return (
            fleet_forecast(parts, first_fleet_calibration(), sites, START)
            .steps.unique("target")
            .rows_by_key("target", named=True, unique=True)
        )

    alone = total(forecast(0, 1, "pv"), sites=1)
    assert list(alone) == ["pv"] and alone["pv"]["q90_kw"] == pytest.approx(100 + ndtri(0.9))
    grid = forecast(0, 1, "net", STANDARD - 130).with_columns(site_id=pl.lit("grid"))
    net = total(forecast(0, 1, "pv"), forecast(0, 2), grid, sites=4)["net"]
    assert (net["mean_kw"], net["sites"], net["missing_sites"]) == (200 - 100 - 30, 3, 1)
