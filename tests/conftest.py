import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from deployments.prefect_server import PREFECT_DEFAULTS, free_port, send_the_rest, wait_until_up

SHARED = Path(__file__).parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

# Prefect reads its settings once, on import, so the address is fixed before any server is started.
_HOME = tempfile.TemporaryDirectory(prefix="sunplan-tests-")
_PORT = free_port()
for name in ("SUNPLAN_WORKSPACE", "MLFLOW_TRACKING_URI", "PREFECT_API_KEY", "PREFECT_PROFILE"):
    os.environ.pop(name, None)
os.environ |= PREFECT_DEFAULTS | {
    "PREFECT_HOME": _HOME.name,
    "PREFECT_API_URL": f"http://127.0.0.1:{_PORT}/api",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "OMP_NUM_THREADS": "1",
}


@pytest.fixture(scope="session")
def prefect_server():
    """A real Prefect server, for flows called in a test and for the commands that a test starts."""
    url, log = os.environ["PREFECT_API_URL"], Path(_HOME.name) / "server.log"
    command = [sys.executable, "-m", "deployments.temporary_server", str(_PORT)]
    with log.open("w") as output:
        server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, stderr=output)
    wait_until_up(server, url, log)
    yield url
    send_the_rest()
    server.communicate()


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("../shared/data is absent")
    return SHARED


@pytest.fixture
def sunplan(capsys, monkeypatch):
    """Run the command in this process. Commands that run flows need `prefect_server` too."""
    from cli.main import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sunplan", *map(str, arguments)])
        monkeypatch.setenv("SUNPLAN_WORKSPACE", os.environ.get("SUNPLAN_WORKSPACE", ""))
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return subprocess.CompletedProcess(arguments, stop.value.code or 0, *capsys.readouterr())

    return run
