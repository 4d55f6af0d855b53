import gc
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from tenacity import Retrying, stop_after_delay, wait_fixed

from deployments.prefect_server import PREFECT_DEFAULTS, START_SECONDS, answers, free_port, send_the_rest
from sunplan.core.atomic import atomic_write
from sunplan.store import connection, tracking, warehouse
from sunplan.workspace import Workspace

SHARED = Path(__file__).parents[2] / "shared"

gc.set_threshold(100_000)  # as the command does
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

_HOME = tempfile.TemporaryDirectory(prefix="sunplan-tests-")
_PORT, _LOG = free_port(), Path(_HOME.name) / "server.log"
# Saves starting a server at each run while you work on a flow.
_RUNNING = os.environ.get("SUNPLAN_TEST_PREFECT_API_URL")
_API_URL = _RUNNING or f"http://127.0.0.1:{_PORT}/api"
for name in ("SUNPLAN_WORKSPACE", "MLFLOW_TRACKING_URI", "PREFECT_API_URL", "PREFECT_API_KEY", "PREFECT_PROFILE"):
    os.environ.pop(name, None)
os.environ |= PREFECT_DEFAULTS | {
    "PREFECT_HOME": _HOME.name,
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "OMP_NUM_THREADS": "1",
}


if "PYTEST_XDIST_WORKER" in os.environ:
    # There is a worker for each core, and on data this small more threads only cost time.
    connection._SETTINGS += "; SET threads = 1"


def _start_server():
    with _LOG.open("w") as output:
        command = [sys.executable, "-P", Path(__file__).with_name("temporary_server.py"), str(_PORT)]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, stderr=output)


def pytest_configure(config):
    """Parallel workers share one server, which starts while they run their first tests."""
    if getattr(config.option, "numprocesses", None) and not _RUNNING:
        config.add_cleanup(_start_server().communicate)
        os.environ["SUNPLAN_TEST_PREFECT_API_URL"] = _API_URL


def pytest_collection_modifyitems(items):
    """The folders of long files go first, so that no worker is left with one while the others have finished."""
    items.sort(key=lambda item: item.path.parent.name not in ("flows", "released", "evaluate"))


@pytest.fixture(scope="session")
def prefect_api_url():
    """The address of a real Prefect server."""
    server = None if _RUNNING else _start_server()
    for attempt in Retrying(stop=stop_after_delay(START_SECONDS), wait=wait_fixed(0.2), reraise=True):
        with attempt:
            assert answers(_API_URL), f"no Prefect server at {_API_URL}"
    yield _API_URL
    send_the_rest()
    if server:
        server.communicate()


@pytest.fixture(scope="module")
def prefect_server(prefect_api_url):
    """Flows and commands run under Prefect for the rest of the module. The scheduled jobs need this; others do not."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    # Prefect reads the environment only once, on import.
    with pytest.MonkeyPatch.context() as patch, temporary_settings({PREFECT_API_URL: prefect_api_url}):
        patch.setenv("PREFECT_API_URL", prefect_api_url)
        yield prefect_api_url


@pytest.fixture(scope="session", autouse=True)
def mlflow_schema_built_once():
    """MLflow takes seconds to build an empty store, so later ones are copies of the first."""
    build, empty_store = tracking._create, Path(_HOME.name) / "mlflow.db"

    def create(workspace):
        if empty_store.exists():
            shutil.copy(empty_store, workspace.mlflow_file)
        else:
            build(workspace)
            shutil.copy(workspace.mlflow_file, empty_store)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tracking, "_create", create)
        yield


@pytest.fixture(scope="session", autouse=True)
def warehouse_migrated_once():
    """A new warehouse is a copy of one that has its tables and views, and no sites. Yields the real way to make one."""
    build, empty = warehouse._create, Workspace(Path(_HOME.name) / "empty")
    empty.root.mkdir()
    empty.fleet_file.touch()
    with warehouse.read_connection(empty):
        pass

    def create(workspace):
        with atomic_write(workspace.warehouse_file) as draft:
            shutil.copy(empty.warehouse_file, draft)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(warehouse, "_create", create)
        yield build


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("../shared/data is absent")
    return SHARED


@pytest.fixture
def sunplan(capsys, monkeypatch):
    """Run the command in this process."""
    from cli.main import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sunplan", *map(str, arguments)])
        monkeypatch.setenv("SUNPLAN_WORKSPACE", os.environ.get("SUNPLAN_WORKSPACE", ""))
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return subprocess.CompletedProcess(arguments, stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, which can reach nothing but files and loopback."""
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    quiet = [
        *("--disable-gpu", "--disable-quic", "--no-first-run"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=quiet)
