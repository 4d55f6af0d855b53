"""Fleet-file settings for running unattended."""

import re
from collections.abc import Callable
from datetime import timedelta
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from sunplan.schemas.base import Duration, NonNegative, Positive, Settings, whole_number

# Each live source and its kind of data. Its module in sunplan/sources/services/ has this name, with _ for -.
SOURCES = {
    "open-meteo": "weather",
    "solcast": "weather",
    "openweather": "weather",
    "energy-charts": "prices",
    "entsoe": "prices",
    "home-assistant": "meter",
}


def _source_of(kind: str) -> Callable[[str], str]:
    """A validator that allows the sources of this kind of data, and "none"."""
    allowed = [*(name for name in SOURCES if SOURCES[name] == kind), "none"]

    def check(name: str) -> str:
        if name not in allowed:
            raise ValueError(f"should be one of {', '.join(allowed)}")
        return name

    return check


class ServerSettings(Settings):
    """A section that reaches a server. It is checked as a whole, so that no error quotes a pasted secret."""

    @model_validator(mode="after")
    def _holds_no_secret(self) -> Self:
        for key, value in self:
            if value is None:
                continue
            if key.endswith("_env") and not re.fullmatch(r"[A-Z_][A-Z0-9_]*", value):
                raise ValueError(f"{key} should be the name of an environment variable in capitals, not the secret")
            if key.endswith("url") and not _is_plain_address(value):
                raise ValueError(f"{key} should be an http:// or https:// address without a password or a query")
        return self


def _is_plain_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_host = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return parts.scheme in ("http", "https") and has_host and "@" not in parts.netloc and not re.search(r"[\s?#]", url)


class Service(ServerSettings):
    """One entry of `services`. What is left out takes the source's own default."""

    url: str | None = None
    past_url: str | None = None  # where past forecasts are served, if elsewhere
    key_env: str | None = None  # the environment variable that holds the key
    timeout: Annotated[Duration, Field(gt=timedelta(0))] = timedelta(seconds=30)
    retries: Annotated[int, Field(ge=0, le=10)] = 3
    requests_per_minute: Positive | None = None
    refresh: Duration | None = None  # a schedule asks again only after this long
    history: Duration | None = None  # how far back to fetch
    share_km: NonNegative = 2.0  # sites this close share a weather request
    step_minutes: Annotated[Literal[15, 60], BeforeValidator(whole_number)] = 60  # of the weather forecasts
    model: Annotated[str, Field(pattern=r"^[a-z0-9_]+$")] | None = None  # Open-Meteo's weather model


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _entity_id(text: str) -> str:
    if not re.fullmatch(r"-?[a-z0-9_]+\.[a-z0-9_]+", text):
        raise ValueError("should be an entity id such as sensor.pv_power, with a minus before it to turn its sign")
    return text


Entity = Annotated[str, AfterValidator(_entity_id)]
EntitySum = Annotated[tuple[Entity, ...], BeforeValidator(_as_list)]


class Entities(Settings):
    """The Home Assistant sensors behind each meter column. Several are added up."""

    pv_kw: EntitySum = ()
    load_kw: EntitySum = ()
    import_kw: EntitySum = ()
    export_kw: EntitySum = ()
    grid_kw: Entity | None = None  # positive when importing
    battery_kw: EntitySum = ()
    deferrable_kw: EntitySum = ()
    soc: Entity | None = None

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if not any(value for _, value in self):
            raise ValueError("should name at least one sensor, such as pv_kw: sensor.pv_power")
        if self.grid_kw and (self.import_kw or self.export_kw):
            raise ValueError("should have either grid_kw or import_kw and export_kw")
        return self


class HomeAssistant(ServerSettings):
    """A site's Home Assistant server and sensors. The address and key default to those under `services`."""

    url: str | None = None
    key_env: str | None = None
    entities: Entities


class SiteSources(Settings):
    """Where one site's live data comes from."""

    weather: Annotated[str, AfterValidator(_source_of("weather"))] = "open-meteo"
    prices: Annotated[str, AfterValidator(_source_of("prices"))] = "energy-charts"
    meter: Annotated[str, AfterValidator(_source_of("meter"))] = "none"
    home_assistant: HomeAssistant | None = None

    @model_validator(mode="before")
    @classmethod
    def _sensors_imply_their_source(cls, given: Any) -> Any:
        has_sensors = isinstance(given, dict) and given.get("home_assistant")
        return {"meter": "home-assistant"} | given if has_sensors else given

    @model_validator(mode="after")
    def _meter_has_sensors(self) -> Self:
        if self.meter == "home-assistant" and not self.home_assistant:
            raise ValueError("needs home_assistant.entities, the sensors to read")
        return self


def _off_is_none(value: Any) -> Any:
    return None if value in ("off", False) else value


def _fits_days(period: timedelta | None) -> timedelta | None:
    day, minute = timedelta(days=1), timedelta(minutes=1)
    if period is not None and (period < minute or period % minute or (day % period and period % day)):
        raise ValueError("should be whole minutes that divide a day, or whole days, such as 15min, 6h or 7d; or off")
    return period


JobInterval = Annotated[Duration | None, BeforeValidator(_off_is_none), AfterValidator(_fits_days)]


class JobSchedule(Settings):
    """How often each job is due under `sunplan serve`."""

    fetch: JobInterval = timedelta(minutes=15)
    day_ahead: JobInterval = timedelta(minutes=15)  # how often to look for sites whose issue time has come
    replan: JobInterval = timedelta(hours=1)
    score: JobInterval = timedelta(days=1)
    train: JobInterval = timedelta(days=7)
    status: JobInterval = timedelta(hours=1)  # how often to report stale data to the webhook


class StaleAfter(Settings):
    """The ages at which `sunplan status` reports inputs, models and plans as stale."""

    readings: Duration | None = None  # 3 hours for a live meter, else 36; the site's meter_delay comes on top
    weather: Duration = timedelta(hours=36)
    model: Duration = timedelta(days=60)
    plan: Duration = timedelta(hours=1)  # how long after an issue time its plan may be missing


class Mqtt(ServerSettings):
    """The MQTT broker that plans are published to, and the prefixes of their topics."""

    host: str = Field(pattern=r"^[^\s/@]+$")
    port: Annotated[int, Field(ge=1, le=65535)] | None = None  # 1883, or 8883 with TLS
    tls: bool = False
    ca_file: str | None = None  # the authority that signed the broker's certificate, relative to the workspace
    username: str | None = None
    password_env: str = "MQTT_PASSWORD"
    prefix: str = "sunplan"
    discovery: bool = True
    discovery_prefix: str = "homeassistant"
    grace: Duration = timedelta(minutes=5)  # how long a step's orders stay valid after its end

    @field_validator("prefix", "discovery_prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str) -> str:
        if not re.fullmatch(r"[\w-]+(/[\w-]+)*", prefix, re.ASCII):
            raise ValueError("should be letters, digits, _ and -, in levels separated by /")
        return prefix

    @model_validator(mode="after")
    def _certificate_needs_tls(self) -> Self:
        if self.ca_file and not self.tls:
            raise ValueError("has a ca_file, which needs tls: true")
        return self


class Webhook(ServerSettings):
    """The address that alerts are posted to."""

    url: str | None = None
    url_env: str | None = None  # for an address that is itself a secret
    repeat: Duration = timedelta(hours=6)  # a job that keeps failing is reported again after this long

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("needs either url or url_env")
        return self


class Operations(Settings):
    """Top-level keys of the fleet file: schedules, services and hand-off."""

    schedule: JobSchedule = JobSchedule()
    stale_after: StaleAfter = StaleAfter()
    # How long re-plans are kept whole. After that, only the steps that came into force are kept.
    keep_replans: Duration | None = None
    # After this, what re-plans expected of the steps that never came into force is rounded.
    round_replans: Annotated[Duration | None, BeforeValidator(_off_is_none)] = timedelta(days=2)
    services: dict[str, Service] = Field(default_factory=dict)
    mqtt: Mqtt | None = None
    webhook: Webhook | None = None

    @field_validator("services")
    @classmethod
    def _name_sources(cls, services: dict[str, Service]) -> dict[str, Service]:
        if unknown := sorted(services.keys() - SOURCES.keys()):
            raise ValueError(f"has no service called {unknown[0]}. Allowed: {', '.join(SOURCES)}")
        return services
