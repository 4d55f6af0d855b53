"""A hot water tank under the controller, against a stand-in for Home Assistant on loopback."""

import json
from datetime import timedelta

from sunplan.control.loads.controller import LoadController
from sunplan.control.loads.target import controlled_loads
from sunplan.schemas.control import SpoolFile
from tests.builders import home, workspace_of
from tests.control.rig import START, in_loop, write_plan


@in_loop
async def test_a_tank_that_is_too_cold_heats_back_into_its_band_against_the_plan(tmp_path, server, monkeypatch):
    states = {"switch.heater": "on", "sensor.tank": "50"}

    def reply(asked):
        last = asked.path.rpartition("/")[2]
        if last.startswith("turn_"):
            states["switch.heater"] = last.removeprefix("turn_")
        return {"state": states.get(last), "attributes": {"unit_of_measurement": "°C"} if last == "sensor.tank" else {}}

    server.answer(reply)
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "secret")
    driver = {"kind": "home-assistant", "url": server.url, "write": True, "timeout": "20s"}
    driver |= {"switch": "switch.heater", "temp_c": "sensor.tank"}
    tank = {"litres": 200, "power_kw": 3, "draws": [{"from": "07:00", "to": "08:00", "kwh": 2}], "driver": driver}
    workspace = workspace_of(tmp_path, home(hot_water=tank))
    write_plan(workspace, {})
    handoff = json.loads((file := workspace.handoff_file("home")).read_text())
    handoff["plan"]["devices"] = {"hot water": {"order_kw": [0]}}
    file.write_text(json.dumps(handoff))
    (target,) = controlled_loads(workspace.fleet(), None, START)
    controller, switched = LoadController(workspace, target, SpoolFile()), []
    for minute, temp_c in enumerate([50, 44, 42, 44, 45, 44]):
        states["sensor.tank"] = str(temp_c)
        await controller.run_round(START + timedelta(minutes=minute))
        switched.append(states["switch.heater"])
    await controller.close(START + timedelta(minutes=6))
    assert [*switched, states["switch.heater"]] == ["off", "off", "on", "on", "off", "off", "on"]
