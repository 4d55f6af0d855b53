"""What tasks do within a Prefect flow run. It is imported only there, because Prefect is slow to import."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from prefect import Task, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import opaque

from sunplan.core.cores import cores
from sunplan.operate.summary import Summary, shortened
from tasks.workers import Sealed, Workers, call_sealed, dask_client, dask_slots, local_workers

R = TypeVar("R")


def run_task(
    function: Callable[..., R],
    args: Sequence[Any],
    kwargs: Mapping[str, Any],
    retry_delay_seconds: Sequence[float],
    should_retry: Callable[[object], bool],
) -> R:
    """Run `function` as an uncached task, which is retried after each delay if `should_retry` accepts its error."""
    task: Callable[..., Any] = Task(
        function,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(retry_delay_seconds),
        retry_delay_seconds=list(retry_delay_seconds) or None,
        retry_condition_fn=lambda task, task_run, state: should_retry(state.data),
    )
    # Prefect would search the arguments for futures, which is slow for thousands of sites.
    return task(*map(opaque, args), **kwargs)


def record_summary(name: str, summary: Summary) -> None:
    """Write a summary to the flow run's log and to an artifact. Artifacts of one `name` form a history in the UI."""
    shown = summary or Summary(done=["Nothing was due."])
    for level, lines in ((logging.INFO, summary.done), (logging.ERROR, summary.problems)):
        for line in shortened(lines):
            get_run_logger().log(level, "%s", line)
    create_markdown_artifact(shown.markdown(f"sunplan {name}"), key=f"sunplan-{name}")


@contextmanager
def task_runner(dask: str | None, in_processes: bool) -> Iterator[Workers]:
    """Workers that run each call as a Prefect task: on this machine's cores, or on the cluster that `dask` names."""
    with ExitStack() as stack:
        runner: TaskRunner[Any]
        if dask is None:
            runner, slots = stack.enter_context(ThreadPoolTaskRunner(max_workers=cores())), cores()
            # These are left first, which ends the tasks that the runner would otherwise wait for.
            local = stack.enter_context(local_workers(in_processes))
        else:
            from prefect_dask import DaskTaskRunner

            client = stack.enter_context(dask_client(dask))
            runner, slots = stack.enter_context(DaskTaskRunner(address=client.scheduler.address)), dask_slots(client)

        def submit(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[[], Any]:
            task = Task(call_sealed, name=function.__name__, cache_policy=NO_CACHE, persist_result=False)
            call = (function, arguments) if dask else (lambda: local.submit(function, arguments)(), ())
            future = runner.submit(task, {"call": Sealed(call)})
            return lambda: future.result().content

        yield Workers(submit, slots)
