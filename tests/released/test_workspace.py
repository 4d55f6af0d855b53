"""A workspace that a release wrote, from simulated data, gives that release's answers under today's code."""

import json
from contextlib import closing
from datetime import date, timedelta

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.released import usage


@pytest.fixture(scope="module")
def answers(release, tmp_path_factory):
    """The folder of what the release computed."""
    return usage.unpack(release / "expected.tar.xz", tmp_path_factory.mktemp("expected"))


@pytest.fixture
def expected(answers):
    """Read one of the release's answers by name."""
    return lambda name: pl.read_parquet(answers / f"{name}.parquet")


@pytest.fixture
def expected_views(answers):
    """The rows of each view. The JSON in `settings` gains keys with the fleet file, so it has a test of its own."""
    return {file.stem: pl.read_parquet(file).drop("settings", strict=False) for file in answers.glob("views/*")}


def assert_same_rows(rows, recorded, tolerance=1e-9):
    """Rows may come in any order, and may have gained columns."""
    order = [name for name, kind in recorded.schema.items() if not kind.is_float() and not kind.is_nested()]
    order += [name for name, kind in recorded.schema.items() if kind.is_float()]
    assert_frame_equal(rows.select(recorded.columns).sort(order), recorded.sort(order), rel_tol=1e-6, abs_tol=tolerance)


def assert_same_views(workspace, expected_views):
    for name, recorded in expected_views.items():
        try:
            assert_same_rows(usage.view(workspace, name), recorded)
        except AssertionError as error:
            raise AssertionError(f"The view {name} has changed: {error}") from None


def recorded_part(document, recorded):
    """A JSON document without the keys that it has gained."""
    if isinstance(document, dict) and isinstance(recorded, dict):
        return {key: recorded_part(value, recorded[key]) for key, value in document.items() if key in recorded}
    if isinstance(document, list) and isinstance(recorded, list) and len(document) == len(recorded):
        return list(map(recorded_part, document, recorded))
    return document


def test_the_views_hold_the_same_rows(workspace, expected_views):
    filled = {name for name, rows in expected_views.items() if len(rows)}
    assert filled >= {"readings", "weather", "prices", "forecasts", "schedules", "savings", "pauses", "backtests"}
    assert_same_views(workspace, expected_views)


def test_the_report_reads_days_that_the_release_published(workspace, sunplan):
    """Their files lack the columns that were added since."""
    usage.succeed(sunplan, "-w", workspace, "report")
    assert '"settled":' in (workspace / "published" / "report" / "index.html").read_text("utf-8")


def test_the_settings_of_the_sites_keep_their_keys_and_values(workspace, expected):
    def settings(rows):
        return [json.loads(text) for text in rows.sort("site_id", "valid_from")["settings"]]

    with (workspace / "fleet.yaml").open("a") as fleet_file:
        fleet_file.write("\n# An edit, so that the sites are stored anew.\n")
    recorded = settings(expected("views/site_setups"))
    assert recorded_part(settings(usage.view(workspace, "site_setups")), recorded) == recorded


def test_the_backup_restores_rows_hand_off_and_models(restored, workspace, expected_views, expected, sunplan):
    assert_same_views(restored, {name: expected_views[name] for name in ("readings", "schedules", "savings")})

    recorded = usage.handoff(workspace)
    assert list(recorded) == ["barn.json", "home.json", "shop.json"]
    assert recorded_part(usage.handoff(restored), recorded) == recorded

    assert_same_rows(usage.registered_models(restored), expected("registered_models"))
    usage.succeed(sunplan, "-w", restored, "pin")  # refuses a champion that does not load


@pytest.mark.trial
def test_later_readings_give_the_same_savings(workspace, release, expected, expected_views, sunplan):
    """The shop's peak of 3 June is beaten on 8 June, so that day pays for the difference alone."""
    recorded = expected("later_savings")
    assert (expected_views["savings"]["day"].max(), recorded["day"].max()) == (date(2025, 6, 7), date(2025, 6, 8))
    usage.load_later_inputs(sunplan, workspace, release)
    assert_same_rows(usage.view(workspace, "savings"), recorded, tolerance=1e-4)


@pytest.mark.parametrize("release", [usage.FIRST_RELEASE], ids=["a0054bf"], indirect=True)
def test_settlement_continues_from_each_of_the_three_stored_peaks(workspace, release, expected, sunplan):
    """The peaks are raised in that release's own table, which only a settlement that reads them can notice."""
    with closing(duckdb.connect(workspace / "state" / "warehouse.duckdb")) as db:
        db.execute(
            """UPDATE settlement_rows
            SET peak_kw = peak_kw + 1, rule_peak_kw = rule_peak_kw + 2, idle_peak_kw = idle_peak_kw + 3
            WHERE site_id = 'shop' AND day >= '2025-06-03';
            UPDATE settlement_rows SET settled_steps = 1 WHERE site_id = 'shop' AND day = '2025-06-03'"""
        )
    usage.load_later_inputs(sunplan, workspace, release)

    savings = usage.view(workspace, "savings").filter(site_id="shop")
    assert savings.filter(day=date(2025, 6, 3))["settled_steps"].item() == 1  # it was not settled again
    costs, last_day = ("cost", "cost_self_consumption", "cost_without_battery"), date(2025, 6, 8)
    recorded = expected("later_savings").filter(site_id="shop", day=last_day).select(costs)
    fall = recorded - savings.filter(day=last_day).select(costs)
    assert fall.row(0) == pytest.approx((9, 18, 27), abs=1e-4)  # at 9 a kW


def test_the_stored_champions_forecast_and_plan_the_next_day(workspace, release, expected, sunplan):
    usage.load_later_inputs(sunplan, workspace, release)
    forecasts, plans = usage.plan_next_day(sunplan, workspace)

    assert_same_rows(usage.registered_models(workspace), expected("registered_models"))  # nothing was trained
    assert forecasts["fallback"].drop_nulls().to_list() == []
    # The pinned version 1 forecasts PV, although there is a newer one.
    assert set(forecasts.select("target", "model_version").rows()) == {("pv", "1"), ("load", "2"), ("net", "2")}
    assert_same_rows(forecasts, expected("next_forecasts").drop("stored_at"), tolerance=2e-3)

    recorded = expected("next_plans")
    given = ("site_id", "issued_at", "time", "soc_source", "dfl_version", "buy_per_kwh", "sell_per_kwh")
    assert_same_rows(plans, recorded.select(given), tolerance=2e-3)
    assert_same_rows(totals(plans), totals(recorded).select("site_id", "deferrable_kw", "fallback", "breach"), 0.05)
    # The shop has a peak charge, under which plans now draw other scenarios and look to the month's end.
    others = pl.col("site_id") != "shop"
    assert_same_rows(plans.filter(others), recorded.filter(others).select(*given, "pv_kw", "load_kw"), tolerance=2e-3)
    assert_same_rows(totals(plans.filter(others)), totals(recorded.filter(others)), tolerance=0.05)
    energy, recorded_energy = (
        rows.filter(~others).select("pv_kw", "load_kw").sum().row(0) for rows in (plans, recorded)
    )
    assert energy == pytest.approx(recorded_energy, rel=0.02)
    assert set(plans.filter(site_id="barn")["mode"]) == {"self-consume"}  # it is still paused


def totals(plans):
    """Of equally cheap plans, another processor may find another, so the steps themselves are not compared."""
    return plans.group_by("site_id").agg(
        pl.col("cost", "cost_without_battery", "deferrable_kw").sum(),
        pl.col("fallback", "breach").count(),
        pl.col("soc_kwh").sort_by("time").last(),
    )


@pytest.mark.trial
def test_the_stored_sizing_model_sizes_from_a_bill(workspace, expected, sunplan):
    assert_same_rows(usage.size_from_a_bill(sunplan, workspace), expected("sizing"), tolerance=1e-4)


@pytest.mark.trial
def test_jobs_that_the_release_did_are_not_done_again(workspace, expected_views, expected, prefect_server):
    def job_records():
        return {file.name: file.read_text() for file in workspace.glob("state/operations/job-*.json")}

    before = job_records()
    assert set(before) == {f"job-{job}.json" for job in ("day-ahead", "replan", "score", "train", "status")}
    usage.run_jobs(workspace, usage.LAST_JOBS + timedelta(minutes=30))
    assert job_records() == before

    usage.run_jobs(workspace, usage.NEXT_REPLAN)
    changed = {name for name, record in job_records().items() if record != before.get(name)}
    assert changed == {"job-replan.json", "job-status.json"}  # the hourly jobs
    assert_same_rows(usage.view(workspace, "forecasts"), expected_views["forecasts"])
    assert_same_rows(usage.registered_models(workspace), expected("registered_models"))
    new = usage.view(workspace, "schedules").join(expected_views["schedules"], ["site_id", "issued_at"], "anti")
    assert dict(new.group_by("site_id").agg(pl.col("time").min()).rows()) == dict.fromkeys(
        ("barn", "home", "shop"), usage.NEXT_REPLAN.replace(minute=0)
    )
