from dataclasses import replace
from datetime import timedelta

import numpy as np

from sunplan.history.snapshot import SpotPrices
from tests.builders import PV, SPOT_TARIFF
from tests.forecast.histories import (
    DAY,
    history_of,
    roof,
    steps_on,
    training_data_of,
    with_meter,
)


def test_faults_are_masked_and_counted():
    excluded = {"from": DAY - timedelta(30), "to": DAY - timedelta(29), "target": "load"}
    history = history_of(roof(exclude=[excluded]))
    dead, stuck = (steps_on(history, DAY - timedelta(days)) for days in (20, 10))

    def spoil(meter):
        meter["pv_kw"][0, dead], meter["load_kw"][0, stuck], meter["load_kw"][0, 300] = 0, 0.7, 5e6

    training_data = training_data_of(with_meter(history, spoil))
    assert +training_data.masked["load"] == {"excluded": 48, "flatline": 24, "outlier": 1}
    assert +training_data.masked["pv"] == {"outage": 24}
    assert np.datetime64(DAY - timedelta(20)) not in training_data.datasets["pv"].day
    assert len(training_data.datasets["load"]) == len(training_data_of(history_of(roof())).datasets["load"]) - 73


def test_curtailed_steps_are_masked_but_clipped_ones_are_not():
    clipped = history_of(roof(pv=PV | {"inverter_kw": 3}))
    assert (clipped.meter["pv_kw"] == 3).sum() > 50
    assert not +training_data_of(clipped).masked["pv"]
    free = history_of(roof(pv=PV | {"curtailable": True}, grid={"export_kw": 2}, tariff=SPOT_TARIFF))
    price = np.where(free.time_grid.days == np.datetime64(DAY - timedelta(9)), -20.0, 50.0)
    limit = free.meter["load_kw"] + np.where(price < 0, 0, 2)
    held = with_meter(free, lambda meter: np.minimum(meter["pv_kw"], limit, out=meter["pv_kw"]))
    held = replace(held, spot={("DE-LU", "EUR"): SpotPrices(price, np.zeros(len(price), dtype=int))})
    truly = (free.meter["pv_kw"] > limit)[:, : 39 * 24 + 14].sum()
    assert truly <= training_data_of(held).masked["pv"]["curtailed"] < 1.2 * truly


def test_curtailment_is_judged_at_the_tariffs_own_selling_price():
    """At 10 SEK a euro, -20 EUR/MWh outweighs a premium of 0.05 SEK/kWh."""
    sell = {"spot_zone": "DE-LU", "add_per_kwh": 0.05}
    tariff = SPOT_TARIFF | {"currency": "SEK", "exchange_rates": {"EUR": 10}, "sell": sell}
    free = history_of(roof(pv=PV | {"curtailable": True}, tariff=tariff))
    price = np.where(free.time_grid.days == np.datetime64(DAY - timedelta(9)), -20.0, 50.0)
    limit = np.where(price < 0, free.meter["load_kw"], np.inf)
    held = with_meter(free, lambda meter: np.minimum(meter["pv_kw"], limit, out=meter["pv_kw"]))
    held = replace(held, spot={("DE-LU", "EUR"): SpotPrices(price, np.zeros(len(price), dtype=int))})
    assert training_data_of(held).masked["pv"]["curtailed"] >= (free.meter["pv_kw"] > limit).sum() > 0
