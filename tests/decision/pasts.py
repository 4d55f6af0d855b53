"""Simulated homes with prices, held in memory."""

from dataclasses import replace

import numpy as np

from schemas.training import Training
from sunplan.known import Spot
from tests.builders import home
from tests.forecast.histories import history_of

QUICK = Training(models=("linear",), plots=False, dfl_rounds=5)


def priced_history(*entries, days=30):
    history = history_of(*(entries or [home(name, step_minutes=60) for name in "ab"]), days=days)
    hour, steps = history.clock.minute_of_day / 60, len(history.clock)
    price = 90 + 50 * np.cos((hour - 20) * np.pi / 12) + np.random.default_rng(0).normal(0, 15, steps)
    return replace(history, spot={("DE-LU", "EUR"): Spot(price, np.zeros(steps, dtype=np.int64))})
