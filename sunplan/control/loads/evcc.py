"""An evcc loadpoint: a charger, or a switched socket. It is set to the modes `off` and `now`."""

import math
from contextlib import suppress
from datetime import datetime
from typing import Any

from sunplan.control.drivers.base import DeviceError
from sunplan.control.drivers.http import Api
from sunplan.control.loads.base import LoadSample, Request, Setting
from sunplan.schemas.device_drivers import EvccLoadpoint


class EvccLoad:
    """One loadpoint. It writes to its `mode`, and for a car to its `maxcurrent`."""

    def __init__(self, settings: EvccLoadpoint, is_car: bool) -> None:
        self._settings, self.sets_current = settings, is_car
        self._api = Api("evcc", settings.server, settings.key_env, settings.timeout)

    async def read(self) -> LoadSample:
        """evcc gives 0 for a level or a plan that it does not know, and a heater's temperature as its level."""
        point = await self._loadpoint()
        watts, level, amperes = (_number(point.get(key)) for key in ("chargePower", "vehicleSoc", "maxCurrent"))
        is_car, plugged = self.sets_current, point.get("connected")
        setting = None
        if point.get("mode") in ("off", "now"):
            setting = Setting(point["mode"] == "now", round(amperes) if is_car and amperes else None)
        return LoadSample(
            setting,
            power_kw=None if watts is None else max(watts, 0) / 1000,
            plugged=plugged if is_car and isinstance(plugged, bool) else None,
            soc=level / 100 if is_car and plugged and level and 0 < level <= 100 else None,
            temp_c=level if point.get("chargerFeatureHeating") is True and level else None,
            request=_request(point) if is_car else Request(),
        )

    async def write(self, setting: Setting, present: Setting | None) -> None:
        """Set the current first, so that the car never starts at an old one."""
        path = f"loadpoints/{self._settings.loadpoint}"
        if setting.amperes and setting.amperes != (present and present.amperes):
            await self._api.ask("POST", f"{path}/maxcurrent/{setting.amperes}")
        if present is None or setting.is_on != present.is_on:
            await self._api.ask("POST", f"{path}/mode/{'now' if setting.is_on else 'off'}")

    async def close(self) -> None:
        """Drop the connection."""
        await self._api.close()

    async def _loadpoint(self) -> dict[str, Any]:
        state, number = await self._api.ask("GET", "state"), self._settings.loadpoint
        state = state.get("result", state) if isinstance(state, dict) else None
        points = state.get("loadpoints") if isinstance(state, dict) else None
        if not isinstance(points, list) or len(points) < number or not isinstance(points[number - 1], dict):
            raise DeviceError(f"{self._settings.server} does not answer as an evcc with a loadpoint {number} does")
        return dict(points[number - 1])


def _request(point: dict[str, Any]) -> Request:
    """The charging plan that the user has set in evcc, or else its limit."""
    departure = None
    with suppress(TypeError, ValueError):
        departure = datetime.fromisoformat(point.get("effectivePlanTime") or "")
    if departure is None or departure.year < 2000:
        limit = _number(point.get("effectiveLimitSoc"))
        return Request(soc=limit / 100 if limit and 0 < limit < 100 else None)
    percent, kwh = _number(point.get("effectivePlanSoc")), _number(point.get("planEnergy"))
    if percent and 0 < percent <= 100:
        return Request(departure=departure, soc=percent / 100)
    return Request(departure=departure, energy_kwh=kwh if kwh and kwh > 0 else None)


def _number(value: Any) -> float | None:
    return float(value) if type(value) in (int, float) and math.isfinite(value) else None
