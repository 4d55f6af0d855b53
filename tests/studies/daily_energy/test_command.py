from datetime import date

import numpy as np
import polars as pl
import pytest

from sunplan.store.daily_energy import load_days
from sunplan.store.tracking import tracking
from sunplan.studies.daily_energy import MODELS
from sunplan.studies.daily_energy.fitting import INPUTS, compare, scores
from tests.builders import home, store, utc, workspace_of
from tests.sizing.years import TIME_GRID, store_year, weather_year
from tests.studies.daily_energy.controller import Controller

SPRING, NOW = slice(24 * 60, 24 * 150), utc("2024-01-01")  # 2 March to 30 May
NOON_ON_1_APRIL = TIME_GRID.index(utc("2023-04-01 11:00"))


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """One site with hourly readings, one with daily totals, and one with nothing."""
    excluded = [{"from": date(2023, 4, 10), "to": date(2023, 4, 12), "target": "pv"}]
    sites = [home(name, step_minutes=60, exclude=excluded) for name in ("hourly", "daily", "new")]
    workspace, weather = workspace_of(tmp_path_factory.mktemp("daily"), *sites), weather_year()
    pv_kw = weather.output_kw(workspace.fleet().sites[0].pv)
    days = pl.DataFrame({"day": TIME_GRID.days[12::24], "pv_kwh": pv_kw.reshape(-1, 24).sum(axis=1)})
    store(workspace, "daily_totals", days[60:150].with_columns(site_id=pl.lit("daily")))
    pv_kw[NOON_ON_1_APRIL] = np.nan
    pv_kw[TIME_GRID.days == np.datetime64("2023-04-05")] = 0
    store_year(workspace, "meter", "hourly", {"pv_kw": np.where(weather.sky.sun.lit > 0, pv_kw, np.nan)}, SPRING)
    for site_id in ("hourly", "daily"):
        store_year(workspace, "weather", site_id, weather.columns, SPRING)
    return workspace


@pytest.fixture(scope="module")
def days(workspace):
    return load_days(workspace, workspace.fleet().sites, NOW)


def test_days_with_a_gap_an_outage_or_an_exclusion_are_left_out_but_silent_nights_are_not(days):
    hourly, daily = (days.filter(site_id=name) for name in ("hourly", "daily"))
    assert (len(hourly), len(daily)) == (85, 87)
    assert set(daily["day"]) - set(hourly["day"]) == {date(2023, 4, 1), date(2023, 4, 5)}
    assert hourly["pv_kwh"].to_numpy() == pytest.approx(daily.join(hourly, on="day", how="semi").sort("day")["pv_kwh"])


def test_scores_are_on_days_that_the_models_have_not_seen(workspace, days):
    sites, split = workspace.fleet().sites, date(2023, 5, 10)
    changed = days.with_columns(pv_kwh=pl.when(pl.col("day") >= split).then(1.0).otherwise("pv_kwh"))
    honest, tampered = compare(sites, days, split), compare(sites, changed, split)
    assert honest.forecasts["day"].min() == split
    assert honest.forecasts["forecast_kwh"].equals(tampered.forecasts["forecast_kwh"])
    assert scores(honest.forecasts)["mape"].max() < 6


def test_the_command_compares_in_mlflow_and_exports_the_site(workspace, days, sunplan, tmp_path):
    done = sunplan(
        "daily-models", "-w", workspace.root, "--site", "hourly", "--model", "anfis", "--export", tmp_path / "a.st"
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("THEN E =") == 9 and "optimistic" in done.stdout
    with tracking(workspace) as client:
        runs = client.search_runs([client.get_experiment_by_name("daily-energy").experiment_id])
    assert {run.data.params["model"] for run in runs} == set(MODELS)
    assert {frozenset(run.data.metrics) for run in runs} == {frozenset({"days", "mae", "rmse", "bias", "mape", "r2"})}
    assert min(runs, key=lambda run: run.data.metrics["rmse"]).data.tags["winner"] == "true"

    own = days.filter(site_id="hourly")
    day, anfis = own.row(40, named=True), MODELS["anfis"]().fit(own.select(INPUTS).to_numpy(), own["pv_kwh"] / 6)
    inputs = {name: day[name] for name in ("horizontal_kwh_m2", "temp_max_c")}
    out = Controller((tmp_path / "a.st").read_text()).run(
        "DAILY_ENERGY", day_of_year=day["day"].timetuple().tm_yday, **inputs
    )
    assert out["energy_kwh"] == pytest.approx(6 * anfis.predict([[day[name] for name in INPUTS]])[0])


def test_a_site_without_days_is_named_and_stops_nothing(workspace, days):
    comparison = compare(workspace.fleet().sites, days, None)
    assert [site.site_id for site in comparison.fitted] == ["hourly", "daily"]
    assert comparison.skipped == ["new has no whole day of PV readings with irradiance and temperature."]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--site", "nope"], 'no site "nope"'),
        (["--model", "mp3"], "Choose from mp1"),
        (["--export", "a.st"], "Choose it with --site"),
        (["--site", "daily", "--test-from", "2023-03-10"], "daily has 8 whole days"),
    ],
)
def test_mistakes_are_explained(workspace, sunplan, arguments, message):
    done = sunplan("daily-models", "-w", workspace.root, *arguments)
    assert done.returncode == 1 and message in done.stderr
