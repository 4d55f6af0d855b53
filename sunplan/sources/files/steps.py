"""How long each row's interval is. A gap is never taken for a long interval."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

MINUTE = 60_000_000  # times are in microseconds
HOUR = 60 * MINUTE
# A series changes its step only for this many rows running; fewer are readings with gaps between them.
_ROWS_FOR_A_CHANGE = 12


def series_order(series: NDArray[np.integer], times: Integers) -> Integers | None:
    """The order that sorts rows by series and time; None if they are in it."""
    if _in_order(series, times):
        return None
    order = np.argsort(series.astype(np.uint16) if series.max() < 2**16 else series, kind="stable")
    return order if _in_order(series[order], times[order]) else np.lexsort((times, series))


def _in_order(series: NDArray[np.integer], times: Integers) -> bool:
    same = series[1:] == series[:-1]
    return bool(np.all(series[1:] >= series[:-1]) and not np.any(same & (times[1:] < times[:-1])))


def infer_steps(series: NDArray[np.integer], times: Integers) -> NDArray[np.int32]:
    """Each row's step in minutes, or 0 where its series is too sparse to show one. Rows may be in any order."""
    order = series_order(series, times)
    if order is not None:
        series, times = series[order], times[order]
    steps = np.zeros(len(times), np.int32)
    bounds = [0, *(np.flatnonzero(series[1:] != series[:-1]) + 1), len(times)]
    for first, last in pairwise(bounds):
        steps[first:last] = _steps_of(times[first:last])
    if order is None:
        return steps
    unsorted = np.empty_like(steps)
    unsorted[order] = steps
    return unsorted


def _steps_of(times: Integers) -> Integers | int:
    spacing = np.diff(times)
    if not len(spacing):
        return 0
    if not spacing.all():
        distinct, position = np.unique(times, return_inverse=True)
        steps = _steps_of(distinct)
        return steps if isinstance(steps, int) else steps[position]
    starts = np.concatenate([[0], np.flatnonzero(spacing[1:] != spacing[:-1]) + 1])
    lengths, values = np.diff(starts, append=len(spacing)), spacing[starts]
    possible = (values <= HOUR) & (values % MINUTE == 0)
    shown = possible & (lengths >= _ROWS_FOR_A_CHANGE)
    if not shown.any():
        # Sparse rows show a step only if it recurs and all of them lie on its grid.
        grid = int(np.gcd.reduce(spacing))
        return grid // MINUTE if lengths[possible & (values == grid)].sum() >= 2 else 0
    if len(starts) == 1:
        return int(values[0]) // MINUTE
    latest = np.maximum.accumulate(np.where(shown, np.arange(len(shown)), np.argmax(shown)))
    step = values[latest]
    # A finer step that has only just begun shows in rows that lie closer than the old one allows.
    finer = possible & (values < step) & (lengths >= 2) & (step % values == 0)
    per_row = np.repeat(np.where(finer, values, step), lengths)
    per_row = np.append(per_row, per_row[-1])
    after_finer = (starts + lengths)[finer]
    per_row[after_finer] = np.minimum(per_row[after_finer], values[finer])
    return per_row // MINUTE
