"""Energy-Charts: day-ahead prices in euros, without a key."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from sunplan.sources.services.client import Client, Reply, ServiceError
from sunplan.sources.services.source import Answer, PriceSource, address, intervals
from sunplan.sources.services.zones import ENERGY_CHARTS_NAMES, known_zone


def zone_name(spot_zone: str) -> str | None:
    zone = known_zone(spot_zone)
    return zone and ENERGY_CHARTS_NAMES.get(zone, zone)


def prices(client: Client, zone: str, start: datetime, end: datetime) -> Answer:
    url = address(client.settings.url, "https://api.energy-charts.info", "/price")
    return client.get(url, {"bzn": zone, "start": int(start.timestamp()), "end": int(end.timestamp())}, _parse)


def _parse(reply: Reply) -> Answer:
    if reply.status == 404:
        return Answer(pl.DataFrame())
    document = reply.succeeded().json()
    seconds, values = document["unix_seconds"], document["price"]
    if not seconds or not values:
        return Answer(pl.DataFrame())
    if document["unit"].replace(" ", "") != "EUR/MWh":
        raise ServiceError(f"prices came in {document['unit']}, not in EUR/MWh")
    starts = [datetime.fromtimestamp(second, UTC) for second in seconds]
    rows = intervals(starts, _step_minutes(seconds), {"price_per_mwh": values})
    notes = []
    if not str(document.get("license_info")).startswith("CC BY"):
        notes.append(f"these prices are not openly licensed: {document.get('license_info')}")
    if document.get("deprecated"):
        notes.append("the service will retire this interface; look for a newer sunplan")
    return Answer(rows.with_columns(currency=pl.lit("EUR")), tuple(notes))


def _step_minutes(seconds: list[int]) -> list[int]:
    """The reply states no resolution, and can change it part-way. A slot before a gap must not stretch over it."""
    gaps = (np.diff(seconds) // 60).tolist() or [15]
    steps = []
    for index, gap in enumerate(gaps):
        around = gaps[max(index - 1, 0) : index + 2]
        is_regular = gap <= 60 and around.count(gap) > 1
        steps.append(gap if is_regular else min(*around, 60))
    return [*steps, steps[-1]][: len(seconds)]


SOURCE = PriceSource(prices=prices, zone_name=zone_name, requests_per_minute=2, refresh=timedelta(minutes=10))
