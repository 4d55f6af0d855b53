"""Worker processes on this machine, for work that is long enough to repay their start.

Threads share one core whenever they run Python code. The standard process pools do not fit either: forking is unsafe
with polars and DuckDB, spawning runs the caller's script again, and their workers outlive a parent that is killed.
A worker here is driven through its standard input and output, and ends the moment that its input closes.
"""

import logging
import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from logging.handlers import QueueHandler
from queue import SimpleQueue
from threading import Lock, Thread
from types import SimpleNamespace
from typing import IO, Any

from sunplan.errors import WorkspaceError
from sunplan.operate.progress import Advance

# There is a worker for each core, so each keeps to one thread.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")


class WorkerProcess:
    """A process that runs one call at a time. Its log records and its progress are passed on to this process."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve_calls()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for the parent, which then stops its workers
        )

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """The result of `function(*arguments)`, or its error."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            (pickler := _Pickler(requests)).dump((function, arguments))
            requests.flush()
            while True:
                match pickle.load(replies):
                    case "result", result:
                        return result
                    case "error", (error, trace):
                        break
                    case "log", record if logging.getLogger(record.name).isEnabledFor(record.levelno):
                        logging.getLogger(record.name).handle(record)
                    case "advance", number:
                        pickler.bars[number]()
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkspaceError("A worker process ended unexpectedly, perhaps for lack of memory.") from None
        error.add_note(f"In a worker process:\n{trace}")
        raise error

    def stop(self) -> None:
        """End the process at once, even in the middle of a call."""
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


class _Pickler(pickle.Pickler):
    """Keeps progress bars in this process, and sends their numbers instead."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.bars: list[Advance] = []

    def persistent_id(self, value: Any) -> int | None:
        if type(value) is not Advance:
            return None
        self.bars.append(value)
        return len(self.bars) - 1


def serve_calls() -> None:
    """Be a worker: answer the calls that arrive on standard input, until it closes."""
    replies, replying = os.fdopen(os.dup(1), "wb"), Lock()
    os.dup2(2, 1)  # whatever a library prints must not mix with the replies

    def reply(kind: str, content: object) -> None:
        message = pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL)
        with replying, suppress(BrokenPipeError):
            replies.write(message)
            replies.flush()

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> Callable[[], None]:
            return lambda: reply("advance", number)

    def answer() -> None:
        while True:
            function, arguments = calls.get()
            try:
                reply("result", function(*arguments))
            except BaseException as error:
                reply("error", (_portable(error), traceback.format_exc()))
            del arguments

    log = logging.getLogger("sunplan")
    log.setLevel(logging.INFO)
    log.addHandler(QueueHandler(SimpleNamespace(put_nowait=lambda record: reply("log", record))))
    calls: SimpleQueue[tuple[Callable[..., Any], tuple[Any, ...]]] = SimpleQueue()
    Thread(target=answer, daemon=True).start()
    try:
        while True:
            calls.put(Unpickler(sys.stdin.buffer).load())
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)


def _portable(error: BaseException) -> BaseException:
    """The error, or its text if it would not survive pickling."""
    try:
        copy: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return copy
