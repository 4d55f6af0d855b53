from dataclasses import replace

from sunplan.forecast.training.shortfalls import shortfalls
from sunplan.schemas.training import Training
from tests.builders import BATTERY
from tests.forecast.histories import QUICK, history_of, roof, training_data_of, with_meter, without_weather


def said(history, settings=QUICK):
    return shortfalls(training_data_of(history, settings), history.sites, settings)


def test_each_missing_input_is_named_with_the_command_that_gets_it():
    history = history_of(roof(battery=BATTERY), days=14)
    assert said(history) == {}
    no_load = said(replace(history, meter={"pv_kw": history.meter["pv_kw"]}))
    assert list(no_load) == ["load"]
    assert "no load or grid readings. Load readings with `sunplan ingest meter" in no_load["load"]
    dark = without_weather(history, lambda rows, steps: rows == 0)
    assert "weather is missing" in said(dark)["pv"]
    assert "`sunplan fetch --since 2025-05-10`" in said(dark)["pv"]
    baselines = said(dark, Training(models=("physical",)))
    assert "both readings and weather" in baselines["pv"]
    assert "none of the models physical" in baselines["load"]
    assert "outage" in said(with_meter(history, lambda meter: meter["pv_kw"].fill(0)))["pv"]


def test_the_days_that_are_said_to_be_lacking_are_enough():
    assert "needs 10 days of usable PV readings, and lacks 3." in said(history_of(roof(), days=7))["pv"]
    assert said(history_of(roof(), days=10)) == {}
