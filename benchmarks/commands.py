"""How long everyday commands take on the demo, beside another installation of sunplan. Run it alone.

    python -m benchmarks.commands FOLDER OTHER/bin/sunplan [--repeats 3]

Each installation builds its own demo in FOLDER, which is kept for the next time on the same day. No server is running.
The two take turns, and this tree's commands are run once beforehand, since the first run after an edit compiles.
"""

import argparse
import statistics
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.processes import SUNPLAN, measure

COMMANDS = ("run", "replan", "status", "ingest")


def timed(program, workspace, command):
    """Measure one command. `ingest` loads a header and one reading, which differs from the stored one."""
    if command != "ingest":
        return measure(program, command, "--workspace", workspace, exit_codes=(0, 1) if command == "status" else (0,))
    now, file = datetime.now(UTC), workspace.with_suffix(".csv")
    file.write_text(f"site_id,time,load_kw\nhome-oak,{now - timedelta(days=1):%FT%H}:00Z,0.{now:%f}\n")
    return measure(program, "ingest", "meter", file, "--workspace", workspace)


def main():
    """Print the median times of each command, and their ratio."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("other", type=Path, help="the other installation's sunplan")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    folder = given.folder.resolve() / f"{datetime.now(UTC):%F}"
    demos = [(given.other, folder / "other"), (SUNPLAN, folder / "this")]
    for program, workspace in demos:
        if not workspace.exists():
            measure(program, "demo", workspace)
    print(f"{'':8}{'other s':>9}{'(CPU)':>7}{'this s':>8}{'(CPU)':>7}{'ratio':>7}")
    for command in COMMANDS:
        timed(*demos[1], command)
        turns = [[timed(*demo, command) for demo in demos] for _ in range(given.repeats)]
        (other, other_cpu), (this, this_cpu) = (
            (statistics.median(run.seconds for run in runs), statistics.median(run.cpu_seconds for run in runs))
            for runs in zip(*turns, strict=True)
        )
        print(f"{command:8}{other:9.1f}{other_cpu:7.1f}{this:8.1f}{this_cpu:7.1f}{other / this:7.1f}", flush=True)


if __name__ == "__main__":
    main()
