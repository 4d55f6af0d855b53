"""Days with a car or a load that is on or off: sunplan's cost and CPU time, beside EMHASS's in the same run.

    python -m venv /tmp/emhass && /tmp/emhass/bin/pip install emhass==0.18.7
    python -m benchmarks.solve_devices /tmp/emhass/bin/python

The days are those of solve_speed.py: simulated, with 96 steps and a battery. Both solvers are warm. EMHASS has its
default settings, under which it stops within 1 % of the optimum.
"""

import argparse
import subprocess
import time
from itertools import groupby
from pathlib import Path

import numpy as np

from benchmarks.solve_speed import site_day, theirs
from sunplan.dispatch.solver import solve


def load(name, energy_kwh, least_kw, most_kw, first_hour, last_hour, **rules):
    """A load as both solvers take it."""
    window = {"first_step": 4 * first_hour, "last_step": 4 * last_hour - 1}
    return {"name": name, "energy_kwh": energy_kwh, "min_power_kw": least_kw, "power_kw": most_kw, **window, **rules}


CAR = load("car", 22, 4.1, 11, 8, 20)
POOL = load("pool", 6, 1.5, 1.5, 6, 22, min_run_minutes=60)
DISHWASHER = load("dishwasher", 2, 1, 1, 9, 23, unbroken=True)
CASES = {
    "car, 4.1 to 11 kW": [CAR],
    "car, 1.4 to 7.4 kW": [load("car", 14.8, 1.4, 7.4, 0, 15)],
    "heater, on or off": [load("heater", 9, 3, 3, 0, 24)],
    "pool pump, runs of an hour": [POOL],
    "dishwasher, one run": [DISHWASHER],
    "car, pump and dishwasher": [CAR, POOL, DISHWASHER],
}


def as_car(rules):
    """A load as one of sunplan's cars. EMHASS plans a car as a deferrable load."""
    stay = {"arrival_step": rules["first_step"], "departure_step": rules["last_step"] + 1}
    powers = {key: rules[key] for key in ("power_kw", "min_power_kw")}
    return powers | {"stays": [stay | {"energy_kwh": rules["energy_kwh"]}]}


def ours(problem):
    """The CPU seconds, the cost and the loads' power of sunplan's solve."""
    loads = problem["deferrable"]
    cars, others = ([one for one in loads if (one["name"] == "car") == is_car] for is_car in (True, False))
    problem = problem | {"cars": [as_car(one) for one in cars], "deferrable": others}
    start = time.process_time()
    plan = solve(problem)
    seconds = time.process_time() - start
    loads_kw = [plan.devices[one["name"]]["power_kw"] for one in loads]
    return {"seconds": seconds, "cost": plan.cost, "loads_kw": loads_kw, "optimal": plan.optimal}


def check_rules(loads, answer, solver):
    """Stop unless each load gets its energy under its rules, since costs could not be compared otherwise."""
    for rules, power_kw in zip(loads, np.array(answer["loads_kw"]), strict=True):
        is_on = power_kw > 1e-4
        runs = [len(list(steps)) for on, steps in groupby(is_on) if on]
        if not (
            abs(power_kw[rules["first_step"] : rules["last_step"] + 1].sum() / 4 - rules["energy_kwh"]) < 1e-3
            and rules["min_power_kw"] - 1e-4 < power_kw[is_on].min() <= power_kw.max() < rules["power_kw"] + 1e-4
            and 15 * min(runs) >= rules.get("min_run_minutes", 0)
            and (len(runs) == 1 or not rules.get("unbroken"))
        ):
            raise SystemExit(f"{solver}'s plan breaks the rules of the {rules['name']}.")


def compare(emhass, name, loads, seeds):
    """Print one row. The first day is solved once more beforehand, to warm both solvers up."""
    problems = [site_day(seed, dip=0.08 * (seed % 2)) | {"deferrable": loads} for seed in (seeds[0], *seeds)]
    mine, other = [ours(one) for one in problems][1:], [theirs(emhass, one) for one in problems][1:]
    for solver, answers in (("sunplan", mine), ("EMHASS", other)):
        for answer in answers:
            check_rules(loads, answer, solver)
    fast, slow = (1000 * np.array([answer["seconds"] for answer in answers]) for answers in (mine, other))
    dearer = np.array([b["cost"] - a["cost"] for a, b in zip(mine, other, strict=True)])
    ratios = f"{slow.sum() / fast.sum():.0f} | {(slow / fast).min():.2g}"
    costs = f"{dearer.min():+.5f} to {dearer.max():+.5f} | {sum(answer['optimal'] for answer in mine)} of {len(mine)}"
    print(f"| {name} | {fast.mean():.0f} ms | {slow.mean():.0f} ms | {ratios} | {costs} |", flush=True)


def main():
    """Compare the solvers on each case."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the Python of an environment with emhass==0.18.7")
    parser.add_argument("--days", type=int, default=5, help="for each case")
    parser.add_argument("--seed", type=int, default=0, help="of the first day")
    arguments = parser.parse_args()
    command = [arguments.python, str(Path(__file__).with_name("solve_emhass.py"))]
    print("| Loads | sunplan | EMHASS | Ratio | Ratio on the worst day | EMHASS's extra cost | Proven best |")
    print("|---|---|---|---|---|---|---|")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as emhass:
        for name, loads in CASES.items():
            compare(emhass, name, loads, range(arguments.seed, arguments.seed + arguments.days))


if __name__ == "__main__":
    main()
