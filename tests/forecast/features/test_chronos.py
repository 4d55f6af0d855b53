import sys
from dataclasses import replace
from datetime import timedelta

import pytest

from sunplan.forecast.features import chronos
from sunplan.forecast.features.base import CHRONOS_QUANTILES
from sunplan.forecast.learners.families import ModelSpec
from sunplan.forecast.model import Models
from sunplan.forecast.training.selection import select_model
from sunplan.schemas.training import Training
from sunplan.store.model_files import read_model, write_model
from tests.forecast.histories import DAY, forecast, history_of, roof, steps_on, trained, training_data_of, with_meter

CONTEST = Training(models=("network", "chronos"), holdout_days=3)


@pytest.fixture(scope="module")
def home():
    history = history_of(roof(), days=14)
    return replace(history, meter={"load_kw": history.meter["load_kw"]})


@pytest.fixture
def not_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    chronos._pipeline.cache_clear()


def test_training_without_the_extra_says_how_to_get_it(home, not_installed):
    with pytest.raises(chronos.ChronosError, match="pip install"):
        trained(home, settings=CONTEST)


def test_a_champion_that_cannot_be_loaded_falls_back_and_says_why(home, not_installed):
    model = trained(home, name="network").by_target["load"]
    model = replace(model, spec=ModelSpec("chronos"), features=list(CHRONOS_QUANTILES))
    rows = forecast(home, Models({"load": model})).filter(target="load")
    assert len(rows) == 24
    assert all(reason.startswith("persistence: the model chronos needs an extra") for reason in rows["fallback"])


def test_it_competes_is_stored_and_forecasts_from_earlier_readings_alone(home, tmp_path):
    pytest.importorskip("chronos", reason="needs the extra chronos")
    selection = select_model("load", training_data_of(home, CONTEST), CONTEST, None)
    own, pretrained = (selection.candidates[ModelSpec(name)] for name in CONTEST.models)
    assert 0.6 < pretrained.evaluation.pinball.mean() / own.evaluation.pinball.mean() < 1.4
    assert not set(own.model.features) & set(CHRONOS_QUANTILES)

    write_model(pretrained.model, tmp_path)
    models = Models({"load": read_model(tmp_path)})
    rows = forecast(home, models).filter(target="load")
    assert (rows["model"].unique().to_list(), rows["fallback"].count()) == (["chronos"], 0)
    assert rows["mean_kw"].mean() == pytest.approx(home.meter["load_kw"].mean(), rel=0.3)

    def double_the_future(meter):
        meter["load_kw"][:, steps_on(home, DAY - timedelta(1)).start + 14 :] *= 2

    assert forecast(with_meter(home, double_the_future), models).filter(target="load").equals(rows)
