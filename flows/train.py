"""The flow that trains the fleet's models and promotes the winners."""

import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from sunplan.decision.days import uses_dfl
from sunplan.forecast.model import Models
from sunplan.forecast.training.selection import trainable
from sunplan.forecast.training.shortfalls import shortfalls
from sunplan.operate.models import lacks_decision_model
from sunplan.operate.training import TrainingReport
from sunplan.schemas.base import Target
from sunplan.schemas.training import ModelName
from sunplan.store.registry import training_lock
from sunplan.store.tracking import RegistryError
from sunplan.workspace import Workspace
from tasks.runtime import flow
from tasks.train import load_models, load_training_data, targets_to_train, train_decision_model, train_targets

log = logging.getLogger("sunplan.train")

# A training as of an earlier moment belongs to a run for a past day, and leaves the champion alone.
_LIVE_WITHIN = timedelta(hours=1)


@flow(name="train")
def train(
    workspace_root: Path,
    as_of: datetime | None = None,
    models: list[ModelName] | None = None,
    search_trials: int | None = None,
    targets: list[Target | Literal["dfl"]] | None = None,
) -> list[TrainingReport]:
    """Train on what was known at `as_of`, or on all that is known now.

    `models` and `search_trials` override the fleet file's settings. Without `targets`, all are trained.
    """
    workspace, now = Workspace(workspace_root), datetime.now(UTC)
    fleet, as_of = workspace.fleet(), min(as_of or now, now)
    live = now - as_of < _LIVE_WITHIN
    overrides = {"models": models and tuple(models), "search_trials": search_trials}
    settings = fleet.training.model_copy(update={key: value for key, value in overrides.items() if value is not None})

    results = []
    with training_lock(workspace):
        if targets != ["dfl"]:
            training_data = load_training_data(workspace, as_of, settings)
            for target, message in shortfalls(training_data, fleet.sites, settings).items():
                if targets is None or target in targets:
                    log.warning("%s: %s", target, message)
            wanted = [target for target in trainable(training_data, settings) if targets is None or target in targets]
            results += train_targets(workspace, wanted, training_data, settings, as_of, live)
        if (targets is None or "dfl" in targets) and any(map(uses_dfl, fleet.sites)):
            results.append(train_decision_model(workspace, settings, as_of, live))
    return results


def ensure_models(workspace: Workspace, as_of: datetime) -> Models:
    """Load the models that may be used at `as_of`, after training those that are missing."""
    models = load_models(workspace, as_of)
    if not (targets := targets_to_train(workspace, models, as_of)):
        return models
    try:
        for result in train(workspace.root, as_of, targets=[*targets]):
            log.info("%s", result)
    except Exception as error:  # there is always a forecast, if only from a fallback
        log.warning("Training failed: %s", error, exc_info=not isinstance(error, RegistryError))
        models = load_models(workspace, as_of)
        return Models(models.by_target, {**dict.fromkeys(targets, "training failed"), **models.problems})
    return load_models(workspace, as_of)


def ensure_decision_model(workspace: Workspace, as_of: datetime) -> None:
    """Train the decision-focused model if a site asks for it and none may be used at `as_of`."""
    try:
        if lacks_decision_model(workspace, as_of):
            for result in train(workspace.root, as_of, targets=["dfl"]):
                log.info("%s", result)
    except Exception as error:  # there is always a plan, if only against scenarios
        log.warning("Training dfl failed: %s", error, exc_info=not isinstance(error, RegistryError))
