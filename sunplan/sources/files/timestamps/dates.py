"""Calendar dates. Whether the day or the month comes first is decided from all of a file's dates."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

from sunplan.schemas.file_format import DateOrder
from sunplan.sources.files.columns.names import normalise_name
from sunplan.sources.files.parse_report import Unreadable, either, quoted

ORDER_NAMES: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# How the names of the months begin in English, German, Dutch, French, Spanish, Italian, Portuguese and Scandinavian.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar(?!ras)|mrz|mrt|maa", "apr|avr|abr", "ma[yijg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "o[ckut]t", "nov", "de[czs]|dic"),
)
_WORDS_BESIDE = r"^[^\W\d]{2,}\b[.,\s]*(?=\d{8}|(\w+\W+){2,}\w)|\bde |(?<=\d)(st|nd|rd|th)\b"  # such as a weekday
_THREE_PARTS = re.compile(r"(\d{1,4}|[^\W\d]{3,})[-/.,\s]+(\d{1,2}|[^\W\d]{3,})[-/.,\s]+(\d{4}|\d{1,2})\.?")


def read_date(text: str, order: DateOrder) -> date | None:
    """The date that the text spells in `order`, or None. A leading long year or a month's name overrules `order`."""
    text = re.sub(_WORDS_BESIDE, "", text.lower()).replace("年", "-").replace("月", "-").replace("日", "")
    match = _THREE_PARTS.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text)
    if not match:
        return None
    parts = match.groups()
    if parts[0].isdigit() and len(parts[0]) > 2:
        order = "ymd"
    elif not (parts[0].isdigit() and parts[1].isdigit()):
        order = "dmy" if parts[0].isdigit() else "mdy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        full_year = int(year) if len(year) != 2 else int(year) + (2000 if int(year) < 70 else 1900)
        return date(full_year, _month(month), int(day)) if 1950 <= full_year <= 2100 else None
    except ValueError:
        return None


def _month(text: str) -> int:
    named = (number for number, names in enumerate(_MONTHS, 1) if re.match(names, normalise_name(text)))
    return next(named, 0) or int(text)


def is_date(text: str) -> bool:
    """Whether the text is a date in any order of day, month and year."""
    return any(read_date(text, order) for order in ORDER_NAMES)


def find_order(
    texts: Sequence[str], given: DateOrder | None, usual: DateOrder | None, within_days: bool
) -> tuple[DateOrder, str | None]:
    """The order of day, month and year in a file's distinct dates, and the reason; none if all orders agree.

    `given` is the user's order and `usual` the layout's. `within_days` says that each date has several rows. Dates that
    remain ambiguous are refused.
    """
    readings = {order: [read_date(text, order) for text in texts] for order in ORDER_NAMES}
    valid = {order: sum(day is not None for day in days) for order, days in readings.items()}
    if readings["dmy"] == readings["mdy"] == readings["ymd"]:
        return "dmy", None
    possible = [order for order in ORDER_NAMES if valid[order] == max(valid.values())]
    if given:
        if valid[given] < 0.9 * max(valid.values()):
            wrong = next(text for text in texts if read_date(text, possible[0]) and not read_date(text, given))
            advice = either("date_order", *possible)
            raise Unreadable(f"{quoted([wrong])} is no date with the {ORDER_NAMES[given]}.", advice=advice)
        return given, "as given"
    _refuse_mixed(texts, readings["dmy"], readings["mdy"], possible)
    if len(possible) == 1:
        return possible[0], "the dates allow nothing else"
    breaks = {order: _breaks(readings[order]) for order in possible}
    smoothest = [order for order in possible if breaks[order] == min(breaks.values())]
    # Daily rows on the first of each month are as likely as the first days of January.
    runs_on = len(smoothest) == 1 and 2 * breaks[smoothest[0]] < len(texts) - 1
    if runs_on and (within_days or (not usual and ("ymd" in smoothest or not {"dmy", "mdy"} <= set(possible)))):
        return smoothest[0], "only so do the days follow each other"
    if usual in possible:
        return usual, "as in this layout; --date-order overrules it"
    return _by_custom(texts, {order: readings[order] for order in possible})


def _by_custom(texts: Sequence[str], readings: dict[DateOrder, list[date | None]]) -> tuple[DateOrder, str]:
    """The order that the separator suggests: dots go with the day first, and only dashes with a short year first."""
    dates = [text for text, *days in zip(texts, *readings.values(), strict=True) if any(days)]
    if "dmy" in readings and all("." in text for text in dates):
        return "dmy", "as dates with dots are"
    first, *others = (order for order in readings if order != "ymd" or all("-" in text for text in dates))
    for other in others:
        for text, day, other_day in zip(texts, readings[first], readings[other], strict=True):
            if day != other_day:
                raise Unreadable(
                    f"{quoted([text])} may be {day} or {other_day}, and no other date settles it.",
                    advice=either("date_order", first, other),
                )
    return first, "the dates allow nothing else"


def _breaks(days: list[date | None]) -> int:
    """How many gaps the sorted dates have."""
    return sum((later - earlier).days > 1 for earlier, later in pairwise(sorted(filter(None, days))))


def _refuse_mixed(
    texts: Sequence[str], dmy: list[date | None], mdy: list[date | None], possible: list[DateOrder]
) -> None:
    """Refuse a mix of both orders. A spreadsheet in another locale swaps day and month wherever it can."""
    day_first = [text for text, a, b in zip(texts, dmy, mdy, strict=True) if a and not b]
    month_first = [text for text, a, b in zip(texts, dmy, mdy, strict=True) if b and not a]
    fewer, more = sorted((len(day_first), len(month_first)))
    if possible != ["ymd"] and fewer > more / 10:
        raise Unreadable(
            f"mixes dates with the day first ({quoted(day_first[:1])}) and the month first "
            f"({quoted(month_first[:1])}). Export it again."
        )
