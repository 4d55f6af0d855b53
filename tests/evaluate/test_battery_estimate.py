import json

import numpy as np
import pytest

from sunplan.dispatch.simulator import BatterySimulator
from sunplan.dispatch.solver import parse_problem
from sunplan.evaluate.battery_estimate import estimate_battery
from sunplan.operate.battery_estimates import estimate_batteries
from sunplan.publish.report.attention import _of_battery
from sunplan.schemas.equipment import Battery
from sunplan.store.status import site_status
from tests.builders import home, series, store, utc, workspace_of

STATED = {"kwh": 10, "charge_kw": 4, "discharge_kw": 4}


def readings(days=20, **real):
    """Hourly power and state of charge, in whole per cent, of a battery that self-consumes."""
    random, hour, zeros = np.random.default_rng(0), np.arange(24 * days), [0] * 24 * days
    pv_kw = np.maximum(-5 * np.cos(hour * np.pi / 12), 0) * random.uniform(0.1, 1, days).repeat(24)
    given = parse_problem({"step_minutes": 60, "buy_per_kwh": zeros, "sell_per_kwh": zeros, "battery": STATED | real})
    flows = BatterySimulator.of([given]).simulate(-np.inf, np.inf, pv_kw, random.gamma(2, 0.3, len(hour))).of_site(0)
    return flows.battery_kw, (flows.stored_kwh / given.battery.kwh).round(2)


def estimated(battery_kw, soc, **stated):
    return estimate_battery(Battery(**STATED | stated), 1, battery_kw, soc, np.full(len(soc), np.nan))


@pytest.mark.parametrize("fault", ["none", "gaps", "read at the start of the step", "recalibrated"])
def test_it_finds_the_real_capacity_and_efficiency(fault):
    battery_kw, soc = readings(kwh=8, charge_efficiency=0.9, discharge_efficiency=0.85)
    if fault == "gaps":
        battery_kw[::50], soc[100:150] = np.nan, np.nan
    soc = np.roll(soc, fault == "read at the start of the step") + 0.2 * (fault == "recalibrated") * (
        np.arange(480) > 99
    )
    estimate = estimated(battery_kw, soc)
    assert (estimate.usable_kwh, estimate.round_trip_efficiency) == pytest.approx((8 * 0.9 * 0.85, 0.765), rel=0.015)
    assert (estimate.stated_usable_kwh, estimate.stated_round_trip_efficiency) == pytest.approx((8.55, 0.9025))


@pytest.mark.parametrize(
    ("real", "named"),
    [
        ({}, []),
        ({"kwh": 9.2}, []),
        ({"kwh": 8.9}, ["kWh"]),
        ({"kwh": 11.3}, ["kWh"]),
        ({"charge_efficiency": 0.8}, ["%"]),
    ],
)
def test_it_warns_of_what_is_more_than_a_tenth_off(real, named):
    warning = estimated(*readings(**real)).warning or ""
    assert [unit for unit in ("kWh", "%") if unit in warning] == named


def test_stating_the_losses_ends_the_warning():
    losses = {"standby_kw": 0.04, "no_load_kw": 0.06}
    assert "standby_kw" in estimated(*readings(**losses)).warning
    assert estimated(*readings(**losses), **losses).warning is None


def test_there_is_no_estimate_from_too_little_or_from_readings_that_disagree():
    battery_kw, soc = readings()
    assert estimated(*readings(days=2)) is None
    for power_kw, state in ((0 * battery_kw, 0 * soc), (-battery_kw, soc), (battery_kw, np.roll(soc, 77))):
        assert estimated(power_kw, state) is None
    assert estimated(battery_kw, 0 * soc + 0.5) is None


def test_a_user_is_told_by_score_and_status_until_the_fleet_file_is_mended(tmp_path, sunplan):
    battery_kw, soc = readings(kwh=8)
    workspace = workspace_of(tmp_path, home(step_minutes=60, battery=STATED), home("unmetered"))
    rows = series("2025-05-01 00:00", 60, site_id="home", battery_kw=battery_kw.tolist(), soc=soc.tolist())
    store(workspace, "meter", rows)
    warning = "home: The battery delivers 6.84 kWh from soc_max to soc_min, but the fleet file implies 8.55 kWh."
    assert warning in " ".join(sunplan("score", "-w", tmp_path).stdout.split())
    assert warning in " ".join(sunplan("status", "-w", tmp_path).stderr.split())
    (concern,) = _of_battery(site_status(workspace, utc("2025-05-21 00:00"))[0])
    assert concern.label == "Battery settings"
    listed = sunplan("sql", "FROM battery_estimates", "--format", "json", "-w", tmp_path).stdout
    assert [row["site_id"] for row in json.loads(listed)] == ["home"]
    replaced = [{"from": "2025-05-20", "battery": {"kwh": 20}}]
    for keys in ({"battery": STATED | {"kwh": 8}}, {"battery": STATED, "changes": replaced}):
        assert estimate_batteries(workspace_of(tmp_path, home(step_minutes=60, **keys))) == []
