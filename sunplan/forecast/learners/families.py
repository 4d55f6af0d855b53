"""The model families by name.

A new one is a file in `learners`, a line here, its name in `ModelName`, and a line in `sunplan.store.model_tags`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from sunplan.forecast.features.base import CHRONOS_QUANTILES
from sunplan.forecast.learners.base import HyperParams, Learner, TrainingMatrix
from sunplan.forecast.learners.baseline import Baseline, fit_persistence, fit_physical
from sunplan.forecast.learners.blend import Blend, fit_blend
from sunplan.forecast.learners.linear import Linear, fit_linear
from sunplan.forecast.learners.network import Network, fit_network
from sunplan.forecast.learners.pretrained import Pretrained, fit_pretrained
from sunplan.forecast.learners.trees import Boosted, Forest, fit_boosted, fit_forest
from sunplan.schemas.base import TARGETS, Target

CHAMPION = "champion"


@dataclass(frozen=True)
class Family:
    """A kind of model: how it is fitted, and for which targets."""

    fit: Callable[[TrainingMatrix, HyperParams], Learner]
    kind: type  # the class that `fit` returns
    targets: tuple[Target, ...] = TARGETS
    tunable: bool = False  # whether it uses `HyperParams`, and so takes part in their search
    pretrained_features: tuple[str, ...] = ()  # of a pretrained model: its forecast, which no other family sees


FAMILIES = {
    "persistence": Family(fit_persistence, Baseline),
    "physical": Family(fit_physical, Baseline, targets=("pv",)),
    "linear": Family(fit_linear, Linear),
    "forest": Family(fit_forest, Forest),
    "xgboost": Family(fit_boosted, Boosted, tunable=True),
    "blend": Family(fit_blend, Blend, tunable=True),
    "network": Family(fit_network, Network, targets=("load", "net")),
    "chronos": Family(fit_pretrained, Pretrained, targets=("load", "net"), pretrained_features=CHRONOS_QUANTILES),
}
MODEL_NAMES = (CHAMPION, *FAMILIES)


@dataclass(frozen=True)
class ModelSpec:
    """A family with its hyperparameters, which is all that it takes to fit a model again on other data."""

    family: str
    hyperparams: HyperParams = HyperParams()  # noqa: RUF009 (it is frozen)

    @property
    def label(self) -> str:
        """The name in logs and in MLflow, such as `xgboost` or `xgboost-tuned`."""
        return self.family if self.hyperparams == HyperParams() else f"{self.family}-tuned"


# Until a target has a champion, the first of these that can forecast it is the one to beat.
DEFAULT_SPECS = (ModelSpec("network"), ModelSpec("xgboost"))
