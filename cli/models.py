"""The commands that train, score and choose models."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cli.common import OpenOption, WorkspaceOption, open_in_browser, progress, results, running_flows
from sunplan.errors import InputError
from sunplan.workspace import Workspace

if TYPE_CHECKING:
    from sunplan.operate.training import TrainingReport
    from sunplan.store.registry import Versions

app = typer.Typer()


class TargetName(StrEnum):
    """What a registered model is for."""

    pv = "pv"
    load = "load"
    net = "net"
    dfl = "dfl"


TargetArgument = Annotated[TargetName | None, typer.Argument(metavar="TARGET", help="Else all.")]
_SHOWN = ("mae", "rmse", "bias", "pinball", "coverage_80", "skill")


@app.command(epilog="Example: sunplan train --search 10")
def train(
    day: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="A past local day to train for.")
    ] = None,
    models: Annotated[str | None, typer.Option(metavar="A,B", help="The challengers; else the fleet file's.")] = None,
    search: Annotated[int | None, typer.Option(min=0, max=200, metavar="N", help="Try N settings of XGBoost.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Let the models compete on recent days, and register the winners.

    With --day, train on what was known at that day's issue time, and leave the champion as it is.
    """
    from sunplan.core.time_grid import issue_moment

    sites = Workspace.find(workspace).fleet().sites
    as_of = min(issue_moment(site, day.date()) for site in sites) if day else None
    challengers = None if models is None else _model_names(models)
    with running_flows(workspace) as found:
        from flows.train import train as run

        trainings = run(found.root, as_of, challengers, search)
    for result in trainings:
        _show(result)
    if trainings:
        progress.print("`sunplan mlflow` shows every score and plot.")
    else:
        results.print(
            "Nothing to train on: a model needs ten days of readings. "
            "Until then forecasts come from the physical model and persistence."
        )


@app.command(epilog="Example: sunplan score")
def score(
    retrain: Annotated[bool, typer.Option(help="Train again if a site's error drifts.")] = True,
    workspace: WorkspaceOption = None,
) -> None:
    """Score the published forecasts against the readings, and flag the sites whose error drifts.

    It also compares each metered battery's capacity and efficiency with the fleet file.
    """
    with running_flows(workspace) as found:
        from flows.score import score as run

        results.print("\n".join(run(found.root, retrain)))


@app.command(epilog="Example: sunplan models")
def models(target: TargetArgument = None, workspace: WorkspaceOption = None) -> None:
    """List the registered models, and why each won."""
    with _registries(workspace, target) as registries:
        rows = [
            {
                "target": registry.target,
                "version": version.number,
                "model": version.family,
                "trained_until": version.trained_until,
                "standing": version.status,
                "reason": version.reason,
            }
            for registry in registries
            for version in registry.versions()
        ]
    results.print(_table(rows) if rows else "No model is registered. Run `sunplan train`.")


@app.command(epilog="Example: sunplan mlflow --open")
def mlflow(
    port: Annotated[int | None, typer.Option(min=1, max=65535, metavar="N", help="5000 if that is free.")] = None,
    show: OpenOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Compare the models in the MLflow UI, which runs on loopback until stopped.

    Prints an address for each experiment, at which its runs are listed with their scores.
    """
    from deployments.mlflow_ui import show_experiments
    from sunplan.store.tracking import has_store, outside_uri

    def announce(addresses: dict[str, str]) -> None:
        results.print("\n".join(f"{name}: {address}" for name, address in addresses.items()))
        if show:
            open_in_browser(next(iter(addresses.values())))

    found = Workspace.find(workspace)
    if outside_uri():
        raise InputError("MLFLOW_TRACKING_URI is set, so the models are in that store. Open its own UI.")
    if not has_store(found):
        raise InputError("There is nothing to compare yet. Run `sunplan train`.")
    show_experiments(found, port, announce)


@app.command(epilog="Example: sunplan pin pv 3")
def pin(
    target: TargetArgument = None,
    version: Annotated[int | None, typer.Argument(metavar="VERSION", help="Else the present champion.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Make a version the champion, and keep it so until `sunplan unpin`."""
    with _locked_registries(workspace, target) as registries:
        for registry in registries:
            results.print(f"{registry.target}: version {registry.pin(version).number} is the champion, and pinned.")


@app.command(epilog="Example: sunplan unpin pv")
def unpin(target: TargetArgument = None, workspace: WorkspaceOption = None) -> None:
    """Let trainings replace the champion again."""
    with _locked_registries(workspace, target) as registries:
        for registry in registries:
            results.print(f"{registry.target}: {'no longer pinned' if registry.unpin() else 'was not pinned'}.")


@app.command(epilog="Example: sunplan rollback pv")
def rollback(target: TargetArgument = None, workspace: WorkspaceOption = None) -> None:
    """Return to the champion before this one. The next forecast uses it."""
    with _locked_registries(workspace, target) as registries:
        for registry in [registry for registry in registries if registry.predecessor()] or registries:
            results.print(f"{registry.target}: version {registry.roll_back().number} is the champion again.")


@contextmanager
def _registries(folder: Path | None, target: TargetName | None) -> Iterator["list[Versions]"]:
    workspace = Workspace.find(folder)
    name = workspace.fleet().training.registry_name
    from sunplan.store.decision_registry import DecisionRegistry
    from sunplan.store.registry import registries
    from sunplan.store.tracking import has_store, tracking

    if not has_store(workspace):
        yield []
        return
    with tracking(workspace) as client:
        every: list[Versions] = [*registries(client, name), DecisionRegistry(client, name)]
        yield [registry for registry in every if target in (None, registry.target)]


@contextmanager
def _locked_registries(folder: Path | None, target: TargetName | None) -> Iterator["list[Versions]"]:
    """Yield the registries that have versions, while no training can run."""
    workspace = Workspace.find(folder)
    from sunplan.store.registry import training_lock

    with training_lock(workspace), _registries(folder, target) as registries:
        if not (in_use := [registry for registry in registries if registry.versions()]):
            raise InputError(f"No model is registered{f' for {target}' if target else ''}. Run `sunplan train`.")
        yield in_use


def _model_names(text: str) -> list[Any]:
    from sunplan.schemas.training import FAMILY_NAMES

    names = [name.strip() for name in text.split(",")]
    if unknown := [name for name in names if name not in FAMILY_NAMES]:
        raise InputError(f"--models: there is no model called {unknown[0]!r}. Choose from: {', '.join(FAMILY_NAMES)}.")
    return names


def _show(result: "TrainingReport") -> None:
    results.print(f"{result}.")
    if not result.scores:
        return
    rows = [
        {"model": label} | {name: round(scores[name], 2) if name in scores else None for name in _SHOWN}
        for label, scores in result.scores.items()
    ]
    results.print(f"Why: {result.reason}.\nOn the holdout, in % of site size:\n{_table(rows)}")
    if result.masked:
        results.print("Steps left out: " + ", ".join(f"{steps:,} {why}" for why, steps in result.masked.items()) + ".")
    if result.optimistic:
        results.print("These scores are optimistic: the model learned from observed weather, not from forecasts.")
    results.print()


def _table(rows: list[dict[str, Any]]) -> str:
    import polars as pl

    from sunplan.core.formats import as_table

    return as_table(pl.DataFrame(rows))
