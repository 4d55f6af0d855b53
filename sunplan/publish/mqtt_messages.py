"""What goes to the broker for one site: its orders for this step, its plan and forecast, and their discovery."""

import json
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from sunplan.core.names import safe_name
from sunplan.core.time_grid import TimeGrid, local_day
from sunplan.publish.handoff import ORDERS
from sunplan.schemas.base import TARGETS
from sunplan.schemas.fleet import Site
from sunplan.schemas.operations import Mqtt

_FORECASTS = ("forecast", "intraday_forecast")  # each a part of the hand-off, and a topic
_POWER = {"device_class": "power", "unit_of_measurement": "kW"}
_ENERGY = {"device_class": "energy_storage", "unit_of_measurement": "kWh"}
# No sensor has a state class, since Home Assistant keeps those for measurements.
_PLAN_SENSORS: dict[str, dict[str, str]] = {
    "mode": {"name": "Mode"},
    "battery_min_kw": {"name": "Battery power, lower bound", **_POWER},
    "battery_max_kw": {"name": "Battery power, upper bound", **_POWER},
    "import_max_kw": {"name": "Import limit", **_POWER},
    "export_max_kw": {"name": "Export limit", **_POWER},
    "reserve_kwh": {"name": "Battery reserve", **_ENERGY},
    "deferrable_kw": {"name": "Deferrable load", **_POWER},
    "soc_kwh": {"name": "Planned stored energy", **_ENERGY},
    "fallback": {"name": "Fallback"},
    "expires_at": {"name": "Orders expire", "device_class": "timestamp"},
}
_FORECAST_SENSORS = {
    "pv_kw": {"name": "PV forecast", **_POWER},
    "load_kw": {"name": "Load forecast", **_POWER},
    "net_kw": {"name": "Net load forecast", **_POWER},
}
_DEVICE_SENSORS = {
    "order_kw": {"name": "order", **_POWER},
    "power_kw": {"name": "planned power", **_POWER},
}
_CAR_SENSORS = {"needed_kwh": {"name": "energy needed", **_ENERGY}, "basis": {"name": "departure"}}
# Home Assistant shows null as `unknown`, and allows a state 255 characters.
_VALUES = {"fallback": "(value_json.fallback or ('none' if value_json.mode else 'no plan'))[:255]"}
# A restarting Home Assistant takes a retained state for new, whatever expire_after says, so this checks the time.
_UNEXPIRED = "{{ 'online' if value_json is defined and now() < as_datetime(value_json.expires_at) else 'offline' }}"
# The blueprint reads the orders from one sensor's attributes, because separate sensors change one after another.
_ATTRIBUTES = "{" + ", ".join(f"'{key}': value_json.{key}" for key in (*ORDERS, "expires_at")) + "} | tojson"


@dataclass(frozen=True)
class Message:
    """One retained MQTT message."""

    topic: str
    payload: str  # empty removes what is retained
    expires_at: datetime | None = None


def state_message(settings: Mqtt, site: Site, document: dict[str, Any], now: datetime) -> Message:
    """The orders and forecasts for the step that holds `now`, from a hand-off document. Missing values are null."""
    time_grid = TimeGrid.of_days(site, local_day(now, site.timezone))
    start = time_grid.start + time_grid.index(now) * time_grid.step
    expires_at, label = start + time_grid.step + settings.grace, _iso(start)
    state = {"site_id": site.id, "time": label, "expires_at": _iso(expires_at), "simulated": document["simulated"]}
    state |= {name: _at(document["plan"], name, label) for name in (*ORDERS, "soc_kwh", "fallback")}
    state |= {f"{target}_kw": _at(document["forecast"][target], "mean_kw", label) for target in TARGETS}
    if devices := _devices(document):
        state["devices"] = {
            safe_name(name): {"name": name, "kind": own["kind"]}
            | {key: _at({"time": document["plan"]["time"], **own}, key, label) for key in own if key != "kind"}
            for name, own in devices.items()
        }
    return Message(_topic(settings, site, "state"), _json(state), expires_at)


def series_messages(settings: Mqtt, site: Site, document: dict[str, Any]) -> Iterator[Message]:
    """The whole plan and the whole forecasts of a hand-off document, as one message each."""
    about = {key: value for key, value in document.items() if key not in ("plan", *_FORECASTS)}
    if plan := document["plan"]:
        yield Message(_topic(settings, site, "plan"), _json(about | plan), datetime.fromisoformat(plan["valid_until"]))
    for part in _FORECASTS:
        if forecasts := {target: series for target, series in document.get(part, {}).items() if series}:
            until = max(series["valid_until"] for series in forecasts.values())
            payload = _json(about | {"valid_until": until} | forecasts)
            yield Message(_topic(settings, site, part), payload, datetime.fromisoformat(until))


def discovery_messages(settings: Mqtt, site: Site, document: dict[str, Any]) -> Iterator[Message]:
    """Home Assistant's MQTT discovery messages, one for each sensor that the site's state message feeds."""
    sensors = dict(_PLAN_SENSORS) if document["plan"] else {}
    sensors |= {
        key: sensor for key, sensor in _FORECAST_SENSORS.items() if document["forecast"][key.removesuffix("_kw")]
    }
    values = dict(_VALUES)
    for name, own in _devices(document).items():
        for key, sensor in (_DEVICE_SENSORS | (_CAR_SENSORS if own["kind"] == "cars" else {})).items():
            sensors[own_key := f"device_{safe_name(name)}_{key}"] = sensor | {"name": f"{name} {sensor['name']}"}
            values[own_key] = f"value_json.get('devices', {{}}).get('{safe_name(name)}', {{}}).get('{key}')"
    node, state = f"{safe_name(settings.prefix)}_{safe_name(site.id)}", _topic(settings, site, "state")
    device = {"identifiers": [node], "name": site.name or site.id, "manufacturer": "sunplan"}
    expiring = {
        "availability_topic": state,
        "availability_template": _UNEXPIRED,
        "expire_after": (timedelta(minutes=site.step_minutes) + settings.grace) // timedelta(seconds=1),
    }
    for key, sensor in sensors.items():
        config: dict[str, Any] = sensor | {
            "unique_id": f"{node}.{key}",
            "default_entity_id": "sensor." + re.sub(r"[-_]+", "_", f"{node}_{key}"),
            "state_topic": state,
            "value_template": _template(values.get(key, f"value_json.{key}"), "none"),
            "device": device,
        }
        if key == "mode":
            config |= {"json_attributes_topic": state, "json_attributes_template": _template(_ATTRIBUTES, "'{}'")}
        if key != "expires_at":  # which stays, to show since when the orders are void
            config |= expiring
        yield Message(f"{settings.discovery_prefix}/sensor/{node}/{key}/config", _json(config))


def _devices(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return dict((document["plan"] or {}).get("devices", {}))


def _template(value: str, if_cleared: str) -> str:
    """A Home Assistant template on the state message. It also takes the empty message that clears the topic."""
    return f"{{{{ {value} if value_json is defined else {if_cleared} }}}}"


def _at(series: dict[str, Any] | None, column: str, label: str) -> Any:
    """A series' value in the step that starts at the ISO time `label`; None if it has no such step."""
    index = bisect_right(series["time"], label) - 1 if series else -1
    return series[column][index] if series and index >= 0 and series["time"][index] == label else None


def _topic(settings: Mqtt, site: Site, leaf: str) -> str:
    return f"{settings.prefix}/{safe_name(site.id)}/{leaf}"


def _iso(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def _json(content: dict[str, Any]) -> str:
    return json.dumps(content, separators=(",", ":"))
