"""The workers that compute shards when no Prefect server is in use: threads here, or a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from sunplan.errors import WorkspaceError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 20


class Workers(NamedTuple):
    """A way to start a call, and the number of calls that can run at once."""

    submit: Callable[[Callable[..., Any], tuple[Any, ...]], Callable[[], Any]]  # returns what waits for the result
    slots: int


class Sealed:
    """A value that neither Prefect nor Dask looks into, whether it is a task's argument or its result."""

    def __init__(self, content: Any) -> None:
        self.content = content


def call_sealed(call: Sealed) -> Sealed:
    """Call a sealed pair of a function and its arguments."""
    function, arguments = call.content
    return Sealed(function(*arguments))


@contextmanager
def workers(dask: str | None) -> Iterator[Workers]:
    """A thread for each core, or the cluster that the fleet file's `dask` names."""
    if dask is None:
        with ThreadPoolExecutor(cores()) as threads:
            yield Workers(lambda function, arguments: threads.submit(function, *arguments).result, cores())
        return
    with dask_client(dask) as client:

        def submit(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[[], Any]:
            future = client.submit(call_sealed, Sealed((function, arguments)), pure=False)
            return lambda: future.result().content

        yield Workers(submit, dask_slots(client))


@contextmanager
def dask_client(dask: str) -> Iterator["Client"]:
    """Connect to a scheduler. With `local`, start one for the length of the block, with a worker on each core."""
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if dask == "local":
            cluster = LocalCluster(n_workers=cores(), threads_per_worker=1, dashboard_address=None)
            dask = stack.enter_context(cluster).scheduler_address
        try:
            client = Client(dask, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise WorkspaceError(f"fleet.yaml: dask: no scheduler answers at {dask} ({error}).") from None
        stack.callback(client.close)
        yield client


def dask_slots(client: "Client") -> int:
    """The number of calls that a cluster can run at once."""
    return max(sum(client.nthreads().values()), 1)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
