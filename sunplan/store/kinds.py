"""Each kind of input: its contract, its table and what identifies a row."""

from dataclasses import dataclass

import pandera.polars as pa

from sunplan.core.batch import Kind
from sunplan.schemas import tables
from sunplan.schemas.columns import DAILY_VALUES, DEVICE_STATES, METER_VALUES, WEATHER_VALUES


@dataclass(frozen=True)
class InputKind:
    """How one kind of input is validated and stored."""

    schema: pa.DataFrameSchema
    table: str
    keys: tuple[str, ...]  # what identifies a row; the owner comes first and the time last
    values: tuple[str, ...]
    daily_view: str | None = None  # the view of it that is published by day

    @property
    def owner_key(self) -> str:
        """The column that says whose row it is: the site or the bidding zone."""
        return self.keys[0]

    @property
    def time_key(self) -> str:
        """The column that says when the row holds: the time or the day."""
        return self.keys[-1]


KINDS: dict[Kind, InputKind] = {
    "meter": InputKind(tables.METER, "meter_rows", ("site_id", "time"), METER_VALUES, "readings"),
    "weather": InputKind(
        tables.WEATHER, "weather_rows", ("site_id", "issued_at", "step_minutes", "time"), WEATHER_VALUES, "weather"
    ),
    "prices": InputKind(
        tables.PRICES, "price_rows", ("zone", "time"), ("price_per_mwh", "step_minutes", "published_at", "currency")
    ),
    "daily_totals": InputKind(tables.DAILY_TOTALS, "daily_total_rows", ("site_id", "day"), DAILY_VALUES),
    "typical_weather": InputKind(tables.TYPICAL_WEATHER, "typical_weather_rows", ("site_id", "time"), WEATHER_VALUES),
    "devices": InputKind(
        tables.DEVICE_READINGS,
        "device_rows",
        ("site_id", "device", "time"),
        ("power_kw", *DEVICE_STATES),
        "device_readings",
    ),
    "charging": InputKind(tables.CHARGING, "stay_rows", ("site_id", "device", "arrival"), ("departure", "energy_kwh")),
}
