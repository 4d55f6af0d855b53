"""Further days, totals and the correction within the day, live and in a backtest. No model is trained."""

import json
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from flows import day_ahead as day_ahead_flow
from flows.replan import replan
from sunplan.core.time_grid import DAY
from sunplan.evaluate.issues import issue_days
from sunplan.evaluate.lead_scores import hourly_corrections
from sunplan.forecast.model import Models
from sunplan.operate.backtest import forecast_fleet, load_backtest_inputs, result_tables
from sunplan.publish.query import query
from sunplan.store.due import days_due
from tests.builders import home, simulate, utc, workspace_of
from tests.publish.test_report import fleet_data, unpacked

FIRST, LAST = date(2025, 3, 29), date(2025, 3, 31)  # the day between them has 23 hours
SITES = [
    home("a", step_minutes=60, horizon_days=3),
    home("b", step_minutes=60, horizon_days=3, battery=None, meter_delay="2h"),
    home("c", step_minutes=30, battery=None, pv=None),
]
NOON = utc("2025-03-31 10:00")


def run(workspace, day, site_ids=None, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(day_ahead_flow, "ensure_models", lambda *_: Models())
        return day_ahead_flow.day_ahead(workspace.root, day, site_ids, **options)


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    workspace = simulate(workspace_of(tmp_path_factory.mktemp("ahead"), *SITES), utc("2025-04-04"), days=20)
    for day in (FIRST, FIRST + DAY, LAST):
        run(workspace, day, report=day == LAST)
    replan(workspace.root, NOON)
    return workspace


@pytest.fixture(scope="module")
def replayed(workspace):
    inputs = load_backtest_inputs(workspace, FIRST, LAST, None)
    shards = [issue_days(history, FIRST, LAST, {FIRST: Models()}, None) for history in inputs.histories]
    return inputs, shards, forecast_fleet(inputs, shards)


def test_a_backtest_issues_what_the_live_runs_did(workspace, replayed):
    _, shards, fleet = replayed
    expected = {
        "forecasts": [shard.rows for shard in shards],
        "daily_forecasts": [*(shard.daily for shard in shards), fleet.days],
        "fleet_forecasts": [fleet.steps],
    }
    for view, frames in expected.items():
        rows = pl.concat(frames)
        keys = [name for name in ("site_id", "target", "issued_at", "time", "day") if name in rows]
        assert_frame_equal(query(workspace, f"FROM {view}").select(rows.columns).sort(keys), rows.sort(keys))


def test_each_site_has_its_own_horizon_and_only_the_first_day_is_planned(workspace):
    ends = "SELECT site_id, max(timezone('Europe/Berlin', time)::DATE) FROM {} GROUP BY ALL ORDER BY ALL".format
    assert query(workspace, ends("latest_forecasts")).rows() == [
        ("a", LAST + 2 * DAY),
        ("b", LAST + 2 * DAY),
        ("c", LAST),
    ]
    assert query(workspace, ends("latest_schedules")).rows() == [("a", LAST)]
    assert days_due(workspace, utc("2025-04-01 06:00")) == {LAST + DAY: ["a", "b", "c"]}


def test_totals_add_up_their_means_and_have_narrower_bands_than_the_sums(workspace):
    days = query(
        workspace,
        """SELECT site_id, target, issued_at, lead_days, sum(mean_kw * interval_minutes / 60) AS summed,
            sum((q90_kw - q10_kw) * interval_minutes / 60) AS summed_width FROM forecasts GROUP BY ALL""",
    )
    totals = query(workspace, "SELECT *, q90_kwh - q10_kwh AS width FROM daily_forecasts")
    issue = ["target", "issued_at", "lead_days"]
    of_fleet = totals.filter(pl.col("site_id").is_null()).join(days.drop("site_id").group_by(issue).sum(), on=issue)
    for rows, count in ((totals.join(days, on=["site_id", *issue]), 3 * 13), (of_fleet, 3 * 6)):
        assert len(rows) == count and rows["mean_kwh"].to_list() == pytest.approx(rows["summed"].to_list())
        assert (rows["width"] < 0.9 * rows["summed_width"]).all()
    assert sorted(of_fleet.select("lead_days", "missing_sites").unique().rows()) == [(1, 0), (2, 1), (3, 1)]


def test_the_report_shows_the_first_day_and_the_published_totals(workspace):
    data = fleet_data(workspace)
    published = query(
        workspace, f"FROM latest_daily_forecasts WHERE site_id IS NULL AND day = '{LAST}' AND target = 'pv'"
    )
    assert data["day"] == str(LAST) and data["bands"]["pv"]["q90_kwh"] == published["q90_kwh"].item()
    assert [row[0] for row in data["days_ahead"]["rows"]] == ["31 Mar 2025", "1 Apr 2025", "2 Apr 2025"]
    steps = query(
        workspace, "FROM latest_fleet_forecasts WHERE target = 'net' AND time >= '2025-03-30 22:00Z' ORDER BY time"
    )
    assert unpacked(data["zones"][0]["series"]["net_q90_kw"]) == pytest.approx(
        steps["q90_kw"][:48].to_numpy(), abs=1e-3
    )


def test_a_replan_publishes_the_corrected_forecast_of_every_site(workspace, replayed):
    rows = query(workspace, "FROM intraday_forecasts ORDER BY site_id, target, time")
    assert rows.group_by("site_id", maintain_order=True).len().rows() == [("a", 24), ("b", 24), ("c", 24)]
    handed = json.loads(workspace.handoff_file("b").read_text())["intraday_forecast"]
    assert handed["pv"]["q50_kw"] == pytest.approx(rows.filter(site_id="b", target="pv")["q50_kw"].to_list(), abs=1e-3)
    inputs, shards, _ = replayed
    pairs = zip(inputs.histories, shards, strict=True)
    hourly = pl.concat(hourly_corrections(history, FIRST, LAST, shard.day_ahead) for history, shard in pairs)
    live, simulated = (
        part.filter(time=NOON).select("site_id", "target", "mean_kw", "q10_kw") for part in (rows, hourly)
    )
    assert_frame_equal(live, simulated, check_row_order=False, abs_tol=1e-3)


def test_accuracy_by_lead_time_agrees_with_the_backtests(workspace, replayed):
    inputs, shards, fleet = replayed
    live = query(
        workspace, f"FROM forecast_accuracy_by_lead WHERE site_id = 'a' AND target = 'load' AND day <= '{LAST}'"
    )
    live = live.group_by("lead_days").agg(
        pl.sum("steps"), mae=(pl.col("mae_kw") * pl.col("steps")).sum() / pl.sum("steps")
    )
    assert sorted(live.select("lead_days", "steps").rows()) == [(0, 12), (1, 71), (2, 47), (3, 24)]
    tables = result_tables(inputs, {"champion": fleet}, {"champion": shards}, [])
    scores = tables["lead_scores"].filter(pl.col("lead_days") > 0, site_id="a", target="load").sort("lead_days")
    assert scores["mae"].to_list() == pytest.approx(live.sort("lead_days")["mae"][1:].to_list())
    first_days = tables["total_scores"].filter(lead_days=1, target="net")
    assert first_days.select("total", "totals").rows() == [("fleet day", 3), ("fleet step", 142)]


def test_a_run_for_some_sites_sums_the_whole_fleet_and_a_rerun_adds_nothing(workspace):
    views = ("daily_forecasts", "fleet_forecasts")
    before = [query(workspace, f"FROM {view} ORDER BY ALL") for view in views]
    for site_ids in (["a"], None):
        result = run(workspace, LAST, site_ids, plan=False, report=False)
        assert result.fleet_days.filter(day=LAST, target="net")["sites"].item() == 3
    for view, rows in zip(views, before, strict=True):
        assert_frame_equal(query(workspace, f"FROM {view} ORDER BY ALL"), rows)
