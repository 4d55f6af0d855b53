"""A Dask scheduler and two worker processes on loopback give what this process gives."""

import os
import signal
from datetime import date

import pytest
from distributed import LocalCluster
from prefect import flow

from flows.backtest import backtest
from flows.day_ahead import day_ahead
from flows.replan import replan
from sunplan.errors import WorkspaceError
from tasks.runtime import map_shards
from tests.builders import QUICK_TRAINING, home, simulate, utc, workspace_of
from tests.flows.test_day_ahead import assert_same_results, copy_of

pytestmark = pytest.mark.usefixtures("prefect_server")

SITES = [home("a"), home("b", step_minutes=60), home("c", timezone="Europe/London", longitude=-1)]


@pytest.fixture(scope="module")
def cluster(prefect_server):
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster


@pytest.mark.trial
def test_a_cluster_gives_the_same_results_even_if_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    import flows.day_ahead

    local = simulate(workspace_of(tmp_path / "local", *SITES, training=QUICK_TRAINING), utc("2025-06-01T15:00"), 30)
    day_ahead(local.root, date(2025, 6, 1))
    remote = workspace_of(copy_of(local, tmp_path / "remote").root, *SITES, dask=cluster.scheduler_address)
    day_ahead(local.root, date(2025, 6, 2))
    work, parent, workers = flows.day_ahead.forecast_and_plan, os.getpid(), tmp_path / "workers"
    workers.mkdir()

    def die_once(inputs):
        assert os.getpid() != parent
        (workers / str(os.getpid())).touch()
        if inputs.snapshot.sites[0].id == "b" and not (workers / "killed").exists():
            (workers / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return work(inputs)

    monkeypatch.setattr(flows.day_ahead, "forecast_and_plan", die_once)
    day_ahead(remote.root, date(2025, 6, 2))
    assert (workers / "killed").exists()
    assert_same_results(local, remote)


@pytest.mark.trial
def test_replans_and_backtests_on_a_cluster_equal_those_made_here(cluster, tmp_path, monkeypatch):
    sites, training = [site | {"step_minutes": 60} for site in SITES[1:]], {"models": ["linear"], "plots": False}
    local = simulate(workspace_of(tmp_path / "local", *sites, training=training), utc("2025-06-02T15:00"), 20)
    day_ahead(local.root, date(2025, 6, 1), report=False)
    folder = copy_of(local, tmp_path / "remote").root
    remote = workspace_of(folder, *sites, training=training, dask=cluster.scheduler_address)

    def tasks_run():
        return cluster.scheduler.n_tasks

    def both(work):
        before, here = tasks_run(), work(local.root)
        assert tasks_run() == before
        there = work(remote.root)
        assert tasks_run() > before
        return here, there

    here, there = both(lambda root: replan(root, utc("2025-06-01T09:00")))
    assert here["site_id"].to_list() == ["b", "c"] and not here["failure"].count() and here.equals(there)
    assert_same_results(local, remote)
    monkeypatch.delenv("PREFECT_API_URL")  # a cluster also works without a server
    here, there = both(lambda root: backtest(root, date(2025, 5, 31), date(2025, 6, 1), strategies=["day-ahead"]))
    assert "day-ahead" in here.tables["results"]["strategy"] and here.id == there.id


def test_an_absent_scheduler_is_named(monkeypatch):
    from deployments.prefect_server import free_port

    monkeypatch.setattr("tasks.workers._CONNECT_SECONDS", 0.2)
    with pytest.raises(WorkspaceError, match="no scheduler answers"):
        flow(lambda: list(map_shards(abs, [(-1,)], f"tcp://127.0.0.1:{free_port()}")))()
