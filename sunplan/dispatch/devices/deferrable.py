"""The deferrable load: some energy within a window, perhaps with a least power, a least run or one run."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime
from functools import cached_property
from math import ceil, floor

import numpy as np

from sunplan.core.arrays import Floats, fill_nan
from sunplan.core.linear_programme import Indices, LinearProgramme
from sunplan.core.time_grid import DAY, TimeGrid, local_day, local_moment
from sunplan.dispatch.devices.base import FlexibleLoad, Horizon
from sunplan.dispatch.limits import Breach, at_step, find_breach, whole_steps_kwh
from sunplan.dispatch.network import Network, Penalty
from sunplan.schemas.base import WEEKDAYS
from sunplan.schemas.devices import Deferrable, Running
from sunplan.schemas.problem import DeferrableLoad

_ROUNDING = 1e-6
_STANDBY = 0.1  # the share of its least power below which a metered load counts as off


class DeferrableDevice(FlexibleLoad):
    """One window of a deferrable load. A load that runs every day is one of these for each day."""

    key = "deferrable"
    settings: DeferrableLoad

    def add_to(self, network: Network) -> Mapping[str, Indices]:
        load, (most_kw, committed_kw) = self.settings, np.zeros((2, self.problem.steps))
        most_kw[load.window] = load.power_kw if self._energy_kwh else 0
        committed_kw[: self._committed_steps] = load.least_kw
        power_kw = network.add_load(most_kw, committed_kw)
        needed = self._energy_kwh / self.problem.hours
        total = network.programme.rows((1,), needed, needed)
        network.programme.add_terms(total, power_kw[load.window])
        network.add_slack(total, 1, Penalty.FLEXIBLE_LOAD)
        left_kwh = self._energy_kwh - committed_kw.sum() * self.problem.hours
        on = network.add_switch(power_kw, load.least_kw, left_kwh)
        if load.has_runs and len(on):
            self._add_runs(network.programme, on, floor(left_kwh / (load.least_kw * self.problem.hours) + _ROUNDING))
        return {"power_kw": power_kw}

    def _add_runs(self, programme: LinearProgramme, on: Indices, most_steps: int) -> None:
        """The rows of Rajan and Takriti (2005) for a least run, on the count of the starts up to each step."""
        load, run, steps = self.settings, self._run_steps, len(on)
        was_on = np.zeros(steps)
        was_on[0] = load.running_minutes > 0
        starts = programme.variables((steps,), high=1 - was_on[0] if load.unbroken else steps)
        counted = programme.rows((steps,), low=-was_on)  # a start wherever it comes on
        never_fewer = programme.rows((steps - 1,), low=0, high=np.where(np.arange(1, steps) > steps - run, 0, np.inf))
        stays_on = programme.rows((steps,), low=0)  # on if it started within the last `run` steps
        for rows, variables, weight in (
            *((counted, starts, 1), (counted[1:], starts[:-1], -1), (counted, on, -1), (counted[1:], on[:-1], 1)),
            *((never_fewer, starts[1:], 1), (never_fewer, starts[:-1], -1)),
            *((stays_on, on, 1), (stays_on, starts, -1), (stays_on[run:], starts[:-run], 1)),
        ):
            programme.add_terms(rows, variables, weight)
        if run > steps:
            programme.add_terms(programme.rows((1,), high=0), starts[:1])
        if 0 < most_steps < steps:  # off unless it started lately, which excludes no real plan but shortens the search
            has_stopped = programme.rows((steps - most_steps,), high=0)
            programme.add_terms(has_stopped, on[most_steps:])
            programme.add_terms(has_stopped, starts[most_steps:], -1)
            programme.add_terms(has_stopped, starts[:-most_steps], 1)

    def simulate(self, ordered_kw: Floats) -> Mapping[str, Floats]:
        load, power_kw = self.settings, np.zeros(self.problem.steps)
        offered_kw = ordered_kw[load.window] * (ordered_kw[load.window] > load.least_kw - _ROUNDING)
        if load.has_runs:
            offered_kw = self._in_runs(offered_kw)
        power_kw[load.window] = _until_done(offered_kw, load.power_kw, self._energy_kwh, self.problem.hours)
        return {"power_kw": power_kw}

    def _in_runs(self, ordered_kw: Floats) -> Floats:
        """The power of a load that finishes each run whatever it is told, and has only one if that is unbroken."""
        load, power_kw = self.settings, np.zeros(len(ordered_kw))
        is_on = has_run = load.running_minutes > 0
        steps_left = self._committed_steps
        for step, ordered in enumerate(ordered_kw.tolist()):
            if ordered and not is_on and not (load.unbroken and has_run):
                steps_left = self._run_steps
            is_on = steps_left > 0 or (is_on and ordered > 0)
            power_kw[step] = max(ordered, load.least_kw) * is_on
            has_run, steps_left = has_run or is_on, steps_left - 1
        return power_kw

    def unplanned_kw(self) -> Floats:
        load, hours = self.settings, self.problem.hours
        steps = max(_steps(self._energy_kwh / load.power_kw, hours), self._committed_steps or self._run_steps)
        even_kw = max(self._energy_kwh / (steps * hours), load.least_kw)  # which leaves no rest below the least power
        return self.simulate(np.full(self.problem.steps, even_kw if load.least_kw else load.power_kw))["power_kw"]

    def breaches(self, power_kw: Floats) -> Iterator[Breach]:
        load, problem = self.settings, self.problem
        due = problem.steps - 1 if load.last_step is None else load.last_step
        unmet_kwh = load.energy_kwh - power_kw.sum() * problem.hours
        return find_breach(problem, self.key, at_step(problem, due, unmet_kwh), "kWh", load.name)

    @cached_property
    def _run_steps(self) -> int:
        """The fewest steps of a run that begins in the problem."""
        return max(self._steps_to_finish(0), 1)

    @cached_property
    def _committed_steps(self) -> int:
        """The steps that are left of a run that has begun."""
        load = self.settings
        is_running = load.running_minutes and load.energy_kwh
        return min(self._steps_to_finish(load.running_minutes), self._window_steps) if is_running else 0

    @cached_property
    def _energy_kwh(self) -> float:
        """Its need, rounded up to what it can take in whole steps and runs."""
        load = self.settings
        steps = self._committed_steps if load.running_minutes else self._run_steps
        return whole_steps_kwh(load.energy_kwh, load.least_kw, load.power_kw, self.problem.hours, steps)

    @property
    def _window_steps(self) -> int:
        return len(range(self.problem.steps)[self.settings.window])

    def _steps_to_finish(self, running_minutes: float) -> int:
        load, hours = self.settings, self.problem.hours
        all_at_once = min(_steps(load.energy_kwh / load.power_kw, hours), self._window_steps) if load.unbroken else 0
        return max(_steps((load.min_run_minutes - running_minutes) / 60, hours), all_at_once)

    @classmethod
    def for_horizon(cls, settings: tuple[Deferrable, ...], horizon: Horizon) -> tuple[DeferrableLoad, ...]:
        """What each daily window that touches the horizon still needs within it."""
        time_grid, steps, windows = horizon.time_grid, len(horizon.time_grid), []
        day, names = len(horizon.earlier_kw), {load.name for load in settings}
        others_kw = [state.power_kw[-day:] for name, state in horizon.devices.items() if name not in names]
        unclaimed_kw = np.maximum(horizon.earlier_kw - np.nansum([np.zeros(day), *others_kw], axis=0), 0)
        for load in settings:
            for opens, closes in _daily_windows(load, time_grid):
                first, end = -((time_grid.start - opens) // time_grid.step), time_grid.index(closes)
                if end <= 0 or first >= steps:
                    continue
                window = DeferrableLoad(
                    **load.model_dump(include={"name", *Running.model_fields}),
                    energy_kwh=_whole_need_kwh(load, time_grid.hours),
                    first_step=max(first, 0),
                    last_step=max(min(end, steps) - 1, first),
                )
                if first < 0:  # without a meter of its own, it takes from the shared one what it could have used
                    taken_kw = fill_nan(horizon.device(load.name).metered_kw[first:], unclaimed_kw[first:])
                    used_kw = _until_done(taken_kw, load.power_kw, window.energy_kwh, time_grid.hours)
                    unclaimed_kw[first:] -= used_kw
                    window = _after(window, used_kw, time_grid.hours)
                if end > steps:
                    window = _within_horizon(window, horizon.buy_per_kwh[window.first_step : end], time_grid)
                windows.append(window)
        return tuple(windows)


def _steps(duration_hours: float, hours: float) -> int:
    return ceil(duration_hours / hours - _ROUNDING)


def _whole_need_kwh(load: Deferrable, hours: float) -> float:
    run_steps = _steps(load.min_run_minutes / 60, hours)
    return whole_steps_kwh(load.energy_kwh, load.least_kw, load.power_kw, hours, run_steps)


def _until_done(offered_kw: Floats, most_kw: float, energy_kwh: float, hours: float) -> Floats:
    """The power that a load takes of what it is offered: no more than its limit, and none once it has its energy."""
    taken_kwh = np.minimum(np.cumsum(np.clip(offered_kw, 0, most_kw)) * hours, energy_kwh)
    return np.diff(taken_kwh, prepend=0) / hours


def _after(load: DeferrableLoad, used_kw: Floats, hours: float) -> DeferrableLoad:
    """What is left of a window in whose first steps the load took `used_kw`.

    A real load takes a little more or less than stated. So a rest of less than half of what it would have to take, a
    step or a new run, counts as done.
    """
    needed_kwh = max(load.energy_kwh - used_kw.sum() * hours, 0)
    running_steps = int(np.cumprod(used_kw[::-1] > _STANDBY * load.least_kw).sum()) if load.has_runs else 0
    smallest_kwh = load.least_kw * hours
    if not running_steps:
        smallest_kwh = max(smallest_kwh, load.least_kw * load.min_run_minutes / 60, load.energy_kwh * load.unbroken)
    if needed_kwh < smallest_kwh / 2:
        needed_kwh = 0
    elif load.least_kw == load.power_kw:
        needed_kwh = round(needed_kwh / (load.power_kw * hours)) * load.power_kw * hours
    return load.model_copy(update={"energy_kwh": needed_kwh, "running_minutes": running_steps * hours * 60})


def _within_horizon(load: DeferrableLoad, price: Floats, time_grid: TimeGrid) -> DeferrableLoad:
    """The part of a window that falls to the horizon, if the whole is filled at the prices of all its steps."""
    steps, step_kwh = len(time_grid) - load.first_step, load.power_kw * time_grid.hours
    if not load.has_runs or not load.energy_kwh:  # cheapest step first
        rank = price.argsort(kind="stable").argsort()
        energy_kwh = float(np.clip(load.energy_kwh - rank[:steps] * step_kwh, 0, step_kwh).sum())
        return load.model_copy(update={"energy_kwh": energy_kwh})
    run_hours = max(load.energy_kwh / load.power_kw, (load.min_run_minutes - load.running_minutes) / 60)
    run = min(max(_steps(run_hours, time_grid.hours), 1), len(price))
    start = 0 if load.running_minutes else int(np.convolve(price, np.ones(run), "valid").round(9).argmin())
    if start + run <= steps:
        return load
    if start >= steps:
        return load.model_copy(update={"energy_kwh": 0.0})
    begun = {"first_step": load.first_step + start, "energy_kwh": load.energy_kwh * (steps - start) / run}
    minutes = load.running_minutes + (steps - start) * time_grid.step_minutes
    return load.model_copy(update=begun | {"min_run_minutes": minutes, "min_power_kw": load.least_kw})


def _daily_windows(load: Deferrable, time_grid: TimeGrid) -> Iterator[tuple[datetime, datetime]]:
    zone = time_grid.timezone
    first, last = local_day(time_grid.start, zone) - DAY, local_day(time_grid.end, zone)
    for day in map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1)):
        if WEEKDAYS[day.weekday()] in load.days:
            closing_day = day if load.end > load.start else day + DAY
            yield local_moment(day, load.start, zone), local_moment(closing_day, load.end, zone)
