"""The linear programme: a problem's devices on one network, paying its bill.

docs/explanation/optimisation.md states it in full. Idling is always feasible, so it always has an answer.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sunplan.billing.bill import Bill
from sunplan.billing.charges.base import MeterVariables
from sunplan.core.arrays import Floats
from sunplan.dispatch.checks import SolverFlows, check_cost, check_flexible_load, check_flows
from sunplan.dispatch.devices.base import flexible_loads
from sunplan.dispatch.devices.battery import BatteryModel
from sunplan.dispatch.devices.grid import GridModel
from sunplan.dispatch.devices.pv import PvModel
from sunplan.dispatch.network import Network
from sunplan.schemas.problem import Problem


@dataclass(frozen=True)
class Optimum(SolverFlows):
    """The programme's answer, which has been checked against the simulator and the bill."""

    peak_kw: Floats  # (steps,), the import that the plan pays a demand charge for; infinite without one
    value_per_kwh: Floats  # (steps,), of the energy that is stored at each step's end
    optimal: bool
    bill: Bill  # the problem's


def optimise(problem: Problem, search: bool = True, idle: ArrayLike = False, bill: Bill | None = None) -> Optimum:
    """One battery power for each step, at the least mean cost over the scenarios.

    The battery rests in the steps that `idle` marks. Without `search` no binary variables are used, which is quicker
    but may miss the optimum. Raises SolverError if the answer disagrees with the simulator or the bill. The
    problem's `bill` saves time, if it is at hand.
    """
    bill, loads = bill or Bill.of(problem), flexible_loads(problem)
    network = Network(problem, bill)
    load_variables = [load.add_to(network) for load in loads]
    battery = BatteryModel(network, idle)
    pv = PvModel(network, battery)
    grid = GridModel(network, battery, pv)
    meter = MeterVariables(
        programme=network.programme,
        import_kw=grid.import_kw,
        export_kw=grid.export_kw,
        charge_kw=battery.charge_kw[None],
        discharge_kw=battery.discharge_kw[None],
        money_unit=problem.hours * network.price_scale,
    )
    bill.add_to(meter)

    solution = network.programme.solve(search)

    for load, variables in zip(loads, load_variables, strict=True):
        check_flexible_load(load, {name: solution.values[indices] for name, indices in variables.items()})
    flows = SolverFlows(
        battery_kw=battery.power_kw(solution),
        stored_kwh=battery.stored_kwh(solution),
        flexible_kw=np.reshape([solution.values[load["power_kw"]] for load in load_variables], (-1, problem.steps)),
        curtail_kw=pv.curtail_kw(solution),
        grid_kw=grid.power_kw(solution),
    )
    check_flows(problem, flows, idle)
    check_cost(problem, solution, meter.money_unit, bill.step_costs(flows.grid_kw, flows.battery_kw))
    return Optimum(
        **vars(flows),
        peak_kw=bill.free_import_kw(flows.grid_kw),
        value_per_kwh=battery.value_per_kwh(solution),
        optimal=solution.optimal,
        bill=bill,
    )
