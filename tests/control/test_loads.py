"""Cars and other loads under the controller, against stand-ins for evcc and Home Assistant on loopback."""

import json
from datetime import timedelta

import pytest

from sunplan.control.check import check_device
from sunplan.control.loads.controller import LoadController
from sunplan.control.loads.target import controlled_loads
from sunplan.schemas.control import SpoolFile
from tests.builders import home, utc, workspace_of
from tests.control.rig import START, in_loop, write_plan

CAR = {"power_kw": 11, "min_power_kw": 4.1, "kwh": 60}
ENTITIES = {
    "plugged": "binary_sensor.plug",
    "soc": "sensor.level",
    "power_kw": "sensor.power",
    "departure": "input_datetime.ready",
    "target_soc": "input_number.target",
    "charge_now": "input_boolean.now",
    "switch": "switch.charger",
    "current": "number.amperes",
}


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "secret")


class Evcc:
    def __init__(self, server):
        self.point = {"connected": True, "mode": "pv", "maxCurrent": 16, "chargePower": 0, "vehicleSoc": 40}
        self.driver = {"kind": "evcc", "url": server.url}
        server.answer(self.reply)

    def reply(self, asked):
        if asked.path == "/api/state":
            return {"loadpoints": [self.point]}
        key, value = asked.path.removeprefix("/api/loadpoints/1/").split("/")
        self.point |= {"mode": value} if key == "mode" else {"maxCurrent": int(value)}
        return "null"

    @property
    def amperes(self):
        return self.point["maxCurrent"] * (self.point["mode"] != "off")


class HomeAssistant:
    def __init__(self, server, keys=ENTITIES):
        self.states = dict(zip(ENTITIES, ("on", "40", "2000", "07:00:00", "80.0", "off", "on", "16"), strict=True))
        self.driver = {"kind": "home-assistant", "url": server.url} | {key: ENTITIES[key] for key in keys}
        server.answer(self.reply)

    def reply(self, asked):
        body, last = json.loads(asked.body or "{}"), asked.path.rpartition("/")[2]
        key = next(key for key, entity in ENTITIES.items() if entity == body.get("entity_id", last))
        if body:
            self.states[key] = str(body.get("value", last.removeprefix("turn_")))
        unit = {"power_kw": "W", "soc": "%", "current": "A"}.get(key)
        return {"state": self.states[key], "attributes": {"unit_of_measurement": unit} if unit else {}}

    @property
    def amperes(self):
        return int(self.states["current"]) * (self.states["switch"] == "on")


class Rig:
    def __init__(self, folder, device, *orders, write=True, key="cars", settings=CAR):
        self.device, self.now, self.spool = device, START, SpoolFile()
        driver = device.driver | {"write": write, "timeout": "20s"}
        self.workspace = workspace_of(folder, home(**{key: [settings | {"name": "car", "driver": driver}]}))
        write_plan(self.workspace, *[{}] * len(orders))
        file = self.workspace.handoff_file("home")
        handoff = json.loads(file.read_text())
        handoff["plan"]["devices"] = {"car": {"order_kw": orders}}
        file.write_text(json.dumps(handoff))
        self.start()

    def start(self):
        (self.target,) = controlled_loads(self.workspace.fleet(), None, START)
        self.controller = LoadController(self.workspace, self.target, self.spool)

    async def run(self, rounds=1, minutes=15):
        """The current that the charger may give after each round."""
        amperes = []
        for _ in range(rounds):
            await self.controller.run_round(self.now)
            self.now += timedelta(minutes=minutes)
            amperes.append(self.device.amperes)
        return amperes


@pytest.mark.parametrize("stand_in", [Evcc, HomeAssistant])
@in_loop
async def test_a_charger_follows_its_orders_and_charges_without_any(tmp_path, server, stand_in):
    rig = Rig(tmp_path, stand_in(server), 0, 6.9, None, 0)
    assert await rig.run(5) == [0, 10, 16, 0, 16]
    assert "the plan expired" in rig.controller.status().doing


@pytest.mark.parametrize("stand_in", [Evcc, HomeAssistant])
@in_loop
async def test_a_charger_is_left_on_when_the_controller_stops_and_alone_without_leave_to_write(
    tmp_path, server, stand_in
):
    rig = Rig(tmp_path / "writes", stand_in(server), 0)
    assert await rig.run() == [0]
    await rig.controller.close(rig.now)
    assert rig.device.amperes == 16
    assert await Rig(tmp_path / "reads", stand_in(server), 0, write=False).run() == [16]


@in_loop
async def test_an_order_below_the_least_power_runs_for_part_of_the_step(tmp_path, server):
    assert await Rig(tmp_path, Evcc(server), 2.0).run(5, minutes=3) == [6, 6, 6, 0, 0]


@in_loop
async def test_a_deferrable_load_is_switched_for_its_share_of_a_step_and_is_off_without_a_plan(tmp_path, server):
    pump = {"power_kw": 2, "energy_kwh": 2, "from": "00:00", "to": "23:00"}
    rig = Rig(tmp_path, HomeAssistant(server, ["switch"]), 1.0, 2.0, key="deferrable", settings=pump)
    assert [bool(amperes) for amperes in await rig.run(7, minutes=5)] == [True, True, False, True, True, True, False]


@in_loop
async def test_a_request_from_home_assistant_becomes_a_target_once_and_outdates_the_plan(tmp_path, server):
    rig = Rig(tmp_path, HomeAssistant(server), 0, 0, 0, 0)
    await rig.run(2)
    await rig.controller.close(rig.now)
    rig.start()
    await rig.run()
    (target,) = rig.spool.targets
    assert (target.soc, target.departure, rig.spool.replan) == (0.8, utc("2025-05-16T05:00"), ["home"])
    rig.device.states["charge_now"] = "on"
    assert await rig.run() == [16]
    assert (rig.spool.targets[-1].at_once, len(rig.spool.replan)) == (True, 2)


@in_loop
async def test_a_car_that_arrives_is_not_held_by_the_plan_of_an_earlier_stay(tmp_path, server):
    rig = Rig(tmp_path, Evcc(server), 0, 0)
    rig.device.point["connected"] = False
    await rig.run()
    rig.device.point |= {"connected": True, "effectivePlanTime": "2025-05-16T06:00:00Z", "effectivePlanSoc": 70}
    assert await rig.run() == [16]
    assert [(row.plugged, row.soc) for row in rig.spool.devices] == [(0, None), (1, 0.4)]
    assert [(row.soc, row.departure) for row in rig.spool.targets] == [(0.7, utc("2025-05-16T06:00"))]


@in_loop
async def test_the_power_is_stored_as_the_mean_of_each_step(tmp_path, server):
    rig = Rig(tmp_path, HomeAssistant(server, ["power_kw"]), None, None, write=False)
    await rig.run(31, minutes=0.5)
    assert [(row.time, row.power_kw) for row in rig.spool.devices] == [(START, 2.0)]


@in_loop
async def test_a_broken_sensor_is_named_and_does_not_leave_the_car_uncharged(tmp_path, server):
    rig = Rig(tmp_path, HomeAssistant(server), 0)
    await rig.run(minutes=1)
    rig.device.states["plugged"] = "charging"
    assert await rig.run(3, minutes=1) == [0, 16, 16]
    assert rig.controller.status().problems == ("car: binary_sensor.plug has the state 'charging'; it needs on or off",)
    (finding,) = await check_device(rig.workspace, rig.target, START)
    assert finding.level == "problem"
