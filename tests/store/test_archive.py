import shutil
from datetime import date
from unittest.mock import Mock

import polars as pl
import pytest

from sunplan.core.time_grid import TimeGrid
from sunplan.operate.backup import back_up, restore
from sunplan.operate.retention import thin_replans
from sunplan.publish.parquet import publish_views
from sunplan.publish.query import query
from sunplan.store import archive
from sunplan.store.results import latest_results
from sunplan.store.warehouse import read_connection, transaction
from tests.builders import home, utc, workspace_of
from tests.results import store_plan

ALL = "FROM schedules ORDER BY site_id, issued_at, time"


def replan(workspace, hour, bound=None, steps=None):
    """A plan from `hour` until 13:00."""
    moment = f"2026-03-01T{hour:02}:00"
    bounds = [float(bound or hour)] * (steps or 4 * (13 - hour))
    store_plan(workspace, moment, moment, bounds, "a", "b", soc_kwh=1.234567, cost=0.123456)
    publish_views(workspace)


def bounds_as_of(workspace, moment):
    site = workspace.fleet().sites[0]
    rows = latest_results(workspace, "schedules", [site], TimeGrid.of_days(site, date(2026, 3, 1)), utc(moment))
    return rows["battery_min_kw"].to_list()[::4]


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_FULL_ROWS", 30)  # the first two re-plans share a file
    workspace = workspace_of(tmp_path / "ws", home("a"), home("b"))
    store_plan(workspace, "2026-02-28T13:00", "2026-03-01T10:00", [0.0] * 12, "a", "b")
    for hour in (10, 11):
        replan(workspace, hour)
    return workspace


def test_a_replan_publishes_only_its_own_rows_and_they_take_their_space_once(workspace):
    folder = workspace.published / "schedules"
    before = {file.name: file.stat().st_ino for file in folder.iterdir()}
    replan(workspace, 12)
    after = {file.name: file.stat().st_ino for file in folder.iterdir()}
    new = "2026-03-01T120000.parquet"
    assert after == before | {new: (workspace.state / "replans" / new).stat().st_ino}
    counts = query(
        workspace, "SELECT count(*) FROM schedules WHERE site_id = 'a' GROUP BY issued_at ORDER BY issued_at"
    )
    assert counts.to_series().to_list() == [12, 12, 8, 4]
    assert len(pl.read_parquet(folder / "*.parquet")) == 72
    with read_connection(workspace) as db:
        assert db.execute("SELECT count(*) FROM schedule_rows").fetchone() == (48,)


def test_a_past_moment_still_sees_the_steps_that_were_replaced_since(workspace):
    replan(workspace, 12)
    seen = [bounds_as_of(workspace, f"2026-03-01T{hour:02}:30") for hour in (9, 10, 11, 12)]
    assert seen == [[0, 0, 0], [10, 10, 10], [10, 11, 11], [10, 11, 12]]


def test_a_rerun_adds_nothing_unless_it_differs_and_a_shorter_one_brings_steps_back(workspace):
    before = query(workspace, ALL)
    replan(workspace, 10)
    assert query(workspace, ALL).equals(before)
    replan(workspace, 11, bound=5, steps=4)
    latest = query(workspace, "SELECT battery_min_kw, revision FROM latest_schedules WHERE site_id = 'a' ORDER BY time")
    assert latest.rows()[::4] == [(10, 1), (5, 2), (10, 1)]
    assert bounds_as_of(workspace, "2026-03-02") == [10, 5, 10]


def test_a_crash_after_the_file_is_written_repeats_no_row(workspace, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("sunplan.publish.parquet.link_files", lambda *_: 1 / 0)
        replan(workspace, 12)
    rows = query(workspace, ALL)
    assert len(rows) == len(rows.unique(["site_id", "issued_at", "time"])) == 72


def test_replans_outlive_the_published_folder_a_backup_and_a_new_column(workspace, tmp_path, monkeypatch):
    before = query(workspace, ALL)
    back_up(workspace, tmp_path / "backup.zip", utc("2026-03-02"))
    assert query(restore(tmp_path / "backup.zip", tmp_path / "restored"), ALL).equals(before)
    shutil.rmtree(workspace.published)
    monkeypatch.setattr("os.link", Mock(side_effect=OSError))  # a file system without hard links
    assert query(workspace, ALL).equals(before) and publish_views(workspace) == 0
    with transaction(workspace) as db:
        db.execute("ALTER TABLE schedule_rows ADD COLUMN later DOUBLE; DELETE FROM fingerprints WHERE name = 'views'")
    assert query(workspace, ALL).equals(before.with_columns(later=pl.lit(None, pl.Float64)))


def test_only_old_replaced_steps_are_rounded_and_not_those_that_a_day_ahead_plan_began_from(workspace):
    store_plan(workspace, "2026-03-01T10:30", "2026-03-01T23:00", [0.0], "b")
    before = query(workspace, ALL)
    thin_replans(workspace, utc("2026-03-03T23:00"))
    thin_replans(workspace_of(workspace.root, home("a"), home("b"), round_replans="off"), utc("2027-01-01"))
    assert query(workspace, ALL).equals(before)

    thin_replans(workspace_of(workspace.root, home("a"), home("b")), utc("2026-03-04"))
    replaced = (
        (pl.col("site_id") == "a")
        & (pl.col("issued_at") == utc("2026-03-01T10:00"))
        & (pl.col("time") >= utc("2026-03-01T11:00"))
    )
    rounded = (
        pl.when(replaced).then(to).otherwise(name).alias(name) for name, to in (("soc_kwh", 1.23), ("cost", 0.123))
    )
    assert query(workspace, ALL).equals(before.with_columns(rounded))
