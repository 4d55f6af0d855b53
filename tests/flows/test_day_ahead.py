"""The daily cycle as a user runs it, from files to published/."""

import os
import shutil
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from flows.ingest import ingest
from sunplan.operate.new_workspace import create_workspace, input_files
from sunplan.publish.query import query
from sunplan.simulate import simulated_batches
from sunplan.store.definitions import SQL_FOLDER
from sunplan.workspace import Workspace
from tests.builders import PLACE, PV, QUICK_TRAINING, home, series, store, utc, workspace_of

DAY, ISSUE = "2025-03-30", utc("2025-03-29T13:00")  # the day of 92 quarter-hours
SITES = [
    home("a"),
    home("b", latitude=52.3, meter_delay="6h"),
    home("no-history"),
    home("no-weather"),
    {"id": "plant", **PLACE, "pv": PV},
]


def write_fleet_folder(folder, now, days, sites=SITES):
    fleet = workspace_of(folder, *sites, training=QUICK_TRAINING).fleet()
    for batch in simulated_batches(fleet, now - timedelta(days=days), now):
        rows = batch.rows.drop("step_minutes")
        if batch.kind == "meter":
            rows = rows.filter(pl.col("site_id") != "no-history")
            rows = rows.with_columns(pl.when(pl.col("site_id") != "plant").then("load_kw"))
        if batch.kind == "weather":
            rows = rows.filter(pl.col("site_id") != "no-weather")
        (folder / batch.kind).mkdir()
        rows.write_csv(folder / batch.kind / "all.csv")
    return folder


def command(*arguments, cwd=None, **environment):
    program = [Path(sys.executable).with_name("sunplan"), *arguments]
    result = subprocess.run(program, capture_output=True, text=True, cwd=cwd, env=os.environ | environment)
    assert result.returncode == 0, result.stderr
    return result.stdout


def results(workspace, view):
    return query(workspace, f"SELECT * EXCLUDE (stored_at) FROM {view} ORDER BY ALL")


def assert_same_results(first, second):
    for view in ("forecasts", "schedules"):
        assert len(results(first, view)) > 0
        assert_frame_equal(results(first, view), results(second, view), check_exact=True)


def copy_of(workspace, folder):
    return Workspace(shutil.copytree(workspace.root, folder))


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    """A workspace that holds three days beyond the issue time, and has not run yet."""
    root = tmp_path_factory.mktemp("cycle")
    files = write_fleet_folder(root / "files", ISSUE + timedelta(days=3), 40)
    workspace = create_workspace(root / "loaded", files)
    assert [one.refusal for one in ingest(workspace.root, input_files(files))] == [None] * 3
    return workspace


@pytest.fixture(scope="module")
def first_run(loaded):
    """The day run far from UTC, in a workspace whose own modules have the names of ours."""
    workspace = copy_of(loaded, loaded.root.with_name("run"))
    for name in ("tasks.py", "flows.py", "schemas.py"):
        (workspace.root / name).write_text("raise SystemExit('shadowed')")
    printed = command("run", "--day", DAY, cwd=workspace.root, TZ="Pacific/Kiritimati")
    return workspace, {line.split()[0]: line for line in printed.splitlines()}


def test_each_site_gets_a_line_that_agrees_with_the_warehouse(first_run):
    workspace, lines = first_run
    assert sorted(lines) == sorted(site["id"] for site in SITES)
    pv = query(workspace, "SELECT sum(mean_kw) / 4 FROM forecasts WHERE site_id = 'a' AND target = 'pv'").item()
    cost, idle = query(workspace, "SELECT sum(cost), sum(cost_without_battery) FROM schedules WHERE site_id = 'a'").row(
        0
    )
    assert f"PV {pv:.1f} kWh (" in lines["a"]
    assert f"cost {cost:.2f} EUR with the battery, {idle:.2f} without" in lines["a"]
    assert "load" not in lines["plant"]


def test_fallbacks_are_named(first_run):
    workspace, lines = first_run
    models = dict(query(workspace, "SELECT DISTINCT site_id, model FROM forecasts WHERE target = 'pv'").rows())
    assert (models["no-history"], models["no-weather"]) == ("physical", "linear")
    assert "pv fallback: physical" in lines["no-history"]
    assert "pv fallback: readings alone" in lines["no-weather"]
    assert "fallback" not in lines["a"]
    assert query(workspace, "SELECT DISTINCT issued_at, model_version FROM forecasts WHERE site_id = 'a'").rows() == [
        (ISSUE, "1")
    ]


def test_nothing_that_became_known_later_changes_the_result(first_run, loaded, sunplan, tmp_path):
    workspace = copy_of(loaded, tmp_path / "changed")
    delay = "INTERVAL 15 MINUTE + if(site_id = 'b', INTERVAL 6 HOUR, INTERVAL 0 HOUR)"
    later = {
        "meter": f"""SELECT site_id, time, step_minutes, pv_kw / 2 + 1 AS pv_kw, coalesce(load_kw, 0) + 9 AS load_kw,
            0.9 AS soc FROM readings WHERE time + {delay} > ?""",
        "weather": """SELECT site_id, issued_at, time, step_minutes, 500.0 AS ghi_wm2, 40.0 AS temp_air_c,
            50.0 AS cloud_pct FROM weather WHERE issued_at > ?""",
        "prices": """SELECT zone, time, step_minutes, -price_per_mwh AS price_per_mwh,
            greatest(published_at, $1 + INTERVAL 1 SECOND) AS published_at FROM prices WHERE time > $1""",
    }
    for kind, select in later.items():
        assert store(workspace, kind, query(workspace, select, ISSUE)).changed > 50
    store(workspace, "weather", series("2025-03-29T13:00", 60, site_id="no-weather", ghi_wm2=[300.0] * 48))
    assert sunplan("run", "--day", DAY, "-w", workspace.root).returncode == 0
    # The first run had another machine time zone too.
    assert_same_results(first_run[0], workspace)


def test_what_was_known_does_change_the_result(first_run, sunplan, tmp_path):
    workspace = copy_of(first_run[0], tmp_path / "darker")
    darker = "SELECT site_id, issued_at, time, step_minutes, ghi_wm2 / 4 AS ghi_wm2 FROM weather WHERE time > ?"
    store(workspace, "weather", query(workspace, darker + " AND site_id = 'a'", ISSUE))
    sunplan("run", "--day", DAY, "-w", workspace.root)
    energy = "SELECT sum(mean_kw), count(*), min(revision) FROM forecasts WHERE site_id = 'a' AND target = 'pv'"
    before, after = query(first_run[0], energy).row(0), query(workspace, energy).row(0)
    assert after[0] < 0.8 * before[0]
    assert after[1:] == (92, 2)


def test_running_a_day_again_in_steps_adds_nothing(first_run, sunplan, tmp_path):
    workspace = copy_of(first_run[0], tmp_path / "again")
    for step in ("run", "forecast", "dispatch"):
        assert sunplan(step, "--day", DAY, "-w", workspace.root).returncode == 0
    assert_same_results(first_run[0], workspace)


def test_a_model_trained_on_later_data_is_not_used(first_run, sunplan, tmp_path):
    workspace = copy_of(first_run[0], tmp_path / "earlier")
    sunplan("run", "--day", "2025-03-28", "-w", workspace.root)
    used = "SELECT DISTINCT issued_at, model_version FROM forecasts WHERE site_id = 'a' ORDER BY 1"
    assert query(workspace, used).rows() == [(utc("2025-03-27T13:00"), "2"), (ISSUE, "1")]


def published_steps(workspace, day):
    local = f"site_id = 'a' AND timezone('Europe/Berlin', time)::DATE = '{day}'"
    with duckdb.connect(workspace.published / "sunplan.duckdb", read_only=True) as db:
        return {
            db.execute(f"SELECT count(*), count(DISTINCT time) FROM {view} WHERE {local}{more}").fetchone()
            for view, more in [("readings", ""), ("latest_forecasts", " AND target = 'pv'"), ("latest_schedules", "")]
        }


def test_days_of_92_and_100_quarter_hours_reach_the_published_files(first_run, sunplan, tmp_path):
    assert published_steps(first_run[0], DAY) == {(92, 92)}
    folder = write_fleet_folder(tmp_path / "files", utc("2025-10-27T12:00"), 6, SITES[:1])
    sunplan("init", tmp_path / "autumn", "--from", folder)
    sunplan("run", "--day", "2025-10-26", "-w", tmp_path / "autumn")
    assert published_steps(Workspace(tmp_path / "autumn"), "2025-10-26") == {(100, 100)}


def test_one_bad_site_does_not_stop_the_fleet(first_run, sunplan, tmp_path, monkeypatch):
    from sunplan.cycle import shard

    def issue_forecast(snapshot, *others, real=shard.issue_forecast):
        if any(site.id == "b" for site in snapshot.sites):
            raise ZeroDivisionError("absurd")
        return real(snapshot, *others)

    monkeypatch.setattr(shard, "issue_forecast", issue_forecast)
    workspace = copy_of(first_run[0], tmp_path / "bad")
    result = sunplan("run", "--day", "2025-03-31", "-w", workspace.root)
    assert result.returncode == 1
    assert "FAILED: ZeroDivisionError: absurd" in result.stdout
    planned = query(workspace, "SELECT DISTINCT site_id FROM schedules WHERE issued_at > ? ORDER BY 1", ISSUE)
    assert planned["site_id"].to_list() == ["a", "no-history", "no-weather"]


@pytest.fixture(scope="module")
def two_issues(first_run):
    from flows.day_ahead import day_ahead

    workspace = copy_of(first_run[0], first_run[0].root.with_name("two-issues"))
    day_ahead(workspace.root, date.fromisoformat(DAY), as_of=ISSUE - timedelta(hours=12), plan=False)
    return workspace


EXAMPLES = {
    "tomorrow_per_site": ("pv_kwh", "sum(mean_kw) / 4 FROM latest_forecasts WHERE target = 'pv'"),
    "fleet_total": ("energy_kwh", "sum(mean_kw) / 4 FROM latest_forecasts"),
    "forecast_against_actual": (
        "actual_kwh",
        "sum(if(target = 'pv', pv_kw, load_kw)) / 4 FROM latest_forecasts JOIN readings USING (site_id, time)",
    ),
    "change_between_issues": (
        "change_kwh",
        "(2 * (SELECT sum(mean_kw) FROM latest_forecasts) - sum(mean_kw)) / 4 FROM forecasts",
    ),
}


@pytest.mark.parametrize("file", sorted((SQL_FOLDER / "examples").glob("*.sql")), ids=lambda file: file.stem)
def test_each_example_query_adds_up(two_issues, file):
    column, total = EXAMPLES[file.stem]
    answer = query(two_issues, file.read_text())[column]
    assert answer.abs().sum() > 1
    assert answer.sum() == pytest.approx(query(two_issues, f"SELECT {total}").item(), abs=0.5)


def test_a_run_for_tomorrow_warns_of_missing_weather(tmp_path, sunplan):
    workspace_of(tmp_path, home(step_minutes=60))
    assert "tomorrow's weather is missing" in sunplan("run", "-w", tmp_path).stderr
