"""Warnings about the quality of each site's recent readings."""

import numpy as np

from sunplan.core.arrays import Flags, Floats, Indices
from sunplan.forecast.features.context import LEAST_HISTORY_DAYS, FeatureContext
from sunplan.forecast.features.lags import HISTORY_DAYS
from sunplan.schemas.base import Target

_SILENT_HOURS = 48
_NOTED_CURTAILED_SHARE = 0.1  # of recent energy
_MASKED = {
    "excluded": "readings excluded",
    "outlier": "absurd readings",
    "flatline": "meter frozen",
    "outage": "outage",
    "curtailed": "curtailed",
}


def last_read(context: FeatureContext, target: Target) -> Indices:
    """The index of each site's last step with a reading, or -1 without one. Shape (sites,)."""
    if not context.has(target).any():
        return np.full(len(context.snapshot.sites), -1)
    return _last_present(context.readings(target).raw)


def history_warnings(context: FeatureContext, target: Target, seen_in_training: Flags) -> np.ndarray:
    """A warning for each site as of the snapshot's last day, which is empty if all is well. Shape (sites,).

    `seen_in_training`, shape (sites,), marks the sites that had readings when the model was trained.
    """
    snapshot, readings, calendar = context.snapshot, context.readings(target), context.calendar
    counted = context.solar.clear_kw > 0 if target == "pv" else np.ones(readings.raw.shape, dtype=bool)
    last = _last_present(np.where(counted, readings.usable, np.nan))
    due = _last_present(
        np.where(counted & (np.arange(len(snapshot.time_grid)) < calendar.steps_known[:, -1:]), 0.0, np.nan)
    )
    silent = (last < 0) | (due - last > calendar.steps_in(_SILENT_HOURS))
    days, warnings = context.days_of_history(target)[:, -1], np.full(len(snapshot.sites), "", dtype=object)
    warnings[days < LEAST_HISTORY_DAYS] = f"less than {LEAST_HISTORY_DAYS} days of history"
    for row in np.flatnonzero(silent):
        masked = {reason: mask[row, last[row] + 1 :].sum() for reason, mask in readings.masks.items()}
        cause = _MASKED[max(masked, key=masked.__getitem__)] if any(masked.values()) else None
        if last[row] >= 0:
            warnings[row] = f"older readings: {cause or 'meter silent'} since {snapshot.time_grid.days[last[row]]}"
        else:
            warnings[row] = cause or (
                f"meter silent for over {HISTORY_DAYS} days" if seen_in_training[row] else "no history"
            )
    if target == "pv":
        estimated = np.nansum(readings.masks["curtailed"] * (readings.usable - readings.raw), axis=1)
        is_estimated = estimated > _NOTED_CURTAILED_SHARE * np.nansum(readings.usable, axis=1)
        warnings[is_estimated & (warnings == "")] = (
            "curtailed readings: this is an estimate of what the roof could give"
        )
    if target == "net":
        for row in np.flatnonzero(np.isnan(snapshot.reading("battery_kw")).all(axis=1)):
            if snapshot.sites[row].on(snapshot.time_grid.days[-1].item()).battery and not warnings[row]:
                warnings[row] = "grid flow: the battery is not metered"
    return warnings


def _last_present(values: Floats) -> Indices:
    """The index of the last value that is not NaN in each row of `values`, or -1 without one."""
    return np.where(np.isnan(values), -1, np.arange(values.shape[1])).max(axis=1)
