import polars as pl
import pytest

from sunplan.publish.query import query
from sunplan.store.tracking import tracking
from tests.builders import home, simulate, utc, workspace_of

PERIOD = ("--from", "2025-03-30", "--to", "2025-04-01")


def test_a_backtest_across_a_short_day_and_a_retraining(tmp_path, sunplan):
    sites = home(step_minutes=60), home("bare", step_minutes=60, battery=None)
    workspace = workspace_of(tmp_path, *sites, training={"models": ["persistence", "linear"]})
    simulate(workspace, utc("2025-04-03"), days=25)
    command = (
        "backtest",
        *PERIOD,
        "--models",
        "champion,persistence",
        "--strategies",
        "fixed,day-ahead",
        "-w",
        tmp_path,
    )
    result = sunplan(*command, "--out", tmp_path / "out")
    assert result.returncode == 0 and "day-ahead" in result.stdout and "optimistic" not in result.stdout

    forecasts, steps = (pl.read_csv(tmp_path / "out" / name) for name in ("forecasts.csv", "steps.csv"))
    assert forecasts.group_by("site_id", "target", "model").len()["len"].to_list() == [71] * 8
    assert sorted(steps.group_by("site_id", "strategy").len().rows()) == [
        ("home", "day-ahead", 71),
        ("home", "fixed", 71),
    ]
    bill = query(workspace, "SELECT bill FROM backtest_results WHERE site_id IS NULL AND strategy = 'fixed'").item()
    assert bill == pytest.approx(steps.filter(strategy="fixed")["cost"].sum())
    with tracking(workspace) as client:
        run = client.get_run(query(workspace, "SELECT mlflow_run_id FROM backtests").item())
        assert run.data.metrics["fixed/EUR/bill"] == pytest.approx(bill)
        assert not client.search_registered_models()

    assert sunplan(*command).stdout == result.stdout
    assert query(workspace, "SELECT count(DISTINCT backtest_id), count(*) AS n FROM backtest_days").row(0) == (1, 15)


def test_a_period_without_readings_is_refused(tmp_path, sunplan):
    result = sunplan("backtest", *PERIOD, "-w", workspace_of(tmp_path).root)
    assert result.returncode == 1 and "no readings from 2025-03-30 to 2025-04-01" in result.stderr


@pytest.mark.trial
def test_sites_that_are_shared_out_to_processes_get_the_same_steps(tmp_path, sunplan, monkeypatch):
    sites = [home(name, step_minutes=60) for name in "abc"]
    simulate(workspace_of(tmp_path, *sites, training={"models": ["persistence"]}), utc("2025-04-03"), days=12)
    for cores in (1, 2):
        for module in ("tasks.workers", "sunplan.operate.backtest"):
            monkeypatch.setattr(f"{module}.cores", lambda cores=cores: cores)
        monkeypatch.setattr("tasks.runtime.PLANS_FOR_PROCESSES", 1)
        result = sunplan(
            "backtest", *PERIOD, "--strategies", "day-ahead", "-w", tmp_path, "--out", tmp_path / str(cores)
        )
        assert result.returncode == 0
    assert (tmp_path / "1/steps.csv").read_text() == (tmp_path / "2/steps.csv").read_text()
