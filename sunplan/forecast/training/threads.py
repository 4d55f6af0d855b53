"""Training the targets side by side. XGBoost and NumPy release Python's lock, so threads use all cores."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.pool import ThreadPool
from typing import TypeVar

from threadpoolctl import threadpool_info, threadpool_limits

from sunplan.core.cores import cores
from sunplan.schemas.base import Target

R = TypeVar("R")


@contextmanager
def side_by_side(work: Callable[[Target], R], targets: Sequence[Target]) -> Iterator[Iterator[tuple[Target, R]]]:
    """Start `work` for each target at once, and give the results as they come. The cores are shared out among them.

    The threads are daemons, so that an interrupted training does not wait for them.
    """
    import xgboost as xgb  # slow to import, and a re-plan does not need it

    limits = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "openmp"]  # as OMP_NUM_THREADS
    threads = max(min([cores() // max(len(targets), 1), *limits]), 1)

    def on_own_cores(target: Target) -> tuple[Target, R]:
        with xgb.config_context(nthread=threads):
            return target, work(target)

    # The matrices are too small to gain from more threads, which would only spin.
    with threadpool_limits(1, user_api="blas"), ThreadPool(max(len(targets), 1)) as pool:
        yield pool.imap_unordered(on_own_cores, targets)
