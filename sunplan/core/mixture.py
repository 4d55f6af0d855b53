"""Mixing a quantile forecast with a chance of no output at all."""

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.schemas.columns import QUANTILE_LEVELS

_LEVELS = np.array(QUANTILE_LEVELS)


def mixed_with_zero(forecast_kw: Floats, probability: Floats) -> Floats:
    """The forecast of an output that is zero with `probability`, (samples,), and else as in `forecast_kw`.

    Both forecasts are (samples, 8): the mean, then the quantiles.
    """
    mixed, rows = forecast_kw.copy(), np.flatnonzero(probability)
    chance, quantiles = probability[rows, None], forecast_kw[rows, 1:]
    # The lowest quantile falls evenly to zero at the level 0.
    quantiles = np.column_stack([np.zeros(len(rows)), quantiles])
    position = np.interp((_LEVELS - chance) / (1 - chance), [0, *_LEVELS], np.arange(len(_LEVELS) + 1))
    cell = np.minimum(position.astype(np.intp), len(_LEVELS) - 1)
    below, above = (np.take_along_axis(quantiles, cell + shift, axis=1) for shift in (0, 1))
    mixed[rows, 1:] = below + (position - cell) * (above - below)
    mixed[rows, 0] *= 1 - probability[rows]
    return mixed
