import sqlite3
import threading
import zipfile
from contextlib import closing

import pytest

from sunplan.errors import InputError
from sunplan.operate.backup import back_up, restore
from sunplan.publish.query import query
from sunplan.workspace import Workspace
from tests.builders import series, store, utc, workspace_of
from tests.loopback import stored
from tests.results import store_plan

NOW = utc("2026-03-01T12:00")


def add_day(workspace, day):
    store(workspace, "meter", series(f"2026-02-{day:02}T00:00", 15, site_id="home", pv_kw=[1.0] * 96))


@pytest.fixture
def workspace(tmp_path):
    workspace = workspace_of(tmp_path / "live")
    add_day(workspace, 1)
    return workspace


def test_a_backup_restores_to_a_published_workspace(tmp_path, workspace, sunplan):
    store_plan(workspace, "2026-03-01T12:00", "2026-03-01T12:00", [1.0])
    (workspace.inbox / "meter").mkdir(parents=True)
    (workspace.inbox / "meter" / "waiting.csv").write_text("kept")
    (workspace.root / ".env").write_text("KEY=secret")
    file = sunplan("backup", "-w", workspace.root).stdout.strip()
    assert sunplan("restore", file, tmp_path / "new").returncode == 0
    restored = Workspace(tmp_path / "new")
    assert query(restored, "SELECT count(*) FROM readings").item() == 96
    assert (restored.published / "handoff" / "home.json").exists()
    assert (restored.inbox / "meter" / "waiting.csv").read_text() == "kept"
    assert {path.name for path in restored.root.iterdir()} == {"fleet.yaml", "inbox", "published", "state"}


def test_a_backup_taken_during_writes_holds_whole_transactions(tmp_path, workspace):
    writer = threading.Thread(target=lambda: [add_day(workspace, day) for day in range(2, 6)])
    with closing(sqlite3.connect(workspace.mlflow_file)) as registry:
        registry.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (1)")
        registry.execute("INSERT INTO t VALUES (2)")  # not committed
        writer.start()
        back_up(workspace, tmp_path / "backup.zip", NOW)
        writer.join()
    with zipfile.ZipFile(tmp_path / "backup.zip") as archive:
        copy = archive.extract("state/mlflow.db", tmp_path)
    with closing(sqlite3.connect(copy)) as registry:
        assert registry.execute("SELECT x FROM t").fetchall() == [(1,)]
    restored = restore(tmp_path / "backup.zip", tmp_path / "new")
    assert len(stored(restored, "FROM meter_rows")) == 96 * len(stored(restored, "FROM imports"))


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[:-200], lambda whole: whole[:2000] + bytes(50) + whole[2050:], lambda _: b"text"]
)
def test_a_damaged_backup_leaves_nothing_behind(tmp_path, workspace, damage):
    back_up(workspace, file := tmp_path / "backup.zip", NOW)
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        restore(file, tmp_path / "new")
    assert not any((tmp_path / "new").iterdir())


def test_nothing_is_overwritten(tmp_path, workspace):
    back_up(workspace, file := tmp_path / "backup.zip", NOW)
    with pytest.raises(InputError, match="exists already"):
        back_up(workspace, file, NOW)
    with pytest.raises(InputError, match="not an empty folder"):
        restore(file, workspace.root)
