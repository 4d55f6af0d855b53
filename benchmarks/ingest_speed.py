"""How fast ten million clean meter rows load, beside DuckDB's own read_csv into a table in the same run.

    python benchmarks/ingest_speed.py [--sites 1000] [--steps 10000] [--repeats 3]

The rows are simulated and seeded. Each load runs in a fresh process, into a fresh database file.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import polars as pl


def write_rows(path, sites, steps):
    random, seconds = np.random.default_rng(0), 1_740_787_200 + 900 * np.arange(steps)
    times = pl.from_epoch(pl.Series(seconds), "s").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    daylight = np.maximum(np.sin((seconds % 86400 / 3600 - 6) / 12 * np.pi), 0)
    with path.open("wb") as file:
        for site in range(sites):
            pv, load = 5 * daylight * random.uniform(0.2, 1, steps), random.gamma(2, 0.4, steps)
            rows = pl.DataFrame({"site_id": f"site-{site:04}", "time": times, "pv_kw": pv, "load_kw": load})
            rows.write_csv(file, include_header=not site, float_precision=3)


def write_fleet(folder, sites):
    place = {"latitude": 51.5, "longitude": 0, "timezone": "Europe/London", "pv": {"arrays": [{"kwp": 6}]}}
    fleet = {"defaults": place, "sites": [{"id": f"site-{site:04}"} for site in range(sites)]}
    (folder / "fleet.yaml").write_text(json.dumps(fleet))


def with_duckdb(path, folder):
    def load():
        with duckdb.connect(folder / "plain.duckdb") as db:
            return db.execute("CREATE TABLE readings AS FROM read_csv(?)", [str(path)]).fetchone()[0]

    return {"DuckDB's read_csv into a table": load}


def with_sunplan(path, folder):
    import pvlib  # noqa: F401  (imports are timed apart, for both)

    from sunplan.importing import Request, load_file
    from sunplan.publish.parquet import publish_views
    from sunplan.workspace import Workspace

    workspace = Workspace(folder)
    return {
        "sunplan: read, check and store": lambda: load_file(workspace, Request("meter", path)).stored.rows,
        "sunplan: then publish as Parquet": lambda: publish_views(workspace) and None,
    }


def measure(contender, path, folder):
    """In the child process: each stage's seconds, CPU seconds, peak memory so far and rows."""
    began = time.perf_counter()
    stages = {"duckdb": with_duckdb, "sunplan": with_sunplan}[contender](path, folder)
    results = {"sunplan: imports": [time.perf_counter() - began, 0, 0, None]} if contender == "sunplan" else {}
    for name, stage in stages.items():
        began, cpu = time.perf_counter(), time.process_time()
        rows = stage()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        results[name] = [time.perf_counter() - began, time.process_time() - cpu, peak / 1e9, rows]
    print(json.dumps(results))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("--sites", 1000), ("--steps", 10_000), ("--repeats", 3)):
        parser.add_argument(name, type=int, default=default)
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        return measure(given.measure[0], *map(Path, given.measure[1:]))
    runs = {}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "meter.csv"
        write_rows(path, given.sites, given.steps)
        print(f"{given.sites * given.steps:,} rows, {path.stat().st_size / 1e6:,.0f} MB; medians of {given.repeats}")
        for contender in ["duckdb", "sunplan"] * given.repeats:
            with tempfile.TemporaryDirectory() as folder:
                write_fleet(Path(folder), given.sites)
                output = subprocess.check_output([sys.executable, __file__, "--measure", contender, path, folder])
            for name, (*figures, rows) in json.loads(output).items():
                if rows not in (None, given.sites * given.steps):
                    sys.exit(f"{name} stored {rows:,} rows")
                runs.setdefault(name, []).append(figures)
    medians = {name: [statistics.median(column) for column in zip(*rows, strict=True)] for name, rows in runs.items()}
    baseline = next(iter(medians.values()))[0]
    print(f"{'':36}{'seconds':>8}{'ratio':>8}{'CPU s':>8}{'peak GB':>9}")
    for name, (seconds, cpu, peak) in medians.items():
        print(f"{name:36}{seconds:8.2f}{seconds / baseline:8.2f}{cpu:8.2f}{peak:9.2f}")
    return None


if __name__ == "__main__":
    main()
