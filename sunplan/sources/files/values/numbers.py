"""Parsing numbers in any country's spelling."""

import re
from typing import Literal

import polars as pl

from sunplan.schemas.units import Unit, find_unit
from sunplan.sources.files.parse_report import Unreadable, either, quoted

DecimalMark = Literal["point", "comma"]

_MISSING = r"(?i)^(-*|–|—|\.|\?|nan|nanstt|nonemsg|n/?[ae]|n\.a\.|#n/?a|null|none|nil|\\n|unknown|unavailable)$"  # noqa: RUF001
_MARK: dict[DecimalMark, str] = {"point": r"\.", "comma": ","}
_OTHER: dict[DecimalMark, DecimalMark] = {"point": "comma", "comma": "point"}
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_SIGNS = {"EUR": "€", "GBP": "£", "PLN": "zł"} | dict.fromkeys(("AUD", "CAD", "NZD", "USD"), r"\$")
_HUNDREDS = r"^[-+]?[1-9]\d\d$"
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def is_number(text: str) -> bool:
    """Whether a cell looks like a number, with either decimal mark and perhaps a currency sign."""
    return bool(re.fullmatch(r"[-+\u2212]?[€£$]?[\d.,' \u00a0]*\d([eE][-+]?\d+)?( ?€)?", text))


def unit_in_cells(cells: pl.Series) -> Unit | None:
    """The first of the units that follow the numbers, as in "800 W" and "1.5 kW"."""
    if cells.dtype != pl.String:
        return None
    sample = cells.drop_nulls().head(200).str.extract(r"^[-+\d.,\s]*\d\s*(.*)$").drop_nulls()
    units = [find_unit(text) for text in sample.unique(maintain_order=True)]
    return units[0] if len({unit and unit.dimension for unit in units}) == 1 else None


def currency_in_cells(cells: pl.Series) -> str | None:
    """The ISO code of the one currency that the cells name, as in "€50.00" or "400 PLN"."""
    if cells.dtype != pl.String:
        return None
    signs = cells.drop_nulls().head(200).str.extract(r"([€£]|\b[A-Z]{3}\b)").drop_nulls().unique()
    unit = find_unit(f"{signs[0]}/MWh") if len(signs) == 1 else None
    return unit.currency if unit else None


def missing_as_null(cells: pl.Series) -> pl.Series:
    """The cells with null for each way of writing "missing"."""
    if cells.dtype != pl.String:
        return cells
    text = pl.lit(cells).str.replace("\u2212", "-", literal=True)
    return pl.select(pl.when(~text.str.contains(_MISSING)).then(text).alias(cells.name)).to_series()


def strip_units(cells: pl.Series, unit: Unit, is_signed: bool) -> tuple[pl.Series, pl.Series | None]:
    """Cells without their units and currency signs, and the units that they had. (5) and 5- may be negative."""
    cells = missing_as_null(cells)
    if cells.dtype != pl.String or not cells.str.contains(r"[^-+\d.,]|\d-$").any():
        return cells, None
    suffixes = cells.str.extract(r"\d\s*([^\d.,\s].*)$")
    for suffix in suffixes.drop_nulls().unique().head(100):
        if (own := find_unit(suffix)) and own.is_multiple_of(unit):
            cells = cells.zip_with(suffixes.ne_missing(suffix), cells.str.strip_suffix(suffix).str.strip_chars())
    if unit.currency and unit.name.startswith(unit.currency):  # and not in cents
        cells = cells.str.replace(rf"\s*({unit.currency}|{_SIGNS.get(unit.currency, unit.currency)})\s*", "")
    if is_signed:
        cells = cells.str.replace(r"^\(([.,\d ]+)\)$|^([.,\d ]+)-$", "-${1}${2}")
    return cells, suffixes


def decimal_evidence(cells: pl.DataFrame) -> pl.Series:
    """The texts that bear on the decimal mark, from `text` and `unit`. "300" W says nothing about "1,303" kW."""
    text = pl.col("text")
    has_ambiguous = text.str.contains(_AMBIGUOUS).any().over("unit")
    return cells.filter(has_ambiguous | ~text.str.contains(_HUNDREDS))["text"]


def find_decimal(cells: pl.Series, delimiter: str | None, usual: DecimalMark | None, dotted_dates: bool) -> DecimalMark:
    """The decimal mark of a file's numbers. Refuses a file that leaves "1.008" or "1,008" ambiguous."""
    shown = shown_decimal(cells)
    ambiguous = cells.filter(cells.str.contains(_AMBIGUOUS))
    if shown or ambiguous.is_empty():
        return shown or usual or "point"
    mark: DecimalMark = "comma" if "," in ambiguous[0] else "point"
    if ambiguous.str.contains(",").n_unique() > 1:
        raise Unreadable("writes some numbers like 1.008 and others like 1,008.", advice=either("decimal", *_MARK))
    if cells.str.contains(r"^[-+]?\d{4,}$").any():  # thousands are not grouped here
        return mark
    if usual:
        return usual
    # Whole numbers in the hundreds, beside "1.008", look like the same series below a thousand.
    has_hundreds = cells.str.contains(_HUNDREDS).any()
    if mark == "point" and delimiter in (",", None):
        return mark
    if mark == "comma" and delimiter == "," and has_hundreds:
        return "point"
    native = delimiter == ";" if mark == "comma" else not (dotted_dates and delimiter == ";")
    if native and not has_hundreds:
        return mark
    whole = re.sub("[.,]", "", ambiguous[0])
    raise Unreadable(
        f"{quoted([ambiguous[0]])} may be {whole} or {ambiguous[0].replace(',', '.')}, and no other number settles it.",
        advice=either("decimal", *((_OTHER[mark], mark) if has_hundreds else (mark, _OTHER[mark]))),
    )


def shown_decimal(cells: pl.Series) -> DecimalMark | None:
    """The decimal mark under which more of the cells are numbers; None for a tie.

    One odd cell does not outweigh a column that runs from "950" to "1.008".
    """
    point, comma = (int(cells.str.contains(_pattern(decimal)).sum()) for decimal in _MARK)
    lead = abs(point - comma)
    is_odd = lead <= 3 and all(cells.str.contains(one).sum() >= 3 * lead for one in (_AMBIGUOUS, r"^\d{1,3}$"))
    is_odd = is_odd and cells.str.contains(_HUNDREDS).any()
    return None if point == comma or is_odd else "point" if point > comma else "comma"


def has_other_decimal_mark(cells: pl.Series, numbers: pl.Series, decimal: DecimalMark) -> pl.Series:
    """A mask of the cells typed with the other decimal mark: a lone "1,008" among numbers like 0.9 is no thousand."""
    grouped = (cells.str.contains(_AMBIGUOUS) & cells.str.contains(_MARK[_OTHER[decimal]])).fill_null(False)
    others = numbers.filter(~grouped).abs()
    is_rare = grouped.sum() <= max(len(cells) / 10, 1)
    return grouped & bool((others < 100).all() if is_rare else (others < 10).all() and (others % 1 > 0).any())


def has_lost_its_mark(numbers: pl.Series) -> pl.Series:
    """A mask of numbers like 1056 among 0.523, with none between: a spreadsheet took "1,056" for a thousand."""
    whole = (numbers.is_between(1000, 99999) & (numbers % 1 == 0)).fill_null(False)
    others = numbers.filter(~whole).abs()
    is_likely = 1 < numbers.filter(whole).n_unique() <= 3 * (others > 0).sum() and (others < 1).all()
    return whole & bool(is_likely)


def to_numbers(cells: pl.Series, decimal: DecimalMark | None = None) -> pl.Series:
    """The cells as floats, with null for what is no finite number. Without `decimal`, the cells decide on the mark."""
    number = pl.lit(cells)
    if cells.dtype == pl.String:
        decimal = decimal or shown_decimal(cells) or "point"
        bare = number.str.replace_all(f"{_MARK[_OTHER[decimal]]}|{_SPACES}", "").str.replace(",", ".", literal=True)
        number = pl.when(number.str.contains(_pattern(decimal))).then(bare)
    elif cells.dtype == pl.Float32:  # or 0.1 would become 0.10000000149
        number = number.cast(pl.String)
    elif not cells.dtype.is_numeric():
        number = pl.repeat(None, len(cells))
    numbers = pl.select(number.cast(pl.Float64, strict=False).alias(cells.name)).to_series()
    return numbers if numbers.is_finite().all() else numbers.set(~numbers.is_finite().fill_null(True), None)


def _pattern(decimal: DecimalMark) -> str:
    mark, group = _MARK[decimal], f"(?:{_MARK[_OTHER[decimal]]}|{_SPACES})"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"^[-+]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?$"
