import pickle
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sunplan.core.time_grid import issue_moment
from sunplan.forecast.day_ahead import forecast_day
from sunplan.forecast.features.lags import HISTORY_DAYS
from sunplan.forecast.model import Models
from sunplan.forecast.training.dataset import build_training_data
from sunplan.forecast.training.fitting import columns_of
from sunplan.schemas.columns import QUANTILE_COLUMNS
from sunplan.schemas.tables import FORECASTS
from tests.builders import BATTERY
from tests.forecast.histories import (
    DAY,
    QUICK,
    forecast,
    history_of,
    roof,
    steps_on,
    trained,
    with_meter,
    without_weather,
)


@pytest.fixture(scope="module")
def history():
    return history_of(roof("a"), roof("b", latitude=52.0, meter_delay="20h"))


@pytest.fixture(scope="module")
def models(history):
    return trained(history)


def sound(rows, steps=24):
    FORECASTS.validate(rows)
    assert set(rows.group_by("site_id", "target").len()["len"]) == {steps}
    values = rows.select("mean_kw", *QUANTILE_COLUMNS).to_numpy()
    assert np.isfinite(values).all()
    assert (np.diff(values[:, 1:]) >= 0).all()
    assert (values[(rows["target"] != "net").to_numpy()] >= 0).all()
    return rows


def labels(rows, target, site="a"):
    return set(rows.filter(site_id=site, target=target).select("model", "fallback").rows())


def energy(rows, target="pv", site="a"):
    return rows.filter(site_id=site, target=target)["mean_kw"].sum()


def blank(row=0, steps=slice(None), value=np.nan):
    def change(meter):
        for values in meter.values():
            values[row, steps] = value

    return change


def test_a_usual_day_comes_from_the_model_and_is_dark_at_night(history, models):
    rows = sound(forecast(history, pickle.loads(pickle.dumps(models))))
    assert set(rows.select("model", "fallback").rows()) == {("xgboost", None)}
    assert rows.filter(pl.col("time").dt.hour().is_in([22, 23, 0, 1]), target="pv")["q95_kw"].max() == 0
    assert 5 < energy(rows) < 50


def test_nothing_that_became_known_after_the_issue_time_matters(history, models):
    now, random = issue_moment(history.sites[0], DAY).timestamp(), np.random.default_rng(1)
    late = history.time_grid.seconds + 3600 + np.array([[0], [20 * 3600]]) > now

    def garble(meter):
        meter["import_kw"] = np.full(late.shape, np.nan)
        for values in meter.values():
            values[late] = random.uniform(0, 99, late.sum())

    issues = history.weather
    values = {name: np.where(issues.known_at > now, 1.0, column) for name, column in issues.values.items()}
    changed = replace(with_meter(history, garble), weather=replace(issues, values=values))
    assert_frame_equal(forecast(changed, trained(changed)), forecast(history, models), check_exact=True)


def test_training_sees_a_day_as_its_forecast_did(history, models):
    day, old = (
        DAY - timedelta(5),
        {t: replace(m, trained_until=history.time_grid.start) for t, m in models.by_target.items()},
    )
    rows = forecast(history, Models(old), day)
    for target, dataset in build_training_data([history], issue_moment(history.sites[0], DAY), QUICK).datasets.items():
        seen = dataset[(dataset.day == np.datetime64(day)) & (dataset.site_id == "b")]
        issued = rows.filter(pl.col("time").dt.epoch("s").is_in(seen.seconds.tolist()), site_id="b", target=target)
        relearned = old[target].predict_kw(columns_of(seen), seen.scale_kw)
        assert len(seen) > 12
        assert issued["mean_kw"].to_numpy() == pytest.approx(relearned[:, 0], abs=1e-4)


def test_older_history_than_needed_changes_nothing(history, models):
    start = history.time_grid.start + timedelta(40 - HISTORY_DAYS)
    snapshot = history.as_of(issue_moment(history.sites[0], DAY), start)
    assert_frame_equal(forecast_day(snapshot, DAY, models), forecast(history, models), check_exact=True)


def test_a_model_trained_on_later_data_is_refused(history, models):
    rows = sound(forecast(history, models, DAY - timedelta(1)))
    assert labels(rows, "pv") == {("physical", "physical: the model was trained on later data")}


def test_without_a_model(history):
    rows = sound(forecast(history, Models()))
    assert labels(rows, "pv") == {("physical", "physical: no trained model")}
    assert labels(rows, "load") == {("persistence", "persistence: no trained model")}


def test_a_new_site_gets_physical_pv_and_no_invented_load(history):
    new = with_meter(history, blank())
    rows = sound(forecast(new, trained(new)))
    assert labels(rows, "pv") == {("physical", "physical: no history")}
    assert labels(rows, "load") == set()
    assert labels(rows, "pv", "b") == {("xgboost", None)}


def test_a_site_with_hours_of_history_is_served(history, models):
    rows = sound(forecast(with_meter(history, blank(steps=slice(0, 39 * 24 + 6))), Models()))
    assert labels(rows, "load") == {("persistence", "persistence: less than 3 days of history")}


def test_no_weather_gives_the_stand_in_or_else_persistence_and_without_readings_climatology(history, models):
    dark = without_weather(history, lambda rows, steps: rows == 0)
    rows = sound(forecast(dark, models))
    assert labels(rows, "pv") == {("linear", "readings alone: no weather forecast")}
    assert labels(rows, "pv", "b") == {("xgboost", None)}
    as_released = {**models.by_target, "pv": replace(models.by_target["pv"], without_weather=None)}
    rows = sound(forecast(dark, Models(as_released)))
    assert labels(rows, "pv") == {("persistence", "persistence: no weather forecast")}
    assert labels(rows, "load") == {("xgboost", "usual temperature: no weather forecast")}
    rows = sound(forecast(with_meter(dark, blank()), Models()))
    assert labels(rows, "pv") == {("climatology", "climatology: no weather forecast; no history")}
    assert 15 < energy(rows) < 35


def test_weather_that_ends_at_noon_serves_the_morning(history, models):
    noon = steps_on(history, DAY).start + 12
    rows = sound(forecast(without_weather(history, lambda rows, steps: steps >= noon), models))
    assert rows.filter(site_id="a", target="pv")["model"].to_list()[10:14] == ["xgboost"] * 2 + ["linear"] * 2


def test_a_silent_meter_is_named_and_is_not_taken_for_zero(history, models):
    usual = forecast(history, models)
    rows = sound(forecast(with_meter(history, blank(steps=slice(35 * 24, None))), models))
    assert labels(rows, "load") == {("xgboost", "older readings: meter silent since 2025-05-14")}
    rows = sound(forecast(with_meter(history, blank()), models))
    assert labels(rows, "load") == {("climatology", "climatology: meter silent for over 28 days")}
    assert energy(rows, "load") == pytest.approx(energy(usual, "load"), rel=0.35)


@pytest.mark.parametrize(("value", "cause"), [(0.0, "outage"), (2.5, "meter frozen"), (9e7, "absurd readings")])
def test_faulty_readings_do_not_reach_the_forecast(history, models, value, cause):
    rows = sound(forecast(with_meter(history, blank(steps=slice(36 * 24, None), value=value)), models))
    for target in ("pv", "load"):
        assert labels(rows, target) == {("xgboost", f"older readings: {cause} since 2025-05-15")}
        assert energy(rows, target) == pytest.approx(energy(forecast(history, models), target), rel=0.25)


def test_a_site_metered_at_the_grid_gets_net_load_without_its_battery(history):
    def at_the_grid(meter):
        meter["battery_kw"] = np.full_like(meter["pv_kw"], 3.0)
        grid = meter.pop("load_kw") - meter.pop("pv_kw") + 3.0
        meter["import_kw"], meter["export_kw"] = np.maximum(grid, 0), np.maximum(-grid, 0)

    grid_only = with_meter(history, at_the_grid)
    rows = sound(forecast(grid_only, trained(grid_only)))
    assert set(rows.select("target", "model", "fallback").rows()) == {("net", "xgboost", None)}
    actual = (history.meter["load_kw"] - history.meter["pv_kw"])[0, steps_on(history, DAY)]
    assert energy(rows, "net") == pytest.approx(actual.sum(), abs=12)  # the battery would add 72


def test_an_unmetered_battery_behind_the_grid_meter_is_named():
    history = history_of(roof(battery=BATTERY), days=10)
    grid_only = replace(history, meter={"import_kw": history.meter["load_kw"], "export_kw": history.meter["pv_kw"]})
    assert "the battery is not metered" in forecast(grid_only, Models())["fallback"][0]


def test_metered_deferrable_load_is_left_out(history, models):
    def charge_a_car(meter):
        meter["deferrable_kw"] = np.where(history.time_grid.minute_of_day < 180, 8.0, 0.0) * np.ones((2, 1))
        meter["load_kw"] += meter["deferrable_kw"]

    assert_frame_equal(forecast(with_meter(history, charge_a_car), models), forecast(history, models), abs_tol=1e-3)


@pytest.mark.parametrize("kwp", [0.006, 3, 6000, None])
def test_readings_correct_a_wrong_or_missing_nameplate(models, kwp):
    stated = roof(pv=kwp and {"arrays": [{"kwp": kwp, "tilt": 30, "azimuth": 180}]})
    rows = forecast(history_of(stated, truth=[roof()]), models)
    assert energy(rows) == pytest.approx(energy(forecast(history_of(roof()), models)), rel=0.15)


def test_new_panels_count_from_their_first_day_and_the_inverter_limits_them(models):
    more = {"arrays": [{"kwp": 12, "tilt": 30, "azimuth": 180}]}
    before = energy(forecast(history_of(roof()), models))
    assert energy(forecast(history_of(roof(changes=[{"from": DAY, "pv": more}])), models)) == pytest.approx(2 * before)
    clipped = forecast(history_of(roof(changes=[{"from": DAY, "pv": more | {"inverter_kw": 3}}])), models)
    assert clipped.filter(target="pv")["q95_kw"].max() == 3


@pytest.mark.parametrize(
    ("day", "steps"), [(date(2026, 3, 29), 92), (date(2025, 10, 26), 100), (date(2026, 3, 31), 96)]
)
def test_days_around_daylight_saving(models, day, steps):
    rows = sound(forecast(history_of(roof(step_minutes=15), day=day, days=10), models, day), steps)
    assert rows["fallback"].null_count() == len(rows)


def test_polar_night_is_zero_without_a_fallback(models):
    day = date(2025, 12, 20)
    rows = sound(forecast(history_of(roof(latitude=78.2), day=day), models, day)).filter(target="pv")
    assert rows["q95_kw"].max() == 0
    assert rows["fallback"].null_count() == 24
