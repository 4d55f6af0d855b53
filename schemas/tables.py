"""Pandera schemas of the input tables and of forecasts. Validate collected frames: lazy ones skip value checks."""

from collections.abc import Mapping, Sequence

import pandera.polars as pa
import polars as pl

from sunplan.schemas.columns import (
    BAND,
    COLUMNS,
    DAILY_VALUES,
    DEVICE_STATES,
    FORECAST_VALUES,
    METER_VALUES,
    WEATHER_VALUES,
    Column,
)

UTC_TIME = pl.Datetime("us", "UTC")
DTYPES: dict[str, pl.DataType] = {
    "text": pl.String(),
    "time": UTC_TIME,
    "date": pl.Date(),
    "integer": pl.Int32(),
    "number": pl.Float64(),
    "boolean": pl.Boolean(),
}


def table(
    name: str,
    required: Sequence[str],
    nullable: Sequence[str] = (),
    optional: Sequence[str] = (),
    catalogue: Mapping[str, Column] = COLUMNS,
) -> pa.DataFrameSchema:
    """A strict schema of catalogue columns.

    The `nullable` ones may hold nulls, and the `optional` ones may be absent.
    """
    columns = {}
    for column_name in (*required, *nullable, *optional):
        column = catalogue[column_name]
        checks = [] if column.low is None else [pa.Check.ge(column.low)]
        checks += [] if column.high is None else [pa.Check.le(column.high)]
        columns[column_name] = pa.Column(
            DTYPES[column.kind],
            checks,
            nullable=column_name not in required,
            required=column_name not in optional,
            description=column.meaning,
        )
    return pa.DataFrameSchema(columns, name=name, strict=True)


def empty(schema: pa.DataFrameSchema) -> pl.DataFrame:
    """A frame without rows that has the schema's columns and types."""
    return pl.DataFrame(schema={name: column.dtype.type for name, column in schema.columns.items()})


METER = table("meter", ["site_id", "time", "step_minutes"], optional=METER_VALUES)
WEATHER = table("weather", ["site_id", "time", "step_minutes"], optional=["issued_at", *WEATHER_VALUES])
PRICES = table("prices", ["zone", "time", "step_minutes", "price_per_mwh"], optional=["published_at", "currency"])
DAILY_TOTALS = table("daily_totals", ["site_id", "day"], optional=DAILY_VALUES)
TYPICAL_WEATHER = table("typical_weather", ["site_id", "time", "step_minutes"], optional=WEATHER_VALUES)
DEVICE_READINGS = table("devices", ["site_id", "device", "time", "step_minutes"], optional=["power_kw", *DEVICE_STATES])
CHARGING = table("charging", ["site_id", "device", "arrival", "departure", "energy_kwh"])
FORECASTS = table(
    "forecasts",
    ["site_id", "target", "issued_at", "time", "model", *FORECAST_VALUES, "interval_minutes", "lead_days"],
    nullable=["model_version", "fallback"],
)
INTRADAY_FORECASTS = table(
    "intraday_forecasts", ["site_id", "target", "issued_at", "time", "interval_minutes", *FORECAST_VALUES]
)
_SUMMED = ("sites", "missing_sites")
DAILY_FORECASTS = table(
    "daily_forecasts",
    ["site_id", "target", "day", "issued_at", "lead_days", *(f"{name}_kwh" for name in BAND), *_SUMMED],
).update_column("site_id", nullable=True)
FLEET_FORECASTS = table(
    "fleet_forecasts",
    ["target", "issued_at", "time", "interval_minutes", "lead_days", *(f"{name}_kw" for name in BAND), *_SUMMED],
)
