"""A quantile forecast after the latest readings, corrected as the scenarios of a re-plan are."""

import numpy as np
from scipy.special import ndtri

from sunplan.core.arrays import Floats, safe_divide
from sunplan.dispatch.copula import (
    LOAD_KERNEL,
    OUTAGE_KERNEL,
    PV_KERNEL,
    WIDEST_Z_SCORE,
    Z_SCORES,
    CorrelationKernel,
    coming_z_scores,
    from_z_scores,
    to_z_scores,
)
from sunplan.dispatch.outages import may_be_off, signs_of_life, with_new_outages
from sunplan.schemas.base import Target

_EVEN_Z_SCORES = ndtri((np.arange(12) + 0.5) / 12)  # equally likely, to average over


def corrected_forecast(forecast: Floats, seen: Floats, span: slice, hours: float, target: Target) -> Floats:
    """One target's forecast for the steps of `span`, given the readings before them: (sites, statistics, steps).

    `forecast` is (sites, statistics, steps) and `seen` is (sites, steps). Both start earlier than `span`.
    """
    if target != "pv":
        return np.maximum(_corrected(forecast, seen, span, hours, LOAD_KERNEL), -np.inf if target == "net" else 0)
    forecast, seen = with_new_outages(forecast, seen, span.start, hours)
    corrected = _corrected(forecast, seen, span, hours, PV_KERNEL)
    corrected *= _shortfall_factors(forecast[:, 1:, : span.start], seen[:, : span.start], corrected.shape[-1], hours)
    if (rows := may_be_off(forecast[..., span])).any():
        corrected[rows] = _corrected(forecast[rows], signs_of_life(forecast, seen)[rows], span, hours, OUTAGE_KERNEL)
    return np.maximum(corrected, 0)


def _corrected(forecast: Floats, seen: Floats, span: slice, hours: float, kernel: CorrelationKernel) -> Floats:
    mean, quantiles = forecast[:, :1, span], forecast[:, 1:, span]
    z_scores = to_z_scores(forecast[:, 1:, : span.start], seen[:, : span.start])
    shift, spread = coming_z_scores(z_scores, span, hours, kernel)

    def at(levels: Floats) -> Floats:
        return from_z_scores(quantiles, shift[:, None] + spread[:, None] * levels[:, None])

    before = from_z_scores(quantiles, np.broadcast_to(_EVEN_Z_SCORES[:, None], (len(_EVEN_Z_SCORES), shift.shape[1])))
    mean = mean + (at(_EVEN_Z_SCORES) - before).mean(axis=1, keepdims=True)
    return np.concatenate([mean, at(Z_SCORES)], axis=1)


def _shortfall_factors(quantiles: Floats, seen: Floats, steps: int, hours: float) -> Floats:
    """The (sites, statistics, steps) factors on PV whose last hour lay below all that its z-scores can reach.

    That is fog, snow or a fault. The lower a quantile, the longer it takes the shortfall to last.
    """
    is_read = ~np.isnan(seen)
    last = is_read.shape[1] - 1 - is_read[:, ::-1].argmax(axis=1, keepdims=True)
    in_last_hour = is_read & (np.arange(is_read.shape[1]) > last - round(1 / hours))
    lowest = from_z_scores(quantiles, np.full((1, is_read.shape[1]), -WIDEST_Z_SCORE))[:, 0]
    seen_kw, lowest_kw = (np.where(in_last_hour, np.maximum(kw, 0), 0).sum(axis=1) for kw in (seen, lowest))
    shortfall = np.clip(1 - safe_divide(seen_kw, lowest_kw, 1.0), 0, 1)
    hours_since = hours * (is_read.shape[1] + np.arange(steps) - last)
    lasting_hours = PV_KERNEL.fast_hours * np.exp(-np.array([0, *Z_SCORES]))
    return 1 - shortfall[:, None, None] * np.exp(-hours_since[:, None] / lasting_hours[:, None])
