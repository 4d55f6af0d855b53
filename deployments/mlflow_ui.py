"""The MLflow UI on loopback, and the addresses at which it shows an experiment's runs side by side."""

import json
import logging
from collections.abc import Callable, Iterable
from typing import Any

import httpx

from deployments.children import Child, log_file, until_signalled
from deployments.prefect_server import answers, port_for
from sunplan.store.tracking import OPEN_RUNS, tracking_uri
from sunplan.workspace import Workspace

log = logging.getLogger("sunplan.mlflow")

_USUAL_PORT = 5000
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
}
_VIEW = "sunplan"
# The scores that decide come first, since a fresh browser has room for about three.
_HEADLINES = ("pinball", "relative_cost", "money_lost", "mae", "coverage_80", "skill", "rmse", "r2")
_MOST_COLUMNS = 16
_NEWEST_RUNS = 30
_LEADING_WIDTHS = {"attributes.`Run Name`": 205, "runDateAndNestInfo": 125}  # in pixels, by MLflow's column ids


def mlflow_ui(workspace: Workspace, port: int | None) -> tuple[Child, str]:
    """The MLflow server as a child that is not yet started, and its address."""
    store, port = tracking_uri(workspace), port_for(port, _USUAL_PORT)
    url = f"http://127.0.0.1:{port}"
    arguments = ["mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    arguments += ["--backend-store-uri", store, "--no-serve-artifacts"]
    return Child("The MLflow UI", arguments, log_file(workspace, "mlflow"), lambda: answers(url), _ENVIRONMENT), url


def show_experiments(workspace: Workspace, port: int | None, show: Callable[[dict[str, str]], None]) -> None:
    """Run the UI alone until stopped. `show` gets its addresses once it is up."""
    with until_signalled():
        log.info("Starting the MLflow UI")
        server, url = mlflow_ui(workspace, port)
        try:
            server.start()
            server.wait_until_up()
            show(comparisons(url) or {"MLflow": url})
            log.info("Ctrl-C stops it.")
            server.watch()
        finally:
            server.stop()


def comparisons(url: str) -> dict[str, str]:
    """For each experiment, the address of a page that lists its runs with their scores.

    MLflow's own start page is for language models, and its table of runs has no metrics until they are picked. So
    each experiment gets a saved view that picks them. Runs that a killed process left open are ended too.
    """
    addresses = {}
    try:
        with httpx.Client(base_url=f"{url}/api/2.0/mlflow", timeout=60, verify=False) as api:
            found = _ask(api, "experiments/search", max_results=100, order_by=["creation_time ASC"])
            for experiment in found.get("experiments", ()):
                number = experiment["experiment_id"]
                for run in _runs(api, number, filter=OPEN_RUNS):
                    _ask(api, "runs/update", run_id=run["info"]["run_id"], status="KILLED")
                if runs := _runs(api, number, max_results=_NEWEST_RUNS):
                    view = _view(metric["key"] for run in runs for metric in run["data"].get("metrics", ()))
                    key = f"mlflow.sharedViewState.{_VIEW}"
                    _ask(api, "experiments/set-experiment-tag", experiment_id=number, key=key, value=view)
                    options = f"workflowType=machine_learning&viewStateShareKey={_VIEW}"
                    addresses[experiment["name"]] = f"{url}/#/experiments/{number}/runs?{options}"
    except httpx.HTTPError as error:
        log.warning("The MLflow UI did not list its experiments: %s", error)
    return addresses


def _ask(api: httpx.Client, path: str, **body: object) -> Any:
    return api.post(path, json=body).raise_for_status().json()


def _runs(api: httpx.Client, experiment: str, **search: object) -> Any:
    return _ask(api, "runs/search", experiment_ids=[experiment], **search).get("runs", ())


def _view(metrics: Iterable[str]) -> str:
    names = sorted(set(metrics))
    shown = [name for score in _HEADLINES for name in names if name.rpartition("/")[2] == score] or names
    widths = {f"metrics.`{name}`": max(30 + 7 * len(name), 85) for name in shown[:_MOST_COLUMNS]}
    order = [*_LEADING_WIDTHS, *widths]
    return json.dumps({"selectedColumns": [*widths], "columnOrder": order, "columnWidths": _LEADING_WIDTHS | widths})
