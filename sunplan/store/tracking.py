"""The workspace's MLflow store: SQLite in `state/`, unless MLFLOW_TRACKING_URI names another."""

import logging
import os
import re
import sqlite3
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from sunplan.core.atomic import atomic_write
from sunplan.errors import SunplanError, WorkspaceError
from sunplan.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

_MLFLOW_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # By default MLflow waits for minutes on a server that is down, and a plan is due.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}
# sunplan's own runs that have not ended. Ending one that is still being logged does no harm: its process ends it again.
OPEN_RUNS = "attributes.status = 'RUNNING' AND tags.`mlflow.source.name` LIKE 'sunplan%'"
_ARTIFACTS = "mlflow-artifacts"
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


class RegistryError(WorkspaceError):
    """MLflow's store cannot be reached or used."""


def outside_uri() -> str | None:
    """MLFLOW_TRACKING_URI, if it is set. It takes the place of the workspace's own store."""
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def has_store(workspace: Workspace) -> bool:
    """Whether there is a store to read, so that a reader need not create one or import MLflow."""
    return bool(outside_uri()) or workspace.mlflow_file.exists()


def tracking_uri(workspace: Workspace) -> str:
    """The store's address. The workspace's own store is created first, or its paths are mended if it has moved."""
    for name, value in _MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
    if uri := outside_uri():
        return uri
    workspace.state.mkdir(exist_ok=True)
    with FileLock(workspace.state / "mlflow.lock"):
        if not workspace.mlflow_file.exists():
            _create(workspace)
        _relocate(workspace)
    return _sqlite_uri(workspace.mlflow_file)


@contextmanager
def tracking(workspace: Workspace) -> Iterator["MlflowClient"]:
    """A client of the store. Whatever fails within the block is raised as a `RegistryError`."""
    with registry_errors(workspace):
        uri = tracking_uri(workspace)
        from mlflow import MlflowClient

        logging.getLogger("mlflow").setLevel(logging.ERROR)
        yield MlflowClient(uri, uri)


@contextmanager
def registry_errors(workspace: Workspace) -> Iterator[None]:
    """Raise whatever fails within the block as a `RegistryError`."""
    try:
        yield
    except SunplanError:
        raise
    except Exception as error:  # MLflow passes on those of requests, SQLAlchemy and each artifact store
        place = "at MLFLOW_TRACKING_URI" if outside_uri() else f"in {workspace.mlflow_file}"
        detail = re.sub(r"://[^/@\s]*@", "://", str(error).strip().partition("\n")[0])[:300]
        raise RegistryError(f"The MLflow store {place} could not be used: {detail}") from error


def experiment_id(client: "MlflowClient", workspace: Workspace, name: str) -> str:
    """The id of the experiment called `name`, which is created or restored if need be.

    Any runs that a killed process has left open in it are ended.
    """
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        location = None if outside_uri() else (_artifacts(workspace) / name).as_uri()
        # The kind tells the UI that these are trained models, not language models.
        return client.create_experiment(name, location, {"mlflow.experimentKind": "custom_model_development"})
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    for run in client.search_runs([experiment.experiment_id], OPEN_RUNS):
        client.set_terminated(run.info.run_id, "KILLED")
    return str(experiment.experiment_id)


@contextmanager
def open_run(
    client: "MlflowClient", experiment: str, name: str, tags: Mapping[str, str] | None = None
) -> Iterator[str]:
    """Start a run and yield its id. The run ends as finished, or as failed if the block raises."""
    tags = {"mlflow.source.name": "sunplan", **(tags or {})}
    run_id, status = client.create_run(experiment, run_name=name, tags=tags).info.run_id, "FAILED"
    try:
        yield run_id
        status = "FINISHED"
    finally:
        client.set_terminated(run_id, status)


def log_to_run(
    client: "MlflowClient",
    run_id: str,
    params: Mapping[str, Any],
    metrics: Mapping[str, float],
    files: Mapping[str, bytes] | None = None,
) -> None:
    """Log parameters, metrics and files, which are given by name, to a run."""
    from mlflow.entities import Metric, Param

    now = int(1000 * time.time())
    client.log_batch(
        run_id,
        metrics=[Metric(key, float(value), now, 0) for key, value in metrics.items()],
        params=[Param(key, str(value)) for key, value in params.items()],
    )
    if files:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                (Path(folder) / name).write_bytes(content)
            client.log_artifacts(run_id, folder)


def log_run(
    workspace: Workspace,
    experiment: str,
    name: str,
    params: Mapping[str, Any],
    metrics: Mapping[str, float],
    files: Mapping[str, bytes] | None = None,
) -> str:
    """Record one finished run, and return its id."""
    with tracking(workspace) as client, open_run(client, experiment_id(client, workspace, experiment), name) as run_id:
        log_to_run(client, run_id, params, metrics, files)
    return run_id


def _artifacts(workspace: Workspace) -> Path:
    return workspace.state.resolve() / _ARTIFACTS


def _sqlite_uri(file: Path) -> str:
    return f"sqlite:///{file.resolve().as_posix()}"


def _create(workspace: Workspace) -> None:
    """Make the store as a draft first, since MLflow builds its schema in many steps and cannot resume them."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    logging.getLogger("mlflow").setLevel(logging.ERROR)
    with atomic_write(workspace.mlflow_file) as draft:
        SqlAlchemyStore(_sqlite_uri(draft), _artifacts(workspace).as_uri()).engine.dispose()


def _relocate(workspace: Workspace) -> None:
    """Point MLflow's absolute paths at this workspace, so that a copy never reads or writes its original's files."""
    here, marker = _artifacts(workspace).as_uri(), f"/{workspace.state.name}/{_ARTIFACTS}/"
    with closing(sqlite3.connect(workspace.mlflow_file, timeout=30)) as db, db:
        for table, column in _PATH_COLUMNS:
            for (path,) in db.execute(
                f"SELECT DISTINCT {column} FROM {table} WHERE instr({column}, ?)", [marker]
            ).fetchall():
                if not path.startswith(here):
                    moved = f"{here}/{path.rpartition(marker)[2]}"
                    db.execute(f"UPDATE {table} SET {column} = ? WHERE {column} = ?", [moved, path])
