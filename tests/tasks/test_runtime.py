"""Tasks are retried while the warehouse is busy, and on no other error."""

import subprocess
import sys
from dataclasses import dataclass

import pytest

from sunplan.cycle.shard import ShardOutputs
from sunplan.errors import WarehouseBusyError, WorkspaceError
from sunplan.publish.query import query
from sunplan.store.connection import frame
from sunplan.store.warehouse import read_connection
from tasks import runtime
from tasks.cycle import store_outputs
from tasks.runtime import uncached_task, warehouse_task
from tests.builders import workspace_of
from tests.results import store_forecast


@pytest.fixture(params=["under Prefect", "without a server"])
def flow(request, monkeypatch):
    """Declares a flow, which runs in one of the two ways."""
    if request.param == "under Prefect":
        monkeypatch.setenv("PREFECT_API_URL", request.getfixturevalue("prefect_server"))
    else:
        monkeypatch.delenv("PREFECT_API_URL", raising=False)
    return runtime.flow("test")


@pytest.fixture
def outputs(tmp_path):
    """Two steps of a forecast, as a shard gives them."""
    workspace = workspace_of(tmp_path / "source")
    store_forecast(workspace, "2026-01-09T13:00", "2026-01-10T12:00", [1.0, 2.0])
    with read_connection(workspace) as db:
        return ShardOutputs(frame(db, "SELECT * EXCLUDE (revision, superseded, stored_at) FROM forecast_rows"))


@pytest.fixture
def held(tmp_path, monkeypatch):
    """A workspace, and another program that has its warehouse open until its standard input is closed."""
    monkeypatch.setattr(store_outputs, "retry_delay_seconds", [0, 0, 0])
    workspace = workspace_of(tmp_path / "held")
    with read_connection(workspace):
        pass
    script = "import duckdb, sys; db = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", script, workspace.warehouse_file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        yield workspace, holder


def test_results_are_stored_once_the_other_program_lets_go(flow, held, outputs, monkeypatch):
    workspace, holder = held
    monkeypatch.setattr(runtime.log, "warning", lambda *_: holder.communicate())  # it warns before each retry
    flow(lambda: store_outputs(workspace, outputs, repeats=True))()
    assert holder.returncode == 0
    assert query(workspace, "SELECT count(*) FROM forecasts").item() == len(outputs.forecasts) > 0


def test_a_warehouse_that_stays_busy_is_reported_after_three_retries(flow, held, outputs, monkeypatch):
    warnings = []
    monkeypatch.setattr(runtime.log, "warning", lambda *line: warnings.append(line))
    with pytest.raises(WarehouseBusyError, match="open in another program"):
        flow(lambda: store_outputs(held[0], outputs, repeats=True))()
    assert len(warnings) == 3


def test_no_other_error_is_retried(flow):
    calls = []

    def load():
        calls.append("load")
        raise WorkspaceError("damaged")

    with pytest.raises(WorkspaceError, match="damaged"):
        flow(lambda: warehouse_task(load)())()
    assert calls == ["load"]


def test_prefect_does_not_look_into_a_tasks_arguments(flow):
    @dataclass
    class Shard:
        sites: list

        def __getattribute__(self, name):
            assert name != "sites", "Prefect looked for futures"
            return super().__getattribute__(name)

    shard = Shard([])
    assert flow(lambda: uncached_task(lambda given: given is shard)(shard))()
