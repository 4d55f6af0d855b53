"""Each test puts a fault into the programme. Unchecked, it would give a dearer plan that calls itself optimal."""

from dataclasses import replace

import numpy as np
import pytest

from sunplan.billing.charges.energy import EnergyCharge
from sunplan.billing.charges.peak import PeakCharge
from sunplan.billing.charges.wear import WearCost
from sunplan.core.linear_programme import LinearProgramme, SolverError
from sunplan.core.time_grid import issue_moment
from sunplan.dispatch.checks import check_limits
from sunplan.dispatch.devices.converter import ConverterModel
from sunplan.dispatch.devices.deferrable import DeferrableDevice
from sunplan.dispatch.live import plan_day
from sunplan.dispatch.optimiser import optimise
from sunplan.dispatch.solver import expected_flows, parse_problem, solve
from tests.builders import home
from tests.dispatch.problems import problem
from tests.dispatch.shards import DAY, NO_SCHEDULES, forecasts_of, history_of

PROBLEM = problem(
    [1, 5],
    [0, 0],
    {"soc_initial": 0, "charge_efficiency": 0.8, "wear_per_kwh": 0.01},
    load_kw=[0, 2],
    peak={"per_kw": 0.1},
    deferrable=[{"energy_kwh": 1, "power_kw": 1, "first_step": 1}],
)
SCENARIOS = {"load_kw": [[0, 1], [0, 3]]}
METHODS = [{}, {"scenarios": SCENARIOS}, {"scenarios": SCENARIOS | {"battery_follows": True}}]


def with_wrong_coefficient(monkeypatch, builder, right, wrong):
    """Make one method of the battery's converter use another coefficient in its rows."""
    build, add_terms = getattr(ConverterModel, builder), LinearProgramme.add_terms

    def add_wrong_terms(self, rows, variables, coefficient=1):
        add_terms(self, rows, variables, wrong if coefficient == right else coefficient)

    def build_wrongly(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(LinearProgramme, "add_terms", add_wrong_terms)
            return build(*arguments)

    monkeypatch.setattr(ConverterModel, builder, build_wrongly)


def test_the_sound_programme_passes():
    # 3 kWh come out of the battery, so 3.75 go in: energy 3.75, wear 0.0675 and peak 0.375.
    assert solve(PROBLEM).cost == pytest.approx(4.1925)


@pytest.mark.parametrize(("method", "weight"), [({}, 2), *((method, 0.9) for method in METHODS)])
def test_discharge_with_a_wrong_weight_in_the_power_balance_is_caught(monkeypatch, method, weight):
    with_wrong_coefficient(monkeypatch, "__init__", right=1, wrong=weight)
    with pytest.raises(SolverError, match=r"power balance's grid_kw at .* in step 1"):
        solve(PROBLEM | method)


@pytest.mark.parametrize("method", METHODS)
def test_a_wrong_efficiency_in_the_energy_balance_is_caught(monkeypatch, method):
    with_wrong_coefficient(monkeypatch, "feed", right=-0.8, wrong=-0.79)
    with pytest.raises(SolverError, match=r"battery's stored_kwh at .* in step 0"):
        solve(PROBLEM | method)


@pytest.mark.parametrize("charge", [EnergyCharge, WearCost, PeakCharge])
@pytest.mark.parametrize("method", METHODS)
def test_a_charge_that_the_programme_pays_twice_is_caught(monkeypatch, charge, method):
    add_to = charge.add_to
    monkeypatch.setattr(charge, "add_to", lambda self, meter: (add_to(self, meter), add_to(self, meter)))
    with pytest.raises(SolverError, match=r"programme's cost is .*, but the bill is"):
        solve(PROBLEM | method)


def test_a_load_that_runs_outside_its_window_is_caught(monkeypatch):
    add_to = DeferrableDevice.add_to

    def without_a_window(self, network):
        return add_to(DeferrableDevice(self.settings.model_copy(update={"first_step": 0}), self.problem), network)

    monkeypatch.setattr(DeferrableDevice, "add_to", without_a_window)
    with pytest.raises(SolverError, match="deferrable's power_kw at 1 in step 0, but the simulator has 0"):
        solve(PROBLEM)


def test_a_live_site_falls_back_and_says_why(monkeypatch):
    with_wrong_coefficient(monkeypatch, "__init__", right=1, wrong=2)
    history = history_of(home(step_minutes=60))
    plan = plan_day(history.as_of(issue_moment(history.sites[0], DAY)), DAY, forecasts_of(history, DAY), NO_SCHEDULES)
    assert plan["fallback"].str.starts_with("self-consumption: The programme has the power balance").all()


@pytest.mark.parametrize(
    ("flow", "values", "limit"),
    [("battery_kw", [6, 0], "charge_kw"), ("stored_kwh", [11, 0], "soc_max"), ("curtail_kw", [1, 0], "curtailable")],
)
def test_flows_beyond_a_physical_limit_are_refused(flow, values, limit):
    parsed = parse_problem(PROBLEM)
    flows = replace(expected_flows(parsed, optimise(parsed)), **{flow: np.array(values, float)})
    with pytest.raises(SolverError, match=f"breaks {limit} at step 0"):
        check_limits(parsed, flows)
