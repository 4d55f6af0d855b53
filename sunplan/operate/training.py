"""Training a target's forecast models on the fleet's history, and registering the one that is selected."""

import hashlib
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

from sunplan.forecast.features.site_statistics import SiteStatistics
from sunplan.forecast.learners.families import ModelSpec
from sunplan.forecast.model import Model
from sunplan.forecast.training.dataset import TrainingData, build_training_data
from sunplan.forecast.training.diagnosis import Diagnosis, diagnose
from sunplan.forecast.training.selection import ModelSelection, select_model
from sunplan.forecast.training.threads import side_by_side
from sunplan.operate.progress import stage
from sunplan.schemas.base import Target
from sunplan.schemas.training import Training
from sunplan.store.history import read_histories
from sunplan.store.model_files import FORMAT, ModelFileError
from sunplan.store.model_tags import tag_of
from sunplan.store.registry import Registry, Version, promote_if_eligible
from sunplan.store.tracking import experiment_id, has_store, tracking
from sunplan.store.training_runs import log_selection
from sunplan.store.versions import model_name
from sunplan.workspace import Workspace

log = logging.getLogger("sunplan.train")

# These settings have no bearing on a forecast model.
_NOT_IN_FINGERPRINT = {"dfl_moves", "dfl_rounds", "plots", "drift_ratio", "registry_name"}


@dataclass(frozen=True)
class TrainingReport:
    """What a training did for one target."""

    target: str
    outcome: str
    version: int | None = None
    reason: str = ""  # why the winner won
    scores: dict[str, dict[str, float]] = field(default_factory=dict)  # by candidate, the best first
    masked: dict[str, int] = field(default_factory=dict)  # the steps that were left out, by reason
    optimistic: bool = False  # whether it learned from observed weather instead of forecasts

    def __str__(self) -> str:
        return f"{self.target}: {self.outcome}"


def load_training_data(workspace: Workspace, as_of: datetime, settings: Training) -> TrainingData:
    """Build the training data of all targets from what was known at `as_of`."""
    return build_training_data(
        read_histories(workspace, as_of, settings.history_days, workspace.fleet().sites), as_of, settings
    )


def train_targets(
    workspace: Workspace,
    targets: Sequence[Target],
    training_data: TrainingData,
    settings: Training,
    as_of: datetime,
    live: bool,
) -> list[TrainingReport]:
    """Select a model for each target, log the candidates to MLflow, and register the winners that are new.

    Nothing is trained if a version has the same fingerprint. Only a `live` training moves an existing `champion` alias.
    """
    fingerprints = {target: training_fingerprint(training_data, target, settings) for target in targets}
    champions, reports = _registered(workspace, fingerprints, settings, as_of, live)
    steps = {target: "starting" for target in targets if target not in reports}
    for target in steps:
        log.info("Training %s on %d steps", target, len(training_data.datasets[target]))

    def select(target: Target) -> tuple[ModelSelection, dict[ModelSpec, Diagnosis]]:
        report = partial(steps.__setitem__, target)
        selection = select_model(target, training_data, settings, champions.get(target), report)
        report("diagnostics")
        plotted = selection.candidates if settings.plots == "all" else [selection.decision.winner]
        return selection, diagnose(selection, plotted) if settings.plots else {}

    def progress() -> str:
        return "Training " + "; ".join(f"{target}: {step}" for target, step in steps.items())

    with stage(progress), side_by_side(select, list(steps)) as results:
        # MLflow takes seconds to import and to create its store, which pass while the models are fitted.
        for target in steps:
            with tracking(workspace) as client:
                experiment_id(client, workspace, model_name(settings.registry_name, target))
        for target, (selection, diagnoses) in results:
            steps[target] = "logging to MLflow"
            masked = training_data.masked[target]
            reports[target] = _register(workspace, selection, diagnoses, masked, settings, fingerprints[target], live)
            steps[target] = "done"
    return [reports[target] for target in targets]


def _registered(
    workspace: Workspace, fingerprints: Mapping[Target, str], settings: Training, as_of: datetime, live: bool
) -> tuple[dict[Target, Model | None], dict[Target, TrainingReport]]:
    """Each target's champion, and a report for each target that has a version with its fingerprint already."""
    champions: dict[Target, Model | None] = {}
    reports: dict[Target, TrainingReport] = {}
    for target, fingerprint in fingerprints.items() if has_store(workspace) else ():
        with tracking(workspace) as client:
            registry = Registry(client, settings.registry_name, target)
            champions[target] = _load_if_intact(registry, registry.usable(as_of))
            for version in reversed(registry.versions()):
                if version.fingerprint == fingerprint and _load_if_intact(registry, version):
                    status = promote_if_eligible(registry, version.number, live)
                    outcome = f"nothing new since version {version.number}, {status}"
                    reports[target] = TrainingReport(target, outcome, version.number)
                    break
    return champions, reports


def _register(
    workspace: Workspace,
    selection: ModelSelection,
    diagnoses: dict[ModelSpec, Diagnosis],
    masked: Counter[str],
    settings: Training,
    fingerprint: str,
    live: bool,
) -> TrainingReport:
    """Log the candidates, and register the winner unless the stored champion is to stay."""
    target = selection.target
    scores = {spec.label: candidate.evaluation.metrics() for spec, candidate in selection.candidates.items()}
    result = TrainingReport(
        target,
        "nothing registered",
        reason=selection.decision.reason,
        scores=dict(sorted(scores.items(), key=lambda item: item[1]["pinball"])),
        masked=dict(+masked),
        optimistic=selection.candidates[selection.decision.winner].model.optimistic,
    )
    with tracking(workspace) as client:
        registry = Registry(client, settings.registry_name, target)
        experiment = experiment_id(client, workspace, registry.name)
        run_id = log_selection(client, experiment, selection, diagnoses, masked)
        if selection.model is None:
            return result
        number = registry.register(selection.model, selection.holdout, run_id, fingerprint, selection.decision.reason)
        outcome = f"{selection.model.spec.label} is version {number}, {promote_if_eligible(registry, number, live)}"
    return replace(result, outcome=outcome, version=number)


def training_fingerprint(training_data: TrainingData, target: Target, settings: Training) -> str:
    """A hash of the data and the settings from which a target's model is trained.

    Registered versions carry it. If the hashed text changed, every fleet would train again on unchanged data.
    """
    settings_json = settings.model_dump_json(exclude=_NOT_IN_FINGERPRINT)
    sites = ", ".join(f"{site_id!r}: {_as_text(site)}" for site_id, site in training_data.sites[target].items())
    text = f"({FORMAT}, {settings_json!r}, {training_data.datasets[target].fingerprint()!r}, {{{sites}}})"
    if target == "pv" and training_data.pv_without_weather:
        text += training_data.pv_without_weather.fingerprint()
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _as_text(statistics: SiteStatistics) -> str:
    """A site's statistics under the names that `model.json` has for them, which outlast a rename in the code."""
    tag = tag_of(statistics)
    return f"{tag.name}({', '.join(f'{key}={value!r}' for key, value in tag.stored(statistics).items())})"


def _load_if_intact(registry: Registry, version: Version | None) -> Model | None:
    with suppress(ModelFileError):
        return registry.load(version) if version else None
    return None
