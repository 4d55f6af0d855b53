from datetime import date

import numpy as np
import pytest

from sunplan.core.mixture import mixed_with_zero
from sunplan.core.time_grid import TimeGrid
from sunplan.dispatch.corrected_forecast import corrected_forecast
from sunplan.dispatch.profiles import Profiles
from sunplan.dispatch.scenarios import QuantileForecast, sample_scenarios
from tests.builders import fleet_of, home

GRID = TimeGrid.of_days(fleet_of(home(step_minutes=60)).sites[0], date(2026, 3, 10))
SUN = np.maximum(5 * np.sin((np.arange(24) - 5.5) / 12 * np.pi), 0)
WORKING = SUN[:, None] * [0.8, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.05]


def scenarios(chance_off, now=0, seen=SUN):
    """Each scenario's energy from `now` on, as a share of that of the median working roof."""
    pv = mixed_with_zero(WORKING, np.full(24, chance_off)).T[None]
    forecast = QuantileForecast(GRID, pv, np.ones_like(pv), np.zeros((1, 24), dtype=bool))
    readings = Profiles(np.where(np.arange(24) < now, seen, np.nan)[None], np.ones((1, 24)))
    drawn = sample_scenarios(forecast, GRID.between(GRID.start + now * GRID.step, GRID.end), 20, readings)
    return drawn.pv_scenarios_kw[0].sum(axis=1) / WORKING[now:, 4].sum()


def test_a_roof_that_may_be_off_is_so_for_whole_days():
    days = scenarios(0.78)
    assert (days < 0.06).mean() >= 0.7
    assert (days > 0.9).mean() >= 0.1
    assert days.mean() == pytest.approx(0.22, abs=0.02)


def test_a_morning_with_output_ends_the_doubt_and_one_without_does_not():
    assert scenarios(0.78, 11, 0.8 * SUN).min() > 0.6
    assert scenarios(0.78, 11, 0 * SUN) == pytest.approx(scenarios(0.78, 11, np.nan * SUN))


def test_output_that_stops_during_the_day_may_stay_away():
    stopped = np.where(np.arange(24) < 9, 0.8 * SUN, 0)
    days = scenarios(0, 11, stopped)
    assert (days < 0.06).mean() >= 0.5
    assert days.max() > 0.9
    assert scenarios(0, 10, stopped).min() > 0.3  # an hour may be a restart
    published = corrected_forecast(WORKING.T[None], stopped[None], slice(11, 24), 1, "pv")[0]
    assert published[4].sum() == 0
    assert published[6].sum() > 0.9 * WORKING[11:, 4].sum()
