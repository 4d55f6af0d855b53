"""Which flexible loads have a driver, and the setting that carries out an order."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sunplan.control.loads.base import LoadDriver, Setting
from sunplan.control.loads.evcc import EvccLoad
from sunplan.control.loads.home_assistant import HomeAssistantLoad
from sunplan.control.sites import config_at, read_only_reason
from sunplan.schemas.device_drivers import DeviceDriver
from sunplan.schemas.fleet import Fleet, Site

_LEAST_AMPERES = 6  # of any charger
_MOST_KW_ON_ONE_PHASE = 7.4
_NEGLIGIBLE = 0.02  # of a step: a relay is not switched for less


@dataclass(frozen=True)
class ControlledLoad:
    """A flexible load that has a driver, with the settings in force."""

    site: Site
    kind: str  # its key in the fleet file
    name: str
    device: Any  # its settings there
    settings: DeviceDriver
    is_simulated: bool = False

    @property
    def label(self) -> str:
        """Its name in messages, which no other load or battery has."""
        return f"{self.site.id}, {self.name}"

    @property
    def read_only_reason(self) -> str | None:
        """Why nothing may be written to the device, if so."""
        return read_only_reason(self.settings.write, self.settings.host, self.is_simulated)

    def open_driver(self) -> LoadDriver:
        """Its driver, which connects when it is first used."""
        settings = self.settings
        return EvccLoad(settings, self.kind == "cars") if settings.kind == "evcc" else HomeAssistantLoad(settings)

    def has_settings_of(self, other: object) -> bool:
        """Whether both are controlled alike."""
        return isinstance(other, ControlledLoad) and self._key() == other._key()

    def _key(self) -> tuple[object, ...]:
        return self.site.timezone, self.site.step_minutes, self.is_simulated, self.device

    def setting_for(self, order_kw: float | None, elapsed: float, sets_current: bool) -> Setting:
        """The setting once a share of a step has `elapsed`.

        An order below the least power runs at that power for the first part of the step. Without an order a deferrable
        load is off, and any other is on, to stop by itself once it is full or warm.
        """
        most_kw = least_kw = self.device.power_kw
        if order_kw is None:
            order_kw = 0 if self.kind == "deferrable" else most_kw
        amperes = None
        if sets_current:
            per_ampere_kw = (
                self.settings.volts / 1000 * (self.settings.phases or (1 if most_kw <= _MOST_KW_ON_ONE_PHASE else 3))
            )
            wanted = math.ceil(max(order_kw, getattr(self.device, "min_power_kw", None) or 0) / per_ampere_kw - 0.1)
            amperes = max(min(wanted, round(most_kw / per_ampere_kw)), _LEAST_AMPERES)
            least_kw = max(getattr(self.device, "min_power_kw", None) or 0, _LEAST_AMPERES * per_ampere_kw)
        share = order_kw / least_kw
        return (
            Setting(True, amperes) if share > 1 - _NEGLIGIBLE or share > max(elapsed, _NEGLIGIBLE) else Setting(False)
        )


def controlled_loads(fleet: Fleet, site_ids: Collection[str] | None, now: datetime) -> list[ControlledLoad]:
    """The flexible loads that have a driver at `now`, at the sites with these ids or at all."""
    loads = {
        (site.id, name): ControlledLoad(site, kind, name, device, device.driver, fleet.simulated)
        for site in fleet.select(site_ids)
        for kind, name, device in config_at(site, now).devices_under()
        if getattr(device, "driver", None)
    }
    return list(loads.values())
