"""A linear programme that is built from arrays and solved with OR-Tools.

Some pairs of variables are complementary: at most one of the two may be above zero. That needs a binary variable, so
it is enforced only for the pairs that would otherwise break it. Switches are binary variables too, but many and mostly
whole already in the linear answer, so `branching.py` sets them.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from ortools.linear_solver.python import model_builder_helper as ortools
from scipy import sparse

from sunplan.core.arrays import Floats
from sunplan.core.branching import QUICK, Answer, set_switches
from sunplan.errors import SunplanError

Indices = NDArray[np.intp]  # of variables or of rows, in any shape

_ABOVE_ZERO = 1e-7
# The search is limited by nodes and not by time, so that the answer does not depend on the machine.
_SEARCH = "limits/gap=1e-7\nlimits/totalnodes=500\nseparating/maxroundsroot=5\npresolving/maxrestarts=0"
_MOST_BINARIES = 400
_MOST_BEFORE_DIVING = 48
_CHOOSE = "mip_rel_gap=1e-10\nmip_max_nodes=2000\nmip_feasibility_tolerance=1e-8\noutput_flag=false\nthreads=1"
_NO_INDICES: Indices = np.empty(0, dtype=np.intp)


class SolverError(SunplanError):
    """The solver found no answer, or one that fails the checks."""


@dataclass(frozen=True)
class Solution:
    """The solver's answer."""

    values: Floats  # by variable
    duals: Floats  # by row
    objective: float
    penalties: float  # the part of the objective that is no cost
    optimal: bool = True  # whether it is proven best

    @property
    def cost(self) -> float:
        """The objective without its penalties."""
        return self.objective - self.penalties


class _Table:
    """Named columns of numbers, which grow by blocks of any shape."""

    def __init__(self, *names: str) -> None:
        self._names, self._blocks, self.length = names, [np.empty((len(names), 0))], 0

    def append(self, shape: Sequence[int], **columns: ArrayLike) -> Indices:
        """Add a line for each cell of `shape`, and return the lines' numbers in that shape."""
        block = np.empty((len(self._names), *shape))
        for position, name in enumerate(self._names):
            block[position] = columns[name]
        self._blocks.append(block.reshape(len(self._names), -1))
        self.length += prod(shape)
        return np.arange(self.length - prod(shape), self.length).reshape(shape)

    def columns(self) -> dict[str, Any]:
        """A copy of each whole column."""
        return dict(zip(self._names, np.concatenate(self._blocks, axis=1), strict=True))


class LinearProgramme:
    """A programme that minimises costs plus penalties. Variables and rows are arrays, named by their indices.

    A cost is money that is really paid. A penalty only guides the solver: it breaks a tie, ranks a soft constraint or
    stands for the future. They are kept apart so that the costs can be checked against the bill.
    """

    def __init__(self) -> None:
        self._variables = _Table("low", "high", "penalty")
        self._costs = _Table("variable", "cost")
        self._constant_cost = 0.0
        self._rows = _Table("low", "high")
        self._terms = _Table("row", "variable", "coefficient")
        self._binaries = _NO_INDICES
        self._zero: int | None = None
        self._switches: list[Indices] = []
        self._pairs = _Table("one", "other", "needs_binary")
        self.dives = False  # whether many pairs are settled by diving, since a search could prove nothing

    def variables(self, shape: Sequence[int], high: ArrayLike, low: ArrayLike = 0, penalty: ArrayLike = 0) -> Indices:
        """New variables between `low` and `high`, each with a `penalty` per unit. All three broadcast to `shape`."""
        return self._variables.append(shape, low=low, high=high, penalty=penalty)

    def sparse_variables(self, high: Floats, low: ArrayLike = 0, penalty: ArrayLike = 0) -> Indices:
        """Like `variables`, in the shape of `high`. Those whose `high` is zero share one variable that is in no row."""
        if self._zero is None:
            self._zero = int(self.variables((1,), high=0)[0])
        variables, used = np.full(high.shape, self._zero), high > 0
        high, low, penalty = (np.broadcast_to(values, used.shape)[used] for values in (high, low, penalty))
        variables[used] = self.variables(high.shape, high, low, penalty)
        return variables

    def binaries(self, shape: Sequence[int]) -> Indices:
        """New variables that are 0 or 1. They make the solve several times slower, so keep them few."""
        variables = self.variables(shape, high=1)
        self._binaries = np.append(self._binaries, variables)
        return variables

    def switches(self, shape: Sequence[int], penalty: ArrayLike = 0) -> Indices:
        """New variables that are 0 or 1, such as whether one load runs in each step. They are set by rounding up.

        The programme must stay feasible with all of them at zero.
        """
        variables = self.variables(shape, high=1, penalty=penalty)
        self._switches.append(variables.ravel())
        return variables

    def upper_bounds(self, variables: Indices) -> Floats:
        """The most that each of the variables can be."""
        return self._variables.columns()["high"][variables]

    def lower_bounds(self, variables: Indices) -> Floats:
        """The least that each of the variables can be."""
        return self._variables.columns()["low"][variables]

    def rows(self, shape: Sequence[int], low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Indices:
        """New constraints: the sum of each row's terms must lie between `low` and `high`."""
        return self._rows.append(shape, low=low, high=high)

    def add_terms(self, rows: Indices, variables: Indices, coefficient: ArrayLike = 1) -> None:
        """Add `coefficient` times a variable to each row. The arguments broadcast; a row takes a variable once."""
        self._terms.append(np.broadcast(rows, variables).shape, row=rows, variable=variables, coefficient=coefficient)

    def add_cost(self, variables: Indices, cost: ArrayLike) -> None:
        """Add a cost per unit of each variable, on top of any that it has."""
        self._costs.append(variables.shape, variable=variables, cost=cost)

    def add_constant_cost(self, cost: float) -> None:
        """Add a cost that no variable changes."""
        self._constant_cost += cost

    def add_complementarity(self, one: Indices, other: Indices, needs_binary: ArrayLike = False) -> None:
        """Allow at most one variable of each pair above zero. `needs_binary` marks pairs where both at once may pay.

        The programme must stay feasible with every `one` at zero.
        """
        self._pairs.append(np.broadcast(one, other).shape, one=one, other=other, needs_binary=needs_binary)

    def solve(self, search: bool = True) -> Solution:
        """The best solution. The complementarities are enforced only once the linear answer breaks one.

        Without `search`, or with too many pairs to branch on, the larger variable of a pair wins. That may not be
        the best choice. Without `search`, switches are likewise rounded with little or no going back.
        """
        pairs = self._pairs.columns()
        one, other, branched = pairs["one"].astype(np.intp), pairs["other"].astype(np.intp), pairs["needs_binary"] > 0
        solution, optimal = self._solve_linear(zeroed := _NO_INDICES, search), True
        while solution and (broken := np.minimum(solution.values[one], solution.values[other]) > _ABOVE_ZERO).any():
            branched |= broken
            if search and self.dives and branched.sum() > _MOST_BEFORE_DIVING and (dived := self._dive(one, other)):
                return dived
            if search and branched.sum() <= _MOST_BINARIES and (found := self._search(one[branched], other[branched])):
                zeroed, optimal = found
            else:
                smaller = np.where(solution.values[one] < solution.values[other], one, other)
                zeroed, optimal, search = np.append(zeroed, smaller[broken]), False, False
            if not (solution := self._solve_linear(zeroed, search)):
                solution, optimal, search = self._solve_linear(zeroed := one[branched], False), False, False
        if not solution:
            raise SolverError("The solver gave up. Check the problem for absurd magnitudes.")
        return replace(solution, optimal=optimal and solution.optimal)

    def _solve_linear(self, zeroed: Indices, search: bool) -> Solution | None:
        """The best solution with some variables at zero. Binary ones are chosen first and then fixed, for the duals."""
        model = self._model(zeroed)
        if len(self._binaries):
            answer = self._solve_with_binaries(model, zeroed, search)
        elif self._switches:
            answer = set_switches(model, self._switches, search)
        else:
            answer = _solve_with_glop(model, proven=True)
        if not answer:
            return None
        penalties = float(self._variables.columns()["penalty"] @ answer.values)
        return Solution(answer.values, answer.duals, answer.objective + self._constant_cost, penalties, answer.proven)

    def _integers(self) -> Indices:
        return np.concatenate([self._binaries, *self._switches])

    def _solve_with_binaries(self, model: ortools.ModelBuilderHelper, zeroed: Indices, search: bool) -> Answer | None:
        integers = self._integers()
        chosen = _choose_with_highs(self._model(zeroed), integers) if search or not self._switches else None
        # Otherwise the switches go first, as a charge's binary variables can follow any flows.
        if not chosen and self._switches and (switched := set_switches(model, self._switches, search=False)):
            with_switches, switches = self._model(zeroed), np.concatenate(self._switches)
            _fix(with_switches, switches, switched.values[switches])
            chosen = _choose_with_highs(with_switches, integers)
            chosen = chosen and (chosen[0], False)
        if not chosen:
            return None
        _fix(model, integers, chosen[0])
        return _solve_with_glop(model, proven=chosen[1])

    def _search(self, one: Indices, other: Indices) -> tuple[Indices, bool] | None:
        """Which variable of each pair to hold at zero, by branch and bound, and whether that choice is proven best."""
        mixed, high = deepcopy(self), self._variables.columns()["high"]
        one_is_free = mixed.binaries(one.shape)
        for variables, weight, most in ((one, -high[one], 0), (other, high[other], high[other])):
            rows = mixed.rows(one.shape, high=most)
            mixed.add_terms(rows, variables)
            mixed.add_terms(rows, one_is_free, weight)
        solver = _run("scip", _SEARCH, _with_integers(mixed._model(_NO_INDICES), mixed._integers()))
        if not solver.has_solution():
            return None
        zeroed = np.where(solver.variable_values()[one_is_free] > 0.5, other, one)
        return zeroed, solver.status() == ortools.SolveStatus.OPTIMAL

    def _dive(self, one: Indices, other: Indices) -> Solution | None:
        """A good solution. Each round settles the half of the broken pairs in which one variable is most ahead."""
        tight, high = deepcopy(self), np.maximum(self._variables.columns()["high"], _ABOVE_ZERO)
        can_break = np.minimum(high[one], high[other]) > 1e-3
        share_a_step = tight.rows(one[can_break].shape, high=1)
        for variables in (one[can_break], other[can_break]):
            tight.add_terms(share_a_step, variables, 1 / high[variables])
        zeroed = _NO_INDICES
        while solution := tight._solve_linear(zeroed, search=False):
            broken = np.stack([one, other])[:, np.minimum(solution.values[one], solution.values[other]) > _ABOVE_ZERO]
            if not broken.size:
                return replace(solution, optimal=False)
            shares = solution.values[broken] / high[broken]
            clearest = np.argsort(shares.min(axis=0) / shares.max(axis=0), kind="stable")[: (broken.shape[1] + 1) // 2]
            zeroed = np.append(zeroed, broken[shares.argmin(axis=0)[clearest], clearest])
        return None

    def _model(self, zeroed: Indices) -> ortools.ModelBuilderHelper:
        variables, costs, rows = self._variables.columns(), self._costs.columns(), self._rows.columns()
        variables["high"][zeroed] = 0
        cost = np.bincount(costs["variable"].astype(np.intp), costs["cost"], self._variables.length)
        model = ortools.ModelBuilderHelper()
        model.fill_model_from_sparse_data(
            variables["low"], variables["high"], variables["penalty"] + cost, rows["low"], rows["high"], self._matrix()
        )
        return model

    def _matrix(self) -> sparse.csr_matrix:
        terms, shape = self._terms.columns(), (self._rows.length, self._variables.length)
        if self._zero is not None:
            terms = {name: column[terms["variable"] != self._zero] for name, column in terms.items()}
        # Sorting here takes a third of the time that scipy's own conversion does.
        order = np.argsort(terms["row"] * self._variables.length + terms["variable"])
        starts = np.searchsorted(terms["row"][order], np.arange(self._rows.length + 1))
        compressed = (terms["coefficient"][order], terms["variable"][order].astype(np.int32), starts.astype(np.int32))
        return sparse.csr_matrix(compressed, shape=shape)


def _solve_with_glop(model: ortools.ModelBuilderHelper, proven: bool) -> Answer | None:
    for parameters in (QUICK, ""):
        solver = _run("glop", parameters, model)
        if solver.status() == ortools.SolveStatus.OPTIMAL:
            values, duals = np.asarray(solver.variable_values()), np.asarray(solver.dual_values())
            return Answer(values, duals, solver.objective_value(), proven)
    return None


def _choose_with_highs(model: ortools.ModelBuilderHelper, integers: Indices) -> tuple[Floats, bool] | None:
    solver = _run("highs", _CHOOSE, _with_integers(model, integers))
    if not solver.has_solution():
        return None
    return solver.variable_values()[integers], solver.status() == ortools.SolveStatus.OPTIMAL


def _fix(model: ortools.ModelBuilderHelper, integers: Indices, values: Floats) -> None:
    for variable, value in zip(integers.tolist(), values.round().tolist(), strict=True):
        model.set_var_lower_bound(variable, value)
        model.set_var_upper_bound(variable, value)


def _with_integers(model: ortools.ModelBuilderHelper, variables: Indices) -> ortools.ModelBuilderHelper:
    for variable in variables.tolist():
        model.set_var_integrality(variable, True)
    return model


def _run(name: str, parameters: str, model: ortools.ModelBuilderHelper) -> ortools.ModelSolverHelper:
    # A new solver each time: a warm one would let earlier problems decide between equal answers.
    solver = ortools.ModelSolverHelper(name)
    solver.set_solver_specific_parameters(parameters)
    solver.solve(model)
    return solver
