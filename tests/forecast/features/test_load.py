from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from sunplan.forecast.model import Models
from tests.forecast.histories import (
    DAY,
    forecast,
    history_of,
    roof,
    steps_on,
    trained,
    with_meter,
)


def test_a_public_holiday_is_forecast_like_a_weekend():
    ascension = DAY + timedelta(9)
    history = history_of(roof(country="DE"), day=ascension, days=70)
    closed = np.isin(
        history.time_grid.days, np.array(["2025-04-18", "2025-04-21", "2025-05-01"], dtype="datetime64[D]")
    )
    office = np.where(closed | (history.time_grid.weekday >= 5), 1.0, 5.0) + 0.3 * history.meter["load_kw"]
    history = replace(history, meter={"load_kw": office})
    models = trained(history, ascension - timedelta(1))
    wednesday, holiday = (forecast(history, models, ascension - timedelta(n)).filter(target="load") for n in (1, 0))
    assert holiday["q50_kw"].mean() < 2 < 4.5 < wednesday["q50_kw"].mean()


@pytest.fixture(scope="module")
def home():
    history = history_of(roof(), days=60)
    return replace(history, meter={"load_kw": history.meter["load_kw"]})


@pytest.fixture(scope="module", params=["network", "xgboost", None])
def models(home, request):
    return trained(home, DAY - timedelta(20), name=request.param) if request.param else Models()


@pytest.fixture(scope="module")
def network(home):
    return trained(home, DAY - timedelta(20), name="network")


def kwh(history, models, column="mean_kw", day=DAY):
    return forecast(history, models, day).filter(pl.col("target") != "pv")[column].sum()


def with_charge(history, *starts, meter="load_kw"):
    """11 kW for six hours from each of `starts`, which count the hours before the forecast day."""

    def charge(meters):
        for hours in starts:
            first = steps_on(history, DAY).start - hours
            meters[meter][:, first : first + 6] += 11

    return with_meter(history, charge)


def with_absence(history, first, last):
    """Only the base load from `first` to `last` days before the forecast day."""

    def leave(meter):
        away = meter["load_kw"][:, steps_on(history, DAY - timedelta(first), DAY - timedelta(last))]
        away[:] = np.quantile(meter["load_kw"], 0.05) * (1 + 0.1 * np.sin(np.arange(away.shape[1])))

    return with_meter(history, leave)


@pytest.mark.parametrize("hours_before", [16, 27, 47, 7 * 24 - 10])
def test_a_one_off_load_does_not_inflate_the_forecast(home, models, hours_before):
    for column in ("mean_kw", "q90_kw"):
        usual = kwh(home, models, column)
        assert kwh(with_charge(home, hours_before), models, column) == pytest.approx(usual, rel=0.1)


def test_a_one_off_load_does_not_inflate_the_forecast_of_net_load():
    history = history_of(roof())
    net_kw = history.meter["load_kw"] - history.meter["pv_kw"]
    history = replace(history, meter={"import_kw": np.maximum(net_kw, 0), "export_kw": np.maximum(-net_kw, 0)})
    models = trained(history, DAY - timedelta(5), name="network")
    assert kwh(with_charge(history, 47, meter="import_kw"), models) == pytest.approx(kwh(history, models), abs=1.5)


def test_a_load_that_comes_every_week_is_expected(home, network):
    weekly = with_charge(home, *(week * 168 - 1 for week in (1, 2, 3, 4)))
    assert kwh(weekly, network, "q90_kw") > kwh(home, network, "q90_kw") + 40


def test_an_empty_home_is_forecast_as_empty_with_a_band_that_allows_for_the_return(home, network):
    away, usual = with_absence(home, 3, 0), kwh(home, network, "q50_kw")
    actual = away.meter["load_kw"][:, steps_on(home, DAY)].sum()
    assert kwh(away, network, "q50_kw") < actual + 0.25 * (usual - actual)
    assert kwh(away, network, "q90_kw") > 0.9 * usual


@pytest.mark.parametrize("days_away", [4, 14, 21])
def test_an_absence_does_not_linger(home, network, days_away):
    back = with_absence(home, days_away + 2, 3)
    assert kwh(back, network) == pytest.approx(kwh(home, network), rel=0.12)


def office_of(history, closed):
    hour = history.time_grid.minute_of_day // 60
    working = ~closed & (history.time_grid.weekday < 5) & (hour >= 7) & (hour < 17)
    return replace(history, meter={"load_kw": np.where(working, 10.0, 1.0) + 0.2 * history.meter["load_kw"]})


def test_an_office_that_was_closed_on_friday_may_stay_closed_on_monday(home):
    monday, days = DAY - timedelta(1), home.time_grid.days
    open_office, closed = (office_of(home, days >= np.datetime64(monday + timedelta(n))) for n in (9, -3))
    models = trained(open_office, monday - timedelta(7), name="network")
    assert kwh(closed, models, "q25_kw", monday) < 40 < 100 < kwh(closed, models, "q90_kw", monday)
    assert kwh(open_office, models, "q10_kw", monday) > 100


def test_a_shop_that_opens_on_saturdays_and_closes_on_mondays(home):
    hour = home.time_grid.minute_of_day // 60
    selling = np.isin(home.time_grid.weekday, [1, 2, 3, 4, 5]) & (hour >= 8) & (hour < 18)
    shop = replace(home, meter={"load_kw": np.where(selling, 10.0, 1.0) + 0.2 * home.meter["load_kw"]})
    models = trained(shop, DAY - timedelta(7), name="network")
    saturday_to_tuesday = [kwh(shop, models, day=DAY - timedelta(n)) for n in (3, 2, 1, 0)]
    assert saturday_to_tuesday == pytest.approx([118, 28, 28, 118], abs=6)


def test_an_office_may_close_for_a_bridge_day_and_is_back_on_monday():
    friday = DAY + timedelta(10)  # after Ascension Day
    history = history_of(roof(country="DE"), day=friday + timedelta(3))
    office = office_of(history, np.isin(history.time_grid.days, np.array(["2025-05-29", friday], "datetime64[D]")))
    models = trained(office, friday - timedelta(7), name="network")
    assert kwh(office, models, "q25_kw", friday) < 40 < 100 < kwh(office, models, "q75_kw", friday)
    assert kwh(office, models, "q25_kw", friday + timedelta(3)) > 100


@pytest.mark.parametrize("change", [date(2025, 3, 30), date(2025, 10, 26)])
def test_a_timer_that_ignores_the_change_of_clock_is_followed(change):
    day = change + timedelta(4)
    history = history_of(roof(), day=day, days=30)
    heating = history.time_grid.seconds // 3600 % 24 == 3
    history = replace(history, meter={"load_kw": history.meter["load_kw"] + 4 * heating})
    median = forecast(history, Models(), day).filter(target="load")["q50_kw"].to_numpy()
    assert (median[:8] > 3).tolist() == heating[steps_on(history, day)][:8].tolist()
