"""A hybrid inverter's DC side, standby loss, and efficiency that falls at low power."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunplan.dispatch.optimiser import optimise
from sunplan.dispatch.profiles import dc_kw
from sunplan.dispatch.simulator import BatterySimulator, cell_power_kw
from sunplan.dispatch.solver import parse_problem, solve
from sunplan.errors import InputError
from tests.dispatch.problems import problem, random_problem

HYBRID = {"charge_efficiency": 0.8, "pv_charge_efficiency": 1, "grid_charge_kw": 2, "soc_initial": 0}
HEDGED = {"scenarios": {"load_kw": [[0.05, 0.05, 2], [0.05, 0.05, 2]], "battery_follows": True}}


def followed(battery, pv, load, low=-np.inf, high=np.inf):
    simulator = BatterySimulator.of([parse_problem(problem([1] * len(pv), battery=battery))])
    return simulator.simulate(low, high, np.array(pv, float), np.array(load, float)).of_site(0)


def test_pv_is_stored_first_at_its_own_efficiency_and_the_grid_adds_up_to_its_own_limit():
    flows = followed(HYBRID, pv=[0, 1, 4], load=[0, 1, 0], low=5)
    assert flows.battery_kw[:2] == pytest.approx([2, 3])
    assert np.diff(flows.stored_kwh, prepend=0) == pytest.approx([1.6, 1 + 1.6, 4 + 0.8])
    plan = solve(problem([1] * 3, [0] * 3, HYBRID, pv_kw=[0, 1, 4], load_kw=[0, 1, 0], end={"soc": 1}))
    assert plan.soc_kwh == pytest.approx(flows.stored_kwh)


def test_a_site_with_only_a_grid_meter_stores_its_surplus_as_pv():
    assert followed(HYBRID, pv=[0], load=[-4]).stored_kwh == pytest.approx([4])


def test_pv_that_is_curtailed_at_a_negative_price_does_not_raise_the_limit_on_grid_charging():
    plan = solve(problem([-1], [-1], HYBRID, pv_kw=[3], curtailable=True))
    assert plan.import_kw == pytest.approx([2])


@pytest.mark.parametrize("grid_charging", [True, False])
def test_standby_drains_the_battery_to_its_floor_and_then_comes_from_the_grid(grid_charging):
    battery = {"standby_kw": 0.1, "soc_initial": 0.015, "charge_efficiency": 0.8, "grid_charging": grid_charging}
    flows, plan = followed(battery, [0] * 3, [0] * 3), solve(problem([3, 2, 1], [0] * 3, battery))
    assert flows.stored_kwh == pytest.approx([0.05, 0, 0])
    assert flows.grid_kw == pytest.approx([0, 0.0625, 0.125]) == plan.import_kw
    assert set(plan.mode) == {"self-consume"}


def test_no_battery_has_no_standby_loss_and_neither_has_a_step_without_readings():
    given = parse_problem(problem([1, 1], battery={"standby_kw": 0.1, "soc_initial": 0}))
    assert not BatterySimulator.of([given]).without_battery().simulate(0, 0, 0.0, 0.0).grid_kw.any()
    assert optimise(given, idle=[True, False]).battery_kw == pytest.approx([0, 0.1])


def test_the_no_load_loss_gives_a_falling_curve_of_efficiency():
    battery = {"discharge_efficiency": 0.92, "no_load_kw": 0.06, "soc_initial": 1}
    load_kw = np.array([0.1, 0.25, 0.8, 2.5])
    drawn_kwh = -np.diff(followed(battery, [0] * 4, load_kw).stored_kwh, prepend=10)
    assert load_kw / drawn_kwh == pytest.approx([0.59, 0.75, 0.86, 0.9], abs=0.005)


@pytest.mark.parametrize("method", [{"load_kw": [0.05, 0.05, 2]}, HEDGED], ids=["programme", "hedged"])
def test_a_trickle_of_load_is_left_to_the_grid_even_at_a_higher_price(method):
    battery = {"soc_initial": 0.1, "grid_charging": False, "grid_export": False}
    ideal, real = (solve(problem([3, 3, 2], [0] * 3, battery | {"no_load_kw": kw}, **method)) for kw in (0, 0.1))
    assert ideal.discharge_kw == pytest.approx([0.05, 0.05, 0.9])
    assert real.discharge_kw == pytest.approx([0, 0, 0.9])


def losses(random, size=1.0):
    options = {"pv_charge_efficiency": 0.98, "grid_charge_kw": 0.3 * size, "standby_kw": 0.02 * size}
    options["no_load_kw"] = 0.05 * size
    return {key: value for key, value in options.items() if random.random() < 0.6}


def cheapest_on_a_grid(case):
    """Every sequence of powers in steps of 25 W. The physics is written out anew."""
    battery, pv, load = case["battery"], case["pv_kw"], case["load_kw"]
    power = np.stack(np.meshgrid(*[np.arange(-30, 31) / 40] * 3), axis=-1).reshape(-1, 3)
    from_pv = np.clip(power, 0, pv)
    from_grid = np.maximum(power, 0) - from_pv
    gained = battery.get("pv_charge_efficiency", 0.9) * from_pv + 0.9 * from_grid - battery.get("standby_kw", 0)
    is_on = (power < 0) | ((power > 0) & (gained > 0))
    stored = 0.3 + (gained + np.minimum(power, 0) / 0.85 - is_on * battery.get("no_load_kw", 0)).cumsum(axis=1)
    allowed = (stored >= 0) & (stored <= 1) & (from_grid <= battery.get("grid_charge_kw", np.inf) + 1e-9)
    grid = load - pv + power
    cost = (grid * np.where(grid > 0, case["buy_per_kwh"], case["sell_per_kwh"])).sum(axis=1) - 0.4 * stored[:, -1]
    return cost[allowed.all(axis=1)].min()


@pytest.mark.parametrize("seed", range(20))
def test_small_cases_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    buy, (pv, load) = random.uniform(0.2, 1, 3), random.choice([0, 0, 0.05, 0.1, 0.4, 0.9], (2, 3))
    battery = {"kwh": 1, "charge_kw": 0.75, "discharge_kw": 0.75, "soc_initial": 0.3}
    battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.85} | losses(random)
    plan = solve(case := problem(buy, buy / 3, battery, pv_kw=pv, load_kw=load, end={"value_per_kwh": 0.4}))
    assert plan.optimal
    assert -1e-4 < cheapest_on_a_grid(case) - (plan.cost - 0.4 * plan.soc_kwh[-1]) < 0.02


def lossy_problem(seed, scenarios=False):
    case = random_problem(seed, scenarios)
    size = case["battery"]["kwh"] / 2
    case["battery"] |= losses(np.random.default_rng(seed), size)
    case["battery"]["charge_kw"] += 0.1 * size
    return parse_problem(case)


@given(seed=st.integers(0, 10**6), scenarios=st.booleans())
def test_any_such_battery_gets_a_plan_that_passes_the_checks(seed, scenarios):
    case = lossy_problem(seed, scenarios)
    plan = solve(case)
    gain_kw = cell_power_kw(case.battery, plan.charge_kw - plan.discharge_kw, case.pv_kw)
    start_kwh = case.battery.soc_initial * case.battery.kwh
    assert plan.soc_kwh == pytest.approx(start_kwh + gain_kw.cumsum() * case.hours, abs=1e-4 * case.battery.kwh)


@given(seed=st.integers(0, 10**6))
def test_the_compiled_steps_and_the_checks_have_the_same_losses(seed):
    case, random = lossy_problem(seed), np.random.default_rng(seed)
    ordered_kw = case.battery.kwh * random.uniform(-0.7, 0.7, case.steps) ** 3
    load_kw = case.load_kw - case.battery.kwh / 10
    flows = BatterySimulator.of([case]).simulate(ordered_kw, ordered_kw, case.pv_kw, load_kw).of_site(0)
    gained_kwh = np.diff(flows.stored_kwh, prepend=case.battery.soc_initial * case.battery.kwh)
    expected_kw = cell_power_kw(case.battery, flows.battery_kw, dc_kw(case.pv_kw, load_kw))
    assert gained_kwh == pytest.approx(expected_kw * case.hours, abs=1e-9 * case.battery.kwh)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"standby_kw": 30}, r"standby_kw \(30\) is more than charge_kw \(5\) can make up for. It is in kW"),
        ({"no_load_kw": 60}, r"no_load_kw \(60\) is more than charge_kw"),
        ({"standby_kw": 0.03, "grid_charge_kw": 0}, "use grid_charging: false"),
        ({"pv_charge_efficiency": 0.9}, r"pv_charge_efficiency \(0.9\) should not be below charge_efficiency \(1\)"),
    ],
)
def test_impossible_losses_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        solve(problem([1], battery=keys))


@pytest.mark.parametrize("seed", range(235, 250))
def test_it_is_planned_beside_any_devices_also_at_a_site_of_megawatts(seed):
    """The first linear solve of seed 240 is imprecise without scaling."""
    case, random = lossy_problem(seed, scenarios=seed % 3 == 0), np.random.default_rng(seed)
    size, keys = case.battery.kwh / 2, case.model_dump(mode="json", exclude_none=True)
    if random.random() < 0.6:
        tank = {"litres": 60 * size, "power_kw": size, "standing_loss_kw": 0.02 * size, "temp_c": random.uniform(5, 80)}
        keys["hot_water"] = tank | {"draw_kw": (size * random.uniform(-1, 1.5, 10).clip(0)).tolist()}
    if random.random() < 0.5:
        car = {"power_kw": size, "min_power_kw": 0.4 * size, "from_battery": random.random() < 0.7}
        stay = {"arrival_step": random.uniform(0, 5), "energy_kwh": size * random.uniform(0, 2)}
        keys["cars"] = [car | {"stays": [stay]}]
    if random.random() < 0.4:
        keys["deferrable"] = [{"energy_kwh": size / 2, "power_kw": size / 3, "unbroken": True, "first_step": 2}]
    plan = solve(keys)
    assert sum(device["power_kw"] for device in plan.devices.values()) == pytest.approx(plan.deferrable_kw, abs=1e-6)
