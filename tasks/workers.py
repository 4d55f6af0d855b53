"""The workers that compute shards: threads or processes here, or a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, NamedTuple

from sunplan.core.cores import cores
from sunplan.errors import WorkspaceError
from tasks.processes import WorkerProcess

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
def local_workers(in_processes: bool) -> Iterator[Workers]:
    """A thread for each core, or a process for each. Leaving the block does not wait for calls that are under way."""
    threads, left = ThreadPoolExecutor(cores()), Future[Any]()
    processes = [WorkerProcess() for _ in range(cores())] if in_processes and cores() > 1 else []
    idle = SimpleQueue[WorkerProcess]()
    for process in processes:
        idle.put(process)

    def run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        if not processes:
            return function(*arguments)
        try:
            return (process := idle.get()).call(function, arguments)
        finally:
            idle.put(process)

    def result(future: Future[Any]) -> Any:
        wait([future, left], return_when=FIRST_COMPLETED)
        return future.result(timeout=0)

    try:
        yield Workers(lambda function, arguments: partial(result, threads.submit(run, function, arguments)), cores())
    finally:
        left.set_result(None)
        threads.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.stop()


@contextmanager
def workers(dask: str | None, in_processes: bool) -> Iterator[Workers]:
    """The `local_workers`, or the cluster that the fleet file's `dask` names."""
    if dask is None:
        with local_workers(in_processes) as local:
            yield local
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

    # Dask advises leaving large data on the cluster, but a shard that travels with its task outlives a lost worker.
    warnings.filterwarnings("ignore", "Sending large graph")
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
