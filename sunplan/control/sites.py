"""Which sites have a battery to control, and whether it may be written to."""

import ipaddress
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from sunplan.control.drivers import DRIVERS
from sunplan.control.drivers.base import Driver
from sunplan.core.names import safe_name
from sunplan.schemas.drivers import AnyDriver
from sunplan.schemas.equipment import Battery, Equipment
from sunplan.schemas.fleet import Fleet, Site, SiteConfig
from sunplan.workspace import Workspace


@dataclass(frozen=True)
class ControlledSite:
    """A site whose battery has a driver, with the settings in force."""

    site: Site
    config: SiteConfig
    battery: Battery
    settings: AnyDriver
    is_simulated: bool = False  # whether its plans are made from simulated data

    @property
    def label(self) -> str:
        """Its name in messages."""
        return self.site.id

    def open_driver(self, workspace: Workspace) -> Driver:
        """The battery's driver, which connects when it is first used."""
        saved = workspace.control / "devices" / f"{safe_name(self.site.id)}.json"
        return DRIVERS[self.settings.kind](self.settings, self.config, self.battery, saved)

    def has_settings_of(self, other: object) -> bool:
        """Whether both are controlled alike. A new tariff, for one, need not interrupt the battery."""
        return isinstance(other, ControlledSite) and self._key() == other._key()

    def _key(self) -> tuple[object, ...]:
        equipment = [getattr(self.config, name) for name in Equipment.model_fields]
        return self.site.timezone, self.site.step_minutes, self.is_simulated, self.stores_readings, *equipment

    @property
    def stores_readings(self) -> bool:
        """Whether the device is the site's meter. Two live sources would keep superseding each other."""
        return self.site.sources.meter == "none" if self.settings.readings is None else self.settings.readings

    @property
    def read_only_reason(self) -> str | None:
        """Why nothing may be written to the device, if so."""
        return read_only_reason(self.settings.write, self.settings.host, self.is_simulated, "battery")


def read_only_reason(may_write: bool, host: str, is_simulated: bool, noun: str = "device") -> str | None:
    """Why nothing may be written to a host, if so."""
    if not may_write:
        return "the driver lacks `write: true`"
    if is_simulated and not _is_loopback(host):
        return f"a simulated fleet's plans are not for a real {noun}"
    return None


def controlled_sites(fleet: Fleet, site_ids: Collection[str] | None, now: datetime) -> list[ControlledSite]:
    """Those of the sites with these ids, or of all, whose battery has a driver at `now`."""
    configs = [(site, config_at(site, now)) for site in fleet.select(site_ids)]
    return [
        ControlledSite(site, config, config.battery, config.battery.driver, fleet.simulated)
        for site, config in configs
        if config.battery and config.battery.driver
    ]


def config_at(site: Site, now: datetime) -> SiteConfig:
    """A site's configuration at a moment. `local_day` would bring NumPy and polars into the controller."""
    return site.on(now.astimezone(ZoneInfo(site.timezone)).date())


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
