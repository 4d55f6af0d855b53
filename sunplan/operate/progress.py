"""Showing progress: bars for work that can be counted, and a line every few seconds for work that cannot."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from threading import Event, Thread
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

log = logging.getLogger("sunplan.progress")

_SECONDS_BETWEEN_LINES = 4.0
_stages: list[Callable[[], str | None]] = []  # what is under way, the innermost last


class Advance:
    """Moves a bar on by one, or up to `completed`.

    It raises CancelledError once the bar is closed, which ends the threads of work that was interrupted.
    """

    def __init__(self, progress: "Progress", label: str, total: int) -> None:
        self._progress, self._task, self._total = progress, progress.add_task(label, total=total), total
        self.completed, self.closed = 0, False

    def __call__(self, completed: int | None = None) -> None:
        if self.closed:
            raise CancelledError
        self.completed = min(self.completed + 1 if completed is None else max(self.completed, completed), self._total)
        self._progress.update(self._task, completed=self.completed)


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Advance]:
    """Show a bar on stderr, or lines with the count if that is not a terminal."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(file=sys.stderr)
    if not console.is_terminal:
        console.print(f"{label} ...")
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as progress:
        advance = Advance(progress, label, total)
        try:
            with stage(lambda: None if console.is_terminal else f"{label}: {advance.completed} of {total}"):
                yield advance
        finally:
            advance.closed = True


@contextmanager
def stage(label: str | Callable[[], str | None]) -> Iterator[None]:
    """Log what the block is doing, every few seconds. A quick block logs nothing.

    Nested stages share one line, with the innermost label and the time since the outermost began.
    A function gives the present label, or None to log nothing.
    """
    describe, began, ended = (lambda: label) if isinstance(label, str) else label, time.monotonic(), Event()

    def report() -> None:
        while not ended.wait(_SECONDS_BETWEEN_LINES):
            if (stages := list(_stages))[:1] == [describe] and (text := stages[-1]()):
                log.info("%s (%.0f s)", text, time.monotonic() - began)

    _stages.append(describe)
    Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        _stages.remove(describe)
