from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.stats import uniform

from sunplan.core.mixture import mixed_with_zero
from sunplan.forecast.quantiles import LEVELS
from tests.forecast.histories import forecast, history_of, roof, steps_on, trained, with_meter

DAY = date(2025, 2, 20)


@pytest.fixture(scope="module")
def history():
    history = history_of(roof(), day=DAY, days=70)
    values = {name: column for name, column in history.weather.values.items() if name != "precip_mm"}
    return replace(history, weather=replace(history.weather, values=values))


@pytest.fixture(scope="module")
def models(history):
    return trained(history, DAY - timedelta(35), name="linear")


@pytest.fixture(scope="module")
def working(history, models):
    return day_of(history, models)


def day_of(history, models):
    rows = forecast(history, models, DAY).filter(target="pv")
    return {name: rows[f"{name}_kw"].sum() for name in ("mean", "q10", "q50", "q90", "q95")} | {
        "note": rows["fallback"][12]
    }


def dimmed(history, days, share=0.0, until=None):
    steps = slice(steps_on(history, DAY - timedelta(days)).start, until)
    return with_meter(history, lambda meter: meter["pv_kw"][0, steps].__imul__(share))


def with_weather(history, **columns):
    """Each column is a value, or a function of the days from the start of `DAY`."""
    days = (history.weather.steps - steps_on(history, DAY).start) / 24
    values = {name: (value(days) if callable(value) else value) + 0 * days for name, value in columns.items()}
    return replace(history, weather=replace(history.weather, values=history.weather.values | values))


@pytest.mark.parametrize(("days", "share"), [(3, 0), (7, 0), (7, 0.02), (13, 0)])
def test_output_that_has_gone_may_stay_away_or_come_back(history, models, working, days, share):
    off = day_of(dimmed(history, days, share), models)
    assert off["q10"] == off["q50"] == 0
    assert off["q90"] > 0.75 * working["q50"]
    assert 0.1 < off["mean"] / working["mean"] < 0.45
    assert off["note"] == f"may stay off: no output since {DAY - timedelta(days)}, snow or a fault"


@pytest.mark.parametrize("share", [0, 0.02])
def test_a_month_without_output_does_not_shrink_the_site(history, models, working, share):
    off = day_of(dimmed(history, 33, share), models)
    assert off["q50"] == 0
    assert off["q95"] > 0.7 * working["q50"]


def test_a_first_day_without_output_is_likelier_to_end_than_to_last(history, models):
    off, unread = (day_of(dimmed(history, 1, share), models) for share in (0, np.nan))
    assert 0.5 < off["mean"] / unread["mean"] < 0.8


def test_an_outage_that_has_ended_leaves_no_trace(history, models, working):
    back = day_of(dimmed(history, 8, until=steps_on(history, DAY - timedelta(1)).start + 11), models)
    assert back["note"] is None
    assert back["q50"] == pytest.approx(working["q50"], rel=0.2)


def test_daily_shade_and_a_dark_day_are_no_outage(history, models):
    shaded = with_meter(history, lambda meter: meter["pv_kw"][0].__imul__(history.time_grid.minute_of_day < 660))
    assert day_of(shaded, models)["note"] is None
    assert day_of(dimmed(history, 1, 0.15), models)["note"] is None


@pytest.mark.parametrize(
    "snow",
    [
        {"snowfall_cm": lambda days: 1.0 * ((days > -0.3) & (days < 0.2))},
        {"precip_mm": lambda days: 1.5 * ((days > -0.3) & (days < 0.2))},
        {"snow_depth_m": lambda days: np.interp(days, [-0.3, 0.2], [0, 0.12])},
    ],
)
def test_snow_that_is_forecast_covers_a_working_roof_in_a_frost(history, models, working, snow):
    cold = day_of(with_weather(history, temp_air_c=-12, **snow), models)
    assert cold["q50"] == 0
    assert cold["q90"] > 0.8 * working["q50"]
    assert cold["note"] == "may be off: snow is forecast"


def test_a_thaw_makes_the_return_likelier_and_snow_that_has_slid_off_is_forgotten(history, models, working):
    def after_snow(readings, air_c):
        snowfall = lambda days: 1.0 * ((days > -3.5) & (days < -3))  # noqa: E731
        return day_of(with_weather(readings, snowfall_cm=snowfall, temp_air_c=air_c), models)

    frost, thaw = (after_snow(dimmed(history, 3), lambda days, c=c: np.where(days < -0.4, -12, c)) for c in (-12, 9))
    assert frost["q50"] == 0
    assert frost["note"].endswith(", snow")
    assert thaw["q10"] < 0.2 * working["q50"]
    assert thaw["q50"] > 0.5 * working["q50"]
    assert after_snow(history, -12)["note"] is None


def test_the_mixture_has_the_quantiles_of_its_distribution():
    even = np.array([[5, *uniform.ppf(LEVELS, 0, 10)]] * 2)
    mixed = mixed_with_zero(even, np.array([0, 0.4]))
    assert mixed[0] == pytest.approx(even[0])
    assert mixed[1] == pytest.approx([3, *np.maximum(10 * (LEVELS - 0.4) / 0.6, 0)])
