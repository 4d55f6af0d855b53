"""A workspace with stored forecasts, re-planned, paused and settled through the commands."""

import json
from datetime import time, timedelta

import numpy as np
import polars as pl
import pytest

from sunplan.clock import Clock, issue_moment, local_moment
from sunplan.dispatch.day_ahead import plan_day
from sunplan.evaluate.backtest import battery_period
from sunplan.evaluate.indicators import daily_costs
from sunplan.evaluate.steps import run_strategy
from sunplan.settling import settle_plans
from sunplan.store.connection import frame
from sunplan.store.results import store_results
from sunplan.store.savings import unsettled_days
from sunplan.store.warehouse import reading
from tasks.dispatch import load_replan
from tests.builders import SPOT_TARIFF, home, store, workspace_of
from tests.dispatch.shards import DAY, forecasts_of, history_of

SITE = home(step_minutes=60, tariff=SPOT_TARIFF | {"peak_per_kw": 2})
HISTORY = history_of(SITE)
NEXT = DAY + timedelta(days=1)


def rows_of(workspace, query):
    with reading(workspace) as db:
        return frame(db, query)


def readings(clock, **columns):
    return pl.DataFrame({"site_id": "home", "time": clock.times, "step_minutes": 60, **columns})


@pytest.fixture
def workspace(tmp_path):
    """With day-ahead plans for two days."""
    workspace, clock = workspace_of(tmp_path, SITE), HISTORY.clock
    prices = {"zone": "DE-LU", "price_per_mwh": HISTORY.spot["DE-LU", "EUR"].price_per_mwh}
    store(workspace, "prices", readings(clock, **prices).drop("site_id"))
    store(workspace, "meter", readings(clock, **{name: kw[0] for name, kw in HISTORY.meter.items()}))
    for day in (DAY, NEXT):
        now = issue_moment(HISTORY.sites[0], day)
        store_results(workspace, "forecasts", forecasts_of(HISTORY, day).with_columns(issued_at=now, model=pl.lit("x")))
        known, forecasts, schedules, *_ = load_replan(workspace, HISTORY.sites, now, day)
        store_results(workspace, "schedules", plan_day(known, day, forecasts, schedules))
    return workspace


def test_a_replan_starts_from_the_meter_and_its_problem_can_be_solved_again(workspace, sunplan, prefect_server):
    now = local_moment(DAY, time(15), "Europe/Berlin")
    store(workspace, "meter", readings(HISTORY.clock.between(now - timedelta(hours=1), now), soc=0.25))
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


def test_a_paused_site_self_consumes_until_it_is_resumed(workspace, sunplan, prefect_server):
    assert "self-consumption: paused" in sunplan("pause", "home", "-w", workspace.root, "--reason", "it's off").stdout
    assert rows_of(workspace, "SELECT reason, resumed_at FROM pauses").rows() == [("it's off", None)]
    resumed = sunplan("resume", "home", "-w", workspace.root)
    assert resumed.returncode == 0 and "paused" not in resumed.stdout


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
    whole_month = daily_costs(run_strategy("none", battery_period(HISTORY, DAY.replace(day=1), NEXT, {})))
    assert replayed["cost_without_battery"].to_list() == pytest.approx(whole_month["cost"][-2:].to_list(), abs=1e-4)
    assert replayed["cost"].sum() < replayed["cost_self_consumption"].sum() < replayed["cost_without_battery"].sum()
    assert replayed["saving"].sum() > 2

    store(workspace, "meter", readings(Clock.of_days(HISTORY.sites[0], NEXT), battery_kw=np.zeros(24)))
    metered = settled()
    assert metered["basis"].to_list() == ["replayed", "metered"]
    assert metered["saving"][0] == replayed["saving"][0]
    assert metered["saving"][1] == 0 != replayed["saving"][1]

    sunplan("undo", rows_of(workspace, "SELECT max(import_id) FROM imports").item(), "-w", workspace.root)
    assert rows_of(workspace, "FROM savings ORDER BY day").equals(replayed)
