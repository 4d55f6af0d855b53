"""The decision-focused model: trees that shift the accuracy-trained forecast to where the bill is lowest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.decision import regret
from sunplan.decision.base_forecast import BaseForecast, base_forecast_of
from sunplan.decision.coverage import not_covered, uncovered_keys
from sunplan.dispatch.problem_builder import NoAdjustment, SiteProblem
from sunplan.dispatch.scenarios import QuantileForecast
from sunplan.errors import SunplanError
from sunplan.schemas.problem import Problem

if TYPE_CHECKING:  # it is slow to import, and a re-plan does not need it
    import xgboost as xgb


@dataclass(frozen=True)
class DecisionModel:
    """A trained decision-focused model. It is a `ForecastAdjuster`: calling it adjusts one site's problem."""

    features: list[str]  # their names, in the trees' order
    trees: "xgb.Booster"
    with_load: bool  # whether it shifts the load as well as the PV
    trained_until: datetime
    version: str | None = None  # in the registry

    # The loss that it is trained on, and its gradient. A subclass may replace both.
    bills = staticmethod(regret.bills)
    gradients = staticmethod(regret.gradients)

    @property
    def label(self) -> str:
        """The variant's name in logs and in MLflow."""
        return "pv-and-load" if self.with_load else "pv"

    def shift(self, columns: Mapping[str, Floats]) -> Floats:
        """The shift of the net load in standard deviations, (steps,), from a feature of (steps,) by name."""
        matrix = np.array([columns[name] for name in self.features], dtype=np.float32).T
        return self.trees.inplace_predict(matrix).astype(float)

    def adjusted_problem(self, base_forecast: BaseForecast, shift: Floats) -> Problem:
        """The problem of `base_forecast`, to be planned on its median forecast moved by `shift`, (steps,)."""
        return regret.with_point_forecast(base_forecast.problem, *base_forecast.shifted(shift, self.with_load))

    def __call__(self, site_problem: SiteProblem, quantile_forecast: QuantileForecast) -> SiteProblem:
        problem = site_problem.problem
        if keys := uncovered_keys(problem.charges, problem, problem.grid):
            return NoAdjustment(not_covered(keys))(site_problem, quantile_forecast)
        try:
            base_forecast = base_forecast_of(problem, quantile_forecast)
        except SunplanError as error:  # one site's error must not stop its shard
            return NoAdjustment(str(error))(site_problem, quantile_forecast)
        return replace(
            site_problem,
            problem=self.adjusted_problem(base_forecast, self.shift(base_forecast.features)),
            dfl_version=self.version,
        )
