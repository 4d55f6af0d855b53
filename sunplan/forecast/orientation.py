"""Estimating tilt and azimuth from the shape of a site's brightest days."""

import numpy as np

from schemas.equipment import Pv
from sunplan.forecast.past import Indices, mean_of, ratio
from sunplan.forecast.physical import orientation, plane_of_array, unclipped_kw_per_kwp
from sunplan.forecast.situation import Situation
from sunplan.forecast.solar import UNLISTED_PV, Orientations
from sunplan.known import Floats, Known

_LEAST_DAYS = 10
_BRIGHT_SHARE = 0.25
_MOST_STEPS = 400


def estimate_orientations(known: Known) -> Orientations:
    """One plane for the arrays of each site that lack an angle, if there are readings enough."""
    last_day = known.clock.days[-1].item()
    systems = {row: site.on(last_day).pv or UNLISTED_PV for row, site in enumerate(known.sites)}
    producing = (known.reading("pv_kw") > 0).any(axis=1)
    wanted = {row: pv for row, pv in systems.items() if producing[row] and any(_lacks_angle(pv))}
    if not wanted:
        return {}
    situation = Situation(known, {})
    bright = _bright_steps(situation)
    estimates = {}
    for row, pv in wanted.items():
        steps = np.flatnonzero(bright[row] & (situation.solar.kwp[row] == pv.kwp))
        if len(np.unique(situation.calendar.day_of_step[steps])) >= _LEAST_DAYS * _BRIGHT_SHARE:
            steps = steps[np.linspace(0, len(steps) - 1, min(len(steps), _MOST_STEPS)).astype(int)]
            estimates[known.sites[row].id] = _search(situation, row, steps, pv)
    return estimates


def _lacks_angle(pv: Pv) -> list[bool]:
    return [array.tilt is None or array.azimuth is None for array in pv.arrays]


def _bright_steps(situation: Situation) -> np.ndarray:
    """Unclipped daytime steps of the days that were brightest for their season, where forecasts err least."""
    solar, calendar, output = situation.solar, situation.calendar, situation.readings("pv").usable
    usable = (solar.sky.sun.up > 0.1) & (output < 0.98 * solar.inverter_kw)
    brightness = ratio(calendar.daily_mean(output), calendar.daily_mean(solar.clear_kw + 0 * output))
    lately = calendar.days_before(brightness)
    rank = mean_of(np.where(np.isnan(lately), np.nan, lately > brightness[..., None]))
    return usable & ((rank <= _BRIGHT_SHARE) & (brightness > 0))[:, calendar.day_of_step]


def _search(situation: Situation, row: int, steps: Indices, pv: Pv) -> tuple[float, float]:
    """A coarse grid of planes, then two finer ones around the best."""
    tilts, azimuths = np.arange(5.0, 90, 15), np.arange(0.0, 360, 30)
    for tilt_step, azimuth_step in ((4, 8), (1, 2), (0, 0)):
        planes = np.array(np.meshgrid(tilts, azimuths)).reshape(2, -1, 1)
        tilt, azimuth = planes[:, _misfit(situation, row, steps, pv, planes).argmin(), 0]
        offsets = np.arange(-3, 4)
        tilts, azimuths = np.clip(tilt + tilt_step * offsets, 0, 90), (azimuth + azimuth_step * offsets) % 360
    return float(tilt), float(azimuth)


def _misfit(situation: Situation, row: int, steps: Indices, pv: Pv, planes: Floats) -> Floats:
    """Each plane's error in shape. Every day has a level of its own, as haze, soiling and the nameplate are unknown."""
    known, solar = situation.known, situation.solar
    air_c, wind_ms = (known.weather_of(name)[row, steps] for name in ("temp_air_c", "wind_ms"))
    sky = solar.clear[row, steps] if np.isnan(solar.sky.ghi[row, steps]).any() else solar.sky[row, steps]
    modelled = np.zeros((planes.shape[1], len(steps)))
    for array, lacking in zip(pv.arrays, _lacks_angle(pv), strict=True):
        tilt, azimuth = planes if lacking else orientation(array, known.sites[row].latitude)
        angles = tilt if array.tilt is None else array.tilt, azimuth if array.azimuth is None else array.azimuth
        modelled += array.kwp * unclipped_kw_per_kwp(plane_of_array(sky, *angles, reflection=True), air_c, wind_ms, pv)
    output = situation.readings("pv").usable[row, steps]
    _, starts, day = np.unique(situation.calendar.day_of_step[steps], return_index=True, return_inverse=True)
    level = np.add.reduceat(output, starts) / (np.add.reduceat(modelled, starts, axis=1) + 1e-9)
    return np.abs(modelled * level[:, day] - output).mean(axis=1)
