"""Fleet-file settings for the server through which `sunplan control` reads and switches a flexible load."""

from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, StrictBool, model_validator

from sunplan.schemas.base import Duration, Positive
from sunplan.schemas.drivers import PositiveDuration
from sunplan.schemas.operations import ServerSettings

EntityId = Annotated[str, Field(pattern=r"^[a-z0-9_]+\.[a-z0-9_]+$")]


class _DeviceDriver(ServerSettings):
    url: str
    write: StrictBool = False
    interval: PositiveDuration = timedelta(seconds=10)  # between rounds
    timeout: PositiveDuration = timedelta(seconds=3)  # of one request
    report_after: Duration = timedelta(minutes=1)  # how long a problem lasts before it is reported
    phases: Literal[1, 2, 3] | None = None  # that a charger uses; else 1 up to 7.4 kW, and 3 above
    volts: Positive = 230.0  # of each phase

    @property
    def host(self) -> str:
        """The server's name or IP address."""
        return urlsplit(self.url).hostname or ""

    @property
    def server(self) -> str:
        """The server's address, to which `/api` is added."""
        return self.url.rstrip("/").removesuffix("/api")


class EvccLoadpoint(_DeviceDriver):
    """One of an evcc server's loadpoints, which is its word for a charger or a switched socket."""

    kind: Literal["evcc"]
    loadpoint: Annotated[int, Field(ge=1)] = 1
    key_env: str | None = None  # of an API key, where evcc or a proxy before it asks for one

    @property
    def address(self) -> str:
        """Where the device is, for messages and for its lock."""
        return f"{self.server} loadpoint {self.loadpoint}"


class HomeAssistantDevice(_DeviceDriver):
    """A device's entities in Home Assistant. Each is optional."""

    kind: Literal["home-assistant"]
    key_env: str = "HOME_ASSISTANT_TOKEN"
    power_kw: EntityId | None = None
    temp_c: EntityId | None = None
    plugged: EntityId | None = None  # on while a car is plugged in
    soc: EntityId | None = None
    target_soc: EntityId | None = None
    departure: EntityId | None = None  # a time of day, or a date and a time
    charge_now: EntityId | None = None  # on while the car is to charge at once
    switch: EntityId | None = None
    current: EntityId | None = None  # a charger's limit, in amperes

    @property
    def address(self) -> str:
        """Where the device is, for messages and for its lock."""
        return f"{self.server} {self.switch or self.current or ''}".strip()

    @model_validator(mode="after")
    def _can_write(self) -> Self:
        if self.write and not (self.switch or self.current):
            raise ValueError("has write: true, which needs the entity of a switch or of a current")
        return self


DeviceDriver = Annotated[EvccLoadpoint | HomeAssistantDevice, Field(discriminator="kind")]
