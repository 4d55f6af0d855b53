"""PV in the programme: its curtailment, and the inverter that it may share with the battery."""

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.core.linear_programme import Indices, Solution
from sunplan.dispatch.devices.battery import BatteryModel
from sunplan.dispatch.limits import or_unlimited
from sunplan.dispatch.network import TIE_BREAK, Network
from sunplan.dispatch.profiles import dc_kw
from sunplan.schemas.problem import Problem


class PvModel:
    """The (scenarios, steps) curtailment variables, at a site where any PV can be lost."""

    def __init__(self, network: Network, battery: BatteryModel) -> None:
        problem = network.problem
        self.most_curtail_kw = curtailment_limit(problem, network.pv_kw)
        self._curtail_kw: Indices | None = None
        if problem.curtailable or problem.inverter_kw is not None:
            self._curtail_kw = self._add_curtailment(network, battery)

    def curtail_kw(self, solution: Solution) -> Floats:
        """The solver's (scenarios, steps) curtailment."""
        return np.zeros(self.most_curtail_kw.shape) if self._curtail_kw is None else solution.values[self._curtail_kw]

    def _add_curtailment(self, network: Network, battery: BatteryModel) -> Indices:
        programme, inverter_kw, shape = network.programme, network.problem.inverter_kw, network.pv_kw.shape
        # Among equal costs, storing PV beats losing it, and the sooner the better. Making room for it does not.
        reluctance = TIE_BREAK * np.linspace(1.6, 1.2, shape[1])
        curtail = programme.variables(shape, self.most_curtail_kw, penalty=network.probability * reluctance)
        programme.add_terms(network.balance, curtail, -1)
        if inverter_kw is not None:  # |pv - curtail - charge + discharge| <= inverter_kw
            pv_kw = np.maximum(network.pv_kw, 0)
            output = programme.rows(shape, -inverter_kw - pv_kw, inverter_kw - pv_kw)
            programme.add_terms(output, curtail, -1)
            programme.add_terms(output, battery.charge_kw, -1)
            programme.add_terms(output, battery.discharge_kw)
        problem = network.problem
        if problem.battery.grid_charge_kw is not None and not problem.scenarios:  # PV that is lost cannot be stored
            from_ac = programme.rows(shape, high=dc_kw(network.pv_kw, network.load_kw) + problem.battery.grid_charge_kw)
            programme.add_terms(from_ac, curtail)
            programme.add_terms(from_ac, battery.charge_kw)
        return curtail


def curtailment_limit(problem: Problem, pv_kw: Floats) -> Floats:
    """The most PV that can be lost, in kW and in the shape of `pv_kw`.

    PV above a shared inverter's limit is lost unless it is stored, even where it cannot be curtailed at will.
    """
    return np.maximum(pv_kw - (0 if problem.curtailable else or_unlimited(problem.inverter_kw)), 0)
