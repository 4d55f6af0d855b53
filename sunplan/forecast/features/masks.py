"""Masks for faulty or untypical readings, which are left out of training and of the lag features."""

import numpy as np

from sunplan.core.arrays import Flags, Floats, fill_nan, nan_quantile, safe_divide
from sunplan.curtailment import curtailed_steps
from sunplan.forecast.features.lags import IssueCalendar
from sunplan.forecast.features.physical import SolarProfiles
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.base import Target

# Why a reading is masked, in order of precedence, with the MLflow metric that counts it. Those names are released.
MASK_METRICS = {
    "excluded": "masked_excluded",
    "outlier": "masked_absurd",
    "flatline": "masked_frozen",
    "outage": "masked_outage",
    "curtailed": "masked_curtailed",
}


# Snow lets a little light through. Output counts as none below these shares of the modelled and the clear-sky output.
_OFF_SHARE_OF_MODELLED, _OFF_SHARE_OF_CLEAR, _OFF_SHARE_WITHOUT_WEATHER = 0.08, 0.04, 0.02


def masks_of(
    target: Target, values: Floats, calendar: IssueCalendar, solar: SolarProfiles, off_below_kw: Floats
) -> dict[str, Flags]:
    """Where each reason in `MASK_METRICS` applies to `values` in kW. All arrays are (sites, steps).

    A reading is masked under the first reason that applies. PV up to `off_below_kw` counts as none.
    """
    found = _pv_faults(values, calendar, solar, off_below_kw) if target == "pv" else _load_faults(values, calendar)
    found["excluded"] = _excluded(target, calendar.snapshot)
    unmasked, masks = ~np.isnan(values), {}
    for reason in MASK_METRICS:
        masks[reason] = unmasked & found.get(reason, False)
        unmasked &= ~masks[reason]
    return masks


def _excluded(target: Target, snapshot: Snapshot) -> Flags:
    excluded, days = np.zeros((len(snapshot.sites), len(snapshot.time_grid)), dtype=bool), snapshot.time_grid.days
    for row, site in enumerate(snapshot.sites):
        for period in site.exclude:
            # Net load is made of both PV and load.
            if period.target in (target, "all") or target == "net":
                excluded[row] |= (days >= np.datetime64(period.first)) & (days <= np.datetime64(period.last))
    return excluded


def off_below_kw(pv_kw: Floats, calendar: IssueCalendar, solar: SolarProfiles, known_gain: Floats) -> Floats:
    """The output, (sites, steps), up to which a system is taken to be off: covered by snow, or dead.

    `known_gain`, (sites,), is the size as a multiple of the nameplate, if it is known from before these readings.
    """
    peaks = safe_divide(calendar.daily_max(pv_kw), calendar.daily_max(solar.clear_kw))
    # Absurd readings must not make all the others look like none.
    bright = np.fmin(nan_quantile(np.where(peaks > 0, peaks, np.nan), 0.75), np.maximum(nan_quantile(peaks, 0.25), 1.5))
    share = np.minimum(_OFF_SHARE_OF_MODELLED * solar.physical_kw, _OFF_SHARE_OF_CLEAR * solar.clear_kw)
    share = fill_nan(share, _OFF_SHARE_WITHOUT_WEATHER * solar.clear_kw)
    return np.nan_to_num(np.fmax(bright, known_gain))[:, None] * share


def _pv_faults(values: Floats, calendar: IssueCalendar, solar: SolarProfiles, off_below_kw: Floats) -> dict[str, Flags]:
    curtailed = curtailed_steps(calendar.snapshot) & (solar.clear_kw > 0)
    # Judged against the site's own usual peak, because nameplates are often wrong.
    peak = _usual_peak(safe_divide(values, solar.kwp), calendar) * solar.kwp
    # But where a limit or snow sets the usual peak, the rare high reading is the true one.
    is_held_down = (curtailed | (values <= off_below_kw) & (solar.clear_kw > 0)).sum(axis=1) > 0.25 * (values > 0).sum(
        1
    )
    highest = np.maximum(5 * peak, 1.5 * solar.kwp * is_held_down[:, None])
    day, hour = calendar.day_of_step, calendar.steps_in(1)
    night = solar.sky.sun.up < -0.15
    shines_at_night = (calendar.daily_mean(np.where(night, values > 0.1 * peak, np.nan)) > 0.1)[:, day]
    run = _run_lengths(values)
    stuck = (values > 0.01 * peak) & (run >= 3 * hour)
    dead = values <= 0.002 * np.nan_to_num(peak)
    expected = safe_divide(np.fmin(solar.physical_kw, solar.clear_kw), solar.kwp)
    dead_by_day = dead & (expected > 0.2)
    dead_all_day = calendar.daily_mean(np.where(np.isnan(values) | night, np.nan, dead)) == 1
    trickles_all_day = (
        calendar.daily_mean(np.where(curtailed | (solar.clear_kw == 0), np.nan, values - off_below_kw)) < 0
    )
    return {
        "outlier": (values > highest) | (values < -0.2 * peak) | (shines_at_night & ~stuck),
        # A high plateau of a few hours is an inverter at its limit.
        "flatline": stuck & ((values < 0.5 * peak) & ~curtailed | (run >= 12 * hour) | night),
        "outage": ~curtailed
        & (
            (dead_by_day & (_run_lengths(dead_by_day) >= 2 * hour))
            | (trickles_all_day | dead_all_day & (calendar.daily_max(expected) > 0.1))[:, day]
        ),
        "curtailed": curtailed,
    }


def _load_faults(values: Floats, calendar: IssueCalendar) -> dict[str, Flags]:
    run = _run_lengths(values)
    stuck = run >= calendar.steps_in(24)
    # Some loads never vary, such as a mast's or an empty house's on a coarse meter.
    varies = (~stuck & ~np.isnan(values)).sum(axis=1, keepdims=True) > 0.25 * stuck.sum(axis=1, keepdims=True)
    return {
        "outlier": np.abs(values) > 50 * _usual_peak(np.abs(values), calendar),
        "flatline": stuck & varies & (values != 0),
        "outage": stuck & varies & (values == 0),
    }


def _usual_peak(values: Floats, calendar: IssueCalendar) -> Floats:
    """The upper quartile of each site's daily peaks, (sites, 1), which a few outliers do not move."""
    peaks = calendar.daily_max(values)
    return nan_quantile(np.where(peaks > 0, peaks, np.nan), 0.75)[:, None]


def _run_lengths(values: Floats | Flags) -> Floats:
    """For each step, the length of the run of equal values that it belongs to."""
    starts = np.ones(values.shape, dtype=bool)
    starts[:, 1:] = values[:, 1:] != values[:, :-1]
    lengths = np.diff(np.flatnonzero(starts), append=values.size)
    return np.repeat(lengths, lengths).reshape(values.shape)
