"""Running one function over many shards, on this machine's cores or on a Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from sunplan.errors import WorkspaceError
from tasks.steps import step

R = TypeVar("R")
_CONNECT_SECONDS = 20


class _Parcel:
    """Prefect searches arguments and results for futures, which is slow for thousands of sites. It skips this."""

    def __init__(self, content: Any) -> None:
        self.content = content


@step
def _work_on(job: _Parcel) -> _Parcel:
    function, arguments = job.content
    return _Parcel(function(*arguments))


def map_shards(function: Callable[..., R], jobs: Iterable[tuple[Any, ...]], dask: str | None = None) -> Iterator[R]:
    """`function(*job)` for each job, in order, as Prefect tasks; `dask` is the fleet file's setting.

    `jobs` is drawn only a little ahead of the results, so a generator that loads shards keeps memory flat.
    The function gets all that it needs as arguments: a Dask worker has no workspace.
    """
    task = _work_on.with_options(name=function.__name__)
    running: deque[PrefectFuture[_Parcel]] = deque()
    with _runner(dask) as runner:
        for job in jobs:
            running.append(runner.submit(task, {"job": _Parcel((function, job))}))
            if len(running) > _slots(runner):
                yield running.popleft().result().content
        while running:
            yield running.popleft().result().content


def _runner(dask: str | None) -> TaskRunner[Any]:
    if dask is None:
        return ThreadPoolTaskRunner(max_workers=_cores())
    from distributed import Client
    from prefect_dask import DaskTaskRunner

    if dask == "local":
        cluster = {"n_workers": _cores(), "threads_per_worker": 1, "dashboard_address": None}
        return DaskTaskRunner(cluster_kwargs=cluster)
    try:
        Client(dask, timeout=_CONNECT_SECONDS, set_as_default=False).close()
    except (OSError, ValueError) as error:
        raise WorkspaceError(f"fleet.yaml: dask: no scheduler answers at {dask} ({error}).") from None
    return DaskTaskRunner(address=dask)


def _slots(runner: TaskRunner[Any]) -> int:
    client = getattr(runner, "client", None)
    return max(sum(client.nthreads().values()), 1) if client else _cores()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
