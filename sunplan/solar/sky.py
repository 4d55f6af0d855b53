"""Solar position, clear-sky irradiance and the split of irradiance into its components. Arrays are (sites, steps).

pvlib takes a second to import and a re-plan does not need it, so the functions import it themselves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sunplan.core.arrays import Floats, Seconds, fill_nan

# Because of refraction and its radius, the sun rises when its centre is still this far below the horizon.
_SINE_AT_SUNRISE = np.sin(np.radians(-0.833))
# Dividing by the cosine of a lower sun turns small errors into huge beams.
_LOWEST_COS_ZENITH = np.cos(np.radians(87))


@dataclass(frozen=True)
class Sun:
    """The direction of the sun, as a unit vector, in the middle of the sunlit part of each step."""

    east: Floats
    north: Floats
    up: Floats  # the cosine of the zenith angle
    lit: Floats  # the share of the step in which the sun is up
    day_of_year: Floats
    extra_wm2: Floats  # extraterrestrial normal irradiance

    def __getitem__(self, index: Any) -> "Sun":
        return Sun(**{field.name: getattr(self, field.name)[index] for field in fields(self)})

    @property
    def zenith(self) -> Floats:
        """The solar zenith angle in degrees."""
        return np.degrees(np.arccos(self.up))

    @property
    def azimuth(self) -> Floats:
        """The solar azimuth in degrees, as a compass bearing."""
        return np.degrees(np.arctan2(self.east, self.north)) % 360


@dataclass(frozen=True)
class Sky:
    """Irradiance components in W/m². They are zero at night, and NaN by day where the weather is missing."""

    sun: Sun
    ghi: Floats  # global horizontal
    dni: Floats  # direct normal
    dhi: Floats  # diffuse horizontal

    def __getitem__(self, index: Any) -> "Sky":
        return Sky(self.sun[index], self.ghi[index], self.dni[index], self.dhi[index])


def sun_over(latitudes: ArrayLike, longitudes: ArrayLike, seconds: Seconds, step_minutes: int) -> Sun:
    """The sun's position over each site in the steps that start at `seconds`, (steps,), in Unix time.

    The coordinates are in degrees, as scalars or (sites,). The declination and solar time come from pvlib's
    `ephemeris`. Refraction counts only for the times of sunrise and sunset.
    """
    from pvlib import irradiance, solarposition

    middles = pd.to_datetime(seconds + 30 * step_minutes, unit="s", utc=True)
    # At the pole the elevation is the declination, so one ephemeris serves every site.
    pole = solarposition.ephemeris(middles, 90.0, 0.0)
    declination = np.radians(pole["elevation"].to_numpy())
    latitude, longitude = (np.radians(np.reshape(angles, (-1, 1))) for angles in (latitudes, longitudes))
    hour_angle = (np.radians(15 * pole["solar_time"].to_numpy()) + longitude) % (2 * np.pi) - np.pi
    offset, swing = np.sin(latitude) * np.sin(declination), np.cos(latitude) * np.cos(declination)
    sunset = np.arccos(np.clip((_SINE_AT_SUNRISE - offset) / swing, -1, 1))
    sunset[sunset == np.pi] = np.inf  # the midnight sun
    half_step = np.radians(step_minutes / 8)
    first, last = np.maximum(hour_angle - half_step, -sunset), np.minimum(hour_angle + half_step, sunset)
    lit = np.clip((last - first) / (2 * half_step), 0, 1)
    hour_angle = np.where(lit > 0, (first + last) / 2, hour_angle)
    cos_hour = np.cos(hour_angle)
    day_of_year = middles.day_of_year.to_numpy(dtype=float)
    return Sun(
        east=-np.cos(declination) * np.sin(hour_angle),
        north=np.cos(latitude) * np.sin(declination) - np.sin(latitude) * np.cos(declination) * cos_hour,
        up=np.clip(offset + swing * cos_hour, -1, 1),
        lit=lit,
        day_of_year=np.broadcast_to(day_of_year, lit.shape),
        extra_wm2=np.broadcast_to(irradiance.get_extra_radiation(day_of_year), lit.shape),
    )


def clear_sky(sun: Sun) -> Sky:
    """Clear-sky irradiance by pvlib's simplified Solis model, with its default aerosols and water vapour."""
    from pvlib import clearsky

    ghi, dni = np.zeros(sun.up.shape), np.zeros(sun.up.shape)
    day = sun.up > 0
    clear = clearsky.simplified_solis(np.degrees(np.arcsin(sun.up[day])), dni_extra=sun.extra_wm2[day])
    ghi[day], dni[day] = clear["ghi"] * sun.lit[day], clear["dni"] * sun.lit[day]
    return Sky(sun, ghi, dni, np.maximum(ghi - dni * sun.up, 0))


def sky_of(sun: Sun, weather: Mapping[str, Floats]) -> Sky:
    """Complete the irradiance components from whichever columns `weather` has, each in the shape of `sun`.

    Global irradiance alone is split by DIRINT, which compares each step with its neighbours in the row. Where there is
    no irradiance at all, it is estimated from cloud cover.
    """
    missing = np.full(sun.up.shape, np.nan)
    ghi, dni, dhi, bhi = (np.maximum(weather.get(f"{part}_wm2", missing), 0) for part in ("ghi", "dni", "dhi", "bhi"))
    bhi = fill_nan(dni * np.maximum(sun.up, 0), bhi)
    ghi = fill_nan(ghi, bhi + dhi)
    if "cloud_pct" in weather and np.isnan(ghi).any():
        # Kasten and Czeplak (1980).
        ghi = fill_nan(ghi, clear_sky(sun).ghi * (1 - 0.75 * (weather["cloud_pct"] / 100) ** 3.4))
    ghi = np.where(sun.lit > 0, ghi, 0.0)
    cos_zenith = np.maximum(sun.up, _LOWEST_COS_ZENITH)
    dni = fill_nan(dni, fill_nan(bhi, np.maximum(ghi - dhi, 0)) / cos_zenith)
    unsplit = np.isnan(dni) & (ghi > 0)
    if unsplit.any():
        dni = fill_nan(dni, _dirint(sun, ghi, unsplit))
    dni = np.minimum(np.nan_to_num(dni), np.minimum(ghi / cos_zenith, sun.extra_wm2)) * (sun.up > 0)
    return Sky(sun, ghi, dni, np.maximum(ghi - dni * sun.up, 0))


def _dirint(sun: Sun, ghi: Floats, wanted: NDArray[np.bool_]) -> Floats:
    """DNI in W/m² in the `wanted` steps, by DIRINT, or by DISC where a step has no neighbour.

    One call serves all sites: the steps are laid end to end, with a gap wherever they are not neighbours.
    """
    from pvlib import irradiance

    flat = np.flatnonzero(wanted)
    follows = (np.diff(flat, prepend=flat[0]) == 1) & (flat % wanted.shape[-1] > 0)
    positions = np.arange(len(flat)) + np.cumsum(~follows)
    global_wm2, zenith, day_of_year = np.full((3, positions[-1] + 1), np.nan)
    global_wm2[positions] = ghi[wanted]
    zenith[positions] = np.degrees(np.arccos(sun.up[wanted]))
    day_of_year[positions] = sun.day_of_year[wanted]
    # DIRINT reads only the day of the year from its times.
    times = pd.DatetimeIndex((np.nan_to_num(day_of_year, nan=1).astype(np.int64) - 1).astype("datetime64[D]"))
    split = irradiance.dirint(pd.Series(global_wm2, times), pd.Series(zenith, times), times).to_numpy()[positions]
    isolated = np.isnan(split)
    at = positions[isolated]
    split[isolated] = irradiance.disc(global_wm2[at], zenith[at], day_of_year[at])["dni"]
    dni = np.full(ghi.shape, np.nan)
    dni[wanted] = split
    return dni
