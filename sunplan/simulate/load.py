"""Simulated consumption of homes and workplaces."""

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.core.noise import fixed_uniform, smooth_noise, uniform
from sunplan.core.time_grid import TimeGrid


def home_load_kw(name: str, time_grid: TimeGrid, air_c: Floats) -> Floats:
    """The load of a home of about 4 to 8 MWh a year, (steps,). `name` seeds it; `air_c` is (steps,), in °C."""
    hour, weekend = _hour(time_grid), time_grid.weekday >= 5
    rising = fixed_uniform(f"{name} morning", 6, 8) + 1.5 * weekend
    at_home = np.where(weekend, 0.45, fixed_uniform(f"{name} daytime", 0.05, 0.5))
    activity = (
        0.5 * _bump(hour, rising, 1.0)
        + at_home * _bump(hour, 13, 3.0)
        + fixed_uniform(f"{name} cooking", 0.7, 1.2) * _bump(hour, fixed_uniform(f"{name} evening", 18, 20), 2.0)
    )
    variation = np.exp(
        0.25 * smooth_noise(f"{name} hours", time_grid.seconds, 1.5)
        + 0.12 * smooth_noise(f"{name} days", time_grid.seconds, 48)
    )
    appliance = 1.8 * (uniform(f"{name} appliance", time_grid.seconds // 3600) < 0.12 * activity)
    return (
        (fixed_uniform(f"{name} base", 0.15, 0.3) + activity) * variation
        + appliance
        + _heating_and_cooling_kw(name, air_c, 0.04)
    )


def workplace_load_kw(name: str, time_grid: TimeGrid, air_c: Floats) -> Floats:
    """The load of a workplace of about 100 to 160 MWh a year, (steps,). See `home_load_kw` for the arguments."""
    hour = _hour(time_grid)
    opens, closes = fixed_uniform(f"{name} opens", 6, 9), fixed_uniform(f"{name} closes", 16, 21)
    open_share = np.clip(hour - opens + 0.5, 0, 1) * np.clip(closes - hour + 0.5, 0, 1)
    busy = open_share * np.where(time_grid.weekday < 5, 1.0, fixed_uniform(f"{name} weekend", 0, 0.6))
    variation = np.exp(
        0.08 * smooth_noise(f"{name} hours", time_grid.seconds, 2)
        + 0.05 * smooth_noise(f"{name} days", time_grid.seconds, 48)
    )
    return (fixed_uniform(f"{name} base", 4, 9) + 16 * busy) * variation + (0.3 + busy) * _heating_and_cooling_kw(
        name, air_c, 0.6
    )


def _hour(time_grid: TimeGrid) -> Floats:
    return time_grid.minute_of_day / 60 + time_grid.hours / 2


def _bump(hour: Floats, centre: Floats | float, width: float) -> Floats:
    return np.exp(-0.5 * ((hour - centre) / width) ** 2)


def _heating_and_cooling_kw(name: str, air_c: Floats, max_kw_per_degree: float) -> Floats:
    heating, cooling = (fixed_uniform(f"{name} {use}", 0, max_kw_per_degree) for use in ("heating", "cooling"))
    return heating * np.maximum(15 - air_c, 0) + 2 * cooling * np.maximum(air_c - 23, 0)
