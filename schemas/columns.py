"""The column catalogue behind the pandera schemas and the data dictionary."""

from dataclasses import dataclass
from typing import Literal

QUANTILE_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
QUANTILE_COLUMNS = tuple(f"q{round(level * 100):02d}_kw" for level in QUANTILE_LEVELS)
FORECAST_VALUES = ("mean_kw", *QUANTILE_COLUMNS)

METER_VALUES = ("pv_kw", "load_kw", "import_kw", "export_kw", "battery_kw", "soc", "deferrable_kw")
WEATHER_VALUES = (
    *("ghi_wm2", "dni_wm2", "dhi_wm2", "bhi_wm2", "temp_air_c"),
    *("humidity_pct", "wind_ms", "pressure_hpa", "cloud_pct", "precip_mm", "snowfall_cm", "snow_depth_m"),
)
WEATHER_SUMS = ("precip_mm", "snowfall_cm")  # over the interval; the others are means
DEVICE_STATES = ("plugged", "soc", "temp_c")
BAND = ("mean", "q10", "q50", "q90")  # what a total has, each with its unit
DAILY_VALUES = ("pv_kwh", "load_kwh", "import_kwh", "export_kwh")


@dataclass(frozen=True)
class Column:
    """A column's type, its meaning in the data dictionary, and its valid range."""

    kind: Literal["text", "time", "date", "time of day", "integer", "number", "boolean", "list"]
    meaning: str
    low: float | None = None  # the range of valid values
    high: float | None = None


# No site draws or makes 100 GW; a larger figure is a placeholder or a unit slip.
_MAX_KW = 1e8


def _power(meaning: str, *, signed: bool = False) -> Column:
    return Column("number", meaning, -_MAX_KW if signed else 0, _MAX_KW)


def _irradiance(meaning: str) -> Column:
    # Pyranometers read a little below zero at night.
    return Column("number", meaning, -30, 1800)


COLUMNS: dict[str, Column] = {
    "site_id": Column("text", "The site's `id` in the fleet file"),
    "time": Column("time", "Start of the interval, in UTC"),
    "day": Column("date", "The site's local calendar day"),
    "step_minutes": Column("integer", "Length of the interval, in minutes", 1, 1440),
    "issued_at": Column("time", "The issue time: when the forecast or plan was made. It is empty for observed weather"),
    "pv_kw": _power("PV output; slightly negative where the inverter draws at night", signed=True),
    "load_kw": _power("Consumption, deferrable loads included"),
    "import_kw": _power("Power from the grid"),
    "export_kw": _power("Power to the grid"),
    "battery_kw": _power("Battery power, positive when charging", signed=True),
    "soc": Column("number", "State of charge at the interval's end, as a fraction", 0, 1),
    "deferrable_kw": _power("The part of the load that sunplan may shift in time"),
    "device": Column("text", "The `name` of one of the site's cars or other flexible loads"),
    "power_kw": _power("The device's mean power over the interval"),
    "plugged": Column("number", "1 if a car is plugged in at `time`, and 0 if it is not", 0, 1),
    "temp_c": Column("number", "The temperature of a tank's water at `time`", -10, 130),
    "arrival": Column("time", "When the car was plugged in"),
    "departure": Column("time", "When it was unplugged; empty while it is there"),
    "energy_kwh": Column("number", "The energy that the charger gave in the stay", 0, 2000),
    "pv_kwh": Column("number", "The day's PV output", 0),
    "load_kwh": Column("number", "The day's consumption", 0),
    "import_kwh": Column("number", "The day's energy from the grid", 0),
    "export_kwh": Column("number", "The day's energy to the grid", 0),
    "ghi_wm2": _irradiance("Global horizontal irradiance"),
    "dni_wm2": _irradiance("Direct normal irradiance"),
    "dhi_wm2": _irradiance("Diffuse horizontal irradiance"),
    "bhi_wm2": _irradiance("Direct irradiance on the horizontal"),
    "temp_air_c": Column("number", "Air temperature", -90, 65),
    "humidity_pct": Column("number", "Relative humidity", 0, 105),
    "wind_ms": Column("number", "Wind speed", 0, 115),
    "pressure_hpa": Column("number", "Air pressure", 300, 1100),
    "cloud_pct": Column("number", "Cloud cover", 0, 100),
    "precip_mm": Column("number", "Precipitation during the interval", 0, 2000),
    "snowfall_cm": Column("number", "The depth of the snow that fell during the interval", 0, 2000),
    "snow_depth_m": Column("number", "The depth of the snow on the ground", 0),
    "zone": Column("text", "The bidding zone of the day-ahead market, as in a tariff's `spot_zone`"),
    "price_per_mwh": Column("number", "The day-ahead spot price", -1e7, 1e7),
    "published_at": Column(
        "time", "When the price was published. Unless the source says, it is 13:00 CET on the day before"
    ),
    "currency": Column("text", "The ISO 4217 code of the currency; EUR unless the source says otherwise"),
    "target": Column("text", "What is forecast: `pv`, `load`, or `net` (load less PV) where only the grid is metered"),
    "interval_minutes": Column("integer", "Length of the interval, in minutes: the step at the issue time", 1, 1440),
    "lead_days": Column("integer", "Which day of its issue this is: 1 for the first, which is normally tomorrow", 1, 7),
    "sites": Column("integer", "The sites that are summed; 1 in a site's own row", 1),
    "missing_sites": Column(
        "integer", "The fleet's sites that have no forecast of any target then, and are not in the sum", 0
    ),
    "mean_kwh": Column("number", "The day's expected energy"),
    **{f"q{level}_kwh": Column("number", f"The {level} % quantile of the day's energy") for level in (10, 50, 90)},
    "model": Column("text", "The model that made the forecast"),
    "model_version": Column(
        "text", "The model's version in the MLflow registry; empty for a fallback model, which has none"
    ),
    "fallback": Column("text", "If an input or a model was missing: what was used instead, and why. Otherwise empty"),
    "mean_kw": _power("The expected power, which is the mean of the forecast", signed=True),
    **{
        name: _power(
            f"The {level * 100:.0f} % quantile: the chance of a lower value is {level * 100:.0f} %", signed=True
        )
        for name, level in zip(QUANTILE_COLUMNS, QUANTILE_LEVELS, strict=True)
    },
}


def catalogued(*names: str) -> dict[str, Column]:
    """These columns of the catalogue, by name."""
    return {name: COLUMNS[name] for name in names}
