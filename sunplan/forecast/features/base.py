"""The container of features. Released features keep their names and meanings, since stored models ask by name."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.schemas.base import Target
from sunplan.schemas.columns import QUANTILE_LEVELS

# The features of load that are a forecast already, one for each quantile.
ANALOG_QUANTILES = tuple(f"analog_q{round(100 * level):02}" for level in QUANTILE_LEVELS)
CHRONOS_QUANTILES = tuple(name.replace("analog", "chronos") for name in ANALOG_QUANTILES)

_INCREASING_PREFIXES: tuple[str, ...] = (
    "analog",
    "physical",
    "persistence",
    "same_time",
    "around",
    "alike",
    "week_",
    "weekday_",
    "last_",
)
_INCREASING_PREFIXES += ("clearness", "direct", "neighbours_clearness", "peak", "yield", "output")
_UNCONSTRAINED = ("clearness_spread", "clearness_lately", "clearness_day_before")


def monotone_constraint(name: str) -> int:
    """A feature's monotone constraint: 1 if the target can only rise with it, -1 if only fall, else 0.

    The constraints keep trees from fitting noise.
    """
    if name.startswith(_INCREASING_PREFIXES) and name not in _UNCONSTRAINED:
        return 1
    return -1 if "humidity" in name or name in ("cloud_pct", "precip_mm_per_hour") else 0


def lacks_weather(target: Target, names: Collection[str]) -> bool:
    """Whether the features with these names are those of PV without weather, which have no physical model."""
    return target == "pv" and "physical" not in names


def is_released_load(target: Target, names: Collection[str]) -> bool:
    """Whether the features with these names are those of load in an earlier release, see `released_load`."""
    return target != "pv" and ANALOG_QUANTILES[0] not in names and CHRONOS_QUANTILES[0] not in names


@dataclass(frozen=True)
class Features:
    """The features of some samples, with the two powers that normalise the target.

    A model forecasts power as a multiple of `scale_kw`, and its errors count as a share of `size_kw`. That lets one
    model serve a roof and a power plant. Features that are powers are multiples of `scale_kw` too. Every array is
    (samples,).
    """

    columns: dict[str, Floats]
    scale_kw: Floats
    size_kw: Floats

    def matrix(self, names: tuple[str, ...]) -> np.ndarray:
        """The named features as a float32 matrix, (samples, names)."""
        return np.array([self.columns[name] for name in names], dtype=np.float32).T
