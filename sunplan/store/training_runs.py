"""Logging a model selection to MLflow: a run for each candidate, all with the same metric names."""

import json
from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from sunplan.forecast.features.masks import MASK_METRICS
from sunplan.forecast.learners.families import FAMILIES, ModelSpec
from sunplan.forecast.training.diagnosis import Diagnosis
from sunplan.forecast.training.selection import ModelSelection
from sunplan.store.tracking import log_to_run, open_run

if TYPE_CHECKING:
    from mlflow import MlflowClient


def log_selection(
    client: "MlflowClient",
    experiment: str,
    selection: ModelSelection,
    diagnoses: dict[ModelSpec, Diagnosis],
    masked: Counter[str],
) -> str:
    """Log a run for each candidate, and return the id of the winner's.

    The worst comes first and the winner last, since the UI lists the newest run on top. `masked` counts the readings
    that training left out, by reason.
    """
    decision, training = selection.decision, f"{selection.until:%Y-%m-%d %H:%M}"
    losses = {spec: candidate.evaluation.pinball.mean() for spec, candidate in selection.candidates.items()}
    for spec in sorted(losses, key=lambda spec: (spec == decision.winner, -losses[spec])):
        won = spec == decision.winner and selection.model is not None
        tags = {"target": selection.target, "training": training, "winner": str(won).lower()}
        tags |= {"role": "incumbent" if spec == decision.incumbent else "challenger", "reason": decision.reason}
        tags |= {"mlflow.note.content": decision.reason, "mlflow.source.name": "sunplan train"}
        with open_run(client, experiment, f"{spec.label}{' (winner)' * won} {training[:10]}", tags) as run_id:
            diagnosis = diagnoses.get(spec)
            # Scores from the folds can be compared only if every candidate has them.
            metrics = _metrics(selection, spec, diagnosis if len(diagnoses) == len(losses) else None) | {
                name: masked[reason] for reason, name in MASK_METRICS.items()
            }
            log_to_run(client, run_id, _params(selection, spec), metrics, _files(selection, spec, diagnosis))
    return run_id


def _params(selection: ModelSelection, spec: ModelSpec) -> dict[str, object]:
    model, training, holdout = selection.candidates[spec].model, selection.training, selection.holdout
    return (asdict(spec.hyperparams) if FAMILIES[spec.family].tunable else {}) | {
        "model": spec.family,
        "target": selection.target,
        "trained_until": selection.until.isoformat(),
        "training_days": f"{training.day.min()} to {training.day.max()}",
        "holdout_days": f"{holdout.day.min()} to {holdout.day.max()}",
        "training_rows": len(training),
        "holdout_rows": len(holdout),
        "sites": len(np.unique(training.site_id)),
        "features": len(model.features),
        "weather": "observed, so scores are optimistic" if model.optimistic else "forecast",
    }


def _metrics(selection: ModelSelection, spec: ModelSpec, diagnosis: Diagnosis | None) -> dict[str, float]:
    evaluation = selection.candidates[spec].evaluation
    groups = evaluation.mae_by_part_of_day() | (diagnosis.mae_by_season if diagnosis else evaluation.mae_by_season())
    metrics = evaluation.metrics() | {f"mae_{name}": error for name, error in groups.items()}
    if test := selection.decision.tests.get(spec):
        metrics |= {f"paired_{name}": value for name, value in asdict(test).items()}
    return metrics


def _files(selection: ModelSelection, spec: ModelSpec, diagnosis: Diagnosis | None) -> dict[str, bytes]:
    evaluation = selection.candidates[spec].evaluation
    days = zip(np.unique(selection.holdout.day), evaluation.daily_pinball(), strict=True)
    files = {"daily_errors.csv": "".join(["day,pinball\n", *(f"{day},{loss:.6f}\n" for day, loss in days)]).encode()}
    if selection.trials and FAMILIES[spec.family].tunable:
        trials = [asdict(hyperparams) | {"pinball": loss} for hyperparams, loss in selection.trials.items()]
        files["search.json"] = json.dumps(trials, indent=1).encode()
    if diagnosis is None:
        return files
    from sunplan.forecast.training.plots import Plots

    plots = Plots(f"{selection.target}, {spec.label}")
    plots.forecast_against_actual(evaluation, selection.holdout.site_id)
    plots.error_density(evaluation)
    plots.calibration(evaluation)
    plots.errors_by_time(evaluation, diagnosis.mae_by_season)
    plots.feature_importance(diagnosis.importance)
    plots.learning_curve(diagnosis.learning_curve)
    return files | plots.files
