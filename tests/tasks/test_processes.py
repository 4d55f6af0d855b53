import logging
import operator
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import CancelledError

import psutil
import pytest

from sunplan.errors import WorkspaceError
from sunplan.operate.progress import progress_bar, stage
from tasks.runtime import PLANS_FOR_PROCESSES, map_shards


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr("tasks.workers.cores", lambda: 2)


def in_processes(*calls):
    return list(map_shards(operator.call, calls, plans=PLANS_FOR_PROCESSES))


@pytest.fixture
def logged(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("sunplan"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("sunplan"), "propagate", False)
    caplog.set_level(logging.INFO, "sunplan")
    return caplog


def test_much_work_runs_in_processes_that_pass_on_progress_and_warnings_and_then_end(logged):
    assert list(map_shards(os.getpid, [()])) == [os.getpid()]
    with progress_bar("Counting", 5) as advance:
        warn = (logging.getLogger("sunplan.shard").warning, "%d low", 3)
        pid, *others = in_processes((os.getpid,), (advance,), (print, "noise"), (advance,), warn, (abs, -2))
    assert others == [None, None, None, None, 2] and advance.completed == 2 and "3 low" in logged.messages
    assert pid != os.getpid() and not psutil.pid_exists(pid)


def test_an_error_arrives_as_it_is_without_waiting_for_other_calls():
    with pytest.raises(ValueError, match="invalid literal"):
        in_processes((int, "one"), (time.sleep, 3600))


def test_a_worker_that_dies_is_named():
    with pytest.raises(WorkspaceError, match="worker process ended"):
        in_processes((os._exit, 9))


def test_a_closed_bar_ends_the_work_that_moves_it():
    with progress_bar("Counting", 5) as advance:
        advance()
    with pytest.raises(CancelledError):
        advance()


def test_only_slow_stages_are_logged_and_by_the_innermost_label(logged, monkeypatch):
    with stage("Quick"):
        pass
    monkeypatch.setattr("sunplan.operate.progress._SECONDS_BETWEEN_LINES", 0.05)
    with stage("Outer"), progress_bar("Counting", 5) as advance:
        advance(3)
        while not any(line.startswith("Counting: 3 of 5 (") for line in logged.messages):
            time.sleep(0.01)
    assert not any("Quick" in line for line in logged.messages)


_BUSY = """import pathlib, sys, time
from sunplan.operate.progress import progress_bar
from tasks.runtime import flow, map_shards

WORK = "import os, pathlib; pathlib.Path(folder, str(os.getpid())).touch()\\nwhile True: advance()"

@flow(name="busy")
def busy(folder: str, plans: int):
    with progress_bar("Busy", 1) as advance:
        list(map_shards(exec, [(WORK, {"folder": folder, "advance": advance}) for _ in range(3)], plans=plans))

busy(sys.argv[1], int(sys.argv[2]))
"""


@pytest.mark.trial
@pytest.mark.parametrize(
    ("stop", "plans", "under_prefect"),
    [
        (signal.SIGTERM, 0, True),
        (signal.SIGTERM, 10**6, True),
        (signal.SIGINT, 0, False),
        (signal.SIGKILL, 10**6, False),
    ],
)
def test_a_signal_ends_a_flow_and_its_workers(stop, plans, under_prefect, prefect_api_url, tmp_path):
    env = os.environ | ({"PREFECT_API_URL": prefect_api_url} if under_prefect else {})
    flow = psutil.Popen(
        [sys.executable, "-c", _BUSY, tmp_path, str(plans)],
        env=env,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background job ignores it
    )
    try:
        while not any(tmp_path.iterdir()):
            assert flow.poll() is None
            time.sleep(0.1)
        everyone = [flow, *flow.children()]
        flow.send_signal(stop)
        _, alive = psutil.wait_procs(everyone, timeout=30)
        assert not [one for one in alive if one.status() != psutil.STATUS_ZOMBIE]
    finally:
        if flow.poll() is None:
            flow.kill()
