"""A car on a workspace: its files, the command `charge`, and what is published."""

import json
from datetime import timedelta

import numpy as np
import pytest

from sunplan.core.time_grid import TimeGrid
from sunplan.operate import charging
from sunplan.operate.recording import record_control
from sunplan.publish.mqtt_messages import discovery_messages, state_message
from sunplan.schemas.control import DeviceRow, SpoolFile
from sunplan.schemas.operations import Mqtt
from sunplan.store.history import load_history
from tests.builders import home, series, store, utc, workspace_of
from tests.dispatch.test_cars import NIGHTS
from tests.loopback import stored
from tests.results import store_forecast

EVENING = utc("2025-05-15T16:00")  # 18:00 in Berlin


@pytest.fixture
def workspace(tmp_path):
    site = home(pv=None, battery=None, tariff=NIGHTS, cars=[{"name": "Zoé", "power_kw": 7, "kwh": 45}])
    workspace = workspace_of(tmp_path, site)
    store_forecast(workspace, "2025-05-15T12:00", "2025-05-14T22:00", [0.5] * 192, target="load")
    return workspace


def test_charge_replans_at_once_and_the_plan_reaches_sql_the_hand_off_and_mqtt(workspace, sunplan):
    said = sunplan(
        "-w",
        workspace.root,
        "charge",
        "home",
        "--from",
        "50%",
        "--to",
        "78%",
        "--by",
        "07:00",
        "--as-of",
        EVENING.isoformat(),
    )
    assert said.stdout.splitlines() == [
        "Zoé takes 14.0 kWh by Fri 07:00, which brings it to 78%.",
        "  Fri 02:00 to Fri 04:00: 14.0 kWh",
    ]
    total = "SELECT sum(power_kw) / 4, sum(deferrable_kw) / 4 FROM device_schedules JOIN schedules USING (time)"
    assert sunplan("-w", workspace.root, "sql", total, "--format", "csv").stdout.splitlines()[1] == "14.0,14.0"
    handoff, site, mqtt = (
        json.loads(workspace.handoff_file("home").read_text()),
        workspace.fleet().sites[0],
        Mqtt(host="x"),
    )
    assert handoff["plan"]["devices"]["Zoé"]["order_kw"][31:33] == [0, 7]
    ((key, state),) = json.loads(state_message(mqtt, site, handoff, EVENING + timedelta(hours=8)).payload)[
        "devices"
    ].items()
    assert (state["name"], state["order_kw"], state["basis"]) == ("Zoé", 7, "stated")
    assert f"homeassistant/sensor/sunplan_home/device_{key}_order_kw/config" in [
        one.topic for one in discovery_messages(mqtt, site, handoff)
    ]


def test_charge_reports_a_target_out_of_reach(workspace, sunplan):
    said = sunplan(
        "-w", workspace.root, "charge", "home", "--to", "20kWh", "--by", "20:00", "--as-of", EVENING.isoformat()
    )
    assert "The target is out of reach: missed by 6 kWh." in said.stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "Say what the car needs"),
        (("--to", "80"), "--to should be a percentage"),
        (("--to", "80%"), "Add its present level"),
        (("--by", "25:00"), "--by should be a time"),
        (("--now", "--car", "van"), "--car should be one of"),
    ],
)
def test_charge_names_a_mistake(workspace, sunplan, options, cause):
    said = sunplan("-w", workspace.root, "charge", "home", *options)
    assert said.returncode == 1 and cause in said.stderr


def test_stays_are_loaded_on_the_sites_clock_and_bad_rows_are_set_aside(workspace, sunplan, tmp_path):
    rows = [
        "Arrival;Departure;Energy (kWh)",
        "13.05.2025 18:10;14.05.2025 07:00;12,5 kWh",
        "14.05.2025 18:00;14.05.2025 17:00;3",
        "15.05.2025 08:00;;3",
    ]
    (tmp_path / "stays.csv").write_text("\n".join(rows) + "\n")
    said = sunplan("-w", workspace.root, "ingest", "charging", tmp_path / "stays.csv").stdout
    assert "departure is not after arrival" in said and "departure cannot be read" in said
    assert stored(workspace, "FROM stays").rows() == [
        ("home", "Zoé", utc("2025-05-13T16:10"), utc("2025-05-14T05:00"), 12.5, "file")
    ]
    assert "all stored already" in sunplan("-w", workspace.root, "ingest", "charging", tmp_path / "stays.csv").stdout
    sunplan("-w", workspace.root, "undo", "1")
    assert stored(workspace, "FROM stays").is_empty()


def test_the_plug_state_and_the_meter_give_stays(workspace):
    store(
        workspace,
        "devices",
        series("2025-05-15T10:00", 15, site_id="home", device="Zoé", plugged=[0, 1, 1, 0, 1], power_kw=[0, 4, 2, 0, 8]),
    )
    assert stored(workspace, "SELECT arrival, departure, energy_kwh FROM stays ORDER BY 1").rows() == [
        (utc("2025-05-15T10:15"), utc("2025-05-15T10:45"), 1.5),
        (utc("2025-05-15T11:00"), None, 2.0),
    ]


def test_a_devices_power_is_the_sites_deferrable_load_unless_it_is_in_watts(workspace):
    rows = series("2025-05-15T10:00", 15, site_id="home", device="Zoé", power_kw=[7, 7000, 2])
    assert list(store(workspace, "devices", rows).set_aside) == ["power_kw is over 5 times the device's in fleet.yaml"]
    sites = workspace.fleet().sites
    history = load_history(workspace, sites, TimeGrid(utc("2025-05-15T10:00"), 3, 15, "Europe/Berlin"))
    assert history.meter["deferrable_kw"][0] == pytest.approx([7, np.nan, 2], nan_ok=True)


def test_an_arrival_that_the_controller_sees_replans_the_site_once(workspace, monkeypatch):
    replan = charging.replan_at_once
    monkeypatch.setattr(charging, "replan_at_once", lambda workspace, ids: replan(workspace, ids, EVENING))
    arrival = DeviceRow(site_id="home", device="Zoé", time=EVENING, step_minutes=15, plugged=1, soc=0.9)
    workspace.control_spool.mkdir(parents=True)
    (workspace.control_spool / "1.json").write_text(SpoolFile(devices=[arrival], replan=["home"]).model_dump_json())
    record_control(workspace, EVENING)
    assert stored(workspace, "SELECT sum(power_kw) / 4 FROM device_schedules").item() == pytest.approx(5)
    monkeypatch.setattr(charging, "replan_at_once", None)
    record_control(workspace, EVENING)
