"""Setting a linear programme's switches to 0 or 1: a dive for a first answer, then branch and bound.

A general solver spends tens of milliseconds before its first branch. Here most switches are whole in the linear answer
already, and one warm solve for each of the others is much quicker. The search is limited by work and not by time, so
that the answer does not depend on the machine.
"""

import heapq
from collections.abc import Mapping, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ortools.linear_solver.python import model_builder_helper as ortools

from sunplan.core.arrays import Floats

_WHOLE = 1e-6
_GAP = 1e-4  # an answer within this of the bound is the best; objectives count the largest price per kW-step as one
_RELATIVE_GAP = 1e-6
_FEW_GROUPS = 6  # more are rounded side by side, as they are mostly on different days
# Presolve, scaling and clever pivoting cost more than they save on a programme this small and this evenly scaled.
QUICK = "use_preprocessing:false use_scaling:false optimization_rule:DANTZIG feasibility_rule:DANTZIG"
QUICK += " initialize_devex_with_column_norms:false solve_dual_problem:NEVER_DO"
_WARM = f"{QUICK} use_dual_simplex:true"
_CAREFUL = "use_preprocessing:true use_scaling:true use_dual_simplex:false"
WORK = {True: 300_000, False: 15_000}  # solves after the dive times variables, with and without `search`


class Answer(NamedTuple):
    """A programme's answer, with its integer variables fixed."""

    values: Floats  # by variable
    duals: Floats  # by row
    objective: float
    proven: bool  # to be the best


class _Node(NamedTuple):
    """The linear answer with some switches fixed."""

    objective: float
    values: Floats  # of all switches
    fixed: Mapping[int, int]  # by place among the switches

    @property
    def fractional(self) -> NDArray[np.intp]:
        """The places of the switches that are neither 0 nor 1."""
        return np.flatnonzero(np.abs(self.values - 0.5) < 0.5 - _WHOLE)


class _Relaxation:
    """The linear programme, in a solver that starts each solve from the last one's basis."""

    def __init__(self, model: ortools.ModelBuilderHelper, switches: NDArray[np.intp]) -> None:
        from ortools.linear_solver import pywraplp  # a site without switches does without it

        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        self._solver.LoadModelFromProto(ortools.to_mpmodel_proto(model))
        self._switches = [self._solver.variable(index) for index in switches.tolist()]
        self._fixed: Mapping[int, int] = {}
        self.solves, self._is_certain = 0, True

    def solve(self, fixed: Mapping[int, int]) -> _Node | None:
        """The answer with these switches fixed, if there is one."""
        for place in self._fixed.keys() - fixed.keys():
            self._switches[place].SetBounds(0, 1)
        for place, value in fixed.items() - self._fixed.items():
            self._switches[place].SetBounds(value, value)
        if self.solves < 2:
            self._solver.SetSolverSpecificParametersAsString(_WARM if self.solves else QUICK)
        self._fixed, self.solves = fixed, self.solves + 1
        if not self._has_optimum():
            return None
        values = np.array([switch.solution_value() for switch in self._switches])
        return _Node(self._solver.Objective().Value(), values, fixed)

    def _has_optimum(self) -> bool:
        """Solve, and again with scaling if that gives no clear result, as it may at a site of megawatts."""
        solver = self._solver
        if (status := solver.Solve()) not in (solver.OPTIMAL, solver.INFEASIBLE):
            solver.SetSolverSpecificParametersAsString(_CAREFUL)
            status = solver.Solve()
            self._is_certain &= status in (solver.OPTIMAL, solver.INFEASIBLE)
        return bool(status == solver.OPTIMAL)

    def answer(self, switches: Floats, proven: bool) -> Answer | None:
        """The whole answer with every switch at its value, if there is one."""
        from ortools.linear_solver.linear_solver_pb2 import MPSolutionResponse

        if not (node := self.solve(dict(enumerate(switches.round().astype(int).tolist())))):
            return None
        self._solver.FillSolutionResponseProto(response := MPSolutionResponse())
        return Answer(
            np.array(response.variable_value),
            np.array(response.dual_value),
            node.objective,
            proven and self._is_certain,
        )


class _Pseudocosts:
    """How much the objective has risen for each unit by which a switch was rounded down, and up."""

    def __init__(self, switches: int) -> None:
        self._rises, self._counts = np.zeros((2, 2, switches))

    def most_promising(self, node: _Node, places: NDArray[np.intp]) -> int:
        """The switch that is expected to raise the bound most on both sides. An untried one counts as average."""
        usual = (self._rises.sum(axis=1, keepdims=True) + _GAP) / (self._counts.sum(axis=1, keepdims=True) + 1)
        rises, counts = self._rises[:, places], self._counts[:, places]
        per_unit = np.where(counts > 0, rises / np.maximum(counts, 1), usual)
        expected = per_unit * [node.values[places], 1 - node.values[places]]
        return int(places[np.maximum(expected, 1e-9).prod(axis=0).argmax()])

    def learn(self, node: _Node, place: int, children: Sequence[_Node | None]) -> None:
        """Count the answers with this switch at 0 and at 1."""
        for value, child in enumerate(children):
            if child:
                self._rises[value, place] += (child.objective - node.objective) / abs(value - node.values[place])
                self._counts[value, place] += 1


def set_switches(model: ortools.ModelBuilderHelper, groups: Sequence[NDArray[np.intp]], search: bool) -> Answer | None:
    """The best answer that is found with each of the switches at 0 or 1, or None if there is none."""
    relaxation = _Relaxation(model, np.concatenate(groups))
    if not (root := relaxation.solve({})):
        return None
    best = _dive(relaxation, root, np.repeat(np.arange(len(groups)), [len(group) for group in groups]))
    best, proven = _branch_and_bound(relaxation, root, best, WORK[search] // model.num_variables())
    return relaxation.answer(best.values if best else np.zeros(len(root.values)), proven)


def _dive(relaxation: _Relaxation, node: _Node | None, group_of: NDArray[np.intp]) -> _Node | None:
    """Round up the largest fraction, or that of each of many groups, and solve again, until none is left."""
    while node and len(places := node.fractional):
        places = places[np.argsort(-node.values[places], kind="stable")]
        largest = np.sort(np.unique(group_of[places], return_index=True)[1])
        node = _round_up(relaxation, node, places[largest if len(largest) > _FEW_GROUPS else largest[:1]].tolist())
    return node


def _round_up(relaxation: _Relaxation, node: _Node, places: Sequence[int]) -> _Node | None:
    """The answer with these switches at 1, except those that cannot be, which are 0."""
    if rounded := relaxation.solve({**node.fixed, **dict.fromkeys(places, 1)}):
        return rounded
    if len(places) == 1:
        return relaxation.solve({**node.fixed, places[0]: 0})
    half = _round_up(relaxation, node, places[: len(places) // 2])
    return half and _round_up(relaxation, half, places[len(places) // 2 :])


def _branch_and_bound(
    relaxation: _Relaxation, root: _Node, best: _Node | None, solves: int
) -> tuple[_Node | None, bool]:
    """The best answer within some more solves, and whether no better one is left."""
    order, last_solve = count(), relaxation.solves + solves
    waiting, pseudocosts = [(root.objective, next(order), root)], _Pseudocosts(len(root.values))

    def can_improve(objective: float) -> bool:
        return best is None or objective < best.objective - max(_GAP, _RELATIVE_GAP * abs(objective))

    while waiting and can_improve(waiting[0][0]):
        node: _Node | None = heapq.heappop(waiting)[2]
        while node and can_improve(node.objective):
            if not len(places := node.fractional):
                best = node
                break
            if relaxation.solves >= last_solve:
                return best, False
            place = pseudocosts.most_promising(node, places)
            children = [relaxation.solve({**node.fixed, place: value}) for value in (0, 1)]
            pseudocosts.learn(node, place, children)
            feasible = sorted((child for child in children if child), key=lambda child: child.objective)
            node = feasible[0] if feasible else None
            for other in feasible[1:]:
                heapq.heappush(waiting, (other.objective, next(order), other))
    return best, best is not None
