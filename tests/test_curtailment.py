from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from sunplan.curtailment import curtailed_steps
from sunplan.forecast.model import Models
from sunplan.history.snapshot import SpotPrices
from tests.builders import PV, SPOT_TARIFF
from tests.forecast.histories import DAY, forecast, history_of, roof, steps_on, trained

BATTERY = {"kwh": 8, "charge_kw": 2.5, "discharge_kw": 2.5, "soc_min": 0}


def capped(history, export_kw, battery_kwh=0):
    """The readings of an inverter that fills a lossless battery first, and then keeps to an export limit."""
    pv, load = history.meter["pv_kw"][0], history.meter["load_kw"][0]
    battery, stored = np.zeros(len(pv)), np.zeros(len(pv))
    for step, surplus in enumerate(pv - load):
        battery[step] = np.clip(surplus, -min(2.5, stored[step - 1]), min(2.5, battery_kwh - stored[step - 1]))
        stored[step] = stored[step - 1] + battery[step]
    meter = {"pv_kw": np.minimum(pv, load + battery + export_kw), "load_kw": load}
    meter |= {"battery_kw": battery, "soc": stored / battery_kwh} if battery_kwh else {}
    return replace(history, meter={name: values[None] for name, values in meter.items()})


def only(history, *columns):
    return replace(history, meter={name: history.meter[name] for name in columns})


def pv_kwh(rows):
    return rows.filter(target="pv")["mean_kw"].sum()


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize(("export_kw", "battery_kwh"), [(0, 0), (0, 8), (1.5, 0)])
def test_a_limit_is_found_whether_or_not_the_fleet_file_states_it(export_kw, battery_kwh, is_stated):
    free = history_of(roof(grid={"export_kw": export_kw if is_stated else None}, battery=BATTERY))
    held = capped(free, export_kw, battery_kwh)
    found, truly = curtailed_steps(held), held.meter["pv_kw"] < free.meter["pv_kw"] - 0.1
    assert found[truly].mean() > 0.97
    assert found.sum() < 1.5 * truly.sum()


def test_a_limit_that_is_held_loosely_is_found_too():
    free = history_of(roof(grid={"export_kw": 0}))
    held = capped(free, np.random.default_rng(0).normal(-0.03, 0.03, len(free.time_grid)))
    assert curtailed_steps(held)[held.meter["pv_kw"] < free.meter["pv_kw"] - 0.1].mean() > 0.97


def test_a_battery_that_takes_the_surplus_an_inverter_limit_and_free_export_are_not_curtailment():
    small = history_of(roof(pv={"arrays": [{"kwp": 1.5}]}, grid={"export_kw": 0}, battery=BATTERY | {"kwh": 500}))
    held = capped(small, 0, 500)
    assert curtailed_steps(held)[np.abs(held.meter["battery_kw"]) > 0.05].mean() < 0.02
    clipped = history_of(roof(pv=PV | {"inverter_kw": 3}))
    assert not curtailed_steps(clipped).any()
    assert not curtailed_steps(replace(clipped, meter=clipped.meter | {"load_kw": 0 * clipped.meter["load_kw"]})).any()
    assert not curtailed_steps(history_of(roof())).any()


@pytest.mark.parametrize(
    ("export_kw", "battery_kwh", "columns"),
    [(0, 0, ["load_kw"]), (0, 8, ["load_kw", "battery_kw", "soc"]), (0, 8, ["load_kw"]), (1, 0, [])],
)
def test_the_forecast_is_what_the_roof_could_give(export_kw, battery_kwh, columns):
    free = history_of(roof(grid={"export_kw": export_kw}, battery=BATTERY))
    held = only(capped(free, export_kw, battery_kwh), "pv_kw", *columns)
    unlimited = only(history_of(roof()), "pv_kw")
    days = [DAY - timedelta(days) for days in range(5)]

    def forecasts(history):
        models = trained(history, days[-1], name="linear")
        return pl.concat(forecast(history, models, day) for day in days).filter(target="pv")

    rows = forecasts(held)
    assert np.nansum(held.meter["pv_kw"]) < 0.7 * np.nansum(free.meter["pv_kw"])
    # Without a battery no bright step is ever read, and the forecast rests on the nameplate.
    assert pv_kwh(rows) == pytest.approx(pv_kwh(forecasts(unlimited)), rel=0.12 if battery_kwh else 0.25)
    assert rows["fallback"][12].startswith("curtailed readings")


def test_lower_bounds_raise_a_nameplate_that_is_too_small():
    free = history_of(
        roof(pv={"arrays": [{"kwp": 2, "tilt": 30, "azimuth": 180}]}, grid={"export_kw": 3}), truth=[roof()]
    )
    assert pv_kwh(forecast(capped(free, 3), Models())) == pytest.approx(
        pv_kwh(forecast(history_of(roof()), Models())), rel=0.15
    )


def test_pv_that_was_switched_off_at_a_negative_price_is_no_outage():
    free = history_of(roof(pv=PV | {"curtailable": True}, tariff=SPOT_TARIFF))
    price, yesterday = np.full(len(free.time_grid), 50.0), steps_on(free, DAY.replace(day=18), DAY.replace(day=19))
    price[yesterday] = -400
    spot = {("DE-LU", "EUR"): SpotPrices(price, np.zeros(len(price), dtype=int))}
    held = replace(free, meter=free.meter | {"pv_kw": free.meter["pv_kw"] * (price > 0)}, spot=spot)
    assert pv_kwh(forecast(held, Models())) == pytest.approx(pv_kwh(forecast(free, Models())), rel=0.05)
