"""Starting the servers and the runner, and keeping them alive until asked to stop."""

import logging
import os
import re
import signal
import socket
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx

from deployments.children import Child
from deployments.prefect_server import address_file, answers, configure_prefect, creating_database, free_port
from sunplan.errors import SunplanError, WorkspaceError
from sunplan.operate.alerts import forget_running, record_run
from sunplan.operate.disk import keep_reserve, reserve_file
from sunplan.operate.due import JOBS, tick_of
from sunplan.operate.notebook import alone
from sunplan.store.tracking import outside_uri, tracking_uri
from sunplan.workspace import Workspace

log = logging.getLogger("sunplan.serve")

PREFECT_PORT, MLFLOW_PORT = 4200, 5000
_LOOK_SECONDS = 2
_LOGGING = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "INFO", "PREFECT_LOGGING_EXTRA_LOGGERS": "sunplan"}
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def serve(workspace: Workspace, prefect_port: int | None, mlflow_port: int | None, say: Callable[[str], None]) -> None:
    ticks = _ticks(workspace)
    configure_prefect(workspace)
    with alone(workspace, "serve", wait_seconds=0) as is_alone, ExitStack() as running, _until_signalled():
        if not is_alone:
            raise WorkspaceError(f"`sunplan serve` is already running for {workspace.root}.")
        log.info("Starting; logs are in %s", _log(workspace, "runs").parent)
        prefect, prefect_url = _prefect(workspace, prefect_port)
        mlflow, mlflow_url = _mlflow(workspace, mlflow_port)
        runner = _runner(workspace)
        children = [child for child in (prefect, mlflow, runner) if child]
        running.callback(forget_running, workspace)
        running.callback(reserve_file(workspace).unlink, missing_ok=True)
        running.callback(address_file(workspace).unlink, missing_ok=True)
        for child in children:
            running.callback(child.stop)
        _start(workspace, prefect, mlflow, runner)
        say(f"Prefect: {prefect_url}\nMLflow:  {mlflow_url}")
        say(
            "\n".join(
                f"{job}: {f'wakes every {tick.seconds // 60} min' if tick else 'off'}" for job, tick in ticks.items()
            )
        )
        log.info("Serving %s. Ctrl-C stops it.", workspace.root)
        _watch(workspace, children, ticks)


def _start(workspace: Workspace, prefect: Child | None, mlflow: Child | None, runner: Child) -> None:
    if mlflow:
        mlflow.start()
    if prefect:
        with creating_database(workspace):
            prefect.start()
            prefect.wait_until_up()
        address_file(workspace).write_text(os.environ["PREFECT_API_URL"])
    if mlflow:
        try:
            mlflow.wait_until_up()
        except WorkspaceError as error:  # plans do not need it
            log.warning("%s", error)
    runner.start()
    runner.wait_until_up()


def _watch(workspace: Workspace, children: list[Child], ticks: dict[str, timedelta | None]) -> None:
    """Restart what died, and the runner if the schedule in the fleet file has changed."""
    runner, seen = children[-1], None
    reported: list[str] = []
    while True:
        with suppress(SunplanError, OSError):  # runs report a broken fleet file
            if seen != (seen := workspace.fleet_file.stat().st_mtime_ns) and ticks != (ticks := _ticks(workspace)):
                log.info("The schedule has changed")
                runner.stop()
                runner.start()
        with suppress(OSError):  # a full disk may be mended
            problems = [problem for problem in (keep_reserve(workspace), *map(Child.revive, children)) if problem]
            if problems != reported:
                log.log(logging.WARNING if problems else logging.INFO, "%s", "; ".join(problems) or "All is well again")
                record_run(workspace, "serve", reported := problems, datetime.now(UTC))
        time.sleep(_LOOK_SECONDS)


def _ticks(workspace: Workspace) -> dict[str, timedelta | None]:
    fleet = workspace.fleet()
    return {job: tick_of(fleet, job) for job in JOBS}


def _prefect(workspace: Workspace, port: int | None) -> tuple[Child | None, str]:
    if url := os.environ.get("PREFECT_API_URL"):
        if not answers(url):
            raise WorkspaceError(f"PREFECT_API_URL is set, but no server answers at {httpx.URL(url).host}.")
        return None, f"{_without_password(url)} (PREFECT_API_URL)"
    port = _port(port, PREFECT_PORT)
    api = os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
    arguments = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port), "--analytics-off"]
    environment = _LOGGING | {
        # Prefect would copy its UI into the installation, which a service may not write to.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(workspace.prefect_home / "ui"),
        # Or it would keep every run for ever.
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    }
    child = Child("The Prefect server", arguments, _log(workspace, "prefect"), lambda: answers(api), environment)
    return child, api.removesuffix("/api")


def _mlflow(workspace: Workspace, port: int | None) -> tuple[Child | None, str]:
    if uri := outside_uri():
        return None, f"{_without_password(uri)} (MLFLOW_TRACKING_URI)"
    try:
        store = tracking_uri(workspace)
    except sqlite3.Error as error:  # plans do not need it
        return None, f"not started, as {workspace.mlflow_file} cannot be used: {error}"
    port = _port(port, MLFLOW_PORT)
    url = f"http://127.0.0.1:{port}"
    arguments = ["mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    arguments += ["--backend-store-uri", store, "--no-serve-artifacts"]
    environment = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    return Child("The MLflow UI", arguments, _log(workspace, "mlflow"), lambda: answers(url), environment), url


def _runner(workspace: Workspace) -> Child:
    ready = workspace.state / "runner-ready"
    ready.unlink(missing_ok=True)
    arguments = ["deployments.runner", str(workspace.root), str(ready)]
    return Child("The runner", arguments, _log(workspace, "runs"), ready.exists, _LOGGING)


def _log(workspace: Workspace, name: str) -> Path:
    return workspace.state / "logs" / f"{name}.log"


def _port(asked: int | None, usual: int) -> int:
    with socket.socket() as probe:
        if os.name == "posix":  # as the servers do, so that a restart keeps its port
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", asked or usual))
        except OSError as error:
            if asked:
                raise WorkspaceError(f"Port {asked} cannot be used: {error.strerror}.") from None
            return free_port()
    return asked or usual


def _without_password(uri: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", uri).partition("?")[0]


@contextmanager
def _until_signalled() -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal end the block, without an error."""

    def stop(*_: object) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        if number != getattr(signal, "SIGHUP", None) or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, stop)
    try:
        yield
    except KeyboardInterrupt:
        log.info("Stopping")
