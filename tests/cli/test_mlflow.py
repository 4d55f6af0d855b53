import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from deployments.prefect_server import answers, free_port
from sunplan.store.tracking import log_run
from tests.builders import workspace_of


def test_without_a_training_it_says_so_and_starts_nothing(sunplan, tmp_path):
    result = sunplan("mlflow", "-w", workspace_of(tmp_path).root)
    assert result.returncode == 1
    assert "nothing to compare" in result.stderr


@pytest.mark.trial
def test_each_address_opens_a_saved_view_of_the_scores(tmp_path):
    log_run(workspace_of(tmp_path), "sunplan-pv", "linear", {}, {"mae": 3.5, "masked_frozen": 0})
    command = [Path(sys.executable).with_name("sunplan"), "mlflow", "--port", str(free_port())]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = r"sunplan-pv: (.*)/#/experiments/(\d+)/runs\?.*viewStateShareKey=(\w+)\n"
            url, number, key = re.fullmatch(address, process.stdout.readline()).groups()
            reply = httpx.get(f"{url}/api/2.0/mlflow/experiments/get", params={"experiment_id": number}, timeout=60)
        finally:
            process.send_signal(signal.SIGINT)
    tags = {tag["key"]: tag["value"] for tag in reply.json()["experiment"]["tags"]}
    assert json.loads(tags[f"mlflow.sharedViewState.{key}"]) == {"selectedColumns": ["metrics.`mae`"]}
    assert process.returncode == 0
    assert not answers(url)
