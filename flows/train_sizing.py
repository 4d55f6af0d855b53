"""The flow that learns self-consumption from the fleet's loads, for sizing from an annual bill."""

import logging
from datetime import UTC, datetime
from pathlib import Path

from sunplan.operate.sizing_weather import WeatherFinder
from sunplan.studies.self_consumption.regressions import REGRESSIONS
from sunplan.studies.self_consumption.training import TrainingResult, TrainingSet
from sunplan.workspace import Workspace
from tasks.runtime import flow
from tasks.studies.train_sizing import (
    add_simulated_loads,
    choose_sites,
    register_winner,
    score_regression,
    simulate_site,
)

log = logging.getLogger("sunplan.sizing")


@flow(name="train-sizing")
def train_sizing(workspace_root: Path, models: list[str] | None = None, weather: Path | None = None) -> TrainingResult:
    """Simulate PV systems and batteries on each site's load, compare the regressions, and register the best."""
    workspace = Workspace(workspace_root)
    finder = WeatherFinder(workspace, workspace.fleet().sizing, datetime.now(UTC), weather)
    site_ids, results = choose_sites(workspace), []
    for number, site_id in enumerate(site_ids, 1):
        log.info("Simulating systems at %s (%d of %d)", site_id, number, len(site_ids))
        results.append(simulate_site(workspace, site_id, finder))
    buildings = [result for result in results if isinstance(result, TrainingSet)]
    skipped = [result for result in results if isinstance(result, str)]
    samples = TrainingSet.of(add_simulated_loads(workspace, buildings, finder))
    scores = {name: score_regression(workspace, name, samples) for name in models or REGRESSIONS}
    return register_winner(workspace, scores, samples, skipped)
