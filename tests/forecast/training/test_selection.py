from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from sunplan.core.time_grid import issue_moment
from sunplan.errors import InputError
from sunplan.forecast.learners.families import FAMILIES, ModelSpec
from sunplan.forecast.training.fitting import evaluation_of
from sunplan.forecast.training.selection import select_model, train_models
from sunplan.schemas.training import FAMILY_NAMES, Training
from tests.forecast.histories import (
    DAY,
    QUICK,
    forecast,
    history_of,
    roof,
    steps_on,
    trained,
    training_data_of,
    with_meter,
)


@pytest.fixture(scope="module")
def selection(training_data):
    return select_model("pv", training_data, Training(), None)


def test_every_family_competes_on_days_after_those_it_learned_from(selection):
    assert {spec.family for spec in selection.candidates} == set(FAMILIES) - {
        "network",
        "chronos",
    }  # for load
    assert set(FAMILIES) == set(FAMILY_NAMES)
    assert selection.training.seconds.max() < selection.holdout.seconds.min()
    skill = {spec.family: candidate.evaluation.metrics()["skill"] for spec, candidate in selection.candidates.items()}
    assert skill.pop("persistence") == pytest.approx(0, abs=1e-6)
    assert min(skill.values()) > 0.15


def test_the_winner_is_refitted_on_the_holdout_too(selection):
    before, after = (
        selection.candidates[selection.decision.winner].evaluation,
        evaluation_of(selection.model, selection.holdout),
    )
    assert after.metrics()["rmse"] < before.metrics()["rmse"]


def test_a_model_is_known_when_its_last_reading_is():
    history = history_of(roof(meter_delay="90min"), days=15)
    issue = issue_moment(history.sites[0], DAY)
    assert trained(history).by_target["pv"].trained_until == issue - timedelta(minutes=30)
    ended = with_meter(history, lambda meter: [values[:, 13 * 24 :].fill(np.nan) for values in meter.values()])
    assert trained(ended).by_target["pv"].trained_until == history.time_grid.start + timedelta(days=13, minutes=90)


def test_a_few_days_train_nothing_and_a_wrong_name_lists_the_right_ones():
    assert not trained(history_of(days=7))
    with pytest.raises(InputError, match="champion, persistence"):
        trained(history_of(days=7), name="lightgbm")


def test_a_better_challenger_takes_over_and_a_worse_one_does_not(history):
    weak, strong = trained(history, name="persistence"), trained(history, name="linear")
    assert trained(history, settings=Training(models=("linear",)), previous=weak).by_target["pv"].spec == ModelSpec(
        "linear"
    )
    assert trained(history, settings=Training(models=("persistence",)), previous=strong).by_target[
        "pv"
    ].spec == ModelSpec("linear")


def test_a_champion_stays_as_it_is_when_the_older_readings_have_been_spoiled(history):
    champion = trained(history, DAY - timedelta(14), name="linear").by_target["pv"]

    def spoil(meter):
        meter["pv_kw"][:, 48 : 42 * 24] = meter["pv_kw"][:, : 40 * 24].copy()  # imported with the wrong dates

    selection = select_model("pv", training_data_of(with_meter(history, spoil)), QUICK, champion)
    assert selection.model is None
    assert "check the latest imports" in selection.decision.reason


def test_observed_weather_trains_and_is_called_optimistic(history):
    ends = history.time_grid.seconds[history.weather.steps] + 3600
    observed = replace(history.weather, known_at=ends, observed=np.ones(len(ends), dtype=bool))
    assert trained(replace(history, weather=observed), name="linear").by_target["pv"].optimistic
    assert not trained(history, name="linear").optimistic


def test_one_model_serves_shards_of_different_steps_and_hemispheres():
    south = roof("s", latitude=-33.9, longitude=151.2, timezone="Australia/Sydney", step_minutes=30, country="AU-NSW")
    histories = [history_of(roof(country="DE")), history_of(south | {"pv": {"arrays": [{"kwp": 900, "azimuth": 0}]}})]
    models = train_models(histories, issue_moment(histories[1].sites[0], DAY), QUICK)
    for history in histories:
        rows, actual = forecast(history, models).filter(target="pv"), history.meter["pv_kw"][0, steps_on(history, DAY)]
        assert set(rows["model"]) == {"xgboost"}
        assert np.abs(rows["q50_kw"].to_numpy() - actual).mean() < 0.08 * history.sites[0].pv.kwp
