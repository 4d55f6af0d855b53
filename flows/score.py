"""The flow that scores the published forecasts against the readings."""

from pathlib import Path

from flows.train import train
from sunplan.operate.scoring import describe_accuracy
from sunplan.workspace import Workspace
from tasks.publish import publish
from tasks.runtime import flow
from tasks.score import estimate_batteries, flag_drift, recent_accuracy, update_bills


@flow(name="score")
def score(workspace_root: Path, retrain: bool = True) -> list[str]:
    """Score the recent forecasts, and retrain the targets whose error drifts. Returns lines for a person to read."""
    workspace = Workspace(workspace_root)
    accuracy = recent_accuracy(workspace)
    drifts = flag_drift(workspace, accuracy)
    battery_warnings = estimate_batteries(workspace)
    update_bills(workspace)
    publish(workspace)
    lines = [*describe_accuracy(accuracy), *map(str, drifts), *battery_warnings]
    if drifts and retrain:
        # While a site drifts, each day brings more of its new behaviour to learn from.
        lines += map(str, train(workspace_root, targets=sorted({drift.target for drift in drifts})))
    return lines
