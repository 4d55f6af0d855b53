"""How long the first `train` on a fleet takes, beside another installation of sunplan. Run it alone.

    python -m benchmarks.train_speed FLEET OTHER/bin/sunplan [--repeats 2]

Each installation loads the fleet's folder into a workspace of its own, and trains on fresh copies of that. The reports
of the last trainings follow, so that their scores can be compared. The benchmark `load_accuracy` compares load in kW.
"""

import argparse
import shutil
import statistics
import tempfile
from pathlib import Path

from benchmarks.processes import SUNPLAN, measure


def main():
    """Print the median times, their ratio, and what each training reported."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("fleet", type=Path, help="a folder for `sunplan init --from`")
    parser.add_argument("other", type=Path, help="the other installation's sunplan")
    parser.add_argument("--repeats", type=int, default=2)
    given = parser.parse_args()
    programs = {"other": given.other, "this": SUNPLAN}
    runs = {name: [] for name in programs}
    with tempfile.TemporaryDirectory() as folder:
        for name, program in programs.items():
            measure(program, "init", Path(folder, name), "--from", given.fleet)
        for repeat in range(given.repeats):
            for name, program in programs.items():
                workspace = shutil.copytree(Path(folder, name), Path(folder, f"{name}-{repeat}"))
                runs[name].append(measure(program, "train", "--workspace", workspace))
    seconds = {name: statistics.median(run.seconds for run in own) for name, own in runs.items()}
    for name, own in runs.items():
        cpu_seconds = statistics.median(run.cpu_seconds for run in own)
        print(f"{own[-1].output}\n{name}: {seconds[name]:.1f} s, {cpu_seconds:.1f} s of processor time\n")
    print(f"This tree is {seconds['other'] / seconds['this']:.2f} times as fast.")


if __name__ == "__main__":
    main()
