"""The columns of a forecast matrix, (samples, 8): the mean, then the seven quantiles in rising order."""

import numpy as np

from sunplan.schemas.columns import QUANTILE_LEVELS

MEAN_COLUMN = 0
QUANTILE_COLUMNS = slice(1, None)

LEVELS = np.array(QUANTILE_LEVELS)
MEDIAN = QUANTILE_LEVELS.index(0.5)  # its position among the quantiles alone, without the mean
# The share of the probability that lies nearest to each quantile.
QUANTILE_SHARES = np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1])


def quantile_column(level: float) -> int:
    """The column of a forecast matrix that holds the quantile at `level`, such as 0.9."""
    return QUANTILE_COLUMNS.start + QUANTILE_LEVELS.index(level)
