import shutil

import duckdb
import pytest

from sunplan.publish.parquet import publish_views
from sunplan.store.inputs import undo_import
from tests.builders import series, store, workspace_of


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
