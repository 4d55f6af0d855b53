"""Flexible loads in backtests and savings."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from sunplan.core.time_grid import TimeGrid
from sunplan.evaluate.savings import PLAN_COLUMNS, settle
from sunplan.evaluate.unplanned import unplanned_shift_kw
from sunplan.history.devices import DeviceHistory, Stays
from tests.builders import BATTERY, home
from tests.dispatch.shards import DAY, history_of
from tests.dispatch.test_cars import NIGHTS, at
from tests.evaluate.test_strategies import replayed, results_of

FIRST = DAY - timedelta(days=1)
PUMP = {"name": "pump", "energy_kwh": 4, "power_kw": 2, "from": "00:00", "to": "05:00"}


def with_car(*stays, car=None, meter=None, **keys):
    """A home whose car stays between hours that count from DAY's midnight."""
    site = home(step_minutes=60, cars=[{"power_kw": 7} | (car or {})], **{"tariff": NIGHTS, "battery": None} | keys)
    own = Stays.of(*np.array([(at(start).timestamp(), at(end).timestamp(), kwh) for start, end, kwh in stays]).T)
    return replace(
        history_of(site, pv_kw=0.0, **{"load_kw": 0.0} | (meter or {})),
        devices={"home": {"car": DeviceHistory(stays=own)}},
    )


def fleet_results(steps, *columns):
    rows = results_of(steps)["results"].filter(pl.col("site_id").is_null()).select("strategy", *columns).rows()
    return {name: pytest.approx(values) for name, *values in rows}


def test_each_strategy_pays_for_the_car_as_worked_out_by_hand():
    history = with_car((-5.5, 7, 14), (12.5, 13, 9))  # the second can get 3.5 kWh
    steps = replayed(history, ["none", "perfect", "self-consumption", "night-timer", "mpc"], FIRST)
    assert steps["none"]["car_kw"][18:22].to_list() == [3.5, 7, 3.5, 0]
    assert fleet_results(steps, "bill", "car_missing_kwh") == {
        **dict.fromkeys(("none", "self-consumption"), (17.5 * 0.3, 0)),
        **dict.fromkeys(("perfect", "mpc"), (14 * 0.1 + 3.5 * 0.3, 0)),
        "night-timer": (14 * 0.3, 3.5),
    }


def test_a_learned_departure_is_missed_when_the_car_leaves_earlier_than_ever():
    usual = [(18 - 24 * day, 31 - 24 * day, 14) for day in range(3, 16)]
    steps = replayed(with_car(*usual, (-6, 3, 14)), ["none", "perfect", "self-consumption", "mpc-learned"], FIRST)
    assert fleet_results(steps, "car_kwh", "car_missing_kwh")["mpc-learned"] == (7, 7)


def test_a_plan_does_not_see_a_later_arrival():
    early, late = (
        replayed(with_car((hour, 0, 14), battery=BATTERY, meter={"load_kw": 1.0}), ["mpc"], FIRST)["mpc"]
        for hour in (-4, -2)
    )
    assert early[:20].equals(late[:20]) and not early.equals(late)


def test_a_barred_battery_never_discharges_beside_the_car():
    history = with_car(
        (-6, -3, 20), car={"from_battery": False}, battery=BATTERY | {"soc_initial": 1}, meter={"load_kw": 0.2}
    )
    for rows in replayed(history, ["perfect", "self-consumption", "installer-rule", "mpc"], FIRST).values():
        assert rows.filter(pl.col("car_kw") > 0)["discharge_kw"].to_list() == [0, 0, 0]
        assert rows["discharge_kw"].sum() > 0


def test_a_step_that_is_not_billed_is_no_free_charge():
    history = with_car((-6, 7, 14))
    history.meter["load_kw"][0, history.time_grid.index(at(6))] = np.nan
    assert {round(rows["cost"].sum(), 6) for rows in replayed(history, ["none", "perfect", "mpc"], FIRST).values()} == {
        4.2
    }


@pytest.mark.parametrize(("is_metered", "costs"), [(True, [2.4, 0.8, 0.8]), (False, [2.4] * 3)])
def test_a_deferrable_load_is_moved_only_if_it_is_metered(is_metered, costs):
    def pump_kw(time_grid):
        return 2.0 * (time_grid.minute_of_day // 120 == 0)

    site = home(
        step_minutes=60, tariff=NIGHTS, battery=BATTERY | {"charge_kw": 0, "discharge_kw": 0}, deferrable=[PUMP]
    )
    history = history_of(site, pv_kw=0.0, load_kw=pump_kw, deferrable_kw=pump_kw if is_metered else None)
    steps = replayed(history, ["none", "perfect", "mpc"], FIRST).values()
    assert [rows["cost"].sum() for rows in steps] == pytest.approx(costs)
    assert [rows["load_kw"].sum() for rows in steps] == pytest.approx([8] * 3)


def test_savings_compare_with_the_same_energy_taken_on_arrival():
    history = with_car(
        (-5.5, 7, 10),
        meter={
            "deferrable_kw": lambda time_grid: 5.0 * np.isin(time_grid.seconds, [at(2).timestamp(), at(3).timestamp()])
        },
    )
    shift_kw = unplanned_shift_kw(history, 0, TimeGrid.of_days(history.sites[0], FIRST, DAY))
    assert {int(step): shift_kw[step] for step in np.flatnonzero(shift_kw)} == {18: 3.5, 19: 6.5, 26: -5, 27: -5}
    history.meter["load_kw"][:] = history.meter["deferrable_kw"]
    plans = pl.DataFrame({"site_id": "home", "time": history.time_grid.times} | dict.fromkeys(PLAN_COLUMNS, 0.0))
    days = settle(history, FIRST, DAY, plans, pl.DataFrame({"site_id": []}))
    assert days.select("cost", "cost_unplanned").rows() == [(0, 3), (1, 0)]


def test_a_metered_car_without_stays_keeps_its_place_in_the_load():
    history = with_car((-200, -190, 5), battery=BATTERY, meter={"load_kw": 3.0, "deferrable_kw": 2.0})
    steps = replayed(history, ["none"], FIRST)["none"]
    assert (steps["load_kw"].sum(), steps["car_kw"].count()) == (3 * 48, 0)
