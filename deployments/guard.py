"""Runs a command, and ends it with all its descendants once standard input closes: also if `serve` was killed."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import psutil

_GRACE_SECONDS = 15


def main(command: list[str]) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    stop = threading.Event()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # `serve` decides the order in which its children stop
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    threading.Thread(target=lambda: (os.read(0, 1), stop.set()), daemon=True).start()
    while child.poll() is None and not stop.wait(0.2):
        pass
    if child.poll() is None:
        _end(child)
    if sys.platform != "win32":  # reaches the descendants of a command that died by itself
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
    return child.wait()


def _end(child: subprocess.Popen[bytes]) -> None:
    descendants = psutil.Process(child.pid).children(recursive=True)
    child.terminate()
    with suppress(subprocess.TimeoutExpired):
        child.wait(_GRACE_SECONDS)
    child.kill()
    for process in descendants:
        with suppress(psutil.NoSuchProcess):
            process.kill()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
