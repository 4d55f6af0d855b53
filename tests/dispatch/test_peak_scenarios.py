"""The rare days that plans under a peak charge allow for."""

from datetime import UTC, datetime

import numpy as np

from sunplan.core.time_grid import TimeGrid
from sunplan.dispatch.peak_scenarios import with_lasting_clouds

TWO_DAYS = TimeGrid(datetime(2025, 5, 15, tzinfo=UTC), 48, 60, "UTC")
BRIGHT_KW = np.maximum(100 * np.sin((np.arange(48) - 5) / 12 * np.pi), 0)


def scenarios_at(hour, read_kw):
    sunny_kw = np.linspace(0.6, 1, 40)[:, None] * BRIGHT_KW[hour:]
    return sunny_kw, with_lasting_clouds(sunny_kw, BRIGHT_KW, read_kw, TWO_DAYS)


def test_a_dull_morning_lasts_until_the_evening_in_a_fifth_of_the_scenarios():
    sunny_kw, pv_kw = scenarios_at(9, 0.1 * BRIGHT_KW)
    at_noon, tomorrow = 12 - 9, slice(24 - 9, None)
    assert (pv_kw[:, at_noon] <= 0.121 * BRIGHT_KW[12]).sum() == 8
    assert (pv_kw[8:] == sunny_kw[8:]).all() and (pv_kw[:, tomorrow] == sunny_kw[:, tomorrow]).all()


def test_neither_the_night_nor_missing_readings_are_taken_for_clouds():
    assert np.array_equal(*scenarios_at(4, 0 * BRIGHT_KW))
    assert np.array_equal(*scenarios_at(9, np.nan * BRIGHT_KW))
