"""The names under which classes and their fields are written into `model.json`.

Users' registries hold these names, so they never change. When a field is renamed in the code, its stored key stays and
`renamed` leads to the new name. A class that is to be stored gets a line in `TAGS`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sunplan.decision.model import DecisionModel
from sunplan.forecast.features.site_statistics import SiteStatistics
from sunplan.forecast.learners.base import HyperParams, ResidualQuantiles
from sunplan.forecast.learners.baseline import Baseline
from sunplan.forecast.learners.blend import Blend
from sunplan.forecast.learners.families import ModelSpec
from sunplan.forecast.learners.linear import Linear
from sunplan.forecast.learners.network import Network
from sunplan.forecast.learners.pretrained import Pretrained
from sunplan.forecast.learners.trees import Boosted, Forest
from sunplan.forecast.model import Model


@dataclass(frozen=True)
class Tag:
    """How one dataclass is stored: its name in the file, and the keys of its fields."""

    name: str
    kind: type
    keys: tuple[str, ...]
    renamed: Mapping[str, str] = field(default_factory=dict)  # from a stored key to the field that holds it today

    def stored(self, value: object) -> dict[str, Any]:
        """The fields of `value`, by their stored keys."""
        return {key: getattr(value, self.renamed.get(key, key)) for key in self.keys}

    def restored(self, stored: Mapping[str, Any]) -> Any:
        """The object whose fields were stored under these keys."""
        return self.kind(**{self.renamed.get(key, key): value for key, value in stored.items()})


_SPREAD = {"spread": "residual_quantiles"}
TAGS = (
    Tag(
        "Model",
        Model,
        (
            *("target", "recipe", "features", "stand_ins", "learner", "stretch"),
            *("trained_until", "optimistic", "sites", "version", "without_weather"),
        ),
        {"recipe": "spec", "stand_ins": "impute_values", "stretch": "conformal_scale"},
    ),
    Tag("DecisionModel", DecisionModel, ("features", "trees", "with_load", "trained_until", "version")),
    Tag("Recipe", ModelSpec, ("family", "tuning"), {"tuning": "hyperparams"}),
    Tag("Tuning", HyperParams, ("rounds", "quantile_rounds", "depth", "learning_rate", "leaf_rows", "feature_share")),
    Tag("Spread", ResidualQuantiles, ("points", "misses"), {"misses": "residuals"}),
    Tag("SiteMemory", SiteStatistics, ("orientation", "kwp", "gain", "hourly_kw")),
    Tag("Baseline", Baseline, ("column", "spread"), _SPREAD),
    Tag(
        "Linear",
        Linear,
        ("low", "high", "centre", "deviation", "mean_terms", "spread", "quantile_terms"),
        _SPREAD
        | {
            "low": "clip_low",
            "high": "clip_high",
            "centre": "feature_mean",
            "deviation": "feature_std",
            "mean_terms": "mean_coefficients",
            "quantile_terms": "quantile_coefficients",
        },
    ),
    Tag("Forest", Forest, ("trees", "spread"), _SPREAD),
    Tag(
        "Boosted",
        Boosted,
        ("base", "head_start", "offset", "mean_trees", "spread", "quantile_trees", "own_share"),
        _SPREAD | {"base": "linear", "head_start": "linear_weight", "own_share": "quantile_trees_weight"},
    ),
    Tag("Blend", Blend, ("members", "weights")),
    Tag("Network", Network, ("names", "input_mean", "input_std", "hidden_weights", "output_weights")),
    Tag("Pretrained", Pretrained, ()),
)
_BY_NAME, _BY_KIND = {tag.name: tag for tag in TAGS}, {tag.kind: tag for tag in TAGS}


def tag_named(name: str) -> Tag:
    """The tag that a stored file names. Raises KeyError for one that no release has written."""
    return _BY_NAME[name]


def tag_of(value: object) -> Tag:
    """The tag of an object that is to be stored."""
    if type(value) not in _BY_KIND:
        raise TypeError(f"{type(value).__name__} cannot be stored until it has a line in model_tags.TAGS")
    return _BY_KIND[type(value)]
