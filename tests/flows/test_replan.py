"""A workspace with stored forecasts, re-planned, paused and settled through the commands."""

import json
import subprocess
import sys
from datetime import time, timedelta

import numpy as np
import polars as pl
import pytest

from flows.due import do_what_is_due
from flows.replan import replan
from sunplan.core.time_grid import TimeGrid, issue_moment, local_moment
from sunplan.cycle.shard import Issue, forecast_and_plan
from sunplan.dispatch import problem_builder
from sunplan.evaluate.backtest import backtest_period
from sunplan.evaluate.indicators import daily_costs
from sunplan.evaluate.steps import run_strategy
from sunplan.operate.cycle import load_inputs, store_outputs
from sunplan.operate.retention import thin_replans
from sunplan.operate.settlement import settle_plans
from sunplan.publish.query import query
from sunplan.store.connection import frame
from sunplan.store.pauses import pause_sites, resume_sites
from sunplan.store.results import store_results
from sunplan.store.savings import unsettled_days
from sunplan.store.warehouse import read_connection, transaction
from tests.builders import SPOT_TARIFF, home, store, workspace_of
from tests.dispatch.shards import DAY, forecasts_of, history_of

SITE = home(step_minutes=60, tariff=SPOT_TARIFF | {"peak_per_kw": 2})
HISTORY = history_of(SITE)
NEXT = DAY + timedelta(days=1)


def rows_of(workspace, sql):
    with read_connection(workspace) as db:
        return frame(db, sql)


def readings(time_grid, **columns):
    return pl.DataFrame({"site_id": "home", "time": time_grid.times, "step_minutes": 60, **columns})


@pytest.fixture
def workspace(tmp_path):
    """With day-ahead plans for two days."""
    workspace, time_grid = workspace_of(tmp_path, SITE), HISTORY.time_grid
    prices = {"zone": "DE-LU", "price_per_mwh": HISTORY.spot["DE-LU", "EUR"].price_per_mwh}
    store(workspace, "prices", readings(time_grid, **prices).drop("site_id"))
    store(workspace, "meter", readings(time_grid, **{name: kw[0] for name, kw in HISTORY.meter.items()}))
    for day in (DAY, NEXT):
        now = issue_moment(HISTORY.sites[0], day)
        store_results(workspace, "forecasts", forecasts_of(HISTORY, day).with_columns(issued_at=now, model=pl.lit("x")))
        outputs = forecast_and_plan(load_inputs(workspace, Issue(HISTORY.sites, day, now)))
        store_outputs(workspace, outputs, repeats=True)
    return workspace


def test_a_replan_starts_from_the_meter_and_its_problem_can_be_solved_again(workspace, sunplan):
    now = local_moment(DAY, time(15), "Europe/Berlin")
    store(workspace, "meter", readings(HISTORY.time_grid.between(now - timedelta(hours=1), now), soc=0.25))
    when = ("-w", workspace.root, "--as-of", now.isoformat())
    assert "measured" in sunplan("replan", *when).stdout
    plan = rows_of(workspace, f"FROM schedules WHERE issued_at = '{now.isoformat()}' ORDER BY time")
    assert len(plan) == 9 + 24
    assert plan["soc_kwh"][0] == pytest.approx(
        2.5 + 0.95 * plan["charge_kw"][0] - plan["discharge_kw"][0] / 0.95, abs=1e-5
    )

    (workspace.root / "problem.json").write_text(sunplan("problem", "home", *when).stdout)
    solved = json.loads(sunplan("solve", workspace.root / "problem.json").stdout)
    for column in ("soc_kwh", "battery_min_kw", "battery_max_kw", "import_max_kw"):
        assert solved[column] == pytest.approx(plan[column].to_list(), abs=1e-5)
    assert solved["cost"] == pytest.approx(plan["cost"].sum(), abs=1e-4)


def test_a_paused_site_self_consumes_until_it_is_resumed(workspace, sunplan):
    assert "self-consumption: paused" in sunplan("pause", "home", "-w", workspace.root, "--reason", "it's off").stdout
    assert rows_of(workspace, "SELECT reason, resumed_at FROM pauses").rows() == [("it's off", None)]
    resumed = sunplan("resume", "home", "-w", workspace.root)
    assert resumed.returncode == 0 and "paused" not in resumed.stdout


def test_tomorrow_is_replanned_even_if_today_has_no_forecast(workspace):
    """As after a first `sunplan run`, whose plan must not outlive a pause."""
    evening = local_moment(DAY - timedelta(days=1), time(20), "Europe/Berlin")
    tomorrow = f"FROM latest_schedules WHERE timezone('Europe/Berlin', time)::DATE = '{DAY}'"
    pause_sites(workspace, ["home"], evening)
    replan(workspace.root, evening)
    assert rows_of(workspace, tomorrow)["fallback"].to_list() == ["self-consumption: paused"] * 24
    resume_sites(workspace, ["home"], evening)
    replan(workspace.root, evening + timedelta(hours=1))
    assert rows_of(workspace, tomorrow)["fallback"].to_list() == [None] * 24


def test_one_bad_site_does_not_stop_a_replan(workspace, sunplan, monkeypatch):
    def blank_problem(config, *more, real=problem_builder.blank_problem):
        if config.id == "bad":
            raise ZeroDivisionError("absurd")
        return real(config, *more)

    monkeypatch.setattr(problem_builder, "blank_problem", blank_problem)
    workspace_of(workspace.root, SITE, SITE | {"id": "bad"})
    now = local_moment(DAY, time(15), "Europe/Berlin").isoformat()
    result = sunplan("replan", "-w", workspace.root, "--as-of", now)
    assert result.returncode == 1 and "ZeroDivisionError: absurd" in result.stdout
    assert rows_of(workspace, f"SELECT DISTINCT site_id FROM schedules WHERE issued_at = '{now}'").item() == "home"


def test_thinning_old_replans_leaves_the_savings_as_they_are(workspace):
    for hour in (6, 15):
        replan(workspace.root, local_moment(DAY, time(hour), "Europe/Berlin"))
    savings, stored = rows_of(workspace, "FROM savings ORDER BY day"), len(query(workspace, "FROM schedules"))
    workspace.fleet_file.write_text(workspace.fleet_file.read_text() + "\nkeep_replans: 7d\n")
    thin_replans(workspace, local_moment(DAY + timedelta(days=9), time(0), "UTC"))
    assert len(query(workspace, "FROM schedules")) == stored - 9
    with transaction(workspace) as db:
        db.execute("DELETE FROM settlement_rows; DELETE FROM settled_inputs; DELETE FROM settled_until")
    settle_plans(workspace)
    assert len(savings) == 2 and rows_of(workspace, "FROM savings ORDER BY day").equals(savings)


def test_savings_outlive_a_change_of_the_sites_step(workspace):
    settle_plans(workspace)
    savings = rows_of(workspace, "FROM savings ORDER BY day")
    settle_plans(workspace_of(workspace.root, SITE | {"step_minutes": 15}, home("new")))
    assert len(savings) == 2 and rows_of(workspace, "FROM savings ORDER BY day").equals(savings)


@pytest.mark.parametrize("by", ["command", "schedule"])
def test_a_fetch_settles_the_plans_where_no_replan_will(workspace, sunplan, by, request):
    workspace_of(workspace.root, SITE | {"sources": {"weather": "none", "prices": "none"}}, schedule={"replan": "off"})
    if by == "command":
        sunplan("fetch", "-w", workspace.root)
    else:
        request.getfixturevalue("prefect_server")
        do_what_is_due(workspace.root, ["fetch"])
    assert query(workspace, "SELECT day FROM savings ORDER BY day")["day"].to_list() == [DAY, NEXT]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pause", "hoem"], 'no site "hoem"'),
        (["replan", "--as-of", "2025-05-15 06:00"], "UTC offset"),
        (["problem", "home", "--day", "2025-07-01"], "no prices"),
        (["backtest", "--from", "2025-05-02", "--to", "2025-05-01"], "should not be before"),
        (["backtest", "--from", "2025-05-01", "--to", "2025-05-02", "--strategies", "mcp"], "Choose from: none"),
    ],
)
def test_a_mistake_gets_one_message(tmp_path, sunplan, arguments, message):
    result = sunplan(*arguments, "-w", workspace_of(tmp_path, SITE).root)
    assert result.returncode == 1 and message in result.stderr


def test_savings_follow_the_plans_the_meter_and_its_corrections(workspace, sunplan):
    def settled():
        settle_plans(workspace)
        assert unsettled_days(workspace)[0].is_empty()
        return rows_of(workspace, "FROM savings ORDER BY day")

    replayed = settled()
    assert replayed.select("day", "basis", "settled_steps").rows() == [(DAY, "replayed", 24), (NEXT, "replayed", 24)]
    # The month's peak was set before the first plan, and is not billed again.
    whole_month = daily_costs(run_strategy("none", backtest_period(HISTORY, DAY.replace(day=1), NEXT, {})))
    assert replayed["cost_without_battery"].to_list() == pytest.approx(whole_month["cost"][-2:].to_list(), abs=1e-4)
    assert replayed["cost"].sum() < replayed["cost_self_consumption"].sum() < replayed["cost_without_battery"].sum()
    assert replayed["saving"].sum() > 2

    store(workspace, "meter", readings(TimeGrid.of_days(HISTORY.sites[0], NEXT), battery_kw=np.zeros(24)))
    metered = settled()
    assert metered["basis"].to_list() == ["replayed", "metered"]
    assert metered["saving"][0] == replayed["saving"][0]
    assert metered["saving"][1] == 0 != replayed["saving"][1]

    sunplan("undo", rows_of(workspace, "SELECT max(import_id) FROM imports").item(), "-w", workspace.root)
    assert rows_of(workspace, "FROM savings ORDER BY day").equals(replayed)


def test_meters_that_disagree_are_no_saving_at_a_site_without_a_battery(workspace):
    boiler = {"name": "boiler", "energy_kwh": 2, "power_kw": 2, "from": "08:00", "to": "16:00"}
    workspace = workspace_of(workspace.root, SITE | {"battery": None, "deferrable": [boiler]})
    day = TimeGrid.of_days(HISTORY.sites[0], NEXT)
    store(workspace, "meter", readings(day, import_kw=np.zeros(24), export_kw=np.full(24, 0.5)))
    settle_plans(workspace)
    assert rows_of(workspace, "FROM savings ORDER BY day")["saving"].to_list() == [0, 0]


def test_a_replan_imports_none_of_the_slow_libraries_of_forecasting():
    script = "import sys, flows.replan; print({'mlflow', 'pvlib', 'xgboost', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
