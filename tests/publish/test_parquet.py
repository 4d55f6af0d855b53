import shutil
from concurrent.futures import ThreadPoolExecutor, wait

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sunplan.core.batch import Batch
from sunplan.publish import parquet
from sunplan.publish.day_files import RowsByDay
from sunplan.publish.parquet import publish_readings, publish_views
from sunplan.publish.query import query
from sunplan.store.connection import frame
from sunplan.store.inputs import check_batch, store_checked, undo_import
from sunplan.store.warehouse import read_connection, transaction
from tests.builders import home, series, store, workspace_of


def store_day(workspace, day):
    return store(workspace, "meter", series(f"2025-06-{day:02}T10:00", 15, site_id="home", pv_kw=[float(day)]))


def total(workspace):
    with duckdb.connect(workspace.published / "sunplan.duckdb", read_only=True) as db:
        return db.sql("SELECT sum(pv_kw) FROM readings").fetchall()[0][0]


@pytest.fixture
def workspace(tmp_path):
    workspace = workspace_of(tmp_path / "Bo's [a=1] *fleet")
    store_day(workspace, 1)
    publish_views(workspace)
    return workspace


def test_only_changed_files_are_replaced_and_an_open_connection_sees_them(workspace):
    def inodes():
        return {file.relative_to(workspace.published).as_posix(): file.stat().st_ino for file in files()}

    def files():
        return (file for file in workspace.published.rglob("*") if file.is_file())

    with duckdb.connect(workspace.published / "sunplan.duckdb", read_only=True) as analyst:
        before = inodes()
        assert publish_views(workspace) == 0
        store_day(workspace, 2)
        publish_views(workspace)
        assert analyst.sql("SELECT sum(pv_kw) FROM readings").fetchall() == [(3.0,)]
    replaced = {name for name, inode in inodes().items() if before.get(name) != inode}
    assert replaced == {"readings/2025-06-02.parquet", "import_log/all.parquet"}


def test_undone_rows_leave_the_published_files(workspace):
    second = store_day(workspace, 2)
    publish_views(workspace)
    undo_import(workspace, second.import_id)
    publish_views(workspace)
    assert total(workspace) == 1


def test_views_are_renewed_in_a_moved_workspace(workspace, tmp_path):
    moved = workspace_of(workspace.root.rename(tmp_path / "moved"))
    publish_views(moved)
    assert total(moved) == 1


def test_deleted_files_are_published_again(workspace):
    shutil.rmtree(workspace.published)
    publish_views(workspace)
    assert total(workspace) == 1


def test_days_are_published_in_batches_and_far_apart(workspace, monkeypatch):
    monkeypatch.setattr(parquet, "_ROWS_AT_ONCE", 200)
    store(workspace, "meter", series("2025-06-02T00:00", 15, site_id="home", pv_kw=[1.0] * 96 * 5))
    store_day(workspace, 30)
    assert publish_views(workspace) == 6 + 1
    assert total(workspace) == 1 + 96 * 5 + 30


@pytest.mark.parametrize(
    ("columns", "undone", "days_from_memory"),
    [(["pv_kw", "load_kw"], False, 2), (["pv_kw", "import_kw", "export_kw"], False, 0), (["pv_kw"], True, 0)],
)
def test_rows_published_from_memory_are_those_of_the_view(tmp_path, columns, undone, days_from_memory):
    workspace = workspace_of(tmp_path, home(battery=None), home("barn", battery=None))
    store_day(workspace, 2)
    values = {name: [n % 5 / 2 for n in range(96 * 3)] for name in columns}
    rows = pl.concat(series("2025-06-01T00:00", 15, site_id=site_id, **values) for site_id in ("home", "barn"))
    checked = check_batch(workspace, workspace.fleet(), Batch("meter", "large.csv", rows))
    import_id = store_checked(workspace, checked).import_id
    if undone:
        undo_import(workspace, import_id)
    publish_readings(workspace, import_id, RowsByDay(checked.rows, "time"))
    assert len(list(workspace.published.glob("readings/2025*"))) == days_from_memory
    publish_views(workspace)
    with read_connection(workspace) as db:
        expected = frame(db, "FROM readings ORDER BY site_id, time")
    assert_frame_equal(pl.read_parquet(workspace.published / "readings/*.parquet").sort("site_id", "time"), expected)


def test_the_first_query_after_an_upgrade_waits_for_a_writer(tmp_path):
    workspace = workspace_of(tmp_path, home())
    store_day(workspace, 1)
    publish_views(workspace)
    with transaction(workspace) as db:
        db.execute("DELETE FROM fingerprints WHERE name = 'published site_setups'")
    for file in (workspace.published / "site_setups").iterdir():
        pl.read_parquet(file).drop("meter_delay_minutes").write_parquet(file)
    (workspace.published / ".catalogue").write_text("of earlier views")

    with ThreadPoolExecutor(1) as analyst:
        with transaction(workspace):
            answer = analyst.submit(query, workspace, "SELECT count(*) FROM readings")
            wait([answer], timeout=0.5)
        assert answer.result().item() == 1


def test_a_long_history_of_few_sites_is_published_in_the_same_files(tmp_path, monkeypatch):
    rows = series("2026-03-01T20:00", 15, site_id="home", load_kw=[step / 100 for step in range(300)])
    published = []
    for many_days in (1000, 2):
        monkeypatch.setattr("sunplan.publish.day_files._MANY_DAYS", many_days)
        monkeypatch.setattr("sunplan.publish.day_files._BATCH_DAYS", 3)
        store(workspace := workspace_of(tmp_path / str(many_days)), "meter", rows)
        publish_views(workspace)
        published.append({file.name: pl.read_parquet(file) for file in (workspace.published / "readings").iterdir()})
    usual, quick = published
    assert usual.keys() == quick.keys() and sum(map(len, quick.values())) == 300
    assert all(quick[name].equals(rows) and quick[name].schema == rows.schema for name, rows in usual.items())
