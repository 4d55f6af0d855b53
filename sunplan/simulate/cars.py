"""A simulated commuter's car. It does not follow plans: a timer starts its charger at 23:00."""

from datetime import time

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.core.noise import uniform
from sunplan.core.time_grid import DAY, TimeGrid, local_moment
from sunplan.schemas.cars import Car

_TIMER = time(23)


def car_readings(site_id: str, car: Car, time_grid: TimeGrid) -> dict[str, Floats]:
    """Its (steps,) `power_kw`, and its `plugged` and `soc` at each step's start. The level is NaN while it is away."""
    power_kw, plugged, soc = np.zeros(len(time_grid)), np.zeros(len(time_grid)), np.full(len(time_grid), np.nan)
    starts, days = time_grid.seconds, np.unique(time_grid.days).tolist()
    for day in (days[0] - DAY, *days):
        early, late, far = uniform(f"{site_id} {car.name}", 3 * day.toordinal() + np.arange(3))
        timer = local_moment(day, _TIMER, time_grid.timezone).timestamp()
        is_there = (starts >= timer - 3600 * (3.5 + 2.5 * early)) & (starts < timer + 3600 * (8 + late))
        need_kwh = min(6 + 10 * far, 7 * car.power_kw)
        before_kwh, after_kwh = (
            np.clip(car.power_kw * (moments - timer) / 3600, 0, need_kwh)
            for moments in (starts, starts + 60 * time_grid.step_minutes)
        )
        power_kw += (after_kwh - before_kwh) / time_grid.hours
        plugged[is_there] = 1
        if car.kwh:
            soc[is_there] = np.maximum(car.target_soc - (need_kwh - before_kwh[is_there]) * car.efficiency / car.kwh, 0)
    return {"power_kw": power_kw, "plugged": plugged, "soc": soc}
