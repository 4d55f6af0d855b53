from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from sunplan.core.time_grid import midnight
from sunplan.evaluate.backtest import backtest_period, training_days, with_hindsight
from sunplan.evaluate.backtest_result import money_tables
from sunplan.evaluate.indicators import daily_costs, site_totals
from sunplan.evaluate.significance import diebold_mariano
from sunplan.evaluate.steps import run_strategy
from sunplan.evaluate.strategies import DEFAULT_STRATEGIES, REFERENCES
from sunplan.history.weather import WeatherIssues
from tests.builders import BATTERY, SPOT_TARIFF, home
from tests.dispatch.shards import DAY, forecasts_of, history_of

FIRST = DAY - timedelta(days=2)
NEGATIVE = {"buy": {"spot_zone": "DE-LU", "add_per_kwh": -0.03}, "sell": {"spot_zone": "DE-LU", "add_per_kwh": -0.1}}
CHEAP_NIGHTS = {"buy": {"per_kwh": 0.3, "periods": [{"to": "05:00", "per_kwh": 0.08}]}, "sell": {"per_kwh": 0.15}}


def hourly(site_id="home", **keys):
    return home(site_id, step_minutes=60, **keys)


def replayed(history, strategies, first=FIRST, last=DAY):
    forecasts = {"champion": forecasts_of(history, first, last + timedelta(days=1))}
    period = backtest_period(history, first, last, forecasts)
    return {name: run_strategy(name, period) for name in strategies}


def results_of(steps):
    return money_tables([site_totals(rows) for rows in steps.values()], [daily_costs(rows) for rows in steps.values()])


@pytest.fixture(scope="module")
def steps():
    history = history_of(
        hourly(),
        hourly("peak", tariff=SPOT_TARIFF | {"peak_per_kw": 8}),
        hourly("negative", tariff=NEGATIVE, pv={"arrays": [{"kwp": 6}], "curtailable": True}),
        hourly("nights", tariff=CHEAP_NIGHTS),
        hourly("hybrid", inverter_kw=3, battery=BATTERY | {"grid_charging": False, "grid_export": False}),
        hourly("no battery", battery=None),
    )
    history.meter["load_kw"][:, history.time_grid.index(midnight(DAY, "Europe/Berlin")) + 12] = np.nan
    return replayed(history, DEFAULT_STRATEGIES, first=DAY - timedelta(days=3))


def test_no_strategy_is_cheaper_than_perfect_and_the_policies_beat_the_inverter(steps):
    results = results_of(steps)["results"]
    assert set(results["site_id"]) == {"home", "peak", "negative", "nights", "hybrid", None}
    assert results["relative_cost"].min() >= -1e-6
    fleet = dict(results.filter(pl.col("site_id").is_null()).select("strategy", "relative_cost").rows())
    bills = {name: rows["cost"].sum() for name, rows in steps.items()}
    assert fleet["mpc"] == pytest.approx(100 * (bills["mpc"] - bills["perfect"]) / (bills["none"] - bills["perfect"]))
    assert max(fleet["mpc"], fleet["day-ahead"]) < min(fleet["self-consumption"], fleet["fixed"])


@pytest.mark.parametrize("strategy", DEFAULT_STRATEGIES[1:])
def test_the_state_carries_over_within_its_band_and_a_gap_is_idle_and_unbilled(steps, strategy):
    for rows in steps[strategy].partition_by("site_id"):
        stored = 5 + (0.95 * rows["charge_kw"] - rows["discharge_kw"] / 0.95).cum_sum()
        assert rows["soc_kwh"].to_list() == pytest.approx(stored.to_list(), abs=1e-5)
        assert 1 - 1e-5 <= stored.min() <= stored.max() <= 10 + 1e-5
        assert rows.filter(pl.col("cost").is_null()).select("charge_kw", "discharge_kw", "import_kw").rows() == [
            (0, 0, None)
        ]


@pytest.mark.parametrize("strategy", ["fixed", "day-ahead", "mpc"])
def test_a_strategy_cannot_see_later_readings(strategy):
    history = history_of(hourly())
    later = history.time_grid.seconds >= midnight(DAY, "Europe/Berlin").timestamp() + 10 * 3600
    changed = replace(history, meter={name: np.where(later, 3 * kw, kw) for name, kw in history.meter.items()})
    one, other = (replayed(facts, [strategy], first=DAY)[strategy] for facts in (history, changed))
    assert one["soc_kwh"][:10].equals(other["soc_kwh"][:10])
    assert one["planned_soc_kwh"][:11].equals(other["planned_soc_kwh"][:11])
    assert not one["cost"].equals(other["cost"])


def test_indicators_of_a_day_that_can_be_checked_by_hand():
    tariff = {"buy": {"per_kwh": 0.3}, "sell": {"per_kwh": 0.1}, "fixed_per_day": 1}
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_initial": 0, "wear_per_kwh": 0}
    history = history_of(
        hourly(tariff=tariff, battery=BATTERY | ideal),
        pv_kw=lambda time_grid: 7.0 * (time_grid.minute_of_day == 720),
        load_kw=1.0,
    )
    results = results_of(replayed(history, REFERENCES, first=DAY))["results"].filter(site_id="home")
    none, _, rule = results.iter_rows(named=True)
    assert (none["bill"], none["rcd"]) == pytest.approx((1 + 23 * 0.3 - 6 * 0.1, 1))
    expected = {"bill": 1 + 19 * 0.3 - 2 * 0.1, "self_consumption": 5 / 7, "self_sufficiency": 5 / 24, "cycles": 0.4}
    expected |= {"rsl": 2 / 7, "der": (4 + 5 + 1) / 4 / 23, "rcd": 0, "scd": 0, "relative_cost": 0}
    assert {name: rule[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("pv_kw", "load_kw", "tariff", "empty"),
    [
        (0.0, 1.0, CHEAP_NIGHTS, {"rcd", "self_consumption", "rsl", "self_sufficiency"}),
        (0.001, 1.0, CHEAP_NIGHTS, {"rcd", "self_consumption", "rsl"}),
        (3.0, 0.001, CHEAP_NIGHTS, {"self_sufficiency"}),
        (100.0, 3000.0, {"buy": {"per_kwh": 0.3}}, {"rcd", "relative_cost"}),
    ],
)
def test_an_indicator_whose_base_is_almost_zero_is_empty(pv_kw, load_kw, tariff, empty):
    history = history_of(hourly(tariff=tariff, battery=BATTERY | {"soc_initial": 0.5}), pv_kw=pv_kw, load_kw=load_kw)
    results = results_of(replayed(history, REFERENCES))["results"].filter(strategy="perfect")
    for row in results.drop("site_id", "ces").iter_rows(named=True):
        assert {name for name, value in row.items() if value is None} == empty | {"car_kwh", "car_missing_kwh"}
    assert len(results) == 2  # the site and the fleet


def test_a_battery_that_arrives_and_a_peak_that_resets():
    first = date(2025, 4, 30)
    tariff = {"buy": {"per_kwh": 0}, "peak_per_kw": 10}
    site = hourly(battery=None, tariff=tariff, changes=[{"from": "2025-05-02", "battery": BATTERY}])
    steps = replayed(history_of(site, pv_kw=0.0, load_kw=2.0), ["none", "self-consumption"], first, date(2025, 5, 2))
    assert daily_costs(steps["none"])["cost"].to_list() == [20, 20, 0]
    assert steps["self-consumption"]["discharge_kw"][47:50].to_list() == pytest.approx([0, 2, 1.8])


def test_diebold_mariano_holds_its_level_and_finds_a_difference():
    noise = np.random.default_rng(0).normal(size=(400, 101))
    linked = noise[:, 1:] + 0.4 * noise[:, :-1]
    assert 0.02 < np.mean([diebold_mariano(days)[1] < 0.05 for days in linked]) < 0.1
    statistic, p_value = diebold_mariano(linked[0] - 1)
    assert statistic < -4 and p_value < 1e-3
    assert np.isnan(diebold_mariano(np.ones(30))).all()


def test_models_are_trained_on_the_first_day_and_on_each_first_of_the_month():
    assert training_days(date(2025, 1, 20), date(2025, 3, 1)) == [date(2025, 1, 20), date(2025, 2, 1), date(2025, 3, 1)]


def test_observed_weather_stands_in_only_where_there_is_no_forecast():
    history = history_of(hourly("observed"), hourly("both"))
    start = midnight(DAY, "Europe/Berlin")
    step, now = history.time_grid.index(start), int(start.timestamp())
    rows, known_at, observed = np.array([1, 0, 1]), now + np.array([-9, 3600, 3600]), np.array([False, True, True])
    weather = WeatherIssues(rows, np.full(3, step), known_at, observed, {"ghi_wm2": np.array([1.0, 2, 3])})
    seen, optimistic = with_hindsight(replace(history, weather=weather), DAY, DAY)
    assert optimistic == ["observed"]
    assert seen.as_of(start).weather["ghi_wm2"][:, step].tolist() == [2, 1]
