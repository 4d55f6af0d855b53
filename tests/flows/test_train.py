"""Training, the registry and scoring, with a real MLflow store."""

import json
import os
import shutil
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from deployments.prefect_server import free_port
from flows.score import score
from flows.train import ensure_models, train
from sunplan.operate.models import load_models
from sunplan.publish.query import query
from sunplan.schemas.columns import QUANTILE_COLUMNS
from sunplan.store.registry import Registry
from sunplan.store.results import store_results
from sunplan.store.tracking import tracking
from sunplan.store.versions import read_versions
from sunplan.workspace import Workspace
from tests.builders import home, simulate, utc, workspace_of

NOW = utc("2025-06-10T12:00")
FIRST, SECOND = NOW - timedelta(days=10), NOW - timedelta(days=5)
SITE = home(step_minutes=60, latitude=35.0)
TRAINING = {"models": ["linear"], "plots": False}


@pytest.fixture(scope="module", autouse=True)
def always_now():
    """Who wins the model selection depends on the simulated weather, and so would on the day that the tests are run."""

    class Stopped(datetime):
        @classmethod
        def now(cls, tz=None):
            return NOW

    with pytest.MonkeyPatch.context() as patch:
        for module in ("flows.train", "sunplan.store.versions"):
            patch.setattr(f"{module}.datetime", Stopped)
        yield


@pytest.fixture(scope="module")
def template(tmp_path_factory, always_now):
    """A workspace after one run for a past day."""
    workspace = simulate(workspace_of(tmp_path_factory.mktemp("made") / "ws", SITE, training=TRAINING), NOW, 30)
    ensure_models(workspace, FIRST)
    return workspace.root.rename(workspace.root.with_name("moved"))


@pytest.fixture
def workspace(template, tmp_path):
    return Workspace(shutil.copytree(template, tmp_path / "my fleet é"))


def statuses(workspace):
    with tracking(workspace) as client:
        versions = Registry(client, "sunplan", "pv").versions()
    assert read_versions(workspace, "pv") == versions  # read without MLflow
    return {version.number: version.status for version in versions}


def in_use(workspace, as_of=NOW):
    model = load_models(workspace, as_of).by_target.get("pv")
    return model and model.version


@pytest.mark.trial
def test_the_first_model_loads_by_its_alias_in_a_fresh_process_after_a_move(workspace):
    assert statuses(workspace) == {1: "champion"}
    script = """import mlflow
model = mlflow.pyfunc.load_model("models:/sunplan-pv@champion")
assert "scale_kw" in model.metadata.get_input_schema().input_names()
print(model.predict(model.input_example).to_json(orient="records"))"""
    environment = os.environ | {"MLFLOW_TRACKING_URI": f"sqlite:///{workspace.mlflow_file}"}
    result = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    rows = json.loads(result.stdout or "null")
    assert rows and list(rows[0]) == ["mean_kw", *QUANTILE_COLUMNS], result.stderr
    assert max(row["mean_kw"] for row in rows) > 0
    assert {file.suffix for file in workspace.state.rglob("data/**/*.*")} == {".json"}


def test_past_days_choose_by_training_end_and_only_live_trainings_move_the_alias(workspace):
    train(workspace.root, SECOND, targets=["pv"])
    assert statuses(workspace) == {1: "champion", 2: ""}
    moments = (FIRST - timedelta(hours=2), FIRST, SECOND, NOW)
    assert [in_use(workspace, moment) for moment in moments] == [None, "1", "2", "1"]
    train(workspace.root, targets=["pv"])
    assert statuses(workspace) == {1: "", 2: "", 3: "champion"}
    assert in_use(workspace, SECOND) == "2"


def test_an_identical_training_registers_and_logs_nothing(workspace):
    assert [str(trained) for trained in train(workspace.root, FIRST)] == [
        f"{target}: nothing new since version 1, the champion" for target in ("pv", "load")
    ]
    with tracking(workspace) as client:
        assert len(client.search_runs([client.get_experiment_by_name("sunplan-pv").experiment_id])) == 1


def test_pin_unpin_and_roll_back(workspace, sunplan):
    def say(*arguments):
        result = sunplan(*arguments, "-w", workspace.root)
        return result.stdout + result.stderr

    assert "no earlier version" in say("rollback")
    assert "has no version 7. Its versions: 1." in say("pin", "pv", 7)
    assert "no model called 'lstm'" in say("train", "--models", "lstm")
    say("pin", "pv")
    assert "version 2, not in use while version 1 is pinned" in say("train")
    assert in_use(workspace) == "1"
    say("unpin")
    train(workspace.root, targets=["pv"])
    assert in_use(workspace) == "2"
    assert "version 1 is the champion again" in say("rollback", "pv")
    train(workspace.root, targets=["pv"])
    assert statuses(workspace) == {1: "champion", 2: "rolled back"}
    assert "rolled back" in say("models")


@pytest.mark.parametrize(("plots", "plots_of_loser"), [(True, 0), ("all", 6)])
def test_runs_are_comparable_and_say_who_won_and_why(workspace, plots, plots_of_loser):
    workspace_of(workspace.root, SITE, training={"models": ["persistence"], "plots": plots})
    (trained,) = train(workspace.root, targets=["pv"])
    with tracking(workspace) as client:
        winner, loser = client.search_runs([client.get_experiment_by_name("sunplan-pv").experiment_id])[:2]
        files = [client.list_artifacts(run.info.run_id) for run in (winner, loser)]
    assert (winner.data.tags["winner"], winner.data.params["model"]) == ("true", "linear")
    assert winner.data.tags["reason"] == trained.reason
    assert {"mae", "rmse", "bias", "mape_daylight", "r2", "pinball", "coverage_80", "skill"} < set(winner.data.metrics)
    assert set(loser.data.metrics) - set(winner.data.metrics) == {
        f"paired_{name}" for name in ("days", "improvement", "t_statistic", "p_value")
    }
    assert [sum(file.path.endswith(".png") for file in own) for own in files] == [6, plots_of_loser]


def test_a_training_cut_short_leaves_the_champion_in_use(workspace, monkeypatch):
    def die(*arguments, **options):
        raise OSError("cut short")

    with monkeypatch.context() as patch, pytest.raises(Exception, match="cut short"):
        patch.setattr("mlflow.MlflowClient.create_model_version", die)
        train(workspace.root, targets=["pv"])
    assert statuses(workspace) == {1: "champion"}
    with monkeypatch.context() as patch, pytest.raises(Exception, match="cut short"):
        patch.setattr("mlflow.MlflowClient.set_registered_model_alias", die)
        train(workspace.root, targets=["pv"])
    assert in_use(workspace) == "1"
    train(workspace.root, targets=["pv"])
    assert statuses(workspace) == {1: "", 2: "champion"}


@pytest.mark.parametrize(("content", "cause"), [("{", "damaged"), ('{"format": 99}', "newer sunplan")])
def test_an_unreadable_model_is_named_and_replaced(workspace, content, cause):
    for file in workspace.state.rglob("sunplan-pv/**/model.json"):
        file.write_text(content)
    models = load_models(workspace, FIRST)
    assert list(models.by_target) == ["load"]
    assert cause in models.problems["pv"]
    assert ensure_models(workspace, FIRST).by_target["pv"].version == "2"


def test_an_unreachable_registry_gives_fallbacks(workspace, monkeypatch):
    workspace.mlflow_file.write_text("not a database" * 99)
    assert ensure_models(workspace, NOW).problems["pv"] == "model registry unreachable"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    assert ensure_models(workspace, NOW).problems["load"] == "model registry unreachable"


def publish_forecasts(workspace, miss_kw):
    """Load forecasts for the last 20 whole days, which are too high by `miss_kw(days ago)`."""
    rows = query(workspace, "SELECT site_id, time, load_kw FROM readings ORDER BY time")
    local = pl.col("time").dt.convert_time_zone("Europe/Berlin")
    rows = rows.with_columns(age=(local.dt.date().max() - local.dt.date()).dt.total_days())
    rows = rows.filter(pl.col("age").is_between(1, 20))
    median = pl.col("load_kw") + pl.Series(miss_kw(rows["age"].to_numpy()))
    issued_at = (local.dt.truncate("1d") - timedelta(hours=10)).dt.convert_time_zone("UTC")
    quantiles = {name: median + 0.1 * (number - 3) for number, name in enumerate(QUANTILE_COLUMNS)}
    rows = rows.select(
        "site_id",
        "time",
        target=pl.lit("load"),
        issued_at=issued_at,
        model=pl.lit("linear"),
        mean_kw=median,
        **quantiles,
    )
    store_results(workspace, "forecasts", rows)


def test_accuracy_follows_the_readings_and_a_steady_site_is_not_flagged(workspace):
    publish_forecasts(workspace, lambda age: np.full(len(age), 0.15))
    day = query(workspace, "FROM forecast_accuracy WHERE steps = 24 ORDER BY day DESC").row(0, named=True)
    assert [day[name] for name in ("mae_kw", "rmse_kw", "bias_kw", "coverage_80")] == pytest.approx([0.15] * 3 + [100])
    assert day["pinball_kw"] == pytest.approx(
        (0.05 * 0.15 + 0.1 * 0.05 + 0.75 * 0.05 + 0.075 + 0.0625 + 0.035 + 0.0225) / 7
    )
    load = query(workspace, "SELECT load_kw, timezone('Europe/Berlin', time)::DATE AS day FROM readings ORDER BY time")
    steps, load = np.flatnonzero(load["day"] == day["day"]), load["load_kw"].to_numpy()
    persistence = np.abs(load[steps] - load[steps - np.where(np.arange(24) < 14, 24, 48)]).mean()
    assert day["skill"] == pytest.approx(1 - 0.15 / persistence)
    assert len(score(workspace.root)) == 1
    assert query(workspace, "SELECT drifting FROM forecast_drift").item() is False


def test_drift_is_flagged_and_triggers_a_training(workspace):
    publish_forecasts(workspace, lambda age: np.where(age <= 7, 0.5, 0.15) + 0.02 * (age % 3))
    lines = score(workspace.root)
    assert lines[1].startswith("home: the load forecast drifts")
    assert lines[2] == "load: linear is version 2, the champion"
    assert query(workspace, "SELECT drifting FROM forecast_drift").item() is True
