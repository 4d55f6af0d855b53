"""The flow that compares the daily-energy models."""

from datetime import date
from pathlib import Path

from sunplan.studies.daily_energy.fitting import Comparison
from sunplan.workspace import Workspace
from tasks.runtime import flow
from tasks.studies.daily_models import fit_and_score, log_runs


@flow(name="daily-models")
def daily_models(workspace_root: Path, site_ids: list[str] | None = None, test_from: date | None = None) -> Comparison:
    """Fit each daily-energy model, score it on the days from `test_from` on, and log it to MLflow."""
    workspace = Workspace(workspace_root)
    comparison = fit_and_score(workspace, site_ids, test_from)
    log_runs(workspace, comparison)
    return comparison
