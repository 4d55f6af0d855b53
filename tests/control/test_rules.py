import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunplan import Problem
from sunplan.control.orders import Order, Sample
from sunplan.control.plans import Step
from sunplan.control.problems import not_following
from sunplan.control.rules import order_for
from sunplan.dispatch.policy.bounds import mode_bounds_kw
from sunplan.dispatch.simulator import BatterySimulator
from sunplan.schemas.schedules import MODES
from tests.builders import PV, fleet_of, home
from tests.control.rig import BATTERY, START

POWER = st.integers(0, 80).map(lambda tenths: tenths / 10)
BOUND = st.integers(-50, 50).map(lambda tenths: tenths / 10)


@settings(max_examples=200)
@given(POWER, POWER, st.tuples(BOUND, BOUND).map(sorted), *[st.none() | POWER] * 3, st.booleans(), st.booleans())
def test_an_order_gives_the_power_that_plans_count_on(pv, load, bounds, cap, export, inverter, charging, exporting):
    battery = BATTERY | {"kwh": 100, "grid_charging": charging, "grid_export": exporting}
    equipment = {"battery": battery, "grid": {"export_kw": export}, "inverter_kw": (inverter and inverter + 5) or None}
    problem = Problem.model_validate({"step_minutes": 15, "buy_per_kwh": [0.3], "sell_per_kwh": [0.1], **equipment})
    simulator = BatterySimulator.of([problem]).with_import_cap(np.inf if cap is None else cap)
    planned = simulator.simulate(*bounds, np.full((1, 1, 1), pv), np.full((1, 1, 1), load)).battery_kw.item()

    site = fleet_of(home(**equipment)).sites[0]
    order = order_for(
        Step(START, "hold", *bounds, cap, export), Sample(None, 0.5, 0, pv, load - pv), site, site.battery
    )
    window = order or Order(-5, 5)
    least_kw = min(pv - (site.inverter_kw or np.inf), window.max_kw)  # a shared inverter keeps its own limit
    assert max(window.power_kw(pv - load), least_kw) == pytest.approx(planned, abs=0.011)


def test_a_negative_price_does_not_fill_the_battery_before_the_plan_does():
    site = fleet_of(home(battery=BATTERY, pv=PV | {"curtailable": True})).sites[0]
    sample = Sample(None, 0.5, 0, 4, -3)
    for price, most_kw in ((-0.1, 0), (0.1, 3)):
        step = Step(START, "hold", -5, 0, export_max_kw=0, sell_per_kwh=price)
        assert order_for(step, sample, site, site.battery) == Order(-5, most_kw)


@pytest.mark.parametrize(
    ("mode", "window"), [("self-consume", None), ("hold", (0, 0)), ("charge from grid", (5, 5)), ("export", (-5, -5))]
)
def test_under_modes_the_mode_is_the_order(mode, window):
    site = fleet_of(home(battery=BATTERY | {"control": "modes"})).sites[0]
    order = order_for(Step(START, mode, -1, 1), Sample(soc=0.5), site, site.battery)
    assert order == (window and Order(*window))


def test_a_mode_has_the_window_that_it_is_planned_with():
    battery = (
        fleet_of(home(battery=BATTERY | {"charge_kw": 3, "control": "modes", "modes": list(MODES)})).sites[0].battery
    )
    orders = [Order.of_mode(mode, battery) for mode in MODES]
    assert [[order.min_kw, order.max_kw] for order in orders] == mode_bounds_kw(battery).tolist()


def test_a_hybrid_that_is_at_its_limit_for_the_grid_still_follows_its_order():
    site = fleet_of(home(battery=BATTERY | {"grid_charge_kw": 2})).sites[0]
    assert not not_following(Order(5, 5), Sample(None, 0.5, 3, 1, 2), site, site.battery)
    assert not_following(Order(5, 5), Sample(None, 0.5, 1, 1, 0), site, site.battery)
