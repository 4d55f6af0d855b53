"""A pretrained model as a family. Its forecast is made along with the features, so there is nothing to fit."""

from dataclasses import dataclass

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.forecast.learners.base import HyperParams, TrainingMatrix
from sunplan.forecast.quantiles import QUANTILE_SHARES


@dataclass(frozen=True)
class Pretrained:
    """A model whose seven features are its quantiles."""

    def predict(self, matrix: Floats) -> Floats:
        """The quantiles, after the mean that they imply: (samples, 8)."""
        return np.column_stack([matrix @ QUANTILE_SHARES, matrix])


def fit_pretrained(training: TrainingMatrix, hyperparams: HyperParams) -> Pretrained:
    """The model as it is."""
    return Pretrained()
