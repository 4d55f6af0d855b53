"""Finding the Prefect server that a command should report to, and what `serve` needs to start one."""

import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from sunplan.errors import WorkspaceError
from sunplan.workspace import Workspace

START_SECONDS = 300
# Prefect reads these when it is first imported.
PREFECT_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
    # Logs go to the server; the terminal gets progress and one clear message.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}


def address_file(workspace: Workspace) -> Path:
    """The file in which `serve` leaves the address of its Prefect API for other commands."""
    return workspace.state / "prefect-api-url"


def configure_prefect(workspace: Workspace) -> None:
    """Keep Prefect's state in the workspace and its telemetry off. Call it before importing Prefect."""
    workspace.prefect_home.mkdir(parents=True, exist_ok=True)
    if not (os.environ.get("PREFECT_API_URL") and os.environ.get("PREFECT_HOME")):
        os.environ["PREFECT_HOME"] = str(workspace.prefect_home)
    for name, value in PREFECT_DEFAULTS.items():
        os.environ.setdefault(name, value)


@contextmanager
def running_server(workspace: Workspace) -> Iterator[None]:
    """Within the block, flows report to PREFECT_API_URL, else to the workspace's `serve`, else to no server."""
    if url := os.environ.get("PREFECT_API_URL", ""):
        configure_prefect(workspace)
        require_server(url)
        yield
    elif address_file(workspace).exists() and answers(url := address_file(workspace).read_text().strip()):
        configure_prefect(workspace)
        with _using(url):
            yield
    else:
        yield


@contextmanager
def creating_database(workspace: Workspace) -> Iterator[None]:
    """Start one server at a time, and discard a database whose very first migration was cut short."""
    home = workspace.prefect_home
    unfinished = home / "unfinished"
    with FileLock(home / "starting.lock"):
        if unfinished.exists():
            for file in [*home.glob("prefect.db*"), *home.glob("memo_store.toml")]:
                file.unlink()
        if not (home / "prefect.db").exists():
            unfinished.touch()
        yield
        unfinished.unlink(missing_ok=True)


def require_server(url: str) -> None:
    """Raise WorkspaceError unless a server answers at `url`, which the user gave as PREFECT_API_URL."""
    import httpx

    if not answers(url):
        raise WorkspaceError(f"PREFECT_API_URL is set, but no server answers at {httpx.URL(url).host}.")


def answers(url: str) -> bool:
    """Whether the server at `url` answers its health check."""
    import httpx  # a command without a server does not need it

    try:
        # Building a TLS context costs more than the request.
        return httpx.get(f"{url.rstrip('/')}/health", timeout=20, verify=url.startswith("https")).status_code < 500
    except (httpx.HTTPError, httpx.InvalidURL):
        return False


def port_for(asked: int | None, usual: int) -> int:
    """The port that was asked for, else the usual one if it is free, else any."""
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


def free_port() -> int:
    """A port that is free on loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def _using(url: str) -> Iterator[None]:
    os.environ["PREFECT_API_URL"] = url
    try:
        yield
    finally:
        del os.environ["PREFECT_API_URL"]
        if "prefect" in sys.modules:
            send_the_rest()


def send_the_rest() -> None:
    """Wait until Prefect has sent its queued logs and task states. Call it before the server stops."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)
