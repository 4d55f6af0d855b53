from itertools import groupby, product

import numpy as np
import pytest

from sunplan.core import branching
from sunplan.dispatch.optimiser import optimise
from sunplan.dispatch.planning import self_consumption_plans
from sunplan.dispatch.solver import parse_problem, solve
from sunplan.errors import InputError
from tests.dispatch.problems import problem

NO_BATTERY = {"charge_kw": 0, "discharge_kw": 0}


def planned(buy, load, **keys):
    return solve(problem(buy, [0] * len(buy), NO_BATTERY, deferrable=[load], **keys))


def runs(power_kw):
    return [len(list(steps)) for is_on, steps in groupby(np.asarray(power_kw) > 0) if is_on]


def test_a_charger_is_off_or_at_its_least_power_though_a_trickle_of_surplus_is_free():
    load = {"energy_kwh": 7, "power_kw": 11, "min_power_kw": 3}
    plan = planned([0.4] * 4, load, pv_kw=[1, 2, 2.5, 1.5])
    assert (plan.deferrable_kw > 0).tolist() == [False, True, True, False]
    assert (plan.cost, plan.deferrable_kw.sum(), plan.optimal) == (pytest.approx(0.4 * 2.5), 7, True)


@pytest.mark.parametrize(
    ("keys", "power_kw"),
    [
        ({"min_power_kw": 2}, [2, 0, 2, 0, 0, 2, 2]),
        ({"min_run_minutes": 120}, [0, 0, 2, 2, 0, 2, 2]),
        ({"min_run_minutes": 61}, [0, 0, 2, 2, 0, 2, 2]),
        ({"unbroken": True}, [2, 2, 2, 2, 0, 0, 0]),
        ({"min_run_minutes": 180, "running_minutes": 120}, [2, 0, 0, 0, 2, 2, 2]),
        ({"min_power_kw": 2, "energy_kwh": 2.5}, [2, 0, 2, 0, 0, 0, 0]),
        ({"min_run_minutes": 120, "energy_kwh": 1}, [0, 0, 0, 0, 0, 2, 2]),
    ],
)
def test_it_takes_the_cheapest_steps_that_its_runs_allow(keys, power_kw):
    plan = planned([1, 6, 1, 4, 7, 2, 2], {"energy_kwh": 8, "power_kw": 2} | keys)
    assert (plan.deferrable_kw.tolist(), plan.breaches) == (power_kw, ())


def test_a_run_that_cannot_be_finished_is_not_begun():
    plan = planned(
        [1] * 3, {"energy_kwh": 4, "power_kw": 2, "unbroken": True}, load_kw=[0, 2, 0], grid={"import_kw": 3}
    )
    assert (plan.deferrable_kw.sum(), str(plan.breaches[0])) == (0, "deferrable deferrable: missed by up to 4 kWh")


def test_a_run_that_has_begun_goes_on_and_the_import_limit_gives_way():
    load = {"energy_kwh": 4, "power_kw": 2, "unbroken": True, "running_minutes": 30}
    plan = planned([9, 9, 1, 1], load, load_kw=[0, 2, 0, 0], grid={"import_kw": 3})
    assert (plan.deferrable_kw.tolist(), [breach.kind for breach in plan.breaches]) == ([2, 2, 0, 0], ["import_limit"])


def test_without_a_plan_it_starts_at_once_and_keeps_its_least_power():
    load = {"energy_kwh": 12, "power_kw": 11, "min_power_kw": 4, "first_step": 1}
    (plan,) = self_consumption_plans([parse_problem(problem([1] * 4, deferrable=[load]))])
    assert plan.deferrable_kw.tolist() == [0, 6, 6, 0]


def random_case(seed, steps=6):
    """Whole kW everywhere and a lossless battery, so that every corner of the problem lies on whole kWh."""
    random = np.random.default_rng(seed)
    loads = [
        {
            "energy_kwh": int(random.integers(1, 4)) * power,
            "power_kw": power + int(random.integers(2)),
            "min_power_kw": power,
            "min_run_minutes": int(random.choice([0, 0, 120])),
            "unbroken": bool(random.random() < 0.3),
        }
        for power in random.integers(2, 4, 1 + seed % 2).tolist()
    ]
    buy, net = random.uniform(0.1, 1, steps), random.integers(-2, 2, steps)
    battery = {"kwh": 2, "charge_kw": 1, "discharge_kw": 1, "wear_per_kwh": 0.02}
    keys = {"pv_kw": np.maximum(-net, 0), "load_kw": np.maximum(net, 0), "deferrable": loads}
    return problem(buy, buy * random.uniform(0, 1.1, steps), battery, **keys)


def ways_to_run(load, steps):
    """Every schedule that keeps the load's rules, with the least energy that meets its need."""
    ways = [
        way
        for way in product([0, *range(load["min_power_kw"], load["power_kw"] + 1)], repeat=steps)
        if sum(way) >= load["energy_kwh"]
        and 60 * min(runs(way)) >= load["min_run_minutes"]
        and (len(runs(way)) == 1 or not load["unbroken"])
    ]
    least_kwh = min(map(sum, ways))
    return [way for way in ways if sum(way) == least_kwh]


def cheapest_by_brute_force(case):
    steps = len(case["buy_per_kwh"])
    loads_kw = np.sum(list(product(*(ways_to_run(load, steps) for load in case["deferrable"]))), axis=1)
    battery_kw = np.array(list(product((-1, 0, 1), repeat=steps)))
    battery_kw = battery_kw[(np.abs(battery_kw.cumsum(axis=1)) <= 1).all(axis=1)]
    grid_kw = case["load_kw"] - case["pv_kw"] + np.unique(loads_kw, axis=0)[:, None] + battery_kw
    prices = np.where(grid_kw > 0, case["buy_per_kwh"], case["sell_per_kwh"])
    return (grid_kw * prices + 0.02 * np.abs(battery_kw)).sum(axis=-1).min()


@pytest.mark.parametrize("seed", range(40))
def test_small_cases_agree_with_brute_force(seed):
    plan = solve(case := random_case(seed))
    assert (plan.cost, plan.optimal) == (pytest.approx(cheapest_by_brute_force(case), abs=2e-4), True)
    for load, power_kw in zip(case["deferrable"], plan.deferrable_by_load_kw, strict=True):
        assert 60 * min(runs(power_kw)) >= load["min_run_minutes"] and power_kw[power_kw > 0].min() >= 2


@pytest.mark.parametrize("seed", range(10))
def test_a_car_that_arrives_late_costs_what_a_load_with_that_window_does(seed):
    case, powers = random_case(seed, steps=10), {"power_kw": 4, "min_power_kw": 2}
    load = solve(case | {"deferrable": [powers | {"energy_kwh": 7, "first_step": 4}]})
    car = solve(case | {"deferrable": [], "cars": [powers | {"stays": [{"energy_kwh": 7, "arrival_step": 4}]}]})
    assert car.cost == pytest.approx(load.cost, abs=2e-4)


def test_a_search_that_is_cut_short_gives_a_feasible_plan_and_says_so(monkeypatch):
    cases = [random_case(seed, steps=12) for seed in range(1, 20, 2)]
    best = [solve(case) for case in cases]
    monkeypatch.setitem(branching.WORK, True, 0)
    cut = [solve(case) for case in cases]
    assert not any(plan.breaches for plan in cut)
    dearer = [plan for plan, other in zip(cut, best, strict=True) if plan.cost > other.cost + 1e-3]
    assert dearer and not any(plan.optimal for plan in dearer)


@pytest.mark.parametrize("search", [True, False])
def test_a_stepped_peak_fee_does_not_keep_a_load_from_starting(search):
    charges = {"peaks": [{"steps": [{"up_to_kw": 2, "fee": 1}, {"fee": 9}]}]}
    load = {"energy_kwh": 4, "power_kw": 4, "min_power_kw": 4}
    keys = {"deferrable": [load], "charges": charges, "start": "2025-05-15T00:00Z"}
    optimum = optimise(parse_problem(problem([2, 1, 3], [0] * 3, NO_BATTERY, **keys)), search)
    assert optimum.flexible_kw[0] == pytest.approx([0, 4, 0])


def test_the_windows_of_many_days_are_rounded_side_by_side():
    random, days = np.random.default_rng(0), 20
    load = {"energy_kwh": 6, "power_kw": 11, "min_power_kw": 4}
    loads = [load | {"first_step": 6 * day, "last_step": 6 * day + 5} for day in range(days)]
    given = problem(
        [0.3] * 6 * days, [0] * 6 * days, NO_BATTERY, pv_kw=random.uniform(0, 3, 6 * days), deferrable=loads
    )
    power_kw = optimise(parse_problem(given), search=False).flexible_kw
    assert power_kw.max(axis=1) == pytest.approx([6] * days)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"min_power_kw": 3}, r"min_power_kw \(3\) should not be above power_kw \(2\)"),
        ({"min_power_kw": 0, "unbroken": True}, "min_power_kw: should be above 0"),
        ({"running_minutes": 5, "first_step": 1}, "running_minutes: needs first_step 0"),
    ],
)
def test_rules_that_contradict_each_other_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        planned([1, 1], {"energy_kwh": 1, "power_kw": 2} | keys)
