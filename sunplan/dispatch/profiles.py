"""A problem's PV and load, with the parts that it leaves out filled in."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.schemas.problem import Problem


class Profiles(NamedTuple):
    """PV and load in kW, in two arrays of one shape whose last axis is the step."""

    pv_kw: Floats
    load_kw: Floats


def mean_profiles(problem: Problem) -> Profiles:
    """The expected PV and load, each (steps,): as given, else the mean of their scenarios, else none."""

    def series(name: str) -> Floats:
        given, scenarios = getattr(problem, name), getattr(problem.scenarios, name, None)
        if given is not None:
            return given
        return np.zeros(problem.steps) if scenarios is None else scenarios.mean(axis=0)

    return Profiles(series("pv_kw"), series("load_kw"))


def scenario_profiles(problem: Problem) -> Profiles:
    """PV and load, each (scenarios, steps). A problem without scenarios has one, the expected."""
    pv, load = mean_profiles(problem)
    if not (scenarios := problem.scenarios):
        return Profiles(pv[None], load[None])
    pv = pv if scenarios.pv_kw is None else scenarios.pv_kw
    load = load if scenarios.load_kw is None else scenarios.load_kw
    return Profiles(*np.broadcast_arrays(pv, load))


def dc_kw(pv_kw: Floats, load_kw: Floats) -> Floats:
    """The PV that a hybrid inverter can store directly. Where only the grid is metered, that is the surplus."""
    return np.maximum(pv_kw - np.minimum(load_kw, 0), 0)


def stack_profiles(sites: Iterable[Profiles]) -> Profiles:
    """Several sites' profiles together, each (sites, scenarios, steps). Mean profiles count as one scenario."""
    table = np.array(list(sites))
    return Profiles(*table.reshape(len(table), 2, -1, table.shape[-1]).swapaxes(0, 1))
