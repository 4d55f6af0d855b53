"""Green Button's XML as a sheet."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

import polars as pl
from defusedxml import DefusedXmlException, ElementTree

from sunplan.sources.files.formats.sheet import Sheet, sheet_of
from sunplan.sources.files.parse_report import Unreadable

_HEADER = ("ESPI start", "Minutes", "Flow direction", "Value (Wh)")
_WATT_HOURS = "72"
_DIRECTIONS = {"1": "forward", "19": "reverse", "4": "net"}
_NEARLY_A_DAY = 23 * 60


def read_xml(text: str) -> Sheet:
    """The energy readings of a Green Button (ESPI) feed, with one row for each interval and direction."""
    try:
        root = ElementTree.fromstring(text)
    except (ParseError, DefusedXmlException, ValueError):
        raise Unreadable("is a web page or damaged XML, not an export. Download it again, as CSV.") from None
    rows = [
        _row(reading, kind)
        for holder, kind in _typed_readings(root)
        if kind.findtext("{*}uom", "").strip() == _WATT_HOURS
        for reading in _all(holder, "IntervalReading")
    ]
    if not rows:
        raise Unreadable("is XML or a web page, but holds no Green Button readings in Wh. Export it as CSV.")
    table = pl.DataFrame(rows, schema=_HEADER, orient="row")
    intervals = table.filter(pl.col("Minutes") < _NEARLY_A_DAY)  # some give daily totals beside them
    return sheet_of("XML", (intervals if len(intervals) else table).cast(pl.String), _HEADER)


def _typed_readings(root: Element) -> Iterator[tuple[Element, Element]]:
    """Each element that holds readings, with their reading type: the linked one, else the last before it."""
    types = _all(root, "ReadingType")
    if len(types) <= 1:
        yield from ((root, kind) for kind in types)
        return
    linked, unused = _linked_types(root), []
    current = None
    for entry in root:
        unused += _all(entry, "ReadingType")
        if not _all(entry, "IntervalReading"):
            continue
        if unused:
            current, unused = (unused[0] if len(unused) == 1 else None), []
        addresses = [f"{address}/" for address in _links(entry, "self") + _links(entry, "up")]
        kind = next((kind for start, kind in linked.items() if any(a.startswith(start) for a in addresses)), current)
        if kind is None:
            raise Unreadable("does not say which of its reading types its readings have. Download the CSV instead.")
        yield entry, kind


def _linked_types(root: Element) -> dict[str, Element]:
    """Reading types, by how the addresses of their blocks begin."""
    types = {
        address: kind for entry in root for kind in _all(entry, "ReadingType") for address in _links(entry, "self")
    }
    return {
        f"{start}/": types[related]
        for entry in root
        if _all(entry, "MeterReading")
        for related in _links(entry, "related")
        if related in types
        for start in _links(entry, "self") + _links(entry, "related")
    }


def _all(element: Element, tag: str) -> list[Element]:
    return [part for part in element.iter() if part.tag.rpartition("}")[2] == tag]


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.findall("{*}link") if link.get("rel") == relation]


def _row(reading: Element, kind: Element) -> tuple[str, int, str, float]:
    try:
        scale = 10.0 ** int(kind.findtext("{*}powerOfTenMultiplier") or 0)
        minutes = min(int(reading.findtext(".//{*}duration", "")) // 60, 10**6)
        value = float(reading.findtext("{*}value", "")) * scale
    except (ValueError, OverflowError):
        raise Unreadable("has a Green Button reading without a duration or a value.") from None
    direction = _DIRECTIONS.get(kind.findtext("{*}flowDirection", "1").strip(), "other")
    return reading.findtext(".//{*}start", "").strip(), max(minutes, 0), direction, value
