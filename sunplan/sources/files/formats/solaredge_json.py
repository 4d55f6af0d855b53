"""A saved reply of SolarEdge's monitoring API as a sheet."""

import json
from typing import Any

import polars as pl

from sunplan.sources.files.formats.sheet import Sheet, sheet_of
from sunplan.sources.files.parse_report import Unreadable, quoted

_SOLAREDGE_REPLIES = ("energy", "power", "energyDetails", "powerDetails")
_SOLAREDGE_MINUTES = {"QUARTER_OF_AN_HOUR": "15", "HOUR": "60", "DAY": "1440"}


def read_json(text: str) -> Sheet:
    """The values of an energy or power reply, with one row for each time and meter."""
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
        raise Unreadable("is JSON, but not a reply of SolarEdge's API with values. Export it as CSV.") from None
    header = ("SolarEdge date", "Minutes", "Type", "Unit", "Value")
    return sheet_of("JSON", pl.DataFrame(rows, schema=dict.fromkeys(header, pl.String), orient="row"), header)


def _solaredge_rows(reply: dict[str, Any]) -> list[tuple[str, ...]]:
    minutes, unit = _SOLAREDGE_MINUTES.get(reply["timeUnit"].strip().upper()), str(reply["unit"])
    if minutes is None:
        raise Unreadable(f"has the timeUnit {quoted([reply['timeUnit']])}. Ask for {' or '.join(_SOLAREDGE_MINUTES)}.")
    meters = reply.get("meters") or [{"type": "Production", "values": reply["values"]}]
    readings = [(meter["type"], item["date"], item.get("value")) for meter in meters for item in meter["values"]]
    return [(str(day), minutes, str(kind), unit, "" if value is None else str(value)) for kind, day, value in readings]
