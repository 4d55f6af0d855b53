from datetime import date

import numpy as np
import pytest

from sunplan.forecast.features.orientation import estimate_orientations
from tests.forecast.histories import (
    history_of,
    roof,
    trained,
    with_meter,
)


@pytest.mark.parametrize(("latitude", "tilt", "azimuth"), [(48, 40, 120), (-34, 35, 320)])
def test_missing_angles_are_estimated(latitude, tilt, azimuth):
    true = roof(latitude=latitude, pv={"arrays": [{"kwp": 6, "tilt": tilt, "azimuth": azimuth}]})
    history = history_of(true | {"pv": {"arrays": [{"kwp": 4}]}}, truth=[true], days=60)
    assert trained(history, name="physical").orientations["a"] == pytest.approx((tilt, azimuth), abs=15)


def estimate(history):
    return estimate_orientations(history.as_of(history.time_grid.end)).get("a")


def test_rows_that_shade_each_other_and_a_winter_give_no_estimate():
    bare = roof(pv={"arrays": [{"kwp": 6}]})
    # Rows that fill the ground catch what a flat array would.
    assert estimate(history_of(bare, truth=[roof(pv={"arrays": [{"kwp": 6, "tilt": 3, "azimuth": 180}]})])) is None
    assert estimate(history_of(bare, truth=[roof()], day=date(2025, 1, 20), days=60)) is None


def test_a_stated_angle_is_kept_and_dirt_that_builds_up_does_not_pass_for_a_tilt():
    history = history_of(roof(pv={"arrays": [{"kwp": 6, "azimuth": 180}]}), truth=[roof()], days=80)
    dirty = with_meter(history, lambda meter: meter["pv_kw"].__imul__(np.linspace(1, 0.7, len(history.time_grid))))
    assert estimate(history) == pytest.approx((30, 180), abs=10)
    assert estimate(dirty) is None
