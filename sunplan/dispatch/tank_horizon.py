"""From a site's hot water tank to that of one plan: its draws, its targets and the temperature that it starts at."""

from collections.abc import Iterator
from datetime import date, timedelta
from math import ceil

import numpy as np

from sunplan.core.arrays import Floats, fill_nan
from sunplan.core.time_grid import DAY, TimeGrid, local_day, local_moment
from sunplan.dispatch.devices.base import Horizon
from sunplan.dispatch.tank import HeatBalance, cop_at
from sunplan.schemas.base import WEEKDAYS
from sunplan.schemas.hot_water import HotWater, HotWaterLoad, Tank

_OLDEST_READING = DAY  # when the plan is made
_END_VALUE_SHARE = 0.9  # of the next day's cheapest heat, since some of what is left leaks before it is used


def tank_for_horizon(tank: HotWater, horizon: Horizon) -> HotWaterLoad:
    """The tank of a live problem. It ends warm enough for the day after, as far as `max_temp_c` allows."""
    time_grid, steps = horizon.time_grid, len(horizon.time_grid)
    with_next_day = time_grid.between(time_grid.start, time_grid.end + DAY)
    draw_kw, hygiene = draws_kw(tank, with_next_day), _hygiene_steps(tank, with_next_day)
    temp_air_c = _air_temperatures(tank, horizon)
    cop = cop_at(tank, np.nan if temp_air_c is None else np.mean(temp_air_c)) * np.ones(len(with_next_day))
    hygiene_temp_c = tank.hygiene.temp_c if tank.hygiene else tank.min_temp_c
    least_c = np.full(len(with_next_day), tank.min_temp_c)
    least_c[hygiene] = max(hygiene_temp_c, tank.min_temp_c)
    heat, later = HeatBalance.of(tank, time_grid.hours), slice(steps, None)
    end_temp_c = heat.needed_temp_c(least_c[later], cop[later], draw_kw[later])[0]
    temp_c, basis = _start(tank, horizon, float(cop[0]))
    return HotWaterLoad.model_construct(
        **{name: getattr(tank, name) for name in Tank.model_fields},
        temp_c=float(np.clip(temp_c, 0, 95)),
        basis=basis,
        draw_kw=tuple(draw_kw[:steps].tolist()),
        temp_air_c=temp_air_c,
        hygiene_temp_c=hygiene_temp_c,
        hygiene_steps=tuple(step for step in hygiene if step < steps),
        end_temp_c=float(np.clip(end_temp_c, 0, max(tank.max_temp_c, least_c[later].max()))),
        end_value_per_kwh=_END_VALUE_SHARE * max(float(horizon.buy_per_kwh[later].min() / cop[-1]), 0),
    )


def draws_kw(tank: HotWater, time_grid: TimeGrid) -> Floats:
    """The (steps,) heat that the draw profile takes."""
    edges, zone = np.append(time_grid.seconds, time_grid.end.timestamp()), time_grid.timezone
    drawn_kwh = np.zeros(len(edges))
    for day in _days(time_grid):
        for draw in (draw for draw in tank.draws if WEEKDAYS[day.weekday()] in draw.days):
            start = local_moment(day, draw.start, zone).timestamp()
            end = local_moment(day if draw.end > draw.start else day + DAY, draw.end, zone).timestamp()
            # A window within the hour that the clock skips has no length.
            drawn_kwh += draw.heat_kwh(tank.cold_temp_c) * np.clip((edges - start) / max(end - start, 1), 0, 1)
    return np.maximum(np.diff(drawn_kwh), 0) / time_grid.hours


def _days(time_grid: TimeGrid) -> Iterator[date]:
    first, last = local_day(time_grid.start, time_grid.timezone) - DAY, local_day(time_grid.end, time_grid.timezone)
    return map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))


def _hygiene_steps(tank: HotWater, time_grid: TimeGrid) -> list[int]:
    """The steps that end at the hygiene temperature: the last to end by its time, up to the first after its minutes."""
    steps: list[int] = []
    for day in _days(time_grid):
        if tank.hygiene and WEEKDAYS[day.weekday()] == tank.hygiene.day:
            due = local_moment(day, tank.hygiene.at, time_grid.timezone)
            first = time_grid.index(due) - 1
            over = (due + timedelta(minutes=tank.hygiene.minutes) - time_grid.start) / time_grid.step
            steps += range(max(first, 0), min(ceil(over) if tank.hygiene.minutes else first + 1, len(time_grid)))
    return steps


def _air_temperatures(tank: HotWater, horizon: Horizon) -> tuple[float, ...] | None:
    """The outdoor temperatures with their gaps bridged, if the COP depends on them and any are known."""
    if len(tank.cop) == 1 or horizon.temp_air_c is None or not len(known := np.flatnonzero(horizon.temp_air_c > -99)):
        return None
    bridged = np.interp(np.arange(len(horizon.time_grid)), known, horizon.temp_air_c[known])
    return tuple(bridged.clip(-60, 60).tolist())


def _start(tank: HotWater, horizon: Horizon, cop: float) -> tuple[float, str]:
    """The temperature when the plan begins, and what it rests on.

    A reading is rolled forward on the heater's power and the draw profile. Where the power is unknown there was no
    plan, and the thermostat was in charge.
    """
    device, now = horizon.device(tank.name), horizon.now or horizon.time_grid.start
    reading, before = device.measured("temp_c"), device.time_grid
    if reading is None or reading.seconds < max((now - _OLDEST_READING).timestamp(), before.start.timestamp()):
        planned_c = device.planned("temp_c")
        return (tank.max_temp_c, "assumed") if planned_c is None else (planned_c, "plan")
    temp_c, hottest_c = reading.value, max(tank.max_temp_c, tank.hygiene.temp_c if tank.hygiene else 0)
    shares = np.minimum((before.seconds - reading.seconds) / (60 * before.step_minutes) + 1, 1)
    since = before.part(slice(len(before) - int((shares > 0).sum()), None))
    for share, power_kw, draw_kw in zip(
        shares[shares > 0], device.power_kw[shares > 0], draws_kw(tank, since), strict=True
    ):
        heat = HeatBalance.of(tank, share * before.hours)
        setting_c = tank.max_temp_c if np.isnan(power_kw) else hottest_c
        heated_c = heat.after(temp_c, cop * float(fill_nan(power_kw, tank.power_kw)) - draw_kw)
        temp_c = max(min(heated_c, setting_c), heat.after(temp_c, -draw_kw), tank.cold_temp_c)
    return temp_c, "measured"
