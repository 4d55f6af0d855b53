"""The view forecast_accuracy, and keeping it up to date."""

import shutil
from contextlib import closing
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sunplan.core.time_grid import DAY, TimeGrid, issue_moment
from sunplan.forecast.daily_scores import pooled_scores
from sunplan.publish.parquet import publish_views
from sunplan.publish.query import query
from sunplan.schemas.columns import QUANTILE_COLUMNS
from sunplan.store import scores
from sunplan.store.connection import connect, frame
from sunplan.store.definitions import migrations
from sunplan.store.inputs import undo_import
from sunplan.store.results import store_results
from sunplan.store.warehouse import read_connection, transaction
from sunplan.workspace import Workspace
from tests.builders import home, series, store, utc, workspace_of

LAST = date(2025, 10, 28)  # the clocks change two days before
ACCURACY = "FROM forecast_accuracy ORDER BY site_id, target, day"
GRID = ("import_kw", "export_kw", "battery_kw")
METERED = {
    "whole": (home("whole"), ("pv_kw", "load_kw", "deferrable_kw")),
    "late": (home("late", step_minutes=60, meter_delay="36h"), ("pv_kw", "load_kw")),
    "grid": (home("grid", step_minutes=60, timezone="Asia/Kolkata"), GRID),
    "blind": (home("blind", step_minutes=60, timezone="America/Los_Angeles"), GRID[:2]),
}


def readings(site, random):
    time_grid = TimeGrid.of_days(site, LAST - 14 * DAY, LAST)
    values = {name: random.uniform(0, 3, len(time_grid)).tolist() for name in METERED[site.id][1]}
    rows = series(f"{time_grid.start:%Y-%m-%d %H:%M}", site.step_minutes, site_id=site.id, **values)
    return rows.with_columns(pl.when(pl.Series(random.random(len(time_grid)) > 0.1)).then(name) for name in values)


def forecasts(site, random):
    """Each day is forecast early, on time unless that run failed, and again at its noon."""
    for back in range(9):
        time_grid, due = TimeGrid.of_days(site, LAST - back * DAY), issue_moment(site, LAST - back * DAY)
        for issued_at in [due - DAY, due + timedelta(hours=22)] + [due] * (back % 3 != 1):
            for target in ("pv", "load") if "pv_kw" in METERED[site.id][1] else ("net",):
                quantiles = np.sort(random.uniform(0, 3, (7, len(time_grid))), axis=0) * (time_grid.minute_of_day > 300)
                values = dict(zip(QUANTILE_COLUMNS, quantiles.tolist(), strict=True), mean_kw=quantiles[3].tolist())
                rows = series(f"{time_grid.start:%Y-%m-%d %H:%M}", site.step_minutes, site_id=site.id, **values)
                labels = {"target": target, "issued_at": issued_at, "model": f"of {issued_at}"}
                yield rows.drop("step_minutes").with_columns(**{name: pl.lit(x) for name, x in labels.items()})


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    workspace = workspace_of(tmp_path_factory.mktemp("scored"), *(site for site, _ in METERED.values()))
    sites, random = workspace.fleet().sites, np.random.default_rng(0)
    store(workspace, "meter", pl.concat([readings(site, random) for site in sites], how="diagonal"))
    store_results(workspace, "forecasts", pl.concat(rows for site in sites for rows in forecasts(site, random)))
    publish_views(workspace)
    return workspace


def accuracy(workspace):
    return query(workspace, ACCURACY)


def scored_from_nothing(workspace):
    """What an upgrade gives: the tables of scores are made anew, with everything in the queue."""
    with transaction(workspace) as db:
        db.execute("DROP TABLE forecast_score_rows; DROP TABLE unscored_periods; DROP TABLE metered_batteries")
        db.execute(migrations()[12])
    scores.update_scores(workspace)
    with read_connection(workspace) as db:
        return frame(db, ACCURACY)


def correct_a_reading(workspace):
    store(workspace, "meter", series("2025-10-21 09:00", 60, site_id="late", load_kw=[9.0]))


def correct_a_reading_that_only_persistence_uses(workspace):
    store(workspace, "meter", series("2025-10-16 09:00", 60, site_id="late", load_kw=[9.0] * 24))


def undo_the_readings(workspace):
    undo_import(workspace, 1)


def revise_an_issue_to_fewer_steps(workspace):
    issue = (
        "SELECT * EXCLUDE (revision, stored_at) FROM forecasts WHERE issued_at = (SELECT min(issued_at) FROM forecasts)"
    )
    store_results(workspace, "forecasts", query(workspace, issue)[:1].with_columns(time=pl.col("time") + 3 * DAY))


def meter_a_battery_for_the_first_time(workspace):
    return store(workspace, "meter", series("2025-12-01 09:00", 60, site_id="blind", battery_kw=[1.0]))


def edit_a_site(site_id, **keys):
    def edit(workspace):
        workspace_of(workspace.root, *(site | keys if site["id"] == site_id else site for site, _ in METERED.values()))

    return pytest.param(edit, id=f"edit_{next(iter(keys))}")


@pytest.fixture(scope="module")
def before(workspace):
    return accuracy(workspace)


@pytest.fixture
def copy(workspace, tmp_path):
    return Workspace(shutil.copytree(workspace.root, tmp_path / "copy"))


@pytest.mark.parametrize(
    "change",
    [
        correct_a_reading,
        correct_a_reading_that_only_persistence_uses,
        undo_the_readings,
        revise_an_issue_to_fewer_steps,
        meter_a_battery_for_the_first_time,
        edit_a_site("late", meter_delay="0h"),
        edit_a_site("late", timezone="Pacific/Auckland"),
        edit_a_site("grid", battery=None),
        edit_a_site("grid", id="another"),
    ],
)
def test_scores_follow_every_change_of_their_inputs(before, copy, change):
    change(copy)
    updated = accuracy(copy)
    assert not updated.equals(before)
    assert_frame_equal(updated, scored_from_nothing(copy))


def test_undoing_a_batterys_only_reading_brings_its_scores_back(before, copy):
    stored = meter_a_battery_for_the_first_time(copy)
    assert "blind" not in accuracy(copy)["site_id"]
    undo_import(copy, stored.import_id)
    assert_frame_equal(accuracy(copy), before)


def test_the_size_of_a_batch_changes_nothing(before, copy, monkeypatch):
    monkeypatch.setattr(scores, "_SITE_STEPS_AT_ONCE", 400)
    assert_frame_equal(scored_from_nothing(copy), before)


def test_scores_wait_while_the_fleet_file_is_broken(before, copy):
    correct_a_reading(copy)
    fleet = copy.fleet_file.read_text()
    copy.fleet_file.write_text("sites: [")
    assert_frame_equal(accuracy(copy), before)
    copy.fleet_file.write_text(fleet)
    assert not accuracy(copy).equals(before)


def test_each_step_is_scored_by_the_newest_issue_before_it_and_days_pool_by_their_steps(tmp_path):
    workspace = workspace_of(tmp_path, home(step_minutes=60, timezone="UTC"))
    store(workspace, "meter", series("2025-06-01 22:00", 60, site_id="home", pv_kw=[1.0, None, 5.0]))
    store(workspace, "meter", series("2025-06-03 22:00", 60, site_id="home", pv_kw=[3.0, 3.0, 0.0]))
    for issued_at, kw in [("2025-06-02 23:30", [2.0, 3.0, 9.0]), ("2025-06-03 23:30", [7.0, 7.0, 0.0])]:
        values = dict.fromkeys(("mean_kw", *QUANTILE_COLUMNS), kw) | {"target": "pv", "model": "linear"}
        rows = series("2025-06-03 22:00", 60, site_id="home", issued_at=utc(issued_at), **values)
        store_results(workspace, "forecasts", rows.drop("step_minutes"))
    store(workspace, "meter", series("2025-06-02 22:00", 60, site_id="home", pv_kw=[7.0, None, 2.0]))
    figures = accuracy(workspace).select("steps", "mae_kw", "bias_kw", "pinball_kw", "coverage_80", "skill")
    # The second day has only a step at night, which has no coverage.
    assert figures.rows() == [pytest.approx((2, 0.5, -0.5, 0.25, 50, 1 - 1 / 4)), (1, 0, 0, 0, None, 1)]
    pooled = pooled_scores(query(workspace, "FROM forecast_scores")).select("steps", "mae_kw", "coverage_80", "skill")
    assert pooled.row(0) == pytest.approx((3, 1 / 3, 50, 1 - 1 / 6))


def test_persistence_waits_for_a_late_meter_and_a_missing_flow_is_not_zero(tmp_path):
    sites = home("late", step_minutes=60, meter_delay="1d"), home("grid", step_minutes=60)
    workspace = workspace_of(tmp_path, *sites)
    late = series("2025-06-01 08:00", 60, site_id="late", load_kw=np.repeat([1.0, 2.0, 4.0], 24).tolist())
    grid = series("2025-06-03 08:00", 60, site_id="grid", import_kw=[5.0, 5.0], export_kw=[1.0, None])
    store(workspace, "meter", pl.concat([late, grid], how="diagonal"))
    rows = pl.concat([late[48:50].select("site_id", "time"), grid.select("site_id", "time")]).with_columns(
        **dict.fromkeys(("mean_kw", *QUANTILE_COLUMNS), 3.5),
        target=pl.Series(["load", "load", "net", "net"]),
        issued_at=utc("2025-06-02 12:00"),
        model=pl.lit("linear"),
    )
    store_results(workspace, "forecasts", rows)
    scored = query(workspace, "SELECT site_id, steps, mae_kw, persistence_mae_kw FROM forecast_accuracy ORDER BY ALL")
    assert scored.rows() == [("grid", 1, 0.5, None), ("late", 2, 0.5, 3.0)]


@pytest.mark.parametrize(("earlier", "later", "steps", "mae_kw"), [(15, 60, 8, 0.5), (60, 15, 2, 0), (15, 10, 8, 0.5)])
def test_a_forecast_is_scored_at_its_own_step_whatever_the_site_has_later(tmp_path, earlier, later, steps, mae_kw):
    workspace = workspace_of(tmp_path, home(step_minutes=earlier))
    store(workspace, "meter", series("2025-06-03 08:00", 15, site_id="home", load_kw=[1.0, 2.0] * 4))
    values = dict.fromkeys(("mean_kw", *QUANTILE_COLUMNS), [1.5] * 8) | {"target": "load", "model": "linear"}
    rows = series("2025-06-03 08:00", earlier, site_id="home", issued_at=utc("2025-06-02 12:00"), **values)
    store_results(workspace, "forecasts", rows.drop("step_minutes"))
    before = accuracy(workspace)
    assert before.select("steps", "mae_kw").rows() == [(steps, mae_kw)]
    assert_frame_equal(accuracy(workspace_of(tmp_path, home(step_minutes=later))), before)


def test_forecasts_from_before_steps_were_stored_get_theirs():
    with closing(connect()) as db:
        for version in range(1, 20):
            db.execute(migrations()[version])
        for issue, minutes in enumerate([(0, 60, 120), (0, 45, 60)]):
            db.execute(
                """INSERT INTO forecast_rows SELECT 'a', 'pv', to_timestamp(?), to_timestamp(60 * unnest(?)), 'linear',
                NULL, NULL, 0, 0, 0, 0, 0, 0, 0, 0, 1, false, now()""",
                [issue, list(minutes)],
            )
        db.execute(migrations()[20])
        stored = frame(
            db, "SELECT DISTINCT epoch(issued_at), interval_minutes, lead_days FROM forecast_rows ORDER BY 1"
        )
    assert stored.rows() == [(0, 60, 1), (1, 15, 1)]
