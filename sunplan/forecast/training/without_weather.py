"""Fitting the PV model that serves sites without a weather forecast."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from sunplan.forecast.learners.families import ModelSpec
from sunplan.forecast.model import Model
from sunplan.forecast.training.dataset import Dataset
from sunplan.forecast.training.fitting import ModelTrainer

# Trees do no better on so weak a signal, and a few weeks' holdout cannot tell the families apart.
SPEC = ModelSpec("linear")
# A temperate climate's output as a share of that on bright days: levels, and the quantiles at them.
_PRIOR_LEVELS = (0.0, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 1.0)
_PRIOR_SHARES = (0.02, 0.13, 0.22, 0.48, 0.82, 0.98, 1.06, 1.15, 1.4)
_PRIOR_DAYS = 30
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def fit(dataset: Dataset, until: datetime) -> Model:
    """Fit linear quantile regression to `dataset` and to pseudo-observations that weigh as much as up to 30 days.

    Without them, a sunny first fortnight would rule out rain. The quantiles are not calibrated on a holdout, whose
    weather says less about the next month's than all the training days do.
    """
    prior = dataset.sample(max(len(dataset) * _PRIOR_DAYS // len(np.unique(dataset.day)), 1))
    levels = np.arange(len(prior)) * _GOLDEN_RATIO % 1  # evenly spread, in no order
    prior = replace(prior, actual_kw=np.interp(levels, _PRIOR_LEVELS, _PRIOR_SHARES) * prior.scale_kw)
    return replace(ModelTrainer("pv", dataset + prior, until).fit(SPEC), optimistic=False)
