"""Australia's NEM12 records as a long table.

A record's first field is its type: 200 starts a data stream, 300 holds one day of that stream, and 400 gives the
quality of some of that day's intervals.
"""

import re
from dataclasses import dataclass
from datetime import timedelta

import polars as pl

from sunplan.schemas.units import find_unit
from sunplan.sources.files.formats.sheet import Sheet, column_id, sheet_of
from sunplan.sources.files.parse_report import ParseReport, Unreadable

_RECORD_TYPES = ("100", "200", "300", "400", "500", "900")
_UNIT = 7  # its position in a 200 record
_FIRST_VALUE = 2  # of a 300 record, after its type and date
_WIDEST = _FIRST_VALUE + 1440 + 5
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}", re.IGNORECASE)


@dataclass(frozen=True)
class _Stream:
    """A 200 record."""

    nmi: str  # the metering point
    suffix: str  # such as E1 for consumption, or B1 for energy sent to the grid
    unit: str
    minutes: str  # of an interval, as written


def is_nem12(sheet: Sheet) -> bool:
    """Whether the sheet's first rows are records of NEM12, or of NEM13, which is refused later."""
    kinds = {row[0] for row in sheet.head if row}
    return {"200", "300"} <= kinds or any(row[:2] in (["100", "NEM12"], ["100", "NEM13"]) for row in sheet.head)


def unfold_nem12(sheet: Sheet, report: ParseReport) -> Sheet:
    """A sheet with one row for each interval. Damaged records, and days with a wrong number of values, are rejected."""
    days: list[dict[str, object]] = []
    faults: list[dict[str, object]] = []
    stream: _Stream | None = None
    qualities: list[str] = []  # of the last day, which the 400 records after it change in place
    for line, record in _records(sheet):
        match record:
            case ["200", *_]:
                stream = _stream(record, line)
            case ["300", date, *fields]:
                count = 1440 // int(stream.minutes) if stream else 0
                qualities = [fields[count]] * count
                if stream and _has_values_for(record, count):
                    days.append(_columns(stream, date, fields[:count], qualities) | {"line": line})
                else:
                    wrong = f"the day does not have {count} values" if stream else "no 200 record comes before it"
                    faults.append({"line": line, "day": date, "_reason": wrong})
            case ["400", first, last, quality, *_] if first.isdigit() and last.isdigit():
                for interval in range(max(int(first) - 1, 0), min(int(last), len(qualities))):
                    qualities[interval] = quality
            case [kind, *fields] if stream and kind not in _RECORD_TYPES and any(fields):
                faults.append({"line": line, "day": "", "_reason": "the line starts with no record type of NEM12"})
                qualities = []
                if find_unit(record[_UNIT]):  # a damaged 200 record, whose days must not join the stream before it
                    stream = None
    faulty = pl.DataFrame(faults, schema=["line", "day", "_reason"])
    report.reject(faulty, pl.repeat(True, pl.len()), pl.col("_reason"))
    if not days:
        raise Unreadable("has no NEM12 interval data (300 records) that can be read. NEM13 files hold none.")
    rows = pl.DataFrame(days).explode("Interval start", "Value", "Quality")
    rows = rows.with_columns(pl.when(pl.col("Quality").str.to_uppercase() != "N").then("Value"))  # N: no data
    return sheet_of("NEM12 records", rows, header=rows.drop("line").columns)


def _records(sheet: Sheet) -> list[tuple[int, list[str]]]:
    """Each line's number and fields, padded with empty ones to `_WIDEST`."""
    cells = [pl.col(column_id(position)).cast(pl.String).str.strip_chars().fill_null("") for position in range(_WIDEST)]
    return sheet.body(0, _WIDEST).select("line", pl.concat_list(cells)).collect().rows()


def _stream(record: list[str], line: int) -> _Stream:
    stream = _Stream(nmi=record[1], suffix=record[4], unit=record[_UNIT], minutes=record[8])
    if not stream.minutes.isdigit() or not int(stream.minutes) or 1440 % int(stream.minutes):
        raise Unreadable("field 9 of a 200 record should be the interval in minutes, such as 5, 15 or 30.", line)
    return stream


def _has_values_for(record: list[str], count: int) -> bool:
    """Whether a 300 record has `count` values: before its quality flag, or before its end if it has no flag."""
    end = _FIRST_VALUE + count
    flag = next((position for position, text in enumerate(record) if _QUALITY.fullmatch(text)), None)
    return flag == end if flag else bool(record[end - 1]) and not record[end]


def _columns(stream: _Stream, date: str, values: list[str], qualities: list[str]) -> dict[str, object]:
    """A 300 record under the sheet's headers, with lists for what each of its intervals has."""
    starts = [str(timedelta(minutes=position * int(stream.minutes))) for position in range(len(values))]
    when = {"Interval date": date, "Interval start": starts, "Minutes": stream.minutes}
    return {
        "NMI": stream.nmi,
        **when,
        "Suffix": stream.suffix,
        "Unit": stream.unit,
        "Value": values,
        "Quality": qualities,
    }
