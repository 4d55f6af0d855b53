"""The grid connection in the programme: import, export and their limits."""

from collections.abc import Iterator

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.core.linear_programme import Indices, Solution
from sunplan.dispatch.devices.battery import BatteryModel
from sunplan.dispatch.devices.converter import ConverterModel
from sunplan.dispatch.devices.pv import PvModel
from sunplan.dispatch.limits import Breach, find_breach, grid_limits, or_unlimited
from sunplan.dispatch.network import Network, Penalty
from sunplan.schemas.problem import Problem


class GridModel:
    """The (scenarios, steps) import and export variables. It is added last, since it takes whatever is left over.

    A limit gives way as far as the idle site passes it. So a plan can lessen a breach, but never causes one.
    """

    def __init__(self, network: Network, battery: BatteryModel, pv: PvModel) -> None:
        self._network, problem = network, network.problem
        limits = grid_limits(problem)
        net_kw = network.load_kw - network.pv_kw
        idle_kw = network.load_kw + network.committed_kw - np.minimum(network.pv_kw, or_unlimited(problem.inverter_kw))
        idle_kw += battery.converter.upkeep_kw
        most_in = net_kw + pv.most_curtail_kw + problem.battery.charge_kw + network.most_flexible_kw
        most_out = problem.battery.discharge_kw - net_kw
        self.import_kw = self._add_flow(1, most_in, limits.import_kw, idle_kw)
        self.export_kw = self._add_flow(-1, most_out, limits.export_kw, -net_kw - pv.most_curtail_kw)
        self._forbid_both_ways(battery, idle_kw, can_go_both_ways=np.minimum(most_in, most_out) > 0)
        self._add_switches(battery)
        self._supply_switched_loads(battery)
        self._supply_barred_loads(battery)
        self._supply_switched_converter(battery.converter)

    def power_kw(self, solution: Solution) -> Floats:
        """The solver's (scenarios, steps) grid power, positive when importing."""
        return solution.values[self.import_kw] - solution.values[self.export_kw]

    def _add_flow(self, sign: int, most_kw: Floats, limit_kw: Floats, unavoidable_kw: Floats) -> Indices:
        network, programme = self._network, self._network.programme
        allowed_kw = np.maximum(limit_kw, unavoidable_kw)
        flow = programme.variables(most_kw.shape, np.minimum(np.maximum(most_kw, 0), allowed_kw))
        programme.add_terms(network.balance, flow, sign)
        if (above := unavoidable_kw > limit_kw).any():
            rows = programme.rows(flow[above].shape, high=np.broadcast_to(limit_kw, above.shape)[above])
            programme.add_terms(rows, flow[above])
            network.add_slack(rows, -1, Penalty.GRID_LIMIT, network.probability)
        return flow

    def _forbid_both_ways(self, battery: BatteryModel, idle_kw: Floats, can_go_both_ways: np.ndarray) -> None:
        """Needed only where selling is dearer than buying. Elsewhere opposite flows gain nothing, and are netted."""
        prices = self._network.prices
        if (dearer := prices.sell_per_kwh + prices.spread_fall_per_kwh > prices.buy_per_kwh).any():
            unused_when_idle = np.where(idle_kw > 0, self.export_kw, self.import_kw)
            used_when_idle = np.where(idle_kw > 0, self.import_kw, self.export_kw)
            self._network.programme.add_complementarity(
                unused_when_idle[:, dearer], used_when_idle[:, dearer], needs_binary=can_go_both_ways[:, dearer]
            )
            if (charges := self._network.problem.charges) and charges.netting:
                self._prepare_dive(battery, dearer)

    def _prepare_dive(self, battery: BatteryModel, steps: np.ndarray) -> None:
        """Under netting, a round trip pays in all steps alike, which leaves a search too many equal answers.

        The rows exclude no real plan. They make the linear answer send a round trip through the battery.
        """
        network, programme = self._network, self._network.programme
        surplus_kw = np.maximum(network.pv_kw - network.load_kw, 0)[:, steps]
        has_a_source = programme.rows(surplus_kw.shape, high=surplus_kw)
        programme.add_terms(has_a_source, self.export_kw[:, steps])
        programme.add_terms(has_a_source, battery.discharge_kw[steps], -1)
        programme.dives = True

    def _add_switches(self, battery: BatteryModel) -> None:
        """Keep `grid_charging` and `grid_export` where curtailment or a flexible load moves the grid power."""
        problem, programme = self._network.problem, self._network.programme
        if not problem.scenarios and not problem.battery.grid_charging:
            programme.add_complementarity(battery.converter.beyond_upkeep(), self.import_kw)
        if not problem.scenarios and not problem.battery.grid_export:
            programme.add_complementarity(battery.discharge_kw, self.export_kw)

    def _supply_barred_loads(self, battery: BatteryModel) -> None:
        """The battery does not discharge beside a barred load, which so takes from the grid what PV does not give."""
        network, programme = self._network, self._network.programme
        if not network.barred:
            return
        most_kw = np.sum([programme.upper_bounds(power_kw) for power_kw in network.barred], axis=0)
        steps = np.flatnonzero(most_kw)
        # These rows exclude no real plan, but leave the linear answer little reason to discharge.
        supplied = programme.rows(
            self.import_kw[:, steps].shape, low=np.minimum(network.load_kw - network.pv_kw, 0)[:, steps]
        )
        programme.add_terms(supplied, self.import_kw[:, steps])
        # Without a search the smaller variable of a pair gives way. In watts, that is not the load.
        watts, in_watts = programme.variables(steps.shape, 1000 * most_kw[steps]), programme.rows(steps.shape, 0, 0)
        programme.add_terms(in_watts, watts, -1e-3)
        for power_kw in network.barred:
            programme.add_terms(supplied, power_kw[steps], -1)
            programme.add_terms(in_watts, power_kw[steps])
        programme.add_complementarity(battery.discharge_kw[steps], watts)

    def _supply_switched_loads(self, battery: BatteryModel) -> None:
        """A load that is on for a share of a step gets only that share of the surplus and of the battery's power.

        These rows exclude no real plan. They keep the linear answer close to one, which makes rounding it cheap.
        """
        network, programme = self._network, self._network.programme
        if not network.switched:
            return
        surplus_kw = network.pv_kw - network.load_kw
        for own_kw, suppliers in (
            (surplus_kw, (self.import_kw, np.broadcast_to(battery.discharge_kw, surplus_kw.shape))),
            (surplus_kw + network.problem.battery.discharge_kw, (self.import_kw,)),
        ):
            row_of = np.full(own_kw.shape, -1)
            for steps, least_kw, power_kw, on in network.switched:
                scenario, place = np.nonzero((own_kw[:, steps] > 0) & (own_kw[:, steps] < least_kw))
                cells = (scenario, steps[place])
                new = tuple(index[row_of[cells] < 0] for index in cells)
                row_of[new] = programme.rows(new[0].shape, low=0)
                programme.add_terms(row_of[cells], power_kw[place], -1)
                programme.add_terms(row_of[cells], on[place], own_kw[cells])
            for supply_kw in suppliers:
                programme.add_terms(row_of[row_of >= 0], supply_kw[row_of >= 0])

    def _supply_switched_converter(self, converter: ConverterModel) -> None:
        """Likewise, a converter that is on for a share of a step covers or stores only that share of the net load."""
        if converter.is_on is None:
            return
        programme, net_kw = self._network.programme, self._network.load_kw - self._network.pv_kw
        upkeep_kw = np.broadcast_to(converter.upkeep_kw, net_kw.shape)
        short, spare = np.nonzero(net_kw > 0), np.nonzero(-net_kw > upkeep_kw)
        covered = programme.rows(short[0].shape, low=net_kw[short])
        programme.add_terms(covered, self.import_kw[short])
        programme.add_terms(covered, converter.is_on[1, short[1]], net_kw[short])
        stored = programme.rows(spare[0].shape, high=upkeep_kw[spare])
        programme.add_terms(stored, converter.charge_kw[spare[1]])
        programme.add_terms(stored, self.import_kw[spare], -1)
        programme.add_terms(stored, converter.is_on[0, spare[1]], net_kw[spare] + upkeep_kw[spare])


def grid_breaches(problem: Problem, grid_kw: Floats) -> Iterator[Breach]:
    """The limits that the (steps,) grid power passes."""
    limits = grid_limits(problem)
    yield from find_breach(problem, "import_limit", grid_kw - limits.import_kw, "kW")
    yield from find_breach(problem, "export_limit", -grid_kw - limits.export_kw, "kW")
