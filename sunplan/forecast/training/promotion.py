"""Deciding between a champion and its challengers by their daily errors on days that none of them has seen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.forecast.learners.families import DEFAULT_SPECS, ModelSpec

_MIN_DAYS = 3
# One of several near-equal challengers soon wins by luck, so a smaller lead faces Bonferroni's stricter limit.
_CLEAR_LEAD = 0.1


@dataclass(frozen=True)
class PairedTest:
    """A one-sided paired t-test of whether a challenger's daily errors are lower."""

    days: int
    improvement: float  # as a share of the incumbent's error
    t_statistic: float
    p_value: float

    def __str__(self) -> str:
        side = "lower" if self.improvement > 0 else "higher"
        p = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        return f"pinball loss {abs(self.improvement):.1%} {side} over {self.days} days, {p}"


@dataclass(frozen=True)
class PromotionDecision:
    """Which candidate becomes or stays the champion, and why."""

    winner: ModelSpec
    incumbent: ModelSpec  # the champion, or the default while there is none
    tests: dict[ModelSpec, PairedTest]  # of each challenger against the incumbent
    reason: str


def paired_test(challenger: Floats, incumbent: Floats) -> PairedTest:
    """Test whether the challenger's daily pinball losses, (days,), are lower than the incumbent's."""
    gain = incumbent - challenger
    improvement = float(gain.mean() / incumbent.mean()) if incumbent.mean() > 0 else 0.0
    if len(gain) < _MIN_DAYS or np.abs(gain).max() < 1e-9:
        return PairedTest(len(gain), improvement, 0.0, 1.0)
    if np.ptp(gain) < 1e-9:  # the same on every day, which leaves no variance to divide by
        return PairedTest(len(gain), improvement, 0.0, float(gain[0] < 0))
    from scipy.stats import ttest_rel  # slow to import, and a re-plan does not need it

    result = ttest_rel(challenger, incumbent, alternative="less")
    return PairedTest(len(gain), improvement, float(result.statistic), float(result.pvalue))


def decide(
    daily_errors: Mapping[ModelSpec, Floats], champion: ModelSpec | None, significance: float
) -> PromotionDecision:
    """Choose the best challenger that beats the incumbent significantly, or else keep the incumbent.

    `daily_errors` has each candidate's pinball loss on the holdout, (days,). Until there is a champion, the incumbent
    is the first of `DEFAULT_SPECS` that is a candidate, or else the best one.
    """
    ranking = sorted(daily_errors, key=lambda spec: daily_errors[spec].mean())
    incumbent = champion or next((spec for spec in DEFAULT_SPECS if spec in daily_errors), ranking[0])
    tests = {spec: paired_test(daily_errors[spec], daily_errors[incumbent]) for spec in ranking if spec != incumbent}
    role = "champion" if champion else "default"
    for spec, test in tests.items():
        if test.p_value < (significance if test.improvement >= _CLEAR_LEAD else significance / len(tests)):
            return PromotionDecision(spec, incumbent, tests, f"{spec.label} beat the {role}, {incumbent.label}: {test}")
    if not tests:
        return PromotionDecision(incumbent, incumbent, tests, f"{incumbent.label} had no challenger")
    best = next(iter(tests))
    reason = f"no challenger beat the {role}, {incumbent.label}; the best was {best.label}: {tests[best]}"
    return PromotionDecision(incumbent, incumbent, tests, reason)
