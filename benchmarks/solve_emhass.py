"""The EMHASS half of solve_speed.py, run by the Python of an environment that has emhass==0.18.7.

Reads one problem a line from stdin, and answers each with a line of JSON: its seconds, its cost and its loads' power.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

LOG = logging.getLogger("emhass")


def load_settings(problem):
    """EMHASS's settings for the problem's deferrable loads. Its windows end before the step that they name."""
    settings = {
        "nominal_power_of_deferrable_loads": lambda load: 1000 * load["power_kw"],
        "minimum_power_of_deferrable_loads": lambda load: 1000 * load["min_power_kw"],
        "operating_hours_of_each_deferrable_load": lambda load: load["energy_kwh"] / load["power_kw"],
        "start_timesteps_of_each_deferrable_load": lambda load: load["first_step"],
        "end_timesteps_of_each_deferrable_load": lambda load: load["last_step"] + 1,
        "treat_deferrable_load_as_semi_cont": lambda load: load["min_power_kw"] == load["power_kw"],
        "set_deferrable_load_single_constant": lambda load: load.get("unbroken", False),
        "def_minimum_on_time": lambda load: load.get("min_run_minutes", 0) // problem["step_minutes"],
    }
    loads = problem.get("deferrable", [])
    by_load = {key: [value(load) for load in loads] for key, value in settings.items() if loads}
    return {"number_of_deferrable_loads": len(loads), **by_load}


def optimiser(problem):
    """An EMHASS optimiser with the problem's battery and its own defaults, which stop within 1 % of the optimum."""
    battery, root = problem["battery"], Path(emhass.__file__).parent
    paths = {"root_path": root, "data_path": root / "data", "associations_path": root / "data" / "associations.csv"}
    config = json.loads((root / "data" / "config_defaults.json").read_text()) | {
        "optimization_time_step": problem["step_minutes"],
        **load_settings(problem),
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 30_000,
        "maximum_power_to_grid": 30_000,
        "battery_nominal_energy_capacity": 1000 * battery["kwh"],
        # EMHASS limits discharge on the battery's side of the converter.
        "battery_charge_power_max": 1000 * battery["charge_kw"],
        "battery_discharge_power_max": 1000 * battery["discharge_kw"] / battery["discharge_efficiency"],
        "battery_charge_efficiency": battery["charge_efficiency"],
        "battery_discharge_efficiency": battery["discharge_efficiency"],
        "battery_minimum_state_of_charge": battery["soc_min"],
        "battery_maximum_state_of_charge": battery["soc_max"],
        "weight_battery_charge": battery["wear_per_kwh"],
        "weight_battery_discharge": battery["wear_per_kwh"],
    }
    params = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, LOG))
    return Optimization(*utils.get_yaml_parse(params, LOG), "buy", "sell", "profit", paths, LOG)


def solve(model, problem):
    """Solve one problem, and give the seconds that it took and the plan's cost."""
    times = pd.date_range("2025-05-15", periods=len(problem["pv_kw"]), freq=f"{problem['step_minutes']}min", tz="UTC")
    prices = pd.DataFrame({"buy": problem["buy_per_kwh"], "sell": problem["sell_per_kwh"]}, index=times)
    pv, load = (1000 * pd.Series(problem[name], index=times) for name in ("pv_kw", "load_kw"))
    start = time.process_time()
    plan = model.perform_dayahead_forecast_optim(
        prices, pv, load, problem["battery"]["soc_initial"], problem["end"]["soc"]
    )
    seconds = time.process_time() - start
    grid_kw, battery_kw = plan["P_grid"] / 1000, plan["P_batt"] / 1000
    per_hour = (
        grid_kw * np.where(grid_kw > 0, prices.buy, prices.sell) + problem["battery"]["wear_per_kwh"] * battery_kw.abs()
    )
    hours, loads_kw = problem["step_minutes"] / 60, plan.filter(regex=r"^P_deferrable\d+$") / 1000
    return {"seconds": seconds, "cost": per_hour.sum() * hours, "loads_kw": loads_kw.T.to_numpy().tolist()}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    models = {}  # kept, as in a running EMHASS: only the first solve builds one
    for line in sys.stdin:
        problem = json.loads(line)
        if (loads := json.dumps(problem.get("deferrable"))) not in models:
            models[loads] = optimiser(problem)
        print(json.dumps(solve(models[loads], problem)), flush=True)
