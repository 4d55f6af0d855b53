"""How long a month's backtest takes, training included, beside another installation of sunplan. Run it alone.

    python -m benchmarks.backtest_speed FLEET OTHER/bin/sunplan [--from 2019-10-01] [--to 2019-10-31]

This tree first replays one day in a workspace apart, since the first plan after an install or an edit compiles.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.processes import SUNPLAN, measure


def backtest(program, fleet, first, last):
    """Measure a backtest of `day-ahead` and `mpc` in a new workspace."""
    with tempfile.TemporaryDirectory() as folder:
        measure(program, "init", workspace := Path(folder, "fleet"), "--from", fleet)
        period = ("--from", first, "--to", last)
        return measure(program, "backtest", "--workspace", workspace, *period, "--strategies", "day-ahead,mpc")


def main():
    """Print each installation's results and time, and the ratio of the times."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("fleet", type=Path, help="a folder for `sunplan init --from`")
    parser.add_argument("other", type=Path, help="the other installation's sunplan")
    parser.add_argument("--from", dest="first", default="2019-10-01")
    parser.add_argument("--to", dest="last", default="2019-10-31")
    given = parser.parse_args()
    backtest(SUNPLAN, given.fleet, given.first, given.first)
    this, other = (backtest(program, given.fleet, given.first, given.last) for program in (SUNPLAN, given.other))
    for name, run in (("this", this), ("other", other)):
        print(f"{run.output}\n{name}: {run.seconds:.1f} s, {run.cpu_seconds:.1f} s of processor time\n")
    print(f"This tree is {other.seconds / this.seconds:.1f} times as fast.")


if __name__ == "__main__":
    main()
