"""How the daily run and the hourly re-plan grow with the fleet and its history. Run it alone.

    python -m benchmarks.scale FOLDER [--emhass PYTHON] [--sites 10000] [--only large,history,dask,train]

The fleets are simulated, and kept in FOLDER for the next time. Each timed run is a whole command with a trained
champion, which is a blend, the slowest family to predict with. The parts are:

    large    `run` and `replan` for --sites sites with 30 days of stored plans, beside EMHASS
    history  `replan` for --few sites with a month and with a year of readings, plans and savings
    dask     `run` for --few sites, here and on a Dask cluster of two workers
    train    `train` on a year of --few sites
"""

import argparse
import shutil
import subprocess
from datetime import timedelta
from pathlib import Path

import numpy as np
import psutil

from benchmarks.fleet import NOW, repeat_last_day, simulated_workspace
from benchmarks.processes import SUNPLAN, measure
from benchmarks.solve_speed import site_day, theirs
from sunplan.workspace import Workspace

TODAY, TOMORROW = NOW.date(), NOW.date() + timedelta(days=1)


def sunplan(workspace, *arguments):
    """Measure a command, which must need no fallback."""
    result = measure(SUNPLAN, *arguments, "--workspace", workspace.root)
    if "fallback" in result.output or "Warning" in result.output:
        raise SystemExit(f"Not a clean run of {arguments} in {workspace.root}:\n{result.output[:3000]}")
    return result


def show(label, result, solve_seconds=None):
    """Print a command's time and memory."""
    solves = f", or {result.seconds / solve_seconds:.0f} EMHASS solves" if solve_seconds else ""
    print(
        f"{label}: {result.seconds:.1f} s{solves}; CPU {result.cpu_seconds:.1f} s; {result.gigabytes:.2f} GB",
        flush=True,
    )


def scratch_copy(workspace):
    """A fresh copy of a workspace, which a run may change."""
    copy = workspace.root.with_name("scratch")
    shutil.rmtree(copy, ignore_errors=True)
    return Workspace(shutil.copytree(workspace.root, copy))


def champion(folder):
    """A registry trained once, on 250 of the sites."""
    workspace = simulated_workspace(folder / "champion", 250, 60)
    if not workspace.mlflow_file.exists():
        with workspace.fleet_file.open("a") as fleet_file:
            fleet_file.write("training: {models: [blend], plots: false}\n")
        sunplan(workspace, "forecast", "--day", TODAY - timedelta(days=1))
    return workspace


def in_service(folder, sites, days, plan_days):
    """A copy of a fleet with `days` of inputs, a champion, and `plan_days` of results up to today's."""
    workspace = simulated_workspace(folder / f"{sites}x{days}x{plan_days}", sites, days)
    if not (ready := workspace.root / "in-service").exists():
        trained = champion(folder)
        shutil.copy(trained.mlflow_file, workspace.mlflow_file)
        shutil.copytree(trained.state / "mlflow-artifacts", workspace.state / "mlflow-artifacts", dirs_exist_ok=True)
        sunplan(workspace, "run", "--day", TODAY)
        repeat_last_day(workspace, plan_days)
        ready.touch()
    return scratch_copy(workspace)


def second_replan(workspace):
    """Measure the re-plan of 15:00 local time, which replaces that of 14:00. These two reach furthest."""
    sunplan(workspace, "replan", "--as-of", (NOW + timedelta(seconds=30)).isoformat())
    return sunplan(workspace, "replan", "--as-of", (NOW + timedelta(hours=1)).isoformat())


def emhass_seconds(python):
    """The mean seconds that EMHASS takes to solve a site-day, after a warm-up."""
    command = [python, str(Path(__file__).with_name("solve_emhass.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as emhass:
        return np.mean([theirs(emhass, site_day(seed, 0))["seconds"] for seed in range(31)][1:])


def large(folder, sites, emhass):
    """Print the daily run and the re-plan of a large fleet."""
    workspace = in_service(folder, sites, 60, 30)
    if solve_seconds := emhass and emhass_seconds(emhass):
        print(f"One EMHASS solve: {solve_seconds:.3f} s", flush=True)
    show(f"run, {sites:,} sites", sunplan(workspace, "run", "--day", TOMORROW), solve_seconds)
    show(f"replan, {sites:,} sites", second_replan(workspace), solve_seconds)


def history(folder, sites):
    """Print the re-plan with a month of results and with a year."""
    seconds = []
    for days, plan_days in ((60, 30), (365, 364)):
        workspace = in_service(folder, sites, days, plan_days)
        sunplan(workspace, "run", "--day", TOMORROW)
        show(f"replan, {sites:,} sites with {plan_days} days of plans", result := second_replan(workspace))
        seconds.append(result.seconds)
    print(f"  {seconds[1] / seconds[0]:.2f} times as long")


def on_dask(folder, sites):
    """Print the daily run here and on two workers, and how the work divides."""
    from distributed import Client, LocalCluster

    show(f"run, {sites:,} sites, without Dask", sunplan(in_service(folder, sites, 60, 30), "run", "--day", TOMORROW))
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        workspace = in_service(folder, sites, 60, 30)
        with workspace.fleet_file.open("a") as fleet_file:
            fleet_file.write(f"dask: {cluster.scheduler_address}\n")
        sunplan(workspace, "sql", "SELECT 1")  # takes in the changed fleet file
        client.run(exec, "import sunplan.cycle.shard")  # a cluster's workers outlive a run

        def work_done():
            return client.run(
                lambda dask_worker: (dask_worker.state.executed_count, sum(psutil.Process().cpu_times()[:2]))
            )

        before = work_done()
        show("  with Dask, the command itself", sunplan(workspace, "run", "--day", TOMORROW))
        for address, (shards, cpu_seconds) in work_done().items():
            print(f"  a worker: {shards - before[address][0]} shards, CPU {cpu_seconds - before[address][1]:.1f} s")


def main():
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--emhass", help="the Python of an environment with emhass==0.18.7")
    parser.add_argument("--sites", type=int, default=10_000, help="a multiple of 50")
    parser.add_argument("--few", type=int, default=1000, help="likewise")
    parser.add_argument("--only", default="large,history,dask,train")
    given = parser.parse_args()
    folder, parts = given.folder.resolve(), given.only.split(",")
    if "large" in parts:
        large(folder, given.sites, given.emhass)
    if "history" in parts:
        history(folder, given.few)
    if "dask" in parts:
        on_dask(folder, given.few)
    if "train" in parts:
        workspace = scratch_copy(simulated_workspace(folder / f"{given.few}x365", given.few, 365))
        show(f"train, {given.few:,} site-years", sunplan(workspace, "train"))


if __name__ == "__main__":
    main()
