"""Starting the servers and the runner, and keeping them alive until asked to stop."""

import logging
import os
import re
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta

from deployments.children import Child, log_file, until_signalled
from deployments.mlflow_ui import comparisons, mlflow_ui
from deployments.prefect_server import (
    address_file,
    answers,
    configure_prefect,
    creating_database,
    port_for,
    require_server,
)
from sunplan.errors import SunplanError, WorkspaceError
from sunplan.operate.alerts import forget_running, record_run
from sunplan.operate.disk import keep_reserve, reserve_file
from sunplan.operate.summary import Failure
from sunplan.store.due import JOBS, period_of, tick_of
from sunplan.store.job_state import job_lock
from sunplan.store.tracking import outside_uri
from sunplan.workspace import Workspace

log = logging.getLogger("sunplan.serve")

_USUAL_PORT = 4200
_POLL_SECONDS = 2
_LOGGING = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "INFO", "PREFECT_LOGGING_EXTRA_LOGGERS": "sunplan"}


def serve(workspace: Workspace, prefect_port: int | None, mlflow_port: int | None, say: Callable[[str], None]) -> None:
    """Start the servers and the runner, tell their addresses through `say`, and keep them alive until signalled."""
    ticks = _ticks(workspace)
    configure_prefect(workspace)
    with job_lock(workspace, "serve", wait_seconds=0) as has_lock, ExitStack() as running, until_signalled():
        if not has_lock:
            raise WorkspaceError(f"`sunplan serve` is already running for {workspace.root}.")
        log.info("Starting the servers; logs are in %s", log_file(workspace, "runs").parent)
        # The batteries come first: they need no server, and a crash may have left them an order.
        controller = _controller(workspace)
        running.callback(controller.stop)
        if is_controlling := _has_drivers(workspace):
            controller.start()
        prefect, prefect_url = _prefect(workspace, prefect_port)
        mlflow, mlflow_url = _mlflow(workspace, mlflow_port)
        runner = _runner(workspace)
        children = [child for child in (prefect, mlflow, runner) if child]
        running.callback(forget_running, workspace)
        running.callback(reserve_file(workspace).unlink, missing_ok=True)
        running.callback(address_file(workspace).unlink, missing_ok=True)
        for child in children:
            running.callback(child.stop)
        running.callback(controller.stop)  # they also get their own rule back first
        _start(workspace, prefect, mlflow, runner)
        say(f"Prefect: {prefect_url}\nMLflow:  {mlflow_url}")
        for name, address in comparisons(mlflow_url).items() if mlflow else ():
            say(f"  {name}: {address}")
        say(f"Report:  {workspace.report_page.as_uri()}")
        say(f"Jobs:    {_schedule(workspace)}")
        if is_controlling:
            children.append(controller)
            say(f"Control: {controller.log}")
        log.info("Serving %s. Ctrl-C stops it.", workspace.root)
        _watch(workspace, children, runner, controller, ticks)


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
    log.info("Registering the jobs")
    runner.start()
    runner.wait_until_up()


def _watch(
    workspace: Workspace, children: list[Child], runner: Child, controller: Child, ticks: dict[str, timedelta | None]
) -> None:
    """Restart any child that died, and follow the fleet file when its schedule changes or it gains its first driver."""
    modified = None
    reported: list[Failure] = []
    while True:
        with suppress(SunplanError, OSError):  # runs report a broken fleet file
            if modified != (modified := workspace.fleet_file.stat().st_mtime_ns):
                if controller not in children and _has_drivers(workspace):
                    children.append(controller)
                    controller.start()
                if ticks != (ticks := _ticks(workspace)):
                    log.info("The schedule has changed")
                    runner.stop()
                    runner.start()
        with suppress(OSError):  # a full disk may be mended
            failures = [failure for failure in (keep_reserve(workspace), *map(Child.revive, children)) if failure]
            if failures != reported:
                text = "; ".join(failure.text for failure in failures) or "All is well again"
                log.log(logging.WARNING if failures else logging.INFO, "%s", text)
                record_run(workspace, "serve", reported := failures, datetime.now(UTC))
        time.sleep(_POLL_SECONDS)


def _ticks(workspace: Workspace) -> dict[str, timedelta | None]:
    fleet = workspace.fleet()
    return {job: tick_of(fleet, job) for job in JOBS}


def _schedule(workspace: Workspace) -> str:
    periods = {job: period_of(workspace.fleet(), job) for job in JOBS}
    return ", ".join(f"{job} every {_length(period)}" for job, period in periods.items() if period) or "all off"


def _length(period: timedelta) -> str:
    minutes = period // timedelta(minutes=1)
    return next(
        f"{minutes // size} {unit}" for unit, size in (("d", 1440), ("h", 60), ("min", 1)) if not minutes % size
    )


def _prefect(workspace: Workspace, port: int | None) -> tuple[Child | None, str]:
    if url := os.environ.get("PREFECT_API_URL"):
        require_server(url)
        return None, f"{_without_password(url)} (PREFECT_API_URL)"
    port = port_for(port, _USUAL_PORT)
    api = os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
    arguments = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port), "--analytics-off"]
    environment = _LOGGING | {
        # Prefect would copy its UI into the installation, which a service may not write to.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(workspace.prefect_home / "ui"),
        # Without this, Prefect would keep every run for ever.
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    }
    child = Child("The Prefect server", arguments, log_file(workspace, "prefect"), lambda: answers(api), environment)
    return child, api.removesuffix("/api")


def _mlflow(workspace: Workspace, port: int | None) -> tuple[Child | None, str]:
    if uri := outside_uri():
        return None, f"{_without_password(uri)} (MLFLOW_TRACKING_URI)"
    try:
        return mlflow_ui(workspace, port)
    except sqlite3.Error as error:  # plans do not need it
        return None, f"not started, as {workspace.mlflow_file} cannot be used: {error}"


def _runner(workspace: Workspace) -> Child:
    ready = workspace.state / "runner-ready"
    ready.unlink(missing_ok=True)
    arguments = ["deployments.runner", str(workspace.root), str(ready)]
    return Child("The runner", arguments, log_file(workspace, "runs"), ready.exists, _LOGGING)


def _controller(workspace: Workspace) -> Child:
    arguments = ["deployments.controller", str(workspace.root)]
    return Child("The controller", arguments, log_file(workspace, "control"), lambda: True)


def _has_drivers(workspace: Workspace) -> bool:
    return any(config.has_drivers for site in workspace.fleet().sites for config in site.configs)


def _without_password(uri: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", uri).partition("?")[0]
