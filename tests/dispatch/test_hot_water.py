from datetime import timedelta

import numpy as np
import pytest

from sunplan.core.time_grid import TimeGrid
from sunplan.dispatch.device_state import DeviceState, days_before
from sunplan.dispatch.devices.base import Horizon
from sunplan.dispatch.planning import self_consumption_plans
from sunplan.dispatch.solver import parse_problem, solve
from sunplan.dispatch.tank_horizon import draws_kw, tank_for_horizon
from sunplan.errors import FleetError, InputError
from sunplan.history.devices import DeviceHistory, Readings
from sunplan.schemas.hot_water import KWH_PER_LITRE_KELVIN, HotWater
from tests.builders import fleet_of, home, utc

TANK = {"litres": 0.2 / KWH_PER_LITRE_KELVIN, "power_kw": 2, "standing_loss_kw": 0}  # 5 K for each kWh
COP = [{"temp_air_c": 0, "cop": 2}, {"temp_air_c": 20, "cop": 4}]
SHOWER = {"from": "07:00", "to": "08:00", "kwh": 2}
SUNDAY = TimeGrid(utc("2025-05-17 22:00"), 24, 60, "Europe/Berlin")


def tank_problem(buy, tank, **keys):
    prices = {"step_minutes": 60, "buy_per_kwh": buy, "sell_per_kwh": [0] * len(buy)}
    return prices | {"hot_water": TANK | {"temp_c": 45} | tank} | keys


def planned(buy, tank, **keys):
    plan = solve(tank_problem(buy, tank, **keys))
    return plan, plan.devices["hot water"]["temp_c"]


def live(time_grid=SUNDAY, state=None, temp_air_c=None, now=None, **keys):
    tank = HotWater.model_validate(TANK | {"draws": [SHOWER]} | keys)
    devices = {tank.name: state} if state else {}
    return tank_for_horizon(
        tank, Horizon(time_grid, np.zeros(24), np.ones(len(time_grid) + 24), devices, temp_air_c, now)
    )


def test_it_heats_in_the_cheapest_hours_up_to_the_top_of_its_band():
    plan, temp_c = planned([1, 2, 9, 5], {"draw_kw": [0, 0, 2, 2]})
    assert (plan.deferrable_kw.tolist(), plan.breaches) == ([2, 1, 0, 1], ())
    assert temp_c == pytest.approx([55, 60, 50, 45])


def test_it_cools_towards_the_room_as_its_standing_loss_says():
    _, temp_c = planned([1] * 24, {"temp_c": 65, "min_temp_c": 20, "standing_loss_kw": 0.09})
    assert temp_c[-1] == pytest.approx(20 + 45 * np.exp(-24 * 0.09 / 45 / 0.2))


def test_a_heat_pump_prefers_warm_air_to_a_slightly_lower_price():
    tank = {"draw_kw": [0, 0, 3], "cop": [{"temp_air_c": 15, "cop": 4}, {"temp_air_c": -5, "cop": 2}]}
    assert planned([1, 1.2, 9], tank | {"temp_air_c": [-9, 5, 5]})[0].deferrable_kw.tolist() == [0, 1, 0]
    assert planned([1, 1.2, 9], tank)[0].deferrable_kw.tolist() == [1.5, 0, 0]


def test_comfort_outranks_any_price_and_any_peak_charge():
    plan, temp_c = planned([1000, 1e-3], {"draw_kw": [2, 0]}, peak={"per_kw": 1e5})
    assert (temp_c[0], plan.breaches) == (pytest.approx(45), ())


def test_a_cold_tank_heats_at_full_power_and_reports_the_shortfall():
    plan, _ = planned([9, 9, 9, 1], {"temp_c": 20})
    assert plan.deferrable_kw.tolist() == [2, 2, 1, 0]
    assert (str(plan.breaches[0]), plan.breaches[0].steps) == ("hot_water hot water: missed by up to 15 °C", (0, 1))


def test_the_hygiene_target_may_pass_the_band_and_the_tank_then_cools_freely():
    tank = {"max_temp_c": 50, "hygiene_temp_c": 65, "hygiene_steps": [2], "draw_kw": [0, 0, 0, 1, 3]}
    plan, temp_c = planned([1, 1, 5, -1, -1], tank)
    assert (temp_c, plan.breaches) == (pytest.approx([55, 65, 65, 60, 50]), ())
    assert plan.as_dict()["devices"]["hot water"]["order_kw"] == [2, 2, None, 0, 1]
    assert planned([1] * 5, tank | {"hygiene_steps": [0]})[0].breaches[0].kind == "hygiene"


def test_without_a_plan_its_thermostat_keeps_it_hot():
    tank = {"max_temp_c": 50, "hygiene_temp_c": 65, "hygiene_steps": [3], "draw_kw": [0, 1, 0, 0]}
    (plan,) = self_consumption_plans([parse_problem(tank_problem([1] * 4, tank))])
    assert plan.devices["hot water"]["temp_c"] == pytest.approx([50, 50, 55, 65])


@pytest.mark.parametrize("seed", range(15))
def test_small_cases_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    buy, pv, draw = random.uniform(0.1, 1, 4), random.choice([0, 0.5, 1], 4), random.choice([0, 1, 2], 4)
    air = random.uniform(0, 20, 4)
    tank = {"temp_c": 50, "power_kw": 1, "standing_loss_kw": 0.2, "cop": COP}
    plan, _ = planned(buy, tank | {"draw_kw": draw.tolist(), "temp_air_c": air.tolist()}, pv_kw=pv)
    power = np.stack(np.meshgrid(*[np.linspace(0, 1, 21)] * 4), axis=-1).reshape(-1, 4)
    temp_c, allowed = np.full(len(power), 50.0), True
    for step in range(4):
        heat_kw = (2 + air[step] / 10) * power[:, step] - draw[step]
        for _ in range(20):
            temp_c += (heat_kw - 0.2 * (temp_c - 20) / 45) / 20 / 0.2
        allowed = allowed & (temp_c >= 45) & (temp_c <= 60)
    assert -1e-3 < (np.maximum(power - pv, 0) @ buy)[allowed].min() - plan.cost < 0.05


@pytest.mark.parametrize("start", ["2025-03-29 23:00", "2025-10-25 22:00", "2025-05-17 22:00"])
def test_a_day_has_all_its_draws_whatever_the_clock_does(start):
    draws = [{"from": "02:10", "to": "02:40", "kwh": 1}, {"from": "20:00", "to": "21:00", "litres": 100}]
    tank = HotWater.model_validate(TANK | {"draws": [*draws, SHOWER | {"days": ["mon"]}]})
    assert draws_kw(tank, TimeGrid(utc(start), 92, 15, "Europe/Berlin")).sum() / 4 == pytest.approx(4.476, abs=1e-3)


@pytest.mark.parametrize(
    ("hygiene", "steps"),
    [
        ({}, (14,)),
        ({"at": "03:30", "minutes": 45}, (2, 3, 4)),
        ({"day": "mon", "at": "00:00"}, (23,)),
        ({"day": "sat"}, ()),
    ],
)
def test_the_hygiene_target_falls_due_on_its_day(hygiene, steps):
    assert live(hygiene=hygiene).hygiene_steps == steps


def test_it_ends_warm_enough_for_a_draw_just_after_the_plan():
    assert live(draws=[{"from": "00:00", "to": "01:00", "kwh": 4}]).end_temp_c == pytest.approx(55)


def state_with(hours_ago, temp_c, power_kw=np.nan, planned=None):
    before, seconds = days_before(SUNDAY), SUNDAY.start.timestamp() - 3600 * hours_ago
    history = DeviceHistory(states={"temp_c": Readings(np.array([seconds]), np.array([temp_c]))})
    return DeviceState(history, before, np.full(len(before), np.nan), np.full(len(before), power_kw), planned or {})


@pytest.mark.parametrize(
    ("state", "temp_c", "basis"),
    [
        (None, 60, "assumed"),
        (state_with(-0.2, 31), 31, "measured"),
        (state_with(1.5, 47, power_kw=1), 47 + 1.5 * 5, "measured"),
        (state_with(20, 58, power_kw=0), 48, "measured"),
        (state_with(3, 40), 60, "measured"),
        (state_with(1, 80, power_kw=2), 80, "measured"),
        (state_with(30, 20, planned={"temp_c": 52.0}), 52, "plan"),
    ],
)
def test_it_starts_from_a_recent_reading_rolled_forward(state, temp_c, basis):
    tank = live(state=state)
    assert (tank.temp_c, tank.basis) == (pytest.approx(temp_c), basis)


def test_a_reading_is_as_old_as_it_is_when_the_plan_is_made():
    assert live(state=state_with(30, 50, power_kw=0), now=SUNDAY.start - timedelta(hours=10)).basis == "measured"


def test_gaps_in_the_air_temperature_are_bridged():
    temp_air_c = np.r_[np.nan, 4, np.nan, 8, np.full(20, np.nan)]
    assert live(temp_air_c=temp_air_c, cop=COP).temp_air_c[:5] == (4, 4, 6, 8, 8)
    assert live(temp_air_c=temp_air_c * np.nan, cop=COP).temp_air_c is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"standing_loss_kw": 60}, "It is in kW"),
        ({"standing_loss_kw": 1.4}, "1.44 kWh a day"),
        ({"min_temp_c": 65}, "min_temp_c <= max_temp_c"),
        ({"draws": [SHOWER | {"kwh": 120}]}, "take 120 kWh on mon, but the heater gives only 48"),
        ({"draws": [SHOWER | {"litres": 50}]}, "either litres or kwh"),
        ({"cop": 300}, "cop"),
    ],
)
def test_an_impossible_tank_is_refused(keys, message):
    with pytest.raises(FleetError, match=message):
        fleet_of(home(hot_water=TANK | {"draws": [SHOWER]} | keys))


@pytest.mark.parametrize("keys", [{"draw_kw": [1]}, {"temp_air_c": [1]}, {"hygiene_steps": [2]}])
def test_its_series_must_fit_the_problem(keys):
    with pytest.raises(InputError, match=f"hot_water.{next(iter(keys))}"):
        planned([1, 1], keys)
