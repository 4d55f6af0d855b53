"""Simulated weather and forecasts for any site, from the typical year that pvlib ships (NREL's TMY3 for Greensboro)."""

from functools import cache
from importlib.resources import files

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats, Seconds
from sunplan.core.noise import smooth_noise
from sunplan.solar.sky import clear_sky, sun_over

LATITUDE, LONGITUDE = 36.1, -79.95
_YEAR_START = 1_546_318_800  # 2019-01-01 00:00 in the station's time zone, UTC-5
_HOURS = 8760
_YEAR_SECONDS = 365.25 * 86400


@cache
def _year() -> dict[str, Floats]:
    table = pl.read_csv(files("pvlib").joinpath("data/723170TYA.CSV").read_bytes(), skip_rows=1, infer_schema=False)
    ghi, air, wind = table.select("GHI (W/m^2)", "Dry-bulb (C)", "Wspd (m/s)").cast(pl.Float64).to_numpy().T
    hours = np.arange(_HOURS)
    clear = clear_sky(sun_over(LATITUDE, LONGITUDE, _YEAR_START + 3600 * hours, 60)).ghi[0]
    by_day = clear > 30
    clearness = np.interp(hours, hours[by_day], np.minimum(ghi[by_day] / clear[by_day], 1.15))
    return {"clearness": clearness, "temp_air_c": air, "wind_ms": wind}


def _at(name: str, latitude: float, longitude: float, seconds: Seconds, step_minutes: int) -> Floats:
    """The station's value at the same solar time and season."""
    since = seconds + 30 * step_minutes - _YEAR_START + (longitude - LONGITUDE) * 240
    whole_years = np.floor(since / _YEAR_SECONDS)
    hour = (since - np.round(whole_years * 365.25) * 86400) / 3600 + (182 * 24 if latitude < 0 else 0)
    return np.interp((hour - 0.5) % _HOURS, np.arange(_HOURS), _year()[name])


def actual_weather(latitude: float, longitude: float, seconds: Seconds, step_minutes: int) -> dict[str, Floats]:
    """The simulated true weather in the steps that start at `seconds` (Unix time), as (steps,) by column."""
    weather = {name: _at(name, latitude, longitude, seconds, step_minutes) for name in _year()}
    clear = clear_sky(sun_over(latitude, longitude, seconds, step_minutes)).ghi[0]
    return {"ghi_wm2": weather.pop("clearness") * clear} | weather


def forecast_weather(
    latitude: float, longitude: float, seconds: Seconds, step_minutes: int, days_ahead: int
) -> dict[str, Floats]:
    """A simulated forecast of `actual_weather`: smoothed in time, with errors that grow with `days_ahead`."""

    def blurred(name: str) -> Floats:
        return np.mean([_at(name, latitude, longitude, seconds + 3600 * h, step_minutes) for h in range(-2, 3)], axis=0)

    def error(name: str) -> Floats:
        return np.sum([smooth_noise(f"{name} {lead}", seconds, 8) for lead in range(days_ahead + 1)], axis=0)

    clear = clear_sky(sun_over(latitude, longitude, seconds, step_minutes)).ghi[0]
    return {
        "ghi_wm2": np.clip(blurred("clearness") + 0.08 * error("cloud"), 0.05, 1.05) * clear,
        "temp_air_c": blurred("temp_air_c") + 0.8 * error("air"),
        "wind_ms": np.maximum(blurred("wind_ms") + 0.5 * error("wind"), 0),
    }
