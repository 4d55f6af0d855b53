"""How `sunplan run` and `sunplan train` grow with the fleet and its history. Run it alone.

    python -m benchmarks.scale FOLDER [--emhass PYTHON] [--only run,history,large,train]

The fleets are simulated, and kept in FOLDER for the next time. Each timed run is a whole command with a trained
champion. The one beside EMHASS follows an untimed day, so it has plans to start from.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.fleet import simulated_workspace
from benchmarks.solve_speed import site_day, theirs
from sunplan.workspace import Workspace

DAYS = ("2025-06-10", "2025-06-11")


def measured(workspace, *arguments):
    """The command's seconds and peak memory in GB."""
    start = time.perf_counter()
    with (workspace.root / "log.txt").open("w") as log:
        command = [Path(sys.executable).with_name("sunplan"), *arguments, "--workspace", workspace.root]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=log, stderr=log).pid, 0)
    printed = (workspace.root / "log.txt").read_text()
    if status or "fallback" in printed or "Warning" in printed:
        raise SystemExit(f"Not a clean run: see {workspace.root / 'log.txt'}")
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


def scratch_copy(folder, sites, days):
    """A fresh copy of a simulated workspace, which a run may change."""
    copy = folder / "scratch"
    shutil.rmtree(copy, ignore_errors=True)
    return Workspace(shutil.copytree(simulated_workspace(folder / f"{sites}x{days}", sites, days).root, copy))


def champion(folder):
    """A registry trained once, with default settings, on 250 of the sites."""
    workspace = simulated_workspace(folder / "champion", 250, 60)
    if not workspace.mlflow_file.exists():
        measured(workspace, "forecast", "--day", DAYS[0])
    return workspace


def daily_run(folder, sites, days, run_days=DAYS[-1:]):
    """Time `sunplan run` with the trained champion. Prints and returns the seconds of the last of `run_days`."""
    trained, workspace = champion(folder), scratch_copy(folder, sites, days)
    shutil.copy(trained.mlflow_file, workspace.mlflow_file)
    shutil.copytree(trained.state / "mlflow-artifacts", workspace.state / "mlflow-artifacts")
    seconds, gigabytes = [measured(workspace, "run", "--day", day) for day in run_days][-1]
    print(
        f"run, {sites:,} sites with {days} days, run {len(run_days)}: {seconds:.1f} s, {gigabytes:.2f} GB", flush=True
    )
    return seconds


def emhass_seconds(python):
    """The seconds that EMHASS takes to solve 100 site-days, after a warm-up."""
    command = [python, str(Path(__file__).with_name("solve_emhass.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as emhass:
        return np.sum([theirs(emhass, site_day(seed, 0))["seconds"] for seed in range(101)][1:])


def main():
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--emhass", help="the Python of an environment with emhass==0.18.7")
    parser.add_argument("--only", default="run,history,large,train")
    arguments = parser.parse_args()
    folder, parts = arguments.folder.resolve(), arguments.only.split(",")
    if "run" in parts:
        seconds = daily_run(folder, 1000, 60, DAYS)
        if arguments.emhass:
            other = emhass_seconds(arguments.emhass)
            print(f"  {seconds / other:.2f} times the {other:.1f} s that EMHASS takes to solve 100", flush=True)
    if {"history", "large"} & set(parts):
        base = daily_run(folder, 1000, 60)
    for part, sites, days in (("history", 1000, 365), ("large", 10_000, 60)):
        if part in parts:
            print(f"  {daily_run(folder, sites, days) / base:.2f} times as long", flush=True)
    if "train" in parts:
        seconds, gigabytes = measured(scratch_copy(folder, 1000, 365), "train")
        print(f"train, 1,000 site-years: {seconds:.0f} s, {gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
