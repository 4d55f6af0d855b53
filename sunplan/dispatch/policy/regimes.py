"""The net load as a Markov chain. Its states, the regimes, are ranks among the scenarios and tend to last for hours."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from sunplan.core.arrays import Floats
from sunplan.dispatch.profiles import Profiles

_REGIME_HOURS = 3.0
_LAG_HOURS = 2.0  # over which the scenarios' correlation is measured
# Where each regime ends among the ranked scenarios. A peak is set by the few worst, so those get regimes of their own.
_REGIME_ENDS = tuple(np.arange(1, 7) / 6)
_PEAK_REGIME_ENDS = (0.2, 0.45, 0.65, 0.8, 0.9, 0.95, 0.975, 1.0)


@dataclass(frozen=True)
class Regimes:
    """The regimes of some scenarios, from the lowest net load to the highest."""

    of_scenarios: NDArray[np.intp]  # (scenarios, steps)
    means: Profiles  # each (steps, regimes)
    shares: Floats  # (regimes,), of the scenarios
    persistence: Floats | float  # (steps,), the chance that the regime of the step before lasts

    @classmethod
    def of(cls, scenarios: Profiles, hours: float, has_peak: bool) -> "Regimes":
        """The regimes of (scenarios, steps) PV and load, in steps of `hours`."""
        order = (scenarios.load_kw - scenarios.pv_kw).argsort(axis=0, kind="stable")
        regime_of_rank, firsts, sizes = _ranks(len(order), _PEAK_REGIME_ENDS if has_peak else _REGIME_ENDS)
        regimes, steps = np.empty(order.shape, np.intp), np.arange(order.shape[1])
        regimes[order, steps] = regime_of_rank[:, None]
        means = (np.add.reduceat(power_kw[order, steps], firsts) / sizes[:, None] for power_kw in scenarios)
        return cls(
            of_scenarios=regimes,
            means=Profiles(*(np.ascontiguousarray(mean.T) for mean in means)),
            shares=sizes / len(order),
            persistence=_persistence(scenarios, hours) if has_peak else np.exp(-hours / _REGIME_HOURS),
        )


def _persistence(scenarios: Profiles, hours: float) -> Floats:
    """The (steps,) chance that a regime lasts one more step, from how the scenarios are correlated a few hours apart.

    A dull day stays dull until the evening, whereas a cooker is on for an hour.
    """
    errors_kw = scenarios.load_kw - scenarios.pv_kw
    errors_kw -= errors_kw.mean(axis=0)
    steps, lag = errors_kw.shape[1], max(round(_LAG_HOURS / hours), 1)
    before, after = errors_kw[:, : max(steps - lag, 1)], errors_kw[:, min(lag, steps - 1) :]
    scale = np.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    covariance, scale = (uniform_filter1d(sums, 2 * lag + 1) for sums in ((before * after).sum(axis=0), scale))
    correlation = np.divide(covariance, scale, out=np.zeros(len(scale)), where=scale > 1e-12).clip(0.05, 1)
    return correlation[np.clip(np.arange(steps) - lag // 2, 0, len(scale) - 1)] ** (1 / lag)


@lru_cache(maxsize=64)
def _ranks(scenarios: int, ends: tuple[float, ...]) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """The regime of each rank, and each regime's first rank and size. A regime that would be empty is left out."""
    wanted = np.searchsorted(ends, (np.arange(scenarios) + 0.5) / scenarios)
    _, firsts, regime_of_rank, sizes = np.unique(wanted, return_index=True, return_inverse=True, return_counts=True)
    return regime_of_rank, firsts, sizes
