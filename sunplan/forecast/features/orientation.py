"""Estimating tilt and azimuth from the shape of a site's brightest days."""

import numpy as np

from sunplan.core.arrays import Floats, Indices, nan_mean, safe_divide
from sunplan.forecast.features.context import FeatureContext
from sunplan.forecast.features.physical import UNLISTED_PV, Orientations
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.equipment import Pv
from sunplan.solar.pv_model import Orientation, plane_of_array, unclipped_kw_per_kwp

_MIN_BRIGHT_DAYS = 3
_BRIGHT_SHARE = 0.25
_MAX_STEPS = 300
# Below this sine of the sun's elevation, shade and haze shape the curve more than the panels' angles do.
_MIN_SINE_ELEVATION = 0.3
_MIN_SINE_AT_NOON = 0.55  # in winter they do so all day, so some days must have more
_MAX_DISAGREEMENT_DEGREES = 20
# Rows that shade each other give the curve of a flat array, so a fit below this tilt may be either.
_MIN_TILT = 12


def estimate_orientations(snapshot: Snapshot) -> Orientations:
    """Estimate one orientation for the arrays of each site that lack an angle, if its readings show one."""
    last_day = snapshot.time_grid.days[-1].item()
    systems = {row: site.on(last_day).pv or UNLISTED_PV for row, site in enumerate(snapshot.sites)}
    producing = np.count_nonzero(snapshot.reading("pv_kw") > 0, axis=1)
    wanted = {row: pv for row, pv in systems.items() if producing[row] and _lacks_an_angle(pv)}
    if not wanted:
        return {}
    context = FeatureContext(snapshot, {})
    bright = _bright_steps(context)
    estimates = {}
    for row, pv in wanted.items():
        steps = np.flatnonzero(bright[row] & (context.solar.kwp[row] == pv.kwp))
        if estimate := _estimate(context, row, steps, pv):
            estimates[snapshot.sites[row].id] = estimate
    return estimates


def _estimate(context: FeatureContext, row: int, steps: Indices, pv: Pv) -> Orientation | None:
    """The mean of two fits, or None unless they agree.

    One scales the model once, so that the seasons show the tilt, but dirt and haze mislead it. The other scales each
    day, and has only the day's curve to go by.
    """
    day_of_step = context.calendar.day_of_step
    noon = context.calendar.daily_max(context.solar.sky.sun.up[[row]])[0, np.unique(day_of_step[steps])]
    if (noon > _MIN_SINE_AT_NOON).sum() < _MIN_BRIGHT_DAYS:
        return None
    steps = steps[:: len(steps) // _MAX_STEPS + 1]
    days = np.unique(day_of_step[steps], return_inverse=True)[1]
    tilts, azimuths = np.radians([_grid_search(context, row, steps, groups, pv) for groups in (0 * days, days)]).T
    # An angle that every array states was not searched.
    if all(array.tilt is not None for array in pv.arrays):
        tilts[:] = np.radians(max(array.tilt or 0 for array in pv.arrays))
    if all(array.azimuth is not None for array in pv.arrays):
        azimuths[:] = np.radians(pv.arrays[0].azimuth or 0)
    normals = np.array([np.sin(tilts) * np.sin(azimuths), np.sin(tilts) * np.cos(azimuths), np.cos(tilts)]).T
    east, north, up = normals.sum(axis=0)
    tilt = np.degrees(np.arctan2(np.hypot(east, north), up))
    if normals[0] @ normals[1] < np.cos(np.radians(_MAX_DISAGREEMENT_DEGREES)) or np.degrees(tilts.min()) < _MIN_TILT:
        return None
    return Orientation(float(round(tilt)), float(round(np.degrees(np.arctan2(east, north))) % 360))


def _lacks_an_angle(pv: Pv) -> bool:
    return any(array.tilt is None or array.azimuth is None for array in pv.arrays)


def _bright_steps(context: FeatureContext) -> np.ndarray:
    """Unclipped daytime steps of the days that were brightest for their season, where forecasts err least."""
    solar, calendar, output = context.solar, context.calendar, context.readings("pv").usable
    usable = (solar.sky.sun.up > _MIN_SINE_ELEVATION) & (output < 0.98 * solar.inverter_kw)
    brightness = safe_divide(calendar.daily_mean(output), calendar.daily_mean(solar.clear_kw + 0 * output))
    lately = calendar.days_before(brightness)
    rank = nan_mean(np.where(np.isnan(lately), np.nan, lately > brightness[..., None]))
    return usable & ((rank <= _BRIGHT_SHARE) & (brightness > 0))[:, calendar.day_of_step]


def _grid_search(context: FeatureContext, row: int, steps: Indices, groups: Indices, pv: Pv) -> Orientation:
    """The orientation that fits best: first on a coarse grid, then on two finer ones around the best so far."""
    tilts, azimuths = np.arange(5.0, 90, 15), np.arange(0.0, 360, 30)
    for tilt_step, azimuth_step in ((4, 8), (1, 2), (0, 0)):
        tilt_grid, azimuth_grid = (angles.reshape(-1, 1) for angles in np.meshgrid(tilts, azimuths))
        best = _mean_absolute_errors(context, row, steps, groups, pv, tilt_grid, azimuth_grid).argmin()
        tilt, azimuth = tilt_grid[best, 0], azimuth_grid[best, 0]
        offsets = np.arange(-3, 4)
        tilts, azimuths = np.clip(tilt + tilt_step * offsets, 0, 90), (azimuth + azimuth_step * offsets) % 360
    return Orientation(float(tilt), float(azimuth))


def _mean_absolute_errors(
    context: FeatureContext, row: int, steps: Indices, groups: Indices, pv: Pv, tilts: Floats, azimuths: Floats
) -> Floats:
    """The MAE in kW of each candidate orientation, (candidates,), from angles in degrees, (candidates, 1).

    The modelled output is scaled to the measured energy of each of `groups`, which number the steps from 0 up. It is
    that under the clear sky or the forecast one, whichever fits better.
    """
    snapshot, solar, output = context.snapshot, context.solar, context.readings("pv").usable[row, steps]
    air_c, wind_ms = (snapshot.weather_of(name)[row, steps] for name in ("temp_air_c", "wind_ms"))
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    errors = []
    for sky in (solar.clear[row, steps], solar.sky[row, steps]):
        modelled = np.zeros((len(tilts), len(steps)))
        for array in pv.arrays:
            tilt = tilts if array.tilt is None else array.tilt
            azimuth = azimuths if array.azimuth is None else array.azimuth
            poa_wm2 = plane_of_array(sky, tilt, azimuth, reflection=True)
            modelled += array.kwp * unclipped_kw_per_kwp(poa_wm2, air_c, wind_ms, pv)
        level = np.add.reduceat(output, starts) / (np.add.reduceat(modelled, starts, axis=1) + 1e-9)
        errors.append(np.abs(level[:, groups] * modelled - output).mean(axis=1))
    return np.fmin(*errors)
