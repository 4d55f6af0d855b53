import signal
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from deployments.prefect_server import answers, free_port
from sunplan.store.tracking import experiment_id, log_run, tracking
from tests.builders import workspace_of


def test_without_a_training_it_says_so_and_starts_nothing(sunplan, tmp_path):
    result = sunplan("mlflow", "-w", workspace_of(tmp_path).root)
    assert result.returncode == 1
    assert "nothing to compare" in result.stderr


def leave_runs_open(workspace):
    """A run as a killed training leaves it, and one that a user is logging to."""
    with tracking(workspace) as client:
        experiment = experiment_id(client, workspace, "sunplan-pv")
        client.create_run(experiment, run_name="cut short", tags={"mlflow.source.name": "sunplan train"})
        client.create_run(experiment, run_name="notebook")


def unfinished(workspace):
    with tracking(workspace) as client:
        runs = client.search_runs([client.get_experiment_by_name("sunplan-pv").experiment_id])
    return {run.info.run_name: run.info.status for run in runs if run.info.status != "FINISHED"}


def test_an_experiments_next_run_ends_those_of_a_killed_process(tmp_path):
    leave_runs_open(workspace := workspace_of(tmp_path))
    log_run(workspace, "sunplan-pv", "linear", {}, {})
    assert unfinished(workspace) == {"cut short": "KILLED", "notebook": "RUNNING"}


@pytest.mark.trial
def test_a_fresh_browser_shows_the_winner_and_the_scores_without_scrolling(tmp_path, browser):
    workspace = workspace_of(tmp_path)
    for name, pinball in (("linear 2025-06-20", 1.75), ("xgboost (winner) 2025-06-20", 1.25)):
        scores = {"pinball": pinball, "mae": 3 * pinball, "coverage_80": 80 + pinball, "r2": 0.9, "rmse": 8}
        log_run(workspace, "sunplan-pv", name, {}, scores | {"masked_frozen": 0})
    leave_runs_open(workspace)
    command = [Path(sys.executable).with_name("sunplan"), "mlflow", "--port", str(port := free_port())]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            page = browser.new_page(viewport={"width": 1280, "height": 720})
            page.goto(process.stdout.readline().removeprefix("sunplan-pv: ").strip(), timeout=120_000)
            winner = page.get_by_text("xgboost (winner) 2025-06-20")
            for shown in (winner, *(page.get_by_text(text, exact=True) for text in ("1.25", "1.75", "3.75", "81.25"))):
                expect(shown).to_be_in_viewport(ratio=0.9, timeout=120_000)
            page.get_by_role("button", name="Override saved view").click()
            page.reload()
            expect(page.get_by_text("1.25", exact=True)).to_be_in_viewport(timeout=120_000)
        finally:
            process.send_signal(signal.SIGINT)
    assert (process.returncode, answers(f"http://127.0.0.1:{port}")) == (0, False)
    assert unfinished(workspace) == {"cut short": "KILLED", "notebook": "RUNNING"}
