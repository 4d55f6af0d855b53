import json
import subprocess
import sys

import pytest

from sunplan.errors import InputError
from sunplan.operate.sizing_weather import WeatherFinder
from sunplan.schemas.sizing import Sizing
from sunplan.sizing.samples import usual_roof
from sunplan.store.tracking import tracking, tracking_uri
from tests.builders import home, utc, workspace_of
from tests.sizing.years import FLAT_TARIFF, load_kw, pvgis_csv, store_year, weather_year

BERLIN, NOW = (52.5, 13.4), utc("2024-02-01")
LOAD_IN_A_FRESH_PROCESS = """
import sys, mlflow, pandas
mlflow.set_tracking_uri(sys.argv[1])
model = mlflow.pyfunc.load_model("models:/sunplan-sizing@champion")
print(model.predict(pandas.DataFrame([map(float, sys.argv[2:])], columns=model.input_example.columns)).iloc[0, 0])
"""


def test_without_a_workspace_it_asks_pvgis_and_says_that_its_loads_are_simulated(sunplan, pvgis, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sunplan.sizing.estimated._SIMULATED_LOADS", 5)
    done = sunplan("size", "--annual-kwh", 5000, "--latitude", 52.5, "--longitude", 13.4, "--max-kwp", 5.5)
    assert done.returncode == 0, done.stderr
    assert pvgis.asked == ["/api/tmy?lat=52.5&lon=13.4&outputformat=csv"]
    assert "Recommended: 5.5 kWp" in done.stdout and "simulated loads, not on meter data" in " ".join(
        done.stdout.split()
    )
    assert [file.suffix for file in tmp_path.iterdir()] == [".png"]


def test_a_file_and_pvgis_give_the_same_year_and_pvgis_is_asked_once(pvgis, typical_year, tmp_path):
    (file := tmp_path / "tmy.csv").write_text(typical_year)
    workspace, settings = workspace_of(tmp_path / "ws"), Sizing(pvgis_url=pvgis.url)
    years = [WeatherFinder(workspace, settings, NOW, path).for_place(BERLIN)[0] for path in (file, None, None)]
    assert len(pvgis.asked) == 1
    for year in years:
        assert year.sky.ghi == pytest.approx(weather_year().sky.ghi, abs=1)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((400, '{"message": "Location over the sea."}'), "PVGIS refused: Location over the sea. Try"),
        ((503, "busy"), "PVGIS refused: 503"),
        ((200, "<html>Log in</html>"), "not a typical year"),
    ],
)
def test_trouble_at_pvgis_is_explained(pvgis, reply, message):
    pvgis.reply = reply
    with pytest.raises(InputError, match=message):
        WeatherFinder(None, Sizing(pvgis_url=pvgis.url), NOW).for_place(BERLIN)


@pytest.mark.parametrize(
    ("days", "place", "message"), [(31, BERLIN, "irradiance for 31 days"), (365, (40.4, -3.7), "km from the building")]
)
def test_a_file_that_is_short_or_from_elsewhere_is_refused(tmp_path, days, place, message):
    (file := tmp_path / "tmy.csv").write_text(pvgis_csv(weather_year(), days))
    with pytest.raises(InputError, match=message):
        WeatherFinder(None, Sizing(), NOW, file).for_place(place)


def test_a_real_typical_year_gives_a_plausible_yield(shared):
    weather = WeatherFinder(None, Sizing(), NOW, shared / "data/exports/pvgis-tmy.csv").for_place(None)[0]
    assert 1250 < weather.output_kw(usual_roof(45, Sizing())).sum() < 1450  # kWh per kWp in Piedmont


@pytest.mark.trial
def test_training_registers_the_winner_and_sizing_then_uses_it(tmp_path, sunplan, monkeypatch, pvgis):
    monkeypatch.setattr("sunplan.sizing.samples.ORIENTATIONS", ((30, 180), (60, 120)))
    monkeypatch.setattr("sunplan.operate.studies.train_sizing.FEWEST_BUILDINGS", 5)
    keys = {"step_minutes": 60, "timezone": "UTC", "tariff": FLAT_TARIFF, "building_type": "flat/../ä*"}
    workspace = workspace_of(
        tmp_path, *(home(name, **keys) for name in ("a", "b", "frozen", "new")), sizing={"pvgis_url": pvgis.url}
    )
    for name in "ab":
        store_year(workspace, "meter", name, {"load_kw": load_kw(name)})
    store_year(workspace, "meter", "frozen", {"load_kw": 0.0})
    store_year(workspace, "weather", "a", weather_year().columns)

    trained = sunplan("train-sizing", "-w", tmp_path, "--models", "linear,xgboost")
    assert trained.returncode == 0, trained.stderr
    assert "2 measured and 3 simulated loads" in trained.stdout and "Left out: frozen" in trained.stdout
    assert "Registered xgboost as sunplan-sizing version 1" in trained.stdout
    with tracking(workspace) as client:
        runs = client.search_runs([client.get_experiment_by_name("sizing").experiment_id])
    assert [run.data.params["model"] for run in runs] == ["xgboost", "linear"]
    assert all({"mae", "r2", "adjusted_r2", "bias", "mae_rows", "money_lost"} <= set(run.data.metrics) for run in runs)
    files = [file for file in (workspace.state / "mlflow-artifacts").rglob("*") if file.is_file()]
    assert sum(file.stat().st_size for file in files) < 100_000 and not any("pkl" in file.name for file in files)

    done = sunplan("size", "-w", tmp_path, "--site", "new", "--annual-kwh", 900, "--format", "json")
    study = json.loads(done.stdout)
    notes, best = " ".join(study["notes"]), study["shortest_payback"]
    assert "registered xgboost" in notes and "Outside the model's range" in notes and "0.32 a kWh bought" in notes
    assert best["npv_low"] < best["npv"] < best["npv_high"]
    assert best["payback_years_low"] < best["payback_years"] < best["payback_years_high"]
    inputs = map(str, (900, best["annual_pv_kwh"], best["battery_kwh"]))
    command = [sys.executable, "-c", LOAD_IN_A_FRESH_PROCESS, tracking_uri(workspace), *inputs]
    assert float(subprocess.check_output(command)) == pytest.approx(best["self_consumption"])
