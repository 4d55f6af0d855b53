"""A car in a problem, and in a live plan."""

from dataclasses import replace
from datetime import timedelta
from itertools import product

import numpy as np
import pytest

from sunplan.core.time_grid import issue_moment, midnight
from sunplan.dispatch.device_rows import unpack_devices
from sunplan.dispatch.live import plan_ahead, plan_day
from sunplan.dispatch.solver import solve
from sunplan.errors import FleetError, InputError
from sunplan.history.devices import ChargingTarget, DeviceHistory, Readings, Stays
from tests.builders import SPOT_TARIFF, fleet_of, home
from tests.dispatch.shards import DAY, NO_SCHEDULES, forecasts_of, history_of

CAR = {"power_kw": 7, "kwh": 60}
NIGHTS = {
    "buy": {"per_kwh": 0.3, "periods": [{"from": "02:00", "to": "05:00", "per_kwh": 0.1}]},
    "sell": {"per_kwh": 0},
}


def solved(prices, *cars, **keys):
    return solve({"step_minutes": 60, "buy_per_kwh": prices, "sell_per_kwh": [0] * len(prices), "cars": cars} | keys)


def test_a_car_takes_the_cheapest_steps_of_its_stay_and_its_losses():
    car = {"power_kw": 7, "kwh": 45, "soc": 0.6, "target_soc": 0.8, "arrival_step": 1, "departure_step": 3.5}
    plan = solved([1, 5, 3, 2, 1], car)
    assert plan.deferrable_kw == pytest.approx([0, 0, 6.5, 3.5, 0])
    own = plan.as_dict()["devices"]["car"]
    assert (own["order_kw"], own["soc"][3], own["needed_kwh"][:3]) == ([None, 0, 6.5, 7, 0], 0.8, [None, 10, 3.5])


def test_a_target_out_of_reach_is_charged_at_full_power_and_reported():
    plan = solved([9, 1, 1], {"name": "van", "power_kw": 7, "energy_kwh": 20, "departure_step": 2})
    assert (plan.deferrable_kw.tolist(), *map(str, plan.breaches)) == ([7, 7, 0], "cars van: missed by up to 6 kWh")


@pytest.mark.parametrize("seed", range(20))
def test_two_cars_with_a_least_power_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    prices, pv_kw, needs = random.uniform(1, 2, 4), random.integers(0, 4, 4), random.integers(2, 8, 2)
    cars = [
        {"name": name, "power_kw": 4, "min_power_kw": 2, "energy_kwh": kwh}
        for name, kwh in zip("ab", needs, strict=True)
    ]
    plan = solved(prices, *cars, pv_kw=pv_kw, grid={"import_kw": 6})
    ways = np.array(list(product((0, 2, 3, 4), repeat=4)))
    first, second = (ways[ways.sum(axis=1) == kwh] for kwh in needs)
    import_kw = np.maximum(first[:, None] + second - pv_kw, 0)
    assert plan.cost == pytest.approx((import_kw @ prices)[import_kw.max(axis=2) <= 6].min())


@pytest.mark.parametrize("scenarios", [None, {"load_kw": [[1, 1], [1.2, 0.8]], "battery_follows": True}])
@pytest.mark.parametrize(("from_battery", "discharge_kw"), [(True, 5), (False, 0)])
def test_the_battery_can_be_barred_from_feeding_the_car(from_battery, discharge_kw, scenarios):
    battery = {"kwh": 20, "charge_kw": 5, "discharge_kw": 5, "soc_initial": 1, "grid_export": False}
    car = {"power_kw": 4, "energy_kwh": 4, "departure_step": 1, "from_battery": from_battery}
    plan = solved([1, 1], car, battery=battery, load_kw=[1, 1], scenarios=scenarios)
    assert (plan.deferrable_kw.tolist(), plan.discharge_kw) == ([4, 0], pytest.approx([discharge_kw, 1]))
    assert from_battery or plan.battery_min_kw[0] == 0


def test_mistakes_are_named():
    with pytest.raises(InputError, match="departure_step <= 2"):
        solved([1, 1], {"power_kw": 7, "energy_kwh": 5, "departure_step": 3})
    with pytest.raises(InputError, match="kwh: is required"):
        solved([1, 1], {"power_kw": 7, "soc": 0.2, "target_soc": 0.8})
    with pytest.raises(FleetError, match="'car' is used more than once"):
        fleet_of(home(cars=[CAR, CAR]))


def at(hours):
    return midnight(DAY, "Europe/Berlin") + timedelta(hours=hours)


def evenings(*, present=None):
    """Two weeks of stays from 18:00 to 07:00 that took 14 kWh, and one that began at the hour `present`."""
    rows = [(at(18 - 24 * day).timestamp(), at(31 - 24 * day).timestamp(), 14) for day in range(2, 16)]
    return Stays.of(*np.array([*rows, *([(at(present).timestamp(), np.inf, np.nan)] if present else [])]).T)


def site_with(own, car=CAR, **keys):
    history = history_of(home(step_minutes=60, cars=[car], **{"tariff": NIGHTS, "battery": None} | keys))
    return replace(history, devices={"home": {"car": own}})


def replanned(history, hours, schedules=NO_SCHEDULES):
    plan = plan_ahead(history.as_of(at(hours)), forecasts_of(history, DAY, DAY + timedelta(days=1)), schedules)
    return plan, unpack_devices(plan["devices"])["car"]


def test_a_stated_level_is_reached_by_the_stated_time_and_what_was_charged_is_not_charged_again():
    target = ChargingTarget(at(18).timestamp(), at(31).timestamp(), soc=0.8)
    level = {"soc": Readings(np.array([at(18).timestamp()]), np.array([0.5]))}
    history = site_with(DeviceHistory(states=level, targets=(target,)))
    plan, car = replanned(history, 18)
    assert car["power_kw"][7:12] == pytest.approx([0, 7, 7, 6, 0])
    assert (car["soc"][12], car["basis"][0]) == (pytest.approx(0.8), "stated")
    assert replanned(history, 27, plan)[1]["power_kw"][:3] == pytest.approx([7, 6, 0])


def test_without_a_target_the_departure_and_the_need_are_learned():
    _, car = replanned(site_with(DeviceHistory(stays=evenings(present=18))), 18)
    assert (car["basis"][:14], car["power_kw"][8:10]) == ([*["learned"] * 13, None], [7, 7])
    assert car["order_kw"][7:12] == [0, 7, None, None, None]  # it may need more, so its charger then stays on


def test_a_car_of_which_nothing_is_known_is_not_held_back():
    _, car = replanned(
        site_with(DeviceHistory(stays=Stays.of(*np.array([[at(18).timestamp()], [np.inf], [np.nan]])))), 18
    )
    assert (car["basis"][0], "order_kw" in car) == ("at once", False)


def test_now_charges_at_once_whatever_the_price():
    target = ChargingTarget(at(19).timestamp(), energy_kwh=10, at_once=True)
    _, car = replanned(site_with(DeviceHistory(stays=evenings(present=18), targets=(target,))), 19)
    assert car["power_kw"][:4] == pytest.approx([7, 3, 0, 0])


def test_a_car_that_has_not_arrived_is_allowed_for_but_gets_no_order():
    def planned(own):
        history = site_with(own, tariff=SPOT_TARIFF | {"peak_per_kw": 5}, battery=home()["battery"] | {"kwh": 2})
        history.meter["load_kw"][:] = 0.3
        return plan_day(
            history.as_of(issue_moment(history.sites[0], DAY)), DAY, forecasts_of(history, DAY), NO_SCHEDULES
        )

    expecting, alone = planned(DeviceHistory(stays=evenings())), planned(DeviceHistory())
    car = unpack_devices(expecting["devices"])["car"]
    assert (car["basis"][17:19], "order_kw" in car) == ([None, "expected"], False)
    assert expecting["deferrable_kw"].sum() > 7 > alone["deferrable_kw"].sum() == 0
    assert expecting["import_max_kw"].max() > alone["import_max_kw"].max()
