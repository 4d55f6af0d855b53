"""Units as files spell them, and their conversion to sunplan's standard units."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Dimension = Literal[
    "power", "energy", "irradiance", "irradiation", "temperature", "share", "speed", "pressure", "depth", "price"
]


@dataclass(frozen=True)
class Unit:
    """A unit and its conversion to the standard unit of its dimension.

    A value times `factor`, plus `offset`, is in kW, kWh, W/m², Wh/m², °C, %, m/s, hPa, mm or money per MWh.
    """

    name: str
    dimension: Dimension
    factor: float = 1.0
    offset: float = 0.0
    currency: str | None = None

    def is_multiple_of(self, other: "Unit") -> bool:
        """Whether the two units differ by no more than a factor, as W and kW do."""
        return (self.dimension, self.offset, self.currency) == (other.dimension, other.offset, other.currency)


# Each pattern matches a unit in lower case, without spaces, brackets, _, ^ or °.
_SPELLINGS = {
    "w|watts?|вт": Unit("W", "power", 1e-3),
    "kw|kilowatts?|квт": Unit("kW", "power"),
    "mw": Unit("MW", "power", 1e3),
    "w[·⋅*.-]?h|watt-?hours?": Unit("Wh", "energy", 1e-3),
    "kw[·⋅*./-]?hr?s?|kwh/kvarh?|kilowatt-?hours?|квт[·⋅*./-]?(ч|год)": Unit("kWh", "energy"),
    "mw[·⋅*.-]?h": Unit("MWh", "energy", 1e3),
    "(w|watts?)/?m2|wm-2": Unit("W/m²", "irradiance"),
    "kw/m2": Unit("kW/m²", "irradiance", 1e3),
    "wh/?m2": Unit("Wh/m²", "irradiation"),
    "kwh/m2": Unit("kWh/m²", "irradiation", 1e3),
    "j/cm2": Unit("J/cm²", "irradiation", 1 / 0.36),
    "mj/m2": Unit("MJ/m²", "irradiation", 1e3 / 3.6),
    "(deg)?c|celsius": Unit("°C", "temperature"),
    "(deg)?f|fahrenheit": Unit("°F", "temperature", 5 / 9, -160 / 9),
    "k|kelvin": Unit("K", "temperature", 1, -273.15),
    "%|pct|percent|%rh": Unit("%", "share"),
    "fraction": Unit("fraction", "share", 100),
    "tenths": Unit("tenths", "share", 10),
    "oktas?": Unit("oktas", "share", 12.5),
    "m/?s": Unit("m/s", "speed"),
    "km/?h|kph": Unit("km/h", "speed", 1 / 3.6),
    "mph": Unit("mph", "speed", 0.44704),
    "knots|kn|kts?": Unit("knots", "speed", 1852 / 3600),
    "hpa|mb|mbar": Unit("hPa", "pressure"),
    "pa": Unit("Pa", "pressure", 0.01),
    "kpa": Unit("kPa", "pressure", 10),
    "inhg": Unit("inHg", "pressure", 33.8639),
    "mmhg": Unit("mmHg", "pressure", 1.33322),
    "mm": Unit("mm", "depth"),
    "cm": Unit("cm", "depth", 10),
    "m": Unit("m", "depth", 1000),
    "in|inch(es)?": Unit("in", "depth", 25.4),
}
# For each spelling of money, its ISO 4217 currency and its worth in that currency.
_MONEY = {
    "": (None, 1.0),
    "currency": (None, 1.0),
    **dict.fromkeys(("€", "euro", "euros"), ("EUR", 1.0)),
    "zł": ("PLN", 1.0),
    "kč": ("CZK", 1.0),
    "£": ("GBP", 1.0),
    **dict.fromkeys(("ct", "cent", "snt", "€ct", "ct€", "c€", "eurct", "eurocent"), ("EUR", 0.01)),
    **dict.fromkeys(("$", "kr"), (None, 1.0)),  # several currencies share these signs
    **dict.fromkeys(("¢", "c", "cents", "øre", "öre"), (None, 0.01)),
    **dict.fromkeys(("p", "pence"), ("GBP", 0.01)),
    "rp.": ("CHF", 0.01),
}
CURRENCIES = (
    *("AUD", "BAM", "BGN", "BRL", "CAD", "CHF", "CZK", "DKK", "EUR", "GBP", "HRK", "HUF", "INR", "ISK", "JPY", "MKD"),
    *("NOK", "NZD", "PLN", "RON", "RSD", "SEK", "TRY", "UAH", "USD", "ZAR"),
)
_MONEY |= {code.lower(): (code, 1.0) for code in CURRENCIES}


@lru_cache(maxsize=1024)
def find_unit(text: str) -> Unit | None:
    """The unit that text such as "kWh", "[W/m^2]" or "ct/kWh" spells; None if it is no known unit."""
    if text.strip("[]() ") in ("mW", "mWh"):  # in lower case, they would pass for MW and MWh
        return None
    spelled = re.sub(r"[\s_^°\[\]()]", "", unicodedata.normalize("NFKC", text.replace("º", "")).lower())
    price = re.fullmatch(r"(.*?)(?:/|per|(?<=[a-z]{3}))([mk]wh)e?", spelled)
    if price and price[1] in _MONEY:
        currency, in_currency = _MONEY[price[1]]
        per_kwh = price[2] == "kwh"
        money = currency if in_currency == 1 else price[1]
        name = f"{money or ''}/{'kWh' if per_kwh else 'MWh'}"
        return Unit(name, "price", in_currency * (1000 if per_kwh else 1), currency=currency)
    return next((unit for spellings, unit in _SPELLINGS.items() if re.fullmatch(spellings, spelled)), None)
