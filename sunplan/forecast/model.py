"""A trained model for one target, and the set of them that serves a day."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from sunplan.core.arrays import Floats, fill_nan
from sunplan.forecast.features.base import lacks_weather
from sunplan.forecast.features.physical import Orientations
from sunplan.forecast.features.site_statistics import SiteStatistics
from sunplan.forecast.learners.base import Learner
from sunplan.forecast.learners.families import ModelSpec
from sunplan.forecast.quantiles import MEAN_COLUMN, MEDIAN, QUANTILE_COLUMNS
from sunplan.schemas.base import Target
from sunplan.solar.pv_model import Orientation


@dataclass(frozen=True)
class Model:
    """A trained model of one target for the whole fleet, with all that it needs to forecast."""

    target: Target
    spec: ModelSpec
    features: list[str]  # their names, in the learner's order
    impute_values: Floats  # (features,): what replaces a missing value
    learner: Learner
    conformal_scale: Floats  # (7,): the factor on each quantile's distance from the median
    trained_until: datetime  # when the last of its training data became available
    optimistic: bool = False  # it learned from observed weather, so its scores are too good and its bands too narrow
    sites: dict[str, SiteStatistics] = field(default_factory=dict)
    version: str | None = None  # in the registry
    without_weather: "Model | None" = None  # of a PV model that needs weather: its stand-in where there is none

    @property
    def lacks_weather(self) -> bool:
        """Whether it is a PV model that goes by readings alone."""
        return lacks_weather(self.target, self.features)

    def inputs(self, columns: Mapping[str, Floats]) -> np.ndarray:
        """The learner's input, (samples, features), with gaps imputed, from a column of (samples,) by name."""
        matrix: np.ndarray = np.array([columns[name] for name in self.features], dtype=np.float32).T
        return np.ascontiguousarray(fill_nan(matrix, self.impute_values), dtype=np.float32)

    def predict_kw(self, columns: Mapping[str, Floats], scale_kw: Floats) -> Floats:
        """The forecast matrix in kW, (samples, 8): the mean, then calibrated quantiles that do not cross.

        The arguments are those fields of `Features`, and each array is (samples,).
        """
        forecast = self.learner.predict(self.inputs(columns))
        quantiles = np.sort(forecast[:, QUANTILE_COLUMNS], axis=1)
        median = quantiles[:, [MEDIAN]]
        quantiles = np.sort(median + self.conformal_scale * (quantiles - median), axis=1)
        mean = np.clip(forecast[:, MEAN_COLUMN], quantiles[:, 0], quantiles[:, -1])
        power_kw = np.column_stack([mean, quantiles]) * scale_kw[:, None]
        return power_kw if self.target == "net" else np.maximum(power_kw, 0)


@dataclass(frozen=True)
class Models:
    """The models that serve a day, by target. It is false if there are none."""

    by_target: Mapping[Target, Model] = field(default_factory=dict)
    problems: Mapping[Target, str] = field(default_factory=dict)  # why a target has none, if not for want of training

    def __bool__(self) -> bool:
        return bool(self.by_target)

    @property
    def optimistic(self) -> bool:
        """Whether any of the models was trained on observed weather in place of forecasts."""
        return any(model.optimistic for model in self.by_target.values())

    @property
    def orientations(self) -> Orientations:
        """The orientations that were estimated when the PV model was trained, by site id."""
        sites = self.by_target["pv"].sites if "pv" in self.by_target else {}
        return {name: Orientation(*site.orientation) for name, site in sites.items() if site.orientation}
