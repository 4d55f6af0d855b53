from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sunplan.evaluate.backtest import forecast_days, score_forecasts
from sunplan.forecast.model import Models
from sunplan.solar.pv_model import pv_output_kw
from sunplan.solar.sky import clear_sky, sun_over
from sunplan.store.model_files import read_model, write_model
from tests.forecast.histories import DAY, forecast, history_of, roof, trained, with_meter, without_weather


def only_pv(history):
    return replace(history, meter={"pv_kw": history.meter["pv_kw"]})


def dark(history):
    return without_weather(history, lambda rows, steps: rows >= 0)


@pytest.fixture(scope="module")
def lit():
    return only_pv(history_of(roof(), days=90))


def test_a_fleet_without_weather_gets_a_model_that_beats_persistence(lit):
    history, first = dark(lit), DAY - timedelta(30)
    losses = []
    for models in (Models(), trained(history, first)):
        rows = forecast_days(history, first, DAY, {first: models}, None)
        losses.append(score_forecasts(history, first, DAY, "", rows)["pinball"].item())
    assert set(rows.select("model", "fallback").rows()) == {("linear", None)}
    assert losses[1] < 0.97 * losses[0]


def test_a_cloudless_fortnight_does_not_rule_out_rain():
    history = only_pv(dark(history_of(roof(), days=14)))
    site, time_grid = history.sites[0], history.time_grid
    sky = clear_sky(sun_over(site.latitude, site.longitude, time_grid.seconds, 60))
    clear_kw = pv_output_kw(site.pv, site.latitude, sky, np.nan, np.nan)
    history = replace(history, meter={"pv_kw": clear_kw})
    rows = forecast(history, trained(history))
    assert rows["q50_kw"].sum() == pytest.approx(clear_kw[0, -24:].sum(), rel=0.1)
    assert rows["q05_kw"].sum() < 0.5 * rows["q50_kw"].sum()


def test_the_forecast_follows_a_shade_that_the_fleet_file_does_not_know(lit):
    def shade(meter):
        meter["pv_kw"][:, lit.time_grid.minute_of_day >= 14 * 60] *= 0.2

    models, afternoon = trained(dark(lit)), pl.col("time").dt.hour() >= 12
    free, shaded = (forecast(dark(one), models).filter(afternoon) for one in (lit, with_meter(lit, shade)))
    assert shaded["q50_kw"].sum() < 0.35 * free["q50_kw"].sum()


def test_weather_that_arrives_is_used_at_once_and_replaces_the_champion(lit):
    before = trained(dark(lit), DAY - timedelta(5))
    assert set(forecast(lit, before)["fallback"]) == {"physical: the model was trained without weather"}
    assert set(forecast(lit, trained(lit, previous=before)).select("model", "fallback").rows()) == {("xgboost", None)}


def test_the_stand_in_is_stored_with_the_model(lit, tmp_path):
    models = trained(lit)
    write_model(models.by_target["pv"], tmp_path)
    rows = forecast(dark(lit), Models({"pv": read_model(tmp_path)}))
    assert set(rows["model"]) == {"linear"}
    assert_frame_equal(rows, forecast(dark(lit), models))


def test_a_baseline_that_is_asked_for_stays_a_baseline(lit):
    assert not trained(dark(lit), name="persistence")
