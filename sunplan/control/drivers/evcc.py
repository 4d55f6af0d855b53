"""evcc's external battery mode, which it passes on to the inverters that it has drivers for."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sunplan.control.drivers.base import DeviceError, Finding
from sunplan.control.drivers.http import Api
from sunplan.control.orders import CHARGE, HOLD, SELF_CONSUME, Order, Sample
from sunplan.schemas.drivers import EvccSettings
from sunplan.schemas.equipment import Battery, Equipment

_EVCC_MODES = {HOLD: "hold", CHARGE: "charge"}
_NO_ORDER = (None, "", "unknown", "normal")


class EvccDriver:
    """An evcc server. It writes to `/api/batterymode` only."""

    how_to_reach = "Check `url`, which is that of evcc's own page, and that evcc has a battery."

    def __init__(self, settings: EvccSettings, equipment: Equipment, battery: Battery, saved: Path) -> None:
        self.modes: Sequence[str] | None = (SELF_CONSUME, *_EVCC_MODES)
        self.writes = 0
        self._settings, self._battery = settings, battery
        self._state: dict[str, Any] = {}
        self._api = Api("evcc", settings.address, settings.key_env, settings.timeout)

    async def read(self) -> Sample:
        """evcc's state. Its layout has changed twice, and all three are read."""
        order = await self.read_order()
        percent, discharge_w = self._number("battery", "soc"), self._number("battery", "power")
        pv_w, grid_w = self._number("pv", "power"), self._number("grid", "power")
        return Sample(
            order,
            soc=percent / 100 if percent is not None and 0 <= percent <= 100 else None,
            battery_kw=None if discharge_w is None else -discharge_w / 1000,
            pv_kw=None if pv_w is None or self._state.get("pv") == [] else pv_w / 1000,
            grid_kw=None if grid_w is None or self._state.get("gridConfigured") is False else grid_w / 1000,
        )

    async def read_order(self) -> Order | None:
        """The external mode. One that sunplan never gives is an open window under evcc's name for it."""
        state = await self._api.ask("GET", "state")
        state = state.get("result", state) if isinstance(state, dict) else None
        if not isinstance(state, dict) or not any(key.startswith("battery") for key in state):
            raise DeviceError(f"{self._settings.address} does not answer as an evcc with a battery does")
        self._state = state
        name = state.get("batteryModeExternal", state.get("batteryMode"))
        if name in _NO_ORDER:
            return None
        known = [Order.of_mode(mode, self._battery) for mode, theirs in _EVCC_MODES.items() if theirs == name]
        return known[0] if known else Order(-self._battery.discharge_kw, self._battery.charge_kw, f"{name!s:.20}")

    def nearest(self, order: Order) -> Order:
        """The order itself, which is one of `modes`."""
        return order

    async def write(self, order: Order) -> None:
        """Set the mode, which evcc keeps for a minute."""
        self.writes += 1
        await self._api.ask("POST", f"batterymode/{_EVCC_MODES[str(order.mode)]}")

    async def release(self) -> None:
        """End the external mode."""
        self.writes += 1
        await self._api.ask("DELETE", "batterymode")

    async def restore(self) -> None:
        """Nothing that is written lasts."""

    async def describe(self) -> list[Finding]:
        """evcc's version, and which of its batteries it can control."""
        batteries = self._state.get("battery")
        batteries = batteries.get("devices") if isinstance(batteries, dict) else batteries
        found = [Finding("found", f"evcc {self._state.get('version', 'of an unknown version')!s:.40}.")]
        if isinstance(batteries, list):
            count = sum(isinstance(one, dict) and one.get("controllable") is True for one in batteries)
            found.append(Finding("found", f"It can control {count} of its {len(batteries)} batteries."))
            if not count:
                found.append(Finding("problem", "Set the battery up in evcc with a template that has battery control."))
        kwh = self._number("battery", "capacity")
        if kwh and not math.isclose(kwh, self._battery.kwh, rel_tol=0.1):
            found.append(Finding("advice", f"evcc has {kwh:g} kWh, but battery.kwh is {self._battery.kwh:g}."))
        if self._battery.control != "modes":
            found.append(
                Finding("advice", "Set `control: modes` on the battery. Until then, plans are rounded to modes.")
            )
        elif lacking := set(self._battery.modes) - {SELF_CONSUME, *_EVCC_MODES}:
            found.append(Finding("problem", f"Take {min(lacking)} out of battery.modes, as evcc is never told that."))
        return found

    async def close(self) -> None:
        """Drop the connection."""
        await self._api.close()

    def _number(self, part: str, name: str) -> float | None:
        """A value such as `battery.soc`, which older versions call `batterySoc`."""
        section = self._state.get(part)
        value = section.get(name) if isinstance(section, dict) else self._state.get(part + name.title())
        return float(value) if type(value) in (int, float) and value is not None and math.isfinite(value) else None
