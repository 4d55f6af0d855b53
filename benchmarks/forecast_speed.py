"""Time and memory of training on a simulated quarter-hour fleet, and of forecasting one shard with the result.

    python -m benchmarks.forecast_speed FOLDER --sites 1000 --days 365

FOLDER keeps the simulated fleet between runs. Prefect is left out.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from benchmarks.fleet import NOW, simulated_workspace
from sunplan.clock import DAY, Clock
from sunplan.forecast.day_ahead import HISTORY_DAYS, forecast_day
from sunplan.forecast.training import trainable
from sunplan.known import shards
from sunplan.store.history import load_history
from tasks.models import models_for
from tasks.training import gather_material, train_target


@contextmanager
def timed(label: str, sites: int):
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{label}: {wall:.1f} s, {cpu:.1f} s of CPU, {1000 * cpu / sites:.1f} ms a site; peak {peak_gb:.1f} GB",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--days", type=int, default=365)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(1) as apart:  # so that its memory is not counted
        workspace = apart.submit(simulated_workspace, arguments.folder, arguments.sites, arguments.days).result()
    fleet, day = workspace.fleet(), NOW.date() + DAY
    with timed("reading and features", len(fleet.sites)):
        material = gather_material.fn(workspace, NOW, fleet.training)
    for target in trainable(material, fleet.training):
        with timed(f"training {target}", len(fleet.sites)):
            print(train_target.fn(workspace, target, material, fleet.training, NOW, True))
    with timed("loading the models", len(fleet.sites)):
        models = models_for(workspace, NOW)
    shard = shards(fleet.sites)[0]
    known = load_history(workspace, shard, Clock.of_days(shard[0], day - HISTORY_DAYS * DAY, day)).as_of(NOW)
    with timed("forecasting a shard", len(shard)):
        forecast_day(known, day, models)


if __name__ == "__main__":
    main()
