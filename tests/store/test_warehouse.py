import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import duckdb
import pytest

from sunplan.errors import WarehouseBusyError, WorkspaceError
from sunplan.publish.query import query
from sunplan.store import warehouse
from sunplan.store.connection import count
from sunplan.store.definitions import SQL_FOLDER, migrations
from sunplan.store.warehouse import read_connection, transaction
from tests.builders import home, series, store, workspace_of


@pytest.fixture(autouse=True)
def made_from_nothing(warehouse_migrated_once, monkeypatch):
    monkeypatch.setattr(warehouse, "_create", warehouse_migrated_once)


def reading_at(hour):
    return series(f"2025-06-01T{hour:02}:00", 15, site_id="home", pv_kw=[1.0])


def test_a_newer_warehouse_is_refused_untouched(tmp_path):
    workspace = workspace_of(tmp_path)
    with transaction(workspace) as db:
        db.execute("INSERT INTO schema_migrations (version) VALUES (999)")
    before = workspace.warehouse_file.read_bytes()
    for use in (lambda: store(workspace, "meter", reading_at(1)), lambda: query(workspace, "FROM sites")):
        with pytest.raises(WorkspaceError, match="newer sunplan"):
            use()
    assert workspace.warehouse_file.read_bytes() == before


@pytest.mark.parametrize(("migration", "applied"), [("CREATE TABLE notes (text VARCHAR)", 1), ("not SQL", 0)])
def test_a_new_migration_is_applied_whole_or_not_at_all(tmp_path, monkeypatch, migration, applied):
    workspace = workspace_of(tmp_path)
    store(workspace, "meter", reading_at(1))
    later = migrations() | {900: f"CREATE TABLE first_half (n INTEGER); {migration}"}
    monkeypatch.setattr(warehouse, "migrations", lambda: later)
    script_fails = pytest.raises(duckdb.Error) if not applied else nullcontext()
    with script_fails, read_connection(workspace_of(tmp_path, home(name="Renamed"))):
        pass
    with duckdb.connect(workspace.warehouse_file, read_only=True) as db:
        assert count(db, "SELECT count(*) FROM duckdb_tables() WHERE table_name = 'first_half'") == applied
        assert count(db, "SELECT count(*) FROM readings") == 1


def test_a_failed_transaction_stores_nothing(tmp_path):
    workspace = workspace_of(tmp_path)
    store(workspace, "meter", reading_at(1))
    with pytest.raises(RuntimeError), transaction(workspace) as db:
        db.execute("DELETE FROM meter_rows")
        raise RuntimeError
    assert len(query(workspace, "FROM readings")) == 1


def test_writers_take_turns(tmp_path):
    workspace = workspace_of(tmp_path)
    with ThreadPoolExecutor(4) as pool:
        stored = list(pool.map(lambda hour: store(workspace, "meter", reading_at(hour)), range(4)))
    assert sorted(result.import_id for result in stored) == [1, 2, 3, 4]


def test_a_program_that_holds_the_warehouse_is_named_and_sql_still_answers(tmp_path):
    workspace = workspace_of(tmp_path)
    query(workspace, "FROM sites")
    script = "import duckdb, sys; db = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", script, workspace.warehouse_file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(WarehouseBusyError, match="open in another program"):
            store(workspace, "meter", reading_at(1))
        assert query(workspace, "SELECT site_id FROM sites").item() == "home"


def test_a_damaged_warehouse_is_not_called_busy(tmp_path):
    workspace = workspace_of(tmp_path / "under lock and key")
    store(workspace, "meter", reading_at(1))
    workspace.warehouse_file.write_text("not a database")
    with pytest.raises(WorkspaceError, match="could not be used"):
        store(workspace, "meter", reading_at(2))


def test_a_site_that_leaves_the_fleet_keeps_its_data(tmp_path):
    store(workspace_of(tmp_path), "meter", reading_at(1))
    workspace = workspace_of(tmp_path, home("other"))
    assert query(workspace, "SELECT site_id FROM sites").item() == "other"
    assert query(workspace, "SELECT site_id FROM readings").item() == "home"


def test_every_migration_has_a_number_of_its_own():
    numbers = sorted(int(file.name.partition("_")[0]) for file in (SQL_FOLDER / "migrations").glob("*.sql"))
    assert numbers == list(range(1, len(numbers) + 1))
