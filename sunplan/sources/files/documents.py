"""Exports that are JSON or XML, as tables."""

import json
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import polars as pl
from defusedxml import DefusedXmlException, ElementTree

from sunplan.sources.files.findings import Unreadable, quoted
from sunplan.sources.files.sheet import Sheet, sheet_of

_SOLAREDGE_REPLIES = ("energy", "power", "energyDetails", "powerDetails")
_SOLAREDGE_MINUTES = {"QUARTER_OF_AN_HOUR": "15", "HOUR": "60", "DAY": "1440"}
_ESPI_WATT_HOURS = "72"
_ESPI_DIRECTIONS = {"1": "forward", "19": "reverse", "4": "net"}


def read_json(text: str) -> Sheet:
    """A saved reply of SolarEdge's monitoring API."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise Unreadable(f"is not valid JSON: {error.msg}.", error.lineno) from None
    except (RecursionError, ValueError):
        raise Unreadable("is not JSON that can be read.") from None
    try:
        reply = next(document[name] for name in _SOLAREDGE_REPLIES if name in document)
        rows = _solaredge_rows(reply)
    except (StopIteration, KeyError, TypeError, AttributeError):
        raise Unreadable(
            "is JSON, but not a reply of SolarEdge's API with timeUnit, unit and values. Export it as CSV."
        ) from None
    header = ("SolarEdge date", "Minutes", "Type", "Unit", "Value")
    return sheet_of("JSON", pl.DataFrame(rows, schema=dict.fromkeys(header, pl.String), orient="row"), header)


def _solaredge_rows(reply: dict[str, Any]) -> list[tuple[str | None, ...]]:
    minutes, unit = _SOLAREDGE_MINUTES.get(reply["timeUnit"].strip().upper()), str(reply["unit"])
    if minutes is None:
        raise Unreadable(f"has the timeUnit {quoted([reply['timeUnit']])}. Ask for {' or '.join(_SOLAREDGE_MINUTES)}.")
    meters = reply.get("meters") or [{"type": "Production", "values": reply["values"]}]
    return [
        (
            str(item["date"]),
            minutes,
            str(meter["type"]),
            unit,
            None if item.get("value") is None else str(item["value"]),
        )
        for meter in meters
        for item in meter["values"]
    ]


def read_xml(text: str) -> Sheet:
    """Green Button's XML. Each block of readings belongs to the reading type that last came before it."""
    try:
        root = ElementTree.fromstring(text)
    except (ParseError, DefusedXmlException, ValueError):
        raise Unreadable("is a web page or damaged XML, not an export. Download it again, as CSV.") from None
    types = root.findall(".//{*}ReadingType")
    rows = []
    if types:
        current, types_seen, blocks_seen = types[0], 0, 0
        for element in root.iter():
            tag = element.tag.rpartition("}")[2]
            if tag == "ReadingType":
                if types_seen and not blocks_seen:
                    raise Unreadable("lists several reading types ahead of its readings. Download the CSV instead.")
                current, types_seen = element, types_seen + 1
            elif tag == "IntervalReading":
                blocks_seen += 1
                rows += _espi_row(element, current)
    if not rows:
        raise Unreadable("is XML or a web page, but holds no Green Button readings in Wh. Export it as CSV.")
    header = ("ESPI start", "Minutes", "Flow direction", "Value (Wh)")
    return sheet_of("XML", pl.DataFrame(rows, schema=dict.fromkeys(header, pl.String), orient="row"), header)


def _espi_row(reading: Element, kind: Element) -> list[tuple[str, ...]]:
    if kind.findtext("{*}uom", "").strip() != _ESPI_WATT_HOURS:
        return []
    try:
        scale = 10.0 ** int(kind.findtext("{*}powerOfTenMultiplier") or 0)
        minutes = int(reading.findtext(".//{*}duration", "")) // 60
        value = float(reading.findtext("{*}value", "")) * scale
    except (ValueError, OverflowError):
        raise Unreadable("has a Green Button reading without a duration or a value.") from None
    direction = _ESPI_DIRECTIONS.get(kind.findtext("{*}flowDirection", "1").strip(), "other")
    return [(reading.findtext(".//{*}start", "").strip(), str(minutes), direction, str(value))]
