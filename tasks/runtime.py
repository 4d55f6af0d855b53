"""How sunplan declares flows and tasks, and runs them with or without a Prefect server.

A server takes longer to start than most commands take to finish, and Prefect itself takes over a second to import. So
a flow runs under Prefect only if `PREFECT_API_URL` names a server, or if a Prefect flow calls it. Otherwise flows and
tasks are plain calls, with the same retries.
"""

import logging
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

from sunplan.errors import WarehouseBusyError
from sunplan.operate.summary import Summary
from tasks.workers import workers

log = logging.getLogger("sunplan.tasks")

P = ParamSpec("P")
R = TypeVar("R")

_RETRY_DELAYS_SECONDS = (1.0, 4.0, 10.0)
# Starting a worker process takes about as long as half of these do.
PLANS_FOR_PROCESSES = 600


def _in_flow_run() -> bool:
    context = sys.modules.get("prefect.context")
    return context is not None and context.FlowRunContext.get() is not None


class Flow(Generic[P, R]):
    """A proxy for a Prefect flow, which is built when it is first needed."""

    def __init__(self, function: Callable[P, R], name: str) -> None:
        update_wrapper(self, function)
        self.fn, self.name = function, name

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if os.environ.get("PREFECT_API_URL") or _in_flow_run():
            return self._prefect_flow(*args, **kwargs)
        return self.fn(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # asked by copy, pickle and inspect
            raise AttributeError(name)
        return getattr(self._prefect_flow, name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # so that `prefect deploy` accepts the proxy as an entry point
        return type(self._prefect_flow) if "prefect" in sys.modules else type(self)

    @cached_property
    def _prefect_flow(self) -> Callable[P, R]:
        import prefect

        return prefect.flow(self.fn, name=self.name)  # type: ignore[call-overload]


def flow(name: str) -> Callable[[Callable[P, R]], Flow[P, R]]:
    """Declare a flow that can also run without a server."""
    return lambda function: Flow(function, name)


class Task(Generic[P, R]):
    """A function that is a Prefect task within a flow run. It is retried after each delay if the warehouse is busy."""

    def __init__(self, function: Callable[P, R], retry_delay_seconds: Sequence[float] = ()) -> None:
        self.fn, self.retry_delay_seconds = function, retry_delay_seconds

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if _in_flow_run():
            from tasks.under_prefect import run_task

            return run_task(self.fn, args, kwargs, self.retry_delay_seconds, self._should_retry)
        for delay in self.retry_delay_seconds:
            try:
                return self.fn(*args, **kwargs)
            except Exception as error:
                if not self._should_retry(error):
                    raise
            time.sleep(delay)
        return self.fn(*args, **kwargs)

    def _should_retry(self, error: object) -> bool:
        is_busy = isinstance(error, WarehouseBusyError)
        if is_busy:
            log.warning("The warehouse is busy, so %s will be tried again.", self.fn.__name__)
        return is_busy


def uncached_task(function: Callable[P, R]) -> Task[P, R]:
    """Declare a task whose inputs are not hashed. They are large, and the warehouse already keeps the results."""
    return Task(function)


def warehouse_task(function: Callable[P, R]) -> Task[P, R]:
    """Declare an uncached task that is retried on `WarehouseBusyError`, and on no other error.

    `function` must be safe to repeat from its start.
    """
    return Task(function, _RETRY_DELAYS_SECONDS)


def leave_summary(name: str, summary: Summary) -> None:
    """Leave a summary on the flow run, if there is one."""
    if _in_flow_run():
        from tasks.under_prefect import record_summary

        record_summary(name, summary)


def map_shards(
    function: Callable[..., R], arguments: Iterable[tuple[Any, ...]], dask: str | None = None, plans: int = 0
) -> Iterator[R]:
    """Run `function` as a task for each tuple of `arguments`, and yield the results in order.

    The tasks run on this machine's cores, or on Dask if `dask`, the fleet file's setting, is given. A Dask worker has
    no workspace, so the arguments must hold all that the function needs. They are drawn only a little ahead of the
    results, so a generator that loads shards keeps memory flat.

    `plans` is about how many plans the calls make in all. Many are worth starting processes for; few run on threads.

    Call this from a flow. From inside a task, Prefect would send that task's arguments to Dask with every shard.
    """
    start = workers
    if _in_flow_run():
        from tasks.under_prefect import task_runner as start
    running: deque[Callable[[], R]] = deque()
    with start(dask, plans >= PLANS_FOR_PROCESSES) as (submit, slots):
        for of_shard in arguments:
            running.append(submit(function, of_shard))
            if len(running) > slots:
                yield running.popleft()()
        while running:
            yield running.popleft()()
