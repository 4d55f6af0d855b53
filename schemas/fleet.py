"""The fleet file: sites, and the settings that they share."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, time, timedelta
from itertools import permutations
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from sunplan.schemas.base import ClockTime, Days, Duration, Timezone, whole_number
from sunplan.schemas.charges import MinimumBill
from sunplan.schemas.devices import Devices
from sunplan.schemas.equipment import Equipment
from sunplan.schemas.file_format import FileFormat
from sunplan.schemas.operations import Operations, SiteSources
from sunplan.schemas.sizing import Sizing
from sunplan.schemas.tariff import PRICE_KINDS, Tariff
from sunplan.schemas.training import Training
from sunplan.schemas.windows import Country, Window, uses_holidays


class Exclusion(Days):
    """Days whose readings should not be learned from."""

    target: Literal["pv", "load", "net", "all"] = "all"


class SiteConfig(Devices, Equipment):
    """The part of a site that can change from a date: its equipment, its devices and its tariff."""

    tariff: Tariff | None = None

    @property
    def has_drivers(self) -> bool:
        """Whether `sunplan control` reads its battery or any of its flexible loads."""
        devices = [self.battery, *(device for *_, device in self.devices_under())]
        return any(getattr(device, "driver", None) for device in devices)


class Change(SiteConfig):
    """A site's whole configuration from a day on. The file gives only what differs; the reader fills in the rest."""

    first: date = Field(alias="from")


class Site(SiteConfig):
    """A site. Its own equipment and tariff are the earliest ones: use `on(day)` for those in force."""

    id: str = Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x20\x7f]([^\x00-\x1f\x7f]*[^\x00-\x20\x7f])?$")
    name: str | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]
    timezone: Timezone
    country: Country | None = None
    building_type: str | None = None
    step_minutes: Annotated[Literal[5, 10, 15, 30, 60], BeforeValidator(whole_number)] = 15
    issue_time: ClockTime = time(14)
    horizon_days: Annotated[int, BeforeValidator(whole_number), Field(ge=1, le=7)] = 1
    meter_delay: Duration = timedelta(0)
    exclude: tuple[Exclusion, ...] = ()
    meter_format: FileFormat | None = None
    sources: SiteSources = SiteSources()
    changes: tuple[Change, ...] = ()

    @model_validator(mode="after")
    def _peaks_can_be_measured(self) -> Self:
        for peak in (peak for config in self.configs if config.tariff for peak in config.tariff.peaks):
            if peak.minutes and peak.minutes % self.step_minutes:
                raise ValueError(
                    f"tariff.peaks: minutes: {peak.minutes} should be a multiple of step_minutes, {self.step_minutes}"
                )
        return self

    @model_validator(mode="after")
    def _windows_hold_whole_steps(self) -> Self:
        for tariff in (config.tariff for config in self.configs if config.tariff):
            stated: dict[str, Sequence[Window]] = {
                "peaks": [window for peak in tariff.peaks for window in (peak, *peak.weights)],
                "buy_blocks": tariff.buy_blocks,
                "sell_blocks": tariff.sell_blocks,
            }
            for key, windows in stated.items():
                for edge in (edge for window in windows for edge in (window.start, window.end)):
                    if edge.minute % self.step_minutes:
                        raise ValueError(
                            f"tariff.{key}: {edge:%H:%M} lies within a step of {self.step_minutes} minutes"
                        )
        return self

    @model_validator(mode="after")
    def _knows_its_holidays(self) -> Self:
        for config in self.configs:
            tariff = config.tariff
            known = tariff and (self.country or tariff.country or tariff.extra_holidays)
            if not known and uses_holidays((tariff, config.grid)):
                raise ValueError("country: is required, with a tariff, where a window has the key holidays")
        return self

    @field_validator("changes")
    @classmethod
    def _are_in_order(cls, changes: tuple[Change, ...]) -> tuple[Change, ...]:
        days = [change.first for change in changes]
        if days != sorted(set(days)):
            raise ValueError("should be listed by rising 'from' date, each date once")
        return changes

    def on(self, day: date) -> SiteConfig:
        """The equipment and tariff in force on a local day."""
        for change in reversed(self.changes):
            if change.first <= day:
                return change
        return self

    def with_country_in_tariffs(self) -> Self:
        """The site with its own country in each tariff that names none, if any window goes by public holidays."""
        if not any(uses_holidays((config.tariff, config.grid)) for config in self.configs):
            return self

        def tariff_of(config: SiteConfig) -> dict[str, Any]:
            own = config.tariff
            return {"tariff": own and own.model_copy(update={"country": own.country or self.country})}

        changes = tuple(change.model_copy(update=tariff_of(change)) for change in self.changes)
        return self.model_copy(update=tariff_of(self) | {"changes": changes})

    @property
    def configs(self) -> tuple[SiteConfig, ...]:
        """Every configuration that the site has had or will have, the earliest first."""
        return (self, *self.changes)

    @property
    def spot_zones(self) -> set[str]:
        """The bidding zones whose prices any of its tariffs needs."""
        return {zone for config in self.configs if config.tariff for zone in config.tariff.spot_zones}


class Fleet(Operations):
    """A whole fleet file, with its defaults merged into each site."""

    sites: tuple[Site, ...] = Field(min_length=1)
    simulated: bool = False  # outputs then say that the data is simulated
    training: Training = Training()
    sizing: Sizing = Sizing()
    dask: str | None = None  # a scheduler's address, or "local"

    @model_validator(mode="after")
    def _ids_are_unique(self) -> Self:
        repeated = [site_id for site_id, count in Counter(site.id for site in self.sites).items() if count > 1]
        if repeated:
            raise ValueError(f"each site needs its own id, but {repeated[0]!r} is used more than once")
        return self

    def select(self, site_ids: Iterable[str] | None) -> tuple[Site, ...]:
        """The sites with these ids, or all."""
        wanted = None if site_ids is None else set(site_ids)
        return tuple(site for site in self.sites if wanted is None or site.id in wanted)


def merge(base: dict[str, Any], override: dict[str, Any]) -> dict[str, Any]:
    """Lay `override` over `base`, key by key. Lists are replaced whole, and so is an amount of another kind."""
    for kinds in (PRICE_KINDS, MinimumBill.model_fields):
        if any(old in base and new in override for old, new in permutations(kinds, 2)):
            return override
    merged = dict(base)
    for key, value in override.items():
        both_sections = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both_sections else value
    return merged
