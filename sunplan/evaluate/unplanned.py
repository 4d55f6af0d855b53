"""When metered flexible loads would have taken their energy without a plan. Savings are measured against that."""

import numpy as np

from sunplan.core.arrays import Floats, fill_nan, reindex
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.evaluate.devices import ReplayedDevices
from sunplan.history.devices import DeviceHistory
from sunplan.history.snapshot import History
from sunplan.schemas.fleet import Site


def unplanned_shift_kw(history: History, row: int, time_grid: TimeGrid) -> Floats | None:
    """By how much a site's load in each step would have been higher if its metered devices had run without a plan.

    Each takes the energy that was metered: a car in each stay, and the others on each day. None if none is metered.
    """
    site, whole = history.sites[row], history.time_grid
    names = {name: key for config in site.configs for key, name, _ in config.devices_under()}
    histories, shifts = history.devices.get(site.id, {}), []
    for name, key in names.items():
        own = histories.get(name, DeviceHistory())
        metered_kw = own.metered_kw(whole)
        if len(names) == 1 and "deferrable_kw" in history.meter:
            metered_kw = fill_nan(metered_kw, history.meter["deferrable_kw"][row])
        if np.isnan(metered_kw).all():
            continue
        if key == "cars":
            power_kw = max(car.power_kw for config in site.configs for car in config.cars if car.name == name)
            shifts.append(reindex(_car_shift_kw(own, np.nan_to_num(metered_kw), power_kw, whole), whole, time_grid))
        else:
            shifts.append(_daily_shift_kw(site, name, np.nan_to_num(reindex(metered_kw, whole, time_grid)), time_grid))
    return np.nansum(shifts, axis=0) if shifts else None


def _car_shift_kw(history: DeviceHistory, metered_kw: Floats, power_kw: float, time_grid: TimeGrid) -> Floats:
    shift_kw, left_kw, starts = np.zeros(len(time_grid)), metered_kw.copy(), time_grid.seconds
    for arrival, departure in zip(history.stays.arrival, history.stays.departure, strict=True):
        ends = np.minimum(starts + 60 * time_grid.step_minutes, departure)
        shares = np.maximum(ends - np.maximum(starts, arrival), 0) / (60 * time_grid.step_minutes)
        taken_kw = left_kw * (shares > 0)
        offered_kw = np.maximum(power_kw * shares, taken_kw)
        shift_kw += np.diff(np.minimum(np.cumsum(offered_kw), taken_kw.sum()), prepend=0) - taken_kw
        left_kw -= taken_kw
    return shift_kw


def _daily_shift_kw(site: Site, name: str, metered_kw: Floats, time_grid: TimeGrid) -> Floats:
    shift_kw = np.zeros(len(time_grid))
    for day in np.unique(time_grid.days[metered_kw > 0]).tolist():
        today, around = TimeGrid.of_days(site, day), TimeGrid.of_days(site, day - DAY, day + DAY)
        steps = len(around)
        devices = ReplayedDevices(site, around, {}, np.zeros(steps), np.ones(steps, bool), None)
        unplanned_kw, span = devices.unplanned_kw.get(name, np.zeros(steps))[around.span(today)], time_grid.span(today)
        if unplanned_kw.any():
            shift_kw[span] = unplanned_kw * metered_kw[span].sum() / unplanned_kw.sum() - metered_kw[span]
    return shift_kw
