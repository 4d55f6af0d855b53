"""Open-Meteo: forecasts, and past forecasts to train on."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats
from sunplan.core.time_grid import DAY
from sunplan.sources.services.client import Client, Refused, Reply, ServiceError, until_next
from sunplan.sources.services.source import PastForecasts, Place, WeatherSource, endpoint_url, intervals

_OF_THE_STEP_BEFORE = {
    "shortwave_radiation": "ghi_wm2",
    "direct_normal_irradiance": "dni_wm2",
    "diffuse_radiation": "dhi_wm2",
    "direct_radiation": "bhi_wm2",
    "precipitation": "precip_mm",
    "snowfall": "snowfall_cm",
}
_INSTANT = {
    "temperature_2m": "temp_air_c",
    "relative_humidity_2m": "humidity_pct",
    "wind_speed_10m": "wind_ms",
    "surface_pressure": "pressure_hpa",
    "cloud_cover": "cloud_pct",
    "snow_depth": "snow_depth_m",
}
_VARIABLES = _OF_THE_STEP_BEFORE | _INSTANT
_VARIABLES_IN_A_CALL = 10  # more count as more than one call
_NOT_ARCHIVED = ("snow_depth",)
_FACTORS = {"W/m²": 1, "mm": 1, "cm": 1, "m": 1, "°C": 1, "%": 1, "hPa": 1, "m/s": 1, "km/h": 1 / 3.6}
_STEP_MINUTES = {"hourly": 60, "minutely_15": 15}
_LEAST_DAYS_AHEAD = 4

# Day 1 is stitched from runs that were not yet public at the issue time. Day 2 comes from runs that began 48 hours
# before the interval's end or earlier, and a run is public within 6 hours.
_PAST_SUFFIX, _PAST_NOTICE = "_previous_day2", timedelta(hours=48 - 6)
# The service's own choice starts with models that end within 48 hours, which the archive's day 2 therefore lacks.
# These two reach further, so that a model is trained on the same weather model that it is later given.
_EUROPEAN_MODEL, _GLOBAL_MODEL = "icon_eu", "icon_global"
_EUROPE_LATITUDES, _EUROPE_LONGITUDES = (30, 70), (-23, 45)  # within ICON-EU's area


def forecast(client: Client, places: Sequence[Place], now: datetime) -> list[pl.DataFrame]:
    """Fetch the current forecast of all places at once. Returns a frame for each place."""
    start = now.astimezone(UTC).replace(minute=0, second=0, microsecond=0)
    # Today, the horizon, and a day for the time zones behind UTC.
    days = max(_LEAST_DAYS_AHEAD, *(site.horizon_days + 2 for place in places for site in place.sites))
    end = start.replace(hour=0) + days * DAY
    section, unit = ("hourly", "hour") if client.settings.step_minutes == 60 else ("minutely_15", "minutely_15")
    window = {f"start_{unit}": f"{start:%Y-%m-%dT%H:%M}", f"end_{unit}": f"{end:%Y-%m-%dT%H:%M}"}
    url = endpoint_url(client.settings.url, _host(client, "api"), "/v1/forecast")
    return _fetch(client, url, places, {section: ",".join(_VARIABLES)} | window, days=days)


def past_forecasts(client: Client, places: Sequence[Place], first: date, last: date) -> list[pl.DataFrame]:
    """Fetch what was forecast two days ahead for the UTC days `first` to `last`. Returns a frame for each place."""
    # The last interval of a day has the timestamp of the next day's midnight.
    window = {"start_hour": f"{first}T00:00", "end_hour": f"{last + DAY}T00:00"}
    variables = {"hourly": ",".join(name + _PAST_SUFFIX for name in _VARIABLES if name not in _NOT_ARCHIVED)}
    # Whoever runs their own server does not expect requests to the public one.
    url = endpoint_url(
        client.settings.past_url or client.settings.url, _host(client, "previous-runs-api"), "/v1/forecast"
    )
    return _fetch(client, url, places, variables | window, (last - first).days + 1, _PAST_SUFFIX)


def _host(client: Client, product: str) -> str:
    return f"https://{'customer-' if client.key else ''}{product}.open-meteo.com"


def _fetch(
    client: Client, url: str, places: Sequence[Place], query: dict[str, str], days: int, suffix: str = ""
) -> list[pl.DataFrame]:
    """A frame for each place, from one request for each weather model."""
    models, frames = [client.settings.model or _model_at(place) for place in places], {}
    for model in dict.fromkeys(models):
        served = [place for place, its_model in zip(places, models, strict=True) if its_model == model]
        frames[model] = iter(_request(client, url, served, query | {"models": model}, days, suffix))
    return [next(frames[model]) for model in models]


def _model_at(place: Place) -> str:
    (south, north), (west, east) = _EUROPE_LATITUDES, _EUROPE_LONGITUDES
    return _EUROPEAN_MODEL if south <= place.latitude <= north and west <= place.longitude <= east else _GLOBAL_MODEL


def _request(
    client: Client, url: str, places: Sequence[Place], query: dict[str, str], days: int, suffix: str
) -> list[pl.DataFrame]:
    where = {
        "latitude": ",".join(f"{place.latitude:.4f}" for place in places),
        "longitude": ",".join(f"{place.longitude:.4f}" for place in places),
    }
    conventions = {"timezone": "GMT", "timeformat": "unixtime", "wind_speed_unit": "ms"}
    headers = {"X-Api-Key": client.key} if client.key else {}
    # The free tier's limits count places, variables and fortnights; customers have no such limits.
    cost = 1 if client.key else len(places) * len(_VARIABLES) / _VARIABLES_IN_A_CALL * max(1, days / 14)
    parse = partial(_parse, count=len(places), suffix=suffix)
    return client.get(url, where | query | conventions, parse, headers, cost)


def _parse(reply: Reply, count: int, suffix: str) -> list[pl.DataFrame]:
    # A bad key has the status of any other bad request, and there is no error code.
    if reply.status == 400 and b"API key" in reply.body:
        raise Refused(f"refused the key: {reply.excerpt}")
    document = reply.succeeded().json()
    locations = document if isinstance(document, list) else [document]
    if len(locations) != count:
        raise ServiceError(f"asked for {count} places, but the reply has {len(locations)}")
    return [_rows(location, suffix) for location in locations]


def _rows(location: dict[str, Any], suffix: str) -> pl.DataFrame:
    section = "minutely_15" if "minutely_15" in location else "hourly"
    series, units, minutes = location[section], location[f"{section}_units"], _STEP_MINUTES[section]
    timestamps = [_utc_time(label, location["utc_offset_seconds"]) for label in series["time"]]
    values = {}
    for variable, column in _VARIABLES.items():
        name = next((name for name in (variable + suffix, f"{variable}_instant{suffix}") if name in series), None)
        if name is None:
            continue
        at_labels = _converted(series[name], units[name], name)
        if column == "snow_depth_m":  # the models' rounding can take it below zero
            at_labels = np.maximum(at_labels, 0)
        is_instant = variable in _INSTANT or "_instant" in name
        values[column] = ((at_labels[:-1] + at_labels[1:]) / 2 if is_instant else at_labels[1:]).round(3).tolist()
    if not values:
        raise ServiceError("the reply has none of the variables that were asked for")
    starts = [end - timedelta(minutes=minutes) for end in timestamps[1:]]
    return intervals(starts, [minutes] * len(starts), values)


def _utc_time(label: int | str, offset_seconds: int) -> datetime:
    if isinstance(label, str):
        # One offset holds for the whole series, even across a change of the clocks.
        return datetime.fromisoformat(label).replace(tzinfo=UTC) - timedelta(seconds=offset_seconds)
    return datetime.fromtimestamp(label, UTC)


def _converted(values: list[float | None], unit: str, name: str) -> Floats:
    numbers = np.array(values, dtype=float)
    if unit not in _FACTORS and not np.isnan(numbers).all():
        raise ServiceError(f"{name} came in the unknown unit {unit}")
    return numbers * _FACTORS.get(unit, 1)


def _quota_wait(reply: Reply) -> timedelta | None:
    """The wait until the spent quota is renewed. Open-Meteo has no error codes: only its reason names the quota."""
    quotas = {b"minutely": timedelta(minutes=1), b"hourly": timedelta(hours=1), b"daily": DAY}
    return next((until_next(period) for word, period in quotas.items() if word in reply.body.lower()), None)


SOURCE = WeatherSource(
    forecast=forecast,
    places_per_request=100,
    past=PastForecasts(past_forecasts, _PAST_NOTICE, since=date(2024, 1, 1)),
    key_env="OPEN_METEO_API_KEY",
    requests_per_minute=600,
    refresh=timedelta(hours=3),
    quota_wait=_quota_wait,
)
