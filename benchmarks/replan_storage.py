"""How much disk hourly re-plans take, beside another installation of sunplan.

    python -m benchmarks.replan_storage FOLDER OTHER/bin/python [--sites 50] [--days 2]

Each installation simulates the same fleet with its own `benchmarks/fleet.py`, plans each day ahead, and then re-plans
every hour. The figures are what those re-plans add to the files and the table of `schedules`:
when they are new, and when they are old enough to be rounded.
"""

import argparse
import shutil
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np

LAST = datetime(2025, 6, 10, tzinfo=UTC)


def stored(root):
    """The rows of `schedules`, the bytes of its files, and those of its table. A hard link counts once."""
    files = [*root.glob("published/schedules/*.parquet"), *root.glob("state/replans/*")]
    with duckdb.connect(root / "state" / "warehouse.duckdb", read_only=True) as db:
        [(table,)] = db.execute(
            """SELECT count(DISTINCT block_id) * (SELECT block_size FROM pragma_database_size())
            FROM pragma_storage_info('schedule_rows') WHERE block_id >= 0"""
        ).fetchall()
        [(rows,)] = db.execute(f"SELECT count(*) FROM '{root}/published/schedules/*.parquet'").fetchall()
    return np.array([rows, sum({file.stat().st_ino: file.stat().st_size for file in files}.values()), table])


def replan_hourly(root, sites, days):
    """Print what the re-plans of the installation that runs this add, at once and when they are a month old."""
    from benchmarks.fleet import simulated_workspace
    from cli.common import running_flows

    shutil.rmtree(root, ignore_errors=True)
    simulated_workspace(root, sites, 21)
    with (root / "fleet.yaml").open("a") as fleet_file:
        fleet_file.write("training: {models: [linear], plots: false}\n")
    with running_flows(root) as workspace:
        from flows.day_ahead import day_ahead
        from flows.replan import replan
        from sunplan.operate.retention import thin_replans
        from sunplan.publish.parquet import publish_views

        first = LAST - timedelta(days=days)
        for day in range(days + 1):
            day_ahead(root, (first + timedelta(days=day)).date(), report=False)
        before = stored(root)
        for hour in range(24 * days):
            replan(root, first + timedelta(hours=hour, seconds=5))
            if hour == 23:
                after_a_day = stored(root)
        # The table also holds the newest re-plan, whatever the history, so its growth is counted from the second day.
        table = (stored(root) - after_a_day)[2] / (days - 1) / sites
        for age in ("new", "old"):
            rows, files, _ = (stored(root) - before) / days / sites
            print("RESULT", age, rows, files * 365 / 1e6, table * 365 / 1e6)
            thin_replans(workspace, LAST + timedelta(days=30))
            publish_views(workspace)


def main():
    """Print each installation's figures, and their ratios."""
    from benchmarks.processes import measure

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("other", help="the Python of another installation, made from a checkout with `make install`")
    parser.add_argument("--sites", type=int, default=50, help="a multiple of 50")
    parser.add_argument("--days", type=int, default=2, help="two or more")
    given, results = parser.parse_args(), {}
    for name, python in (("other", given.other), ("this", sys.executable)):
        call = f"runpy.run_path({__file__!r})['replan_hourly'](Path(sys.argv[1]), {given.sites}, {given.days})"
        script = f"import runpy, sys; from pathlib import Path; {call}"
        for line in measure(python, "-P", "-c", script, given.folder.resolve() / name).output.splitlines():
            if line.startswith("RESULT"):
                results[name, line.split()[1]] = [float(number) for number in line.split()[2:]]
    print(f"For each site:\n{'':12}{'rows a day':>11}{'files, MB a year':>18}{'table':>7}{'share':>7}")
    for (name, age), (rows, files, table) in results.items():
        share = (files + table) / sum(results["other", age][1:])
        print(f"{name:6}{age:6}{rows:11.0f}{files:18.1f}{table:7.1f}{share:7.2f}")


if __name__ == "__main__":
    main()
