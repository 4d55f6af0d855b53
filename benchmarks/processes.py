"""Timing whole commands, of this tree or of another installation."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

SUNPLAN = Path(sys.executable).with_name("sunplan")


class Measured(NamedTuple):
    """What a command took, with all the processes that it started."""

    seconds: float
    cpu_seconds: float
    gigabytes: float  # at the peak, with shared pages counted once
    output: str


def environment(program):
    """The environment for a program: with bytecode cached, no outside server, and another tree's own imports."""
    dropped = {"PYTHONDONTWRITEBYTECODE", "PREFECT_API_URL", "MLFLOW_TRACKING_URI", "OMP_NUM_THREADS"}
    if Path(program).parent != SUNPLAN.parent:
        dropped.add("PYTHONPATH")
    return {name: value for name, value in os.environ.items() if name not in dropped}


def measure(program, *arguments, exit_codes=(0,)):
    """Run a command to its end."""
    with tempfile.TemporaryFile("w+") as log:
        command, peak, began = [program, *map(str, arguments)], 0, time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment(program))
        sampled_at = began
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            time.sleep(0.01)
            if time.perf_counter() > sampled_at + 1:  # reading the memory of a large process is not free
                peak, sampled_at = max(peak, _bytes_in_use(process.pid)), time.perf_counter()
        seconds, (_, status, usage) = time.perf_counter() - began, ended
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read()
    if process.returncode not in exit_codes:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{output[-3000:]}")
    largest = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measured(seconds, usage.ru_utime + usage.ru_stime, max(peak, largest) / 1e9, output)


def _bytes_in_use(pid):
    total = 0
    with suppress(psutil.Error):
        for process in [parent := psutil.Process(pid), *parent.children(recursive=True)]:
            memory = process.memory_full_info()
            total += getattr(memory, "pss", memory.rss)
    return total
