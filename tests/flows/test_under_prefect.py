"""Commands show in Prefect while `serve` runs, and need nothing of it otherwise."""

import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

from prefect import get_client
from prefect.flows import load_flow_from_entrypoint

from deployments.prefect_server import address_file, free_port
from tests.builders import home, simulate, utc, workspace_of

SITE = home(step_minutes=60, sources={"weather": "none", "prices": "none"})


def test_a_command_without_a_server_imports_no_prefect_and_starts_no_process(tmp_path):
    workspace = workspace_of(tmp_path, SITE)
    workspace.state.mkdir(exist_ok=True)
    address_file(workspace).write_text(f"http://127.0.0.1:{free_port()}/api")  # as a killed `serve` leaves it
    program = (
        "import atexit, os, sys, psutil; from cli.main import main; os.environ.pop('PREFECT_API_URL', None);"
        "atexit.register(lambda: print('prefect' in sys.modules, psutil.Process().children())); main()"
    )
    done = subprocess.run([sys.executable, "-c", program, "fetch", "-w", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.splitlines()[-1] == "False []"
    assert not workspace.prefect_home.exists()


def test_commands_report_to_the_server_of_serve(tmp_path, sunplan, prefect_server, monkeypatch):
    workspace = workspace_of(tmp_path, SITE, training={"models": ["persistence"], "plots": False})
    simulate(workspace, utc("2025-06-01"), days=20)
    monkeypatch.delenv("PREFECT_API_URL")
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))  # the commands change it
    address_file(workspace).write_text(prefect_server)
    commands = {
        "train": ["train", "-w", tmp_path],
        "score": ["score", "-w", tmp_path],
        "fetch": ["fetch", "-w", tmp_path],
        "backtest": ["backtest", "--from", "2025-05-30", "--to", "2025-05-30", "--strategies", "fixed", "-w", tmp_path],
    }
    start = datetime.now(UTC)
    for arguments in commands.values():
        assert sunplan(*arguments).returncode == 0
    with get_client(sync_client=True) as client:
        since = {"flow_runs": {"start_time": {"after_": start.isoformat()}}}
        runs = client.request("POST", "/flow_runs/filter", json=since).json()
        ours = [run for run in runs if run["parameters"].get("workspace_root") == str(workspace.root)]
        states = {client.read_flow(run["flow_id"]).name: run["state_type"] for run in ours}
    assert states == dict.fromkeys(commands, "COMPLETED")


def test_a_flow_is_an_entry_point_that_prefect_can_deploy():
    loaded = load_flow_from_entrypoint("flows.replan.replan")
    deployment = loaded.to_deployment("mine", parameters={"workspace_root": Path("fleet")})
    assert (deployment.flow_name, loaded.parameters.required) == ("replan", ["workspace_root"])
