"""A flexible load's entities in Home Assistant."""

import asyncio
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime, time
from typing import Any

from sunplan.control.drivers.base import DeviceError
from sunplan.control.drivers.http import Api
from sunplan.control.loads.base import LoadSample, Request, Setting
from sunplan.schemas.device_drivers import HomeAssistantDevice

_Units = Mapping[str | None, Callable[[float], float]]

_SHARE: _Units = {"%": lambda percent: percent / 100, None: lambda percent: percent / 100}
_UNITS: dict[str, _Units] = {
    "power_kw": {"W": lambda watts: watts / 1000, "kW": float},
    "temp_c": {"°C": float, "°F": lambda degrees: (degrees - 32) / 1.8},
    "soc": _SHARE,
    "target_soc": _SHARE,
    "current": {"A": float, None: float},
}
_FLAGS = ("plugged", "charge_now", "switch")
_REQUEST = ("departure", "target_soc", "charge_now")


class HomeAssistantLoad:
    """The entities of one load. It writes to `switch` and `current` only."""

    def __init__(self, settings: HomeAssistantDevice) -> None:
        self._settings, self.sets_current = settings, settings.current is not None
        self._api = Api("Home Assistant", settings.server, settings.key_env, settings.timeout)
        self._entities = {key: entity for key in (*_UNITS, *_FLAGS, "departure") if (entity := getattr(settings, key))}

    async def read(self) -> LoadSample:
        """An entity that is unavailable gives nothing."""
        values = dict(zip(self._entities, await asyncio.gather(*map(self._value, self._entities)), strict=True))
        amperes, power_kw = values.get("current"), values.get("power_kw")
        is_on = values.get("switch") if self._settings.switch else None if amperes is None else amperes > 0
        request = None
        if all(values[key] is not None for key in values.keys() & _REQUEST):
            at_once = bool(values.get("charge_now"))
            request = Request(departure=values.get("departure"), soc=values.get("target_soc") or None, at_once=at_once)
        return LoadSample(
            None if is_on is None else Setting(is_on, None if amperes is None else round(amperes)),
            None if power_kw is None else max(power_kw, 0),
            plugged=values.get("plugged"),
            soc=values.get("soc"),
            temp_c=values.get("temp_c"),
            request=request,
        )

    async def write(self, setting: Setting, present: Setting | None) -> None:
        """Set the current first. Without a switch, a current of zero stands for off."""
        switch, current = self._settings.switch, self._settings.current
        amperes = setting.amperes if setting.is_on or switch else 0
        if current and amperes is not None and amperes != (present and present.amperes):
            await self._call(current, "set_value", value=amperes)
        if switch and (present is None or setting.is_on != present.is_on):
            await self._call(switch, "turn_on" if setting.is_on else "turn_off")

    async def close(self) -> None:
        """Drop the connection."""
        await self._api.close()

    async def _call(self, entity: str, action: str, **data: Any) -> None:
        await self._api.ask("POST", f"services/{entity.partition('.')[0]}/{action}", {"entity_id": entity, **data})

    async def _value(self, key: str) -> Any:
        entity = self._entities[key]
        reply = await self._api.ask("GET", f"states/{entity}")
        if not isinstance(reply, dict) or not isinstance(state := reply.get("state"), str):
            raise DeviceError(f"{self._settings.server} does not answer as Home Assistant does")
        if state in ("unavailable", "unknown", ""):
            return None
        with suppress(KeyError, ValueError):
            if key in _FLAGS:
                return {"on": True, "off": False}[state]
            if key == "departure":
                return datetime.fromisoformat(state) if "-" in state[:5] else time.fromisoformat(state)
            unit = reply.get("attributes", {}).get("unit_of_measurement")
            if unit not in _UNITS[key]:
                raise DeviceError(
                    f"{entity} has the unit {unit or '(none)'}; it needs {' or '.join(filter(None, _UNITS[key]))}"
                )
            value = _UNITS[key][unit](float(state))
            if math.isfinite(value) and (_UNITS[key] is not _SHARE or 0 <= value <= 1):
                return value
        needed = "on or off" if key in _FLAGS else "a time" if key == "departure" else "a number in range"
        raise DeviceError(f"{entity} has the state {state[:40]!r}; it needs {needed}")
