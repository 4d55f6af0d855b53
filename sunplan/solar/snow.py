"""The chance that snow covers a site's modules, from the weather alone. Arrays are (sites, steps).

Snow slides off as in Marion, Schaefer, Caine and Sanchez, Solar Energy 97 (2013). Their model, which pvlib has, gives
one covered share after a fixed threshold of snowfall. A forecast needs a probability, which readings can then correct.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sunplan.core.arrays import Floats, fill_nan
from sunplan.solar.pv_model import USUAL_AIR_C

# Marion's: snow slides while the air is above -1 °C for each 80 W/m², by this share an hour times the tilt's sine.
_WM2_PER_KELVIN, _SLIDE_PER_HOUR = 80, 0.197
# The rest are assumed.
_COVERING_CM = 2.0  # this much fresh snow covers the modules two times in three
_CM_PER_MM, _SNOWS_BELOW_C = 0.7, 0.5
_BLOWN_OFF_PER_HOUR, _MELTED_PER_HOUR = 0.002, 0.3
_BARE_GROUND_M = 0.005
_SLIDE_IN_THE_DARK = 0.3  # as a share of that in the sun; a thaw of a degree or two is slow


@dataclass(frozen=True)
class SnowCover:
    """A two-state Markov chain: modules are covered or clear."""

    probability: Floats  # of being covered, at the end of each step
    log_memory: Floats  # the logarithm of how much of the first step's state is left in each step

    def given(self, rows: np.ndarray, steps: np.ndarray, earlier_steps: np.ndarray, was_covered: Floats) -> Floats:
        """The probability in `steps`, if it was `was_covered` in `earlier_steps`. All are (samples,)."""
        memory = np.exp(np.minimum(self.log_memory[rows, steps] - self.log_memory[rows, earlier_steps], 0))
        surprise = was_covered - self.probability[rows, earlier_steps]
        return np.clip(self.probability[rows, steps] + memory * surprise, 0, 1)


def snow_cover(weather: Mapping[str, Floats], poa_wm2: Floats, tilt: Floats, hours: float) -> SnowCover:
    """The chain for `weather` by column, the irradiance on the modules, each site's `tilt` in degrees, and a step."""
    missing = np.full(poa_wm2.shape, np.nan)
    air_c, depth_m = weather.get("temp_air_c", missing), weather.get("snow_depth_m", missing)
    fresh_cm = _snowfall_cm(weather, missing)
    if not fresh_cm.any():
        return SnowCover(np.zeros(missing.shape), np.zeros(missing.shape))
    poa_wm2, air_c = np.nan_to_num(poa_wm2), fill_nan(air_c, np.where(depth_m > _BARE_GROUND_M, -2.0, USUAL_AIR_C / 5))
    # A forecast temperature is uncertain, so the threshold is a ramp.
    slides = np.clip((air_c + poa_wm2 / _WM2_PER_KELVIN) / 4, 0, 1) * np.where(poa_wm2 > 0, 1, _SLIDE_IN_THE_DARK)
    melts = np.maximum((depth_m < _BARE_GROUND_M) & (air_c > 0) & (fresh_cm == 0), np.clip((air_c - 3) / 10, 0, 1))
    rate = _BLOWN_OFF_PER_HOUR + _SLIDE_PER_HOUR * np.sin(np.radians(tilt))[:, None] * slides + _MELTED_PER_HOUR * melts
    covering, clearing = fresh_cm / _COVERING_CM, rate * hours
    memory = np.exp(-covering - clearing)
    added, probability = (1 - memory) * covering / (covering + clearing), np.zeros(missing.shape)
    for step in range(int((fresh_cm > 0).any(axis=0).argmax()), fresh_cm.shape[-1]):
        probability[:, step] = memory[:, step] * probability[:, step - 1] + added[:, step]
    return SnowCover(probability, -np.cumsum(covering + clearing, axis=1))


def _snowfall_cm(weather: Mapping[str, Floats], missing: Floats) -> Floats:
    """Snowfall as stated, else precipitation in a frost, else the rise of the snow depth, else none."""
    fresh_cm = weather.get("snowfall_cm", missing)
    if "precip_mm" in weather and "temp_air_c" in weather:
        is_cold = np.where(np.isnan(weather["temp_air_c"]), np.nan, weather["temp_air_c"] < _SNOWS_BELOW_C)
        fresh_cm = fill_nan(fresh_cm, _CM_PER_MM * weather["precip_mm"] * is_cold)
    if "snow_depth_m" in weather:
        fresh_cm = fill_nan(fresh_cm, 100 * np.diff(weather["snow_depth_m"], axis=1, prepend=np.nan))
    return np.maximum(np.nan_to_num(fresh_cm), 0)
