"""The physical PV model: plane-of-array irradiance, cell temperature, PVWatts and inverter clipping.

Equation numbers are those of Poti, Naidoo, Mbungu and Bansal, Journal of Energy Storage, 111246 (2024). The functions
work element by element on arrays that broadcast together, usually (steps,) or (sites, steps). `poa_wm2` is the
plane-of-array irradiance in W/m², `air_c` the air temperature in °C and `wind_ms` the wind speed in m/s.

pvlib takes a second to import and a re-plan does not need it, so the functions import it themselves.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sunplan.core.arrays import Floats, Seconds, fill_nan
from sunplan.schemas.equipment import Array, Pv
from sunplan.solar.sky import Sky, sky_of, sun_over

ALBEDO = 0.2
# The defaults where the weather has no value.
USUAL_AIR_C = 15.0
USUAL_WIND_MS = 2.0


class Orientation(NamedTuple):
    """The angles of a PV array, in degrees."""

    tilt: float  # from the horizontal
    azimuth: float  # a compass bearing: 180 faces south


def noct_temperature(poa_wm2: Floats, air_c: Floats, wind_ms: Floats) -> Floats:
    """Cell temperature in °C for a nominal operating cell temperature of 45 °C (equation 2). It ignores wind."""
    from pvlib import temperature

    return temperature.ross(poa_wm2, air_c, noct=45.0)


def faiman_temperature(poa_wm2: Floats, air_c: Floats, wind_ms: Floats) -> Floats:
    """Cell temperature in °C by Faiman's model, with Koehl's coefficients for crystalline silicon (equation 3)."""
    from pvlib import temperature

    return temperature.faiman(poa_wm2, air_c, wind_ms, u0=30.02, u1=6.28)


def mattei_temperature(
    poa_wm2: Floats, air_c: Floats, wind_ms: Floats, efficiency: float = 0.2, coefficient: float = -0.004
) -> Floats:
    """Cell temperature in °C by Mattei's energy balance of the module (equations 4 and 5).

    `efficiency` is the module's at 25 °C, and `coefficient` its relative change per K, which is negative.
    """
    heat_loss, absorbed = 24.1 + 2.9 * wind_ms, 0.81
    heating = poa_wm2 * (absorbed - efficiency * (1 - coefficient * 25))
    return (heat_loss * air_c + heating) / (heat_loss + coefficient * efficiency * poa_wm2)


CELL_TEMPERATURE: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
    "noct": noct_temperature,
    "faiman": faiman_temperature,
    "mattei": mattei_temperature,
}


def orientation(array: Array, latitude: float) -> Orientation:
    """The angles of `array`. Where one is not given, it is that of a typical roof that faces the equator."""
    return Orientation(
        tilt=float(np.clip(abs(latitude), 10, 30)) if array.tilt is None else array.tilt,
        azimuth=(180.0 if latitude >= 0 else 0.0) if array.azimuth is None else array.azimuth,
    )


def plane_of_array(sky: Sky, tilt: Floats | float, azimuth: Floats | float, *, reflection: bool = False) -> Floats:
    """Irradiance in W/m² on a plane whose angles are in degrees, by the Hay-Davies transposition model.

    With `reflection`, the beam is reduced by the incidence angle modifier of Martin and Ruiz.
    """
    from pvlib import iam, irradiance

    sun, slope, bearing = sky.sun, np.radians(tilt), np.radians(azimuth)
    cos_incidence = np.sin(slope) * (np.sin(bearing) * sun.east + np.cos(bearing) * sun.north) + np.cos(slope) * sun.up
    cos_incidence = np.clip(cos_incidence, 0, 1)
    beam = sky.dni * cos_incidence
    if reflection:
        beam = beam * iam.martin_ruiz(np.degrees(np.arccos(cos_incidence)))
    ratio = cos_incidence / np.maximum(sun.up, np.cos(np.radians(85)))
    diffuse = irradiance.haydavies(tilt, azimuth, sky.dhi, sky.dni, sun.extra_wm2, projection_ratio=ratio)
    return beam + diffuse + irradiance.get_ground_diffuse(tilt, sky.ghi, ALBEDO)


def unclipped_kw_per_kwp(poa_wm2: Floats, air_c: Floats, wind_ms: Floats, pv: Pv) -> Floats:
    """AC output per kWp by PVWatts, after temperature and all losses, but before the inverter's limit."""
    from pvlib import pvsystem

    cell_c = CELL_TEMPERATURE[pv.temperature_model](
        poa_wm2, fill_nan(air_c, USUAL_AIR_C), fill_nan(wind_ms, USUAL_WIND_MS)
    )
    return np.maximum(pvsystem.pvwatts_dc(poa_wm2, cell_c, 1 - pv.losses, pv.temperature_coefficient), 0)


def pv_output_kw(pv: Pv, latitude: float, sky: Sky, air_c: Floats, wind_ms: Floats) -> Floats:
    """The AC output of all arrays together, in the shape of `sky`, clipped once at each inverter."""
    own, shared = np.zeros(sky.ghi.shape), np.zeros(sky.ghi.shape)
    for array in pv.arrays:
        poa_wm2 = plane_of_array(sky, *orientation(array, latitude), reflection=True)
        power = array.kwp * unclipped_kw_per_kwp(poa_wm2, air_c, wind_ms, pv)
        if array.inverter_kw is None:
            shared += power
        else:
            own += np.minimum(power, array.inverter_kw)
    return own + np.minimum(shared, pv.inverter_kw or np.inf)


def simulate_pv_kw(
    pv: Pv, latitude: float, longitude: float, seconds: Seconds, step_minutes: int, weather: Mapping[str, Floats]
) -> Floats:
    """One site's AC output, (steps,), in the steps that start at `seconds` (Unix time).

    `weather` has an array of (steps,) for each weather column. By day the output is NaN where irradiance is missing.
    """
    sky = sky_of(sun_over(latitude, longitude, seconds, step_minutes)[0], weather)
    missing = np.full(len(seconds), np.nan)
    return pv_output_kw(pv, latitude, sky, weather.get("temp_air_c", missing), weather.get("wind_ms", missing))
