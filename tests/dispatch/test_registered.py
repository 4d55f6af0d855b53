"""What every registered charge and device must keep. A new one is tried here on the `examples` of its schema line."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunplan.billing.bill import Bill, charge_kinds, stated_charges
from sunplan.billing.calendar import Calendar
from sunplan.billing.charges.base import BilledFlows
from sunplan.billing.charges.energy import EnergyCharge
from sunplan.billing.charges.wear import WearCost
from sunplan.billing.prices import Prices
from sunplan.billing.tariff import tariff_bill
from sunplan.core.time_grid import TimeGrid, issue_moment
from sunplan.dispatch.device_state import DeviceState
from sunplan.dispatch.devices.base import Horizon, flexible_load_fields, flexible_load_kinds, flexible_loads
from sunplan.dispatch.live import plan_day
from sunplan.dispatch.optimiser import optimise
from sunplan.dispatch.simulator import BatterySimulator
from sunplan.dispatch.solver import parse_problem, solve
from sunplan.history.devices import ChargingTarget, DeviceHistory
from sunplan.schemas.charges import CHARGE_KEYS, Charges
from sunplan.schemas.devices import Devices
from tests.builders import SPOT_TARIFF, home, utc
from tests.dispatch.problems import random_problem
from tests.dispatch.shards import DAY, NO_SCHEDULES, forecasts_of, history_of


def examples_of(schema, keys):
    return [{key: example} for key in keys for example in schema.model_fields[key].examples or ()]


def together(examples):
    return {key: value for example in examples for key, value in example.items()}


CHARGES, DEVICES = examples_of(Charges, CHARGE_KEYS), examples_of(Devices, Devices.model_fields)
CASES = [
    *(pytest.param(charges, {}, id=next(iter(charges))) for charges in CHARGES),
    *(pytest.param({}, devices, id=next(iter(devices))) for devices in DEVICES),
    pytest.param(together(CHARGES) | {"vat": 0.2}, together(DEVICES), id="all"),
]
MONTH_END = utc("2025-01-31 23:00")  # in Berlin


def car_asked(moment, hours, kwh):
    return DeviceHistory(
        targets=(ChargingTarget(moment.timestamp(), moment.timestamp() + 3600 * hours, energy_kwh=kwh),)
    )


def problem_with(charges, devices, seed, scenarios=False):
    """A random problem at any time of day around the end of a month, mostly with a day billed before it."""
    start = MONTH_END - timedelta(hours=seed % 24)
    keys = {"charges": charges, "peak": None, "deferrable": [], "start": start, "timezone": "Europe/Berlin"}
    problem = parse_problem(random_problem(seed, scenarios) | keys)
    time_grid = TimeGrid.of_problem(problem)
    day = timedelta(days=1) // time_grid.step
    car = replace(DeviceState.unknown(time_grid), history=car_asked(start, hours=1 + seed % 31 / 3, kwh=seed % 23))
    horizon = Horizon(time_grid, np.zeros(day), np.resize(problem.buy_per_kwh, problem.steps + day), {"car": car})
    day_before = time_grid.between(start - timedelta(days=1), start)
    earlier = Bill.over(Calendar.of(day_before, problem.charges), stated_charges(problem.charges))
    state = earlier.closing_state(BilledFlows.of(np.resize(problem.load_kw - problem.pv_kw, day))) if seed % 3 else {}
    state = {name: {entry: np.asarray(value).item() for entry, value in own.items()} for name, own in state.items()}
    loads = flexible_load_fields(Devices.model_validate(devices), horizon)
    return problem.model_copy(update=loads | {"billing_state": state})


def test_each_key_has_one_class_and_an_example():
    always_billed = {EnergyCharge.key, WearCost.key}
    assert sorted(kind.key for kind in charge_kinds()) == sorted({*CHARGE_KEYS, *always_billed})
    assert sorted(kind.key for kind in flexible_load_kinds()) == sorted(Devices.model_fields)
    assert set(together([*CHARGES, *DEVICES])) == {*CHARGE_KEYS, *Devices.model_fields}


@pytest.mark.parametrize(("charges", "devices"), CASES)
@given(seed=st.integers(0, 10**6), scenarios=st.booleans())
def test_the_programme_pays_the_bill_and_the_simulators_reproduce_its_flows(charges, devices, seed, scenarios):
    problem = problem_with(charges, devices, seed, scenarios)
    optimum = optimise(problem)  # which raises if its objective is not the bill
    close = 1e-5 * problem.battery.kwh
    simulator = BatterySimulator.of([problem])
    unlimited = {name: np.array([[[np.inf]]]) for name in ("import_max_kw", "export_max_kw", "inverter_kw")}
    unlimited |= {"from_grid_kw": np.inf, "to_grid_kw": np.inf, "floor_kwh": 0 * simulator.floor_kwh}
    flows = replace(simulator, **unlimited).simulate(optimum.battery_kw, optimum.battery_kw, 0.0, 0.0)
    assert flows.stored_kwh.ravel() == pytest.approx(optimum.stored_kwh, abs=close)
    for load, power_kw in zip(flexible_loads(problem), optimum.flexible_kw, strict=True):
        assert load.simulate(power_kw)["power_kw"] == pytest.approx(power_kw, abs=close)
        assert load.simulate(load.unplanned_kw())["power_kw"] == pytest.approx(load.unplanned_kw(), abs=close)
    plan = solve(problem)
    billed = Bill.of(problem).step_costs(plan.import_kw - plan.export_kw, plan.charge_kw - plan.discharge_kw)
    assert plan.cost == pytest.approx(billed.sum(), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("charges", CHARGES, ids=lambda charges: next(iter(charges)))
@given(seed=st.integers(0, 10**6))
def test_a_bill_is_the_same_in_one_piece_as_in_two_and_for_one_site_as_for_many(charges, seed):
    random, tariff = np.random.default_rng(seed), Charges.model_validate(charges)
    days = TimeGrid(MONTH_END - timedelta(days=1), 96, 30, "Europe/Berlin")
    prices = Prices(random.choice([0.2, 0.3], 48).repeat(2), np.full(96, 0.05))

    def bill(span, state=None):
        return tariff_bill(tariff, days.part(span), prices.at(span), state)

    grid_kw, cut = random.uniform(-1, 1, (3, 96)) * 10.0 ** random.integers(0, 3), random.integers(1, 96)
    grid_kw[:, random.integers(96)] = np.nan
    whole, earlier = bill(slice(None)).step_costs(grid_kw), bill(slice(cut))
    later = bill(slice(cut, None), earlier.closing_state(BilledFlows.of(grid_kw[:, :cut])))
    in_two = np.hstack([earlier.step_costs(grid_kw[:, :cut]), later.step_costs(grid_kw[:, cut:])])
    assert in_two == pytest.approx(whole, nan_ok=True, abs=1e-9)
    assert bill(slice(None)).step_costs(grid_kw[0]) == pytest.approx(whole[0], nan_ok=True)
    assert (np.isnan(whole) == np.isnan(grid_kw)).all()


@pytest.mark.parametrize(("charges", "devices"), CASES)
def test_a_site_that_has_it_in_the_fleet_file_gets_an_optimised_plan(charges, devices):
    history = history_of(home(step_minutes=60, tariff=SPOT_TARIFF | charges, **devices), deferrable_kw=0.0)
    history = replace(history, devices={"home": {"car": car_asked(issue_moment(history.sites[0], DAY), 34, 200)}})
    plan = plan_day(history.as_of(issue_moment(history.sites[0], DAY)), DAY, forecasts_of(history, DAY), NO_SCHEDULES)
    assert plan["fallback"].to_list() == [None] * 24
    assert (plan["deferrable_kw"].sum() > 0) == bool(devices)
