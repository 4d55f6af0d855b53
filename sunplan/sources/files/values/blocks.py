"""The cells of the channels as numbers, in the units that they are written in."""

import math
import re
from dataclasses import dataclass, replace

import polars as pl

from sunplan.schemas.units import find_unit
from sunplan.sources.files.columns.channels import Channel
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.parse_report import quoted
from sunplan.sources.files.values.numbers import (
    DecimalMark,
    decimal_evidence,
    find_decimal,
    has_lost_its_mark,
    has_other_decimal_mark,
    shown_decimal,
    strip_units,
    to_numbers,
)

_ESTIMATED = r"(?i)^(geschat|estim|[SFE]\d*$)"
_DECIMAL_COMMA = r"-?\d+,(\d\d?|\d{4,})|-?0,\d+"
_GERMAN = r"(?i)mittelwert|z(ae|ä)hler"
_NO_DATA = r"(?i)^(geen gegevens|no data|pas de donn|aucune donn)"
_SIGNED = ("net", "battery", "price", "temp_air")
_PARTS_OF_A_SUM = 5  # fewer may add up to one more by chance
_NO_PV = (-999, -9999, -99999)


@dataclass(frozen=True)
class Block:
    """Channels that share their rows, and those rows."""

    rows: pl.DataFrame
    channels: tuple[Channel, ...]

    @property
    def columns(self) -> list[str]:
        """The names of the columns of `rows` that hold the channels' values."""
        return [channel.column for channel in self.channels]


def read_values(context: ParseContext, cells: pl.DataFrame, channels: list[Channel]) -> list[Block]:
    """Parse the channels' cells as numbers. A long table gives a block for each channel; any other gives one.

    A row with a cell that is no number is rejected. It stays in the block, emptied, because its time still helps to
    find the step and the clock changes.
    """
    keys = [name for name in cells.columns if not re.fullmatch(r"#\d+|values?|label|_unread .*", name)]
    if context.profile.empty_direction_is_zero:
        cells = _with_empty_as_zero(cells, channels)
    if channels[0].labels:
        label = pl.col("label").cast(pl.String)
        blocks = [Block(cells.filter(label.is_in(one.labels)).select(*keys, one.column), (one,)) for one in channels]
    else:
        blocks = [Block(cells.select(*keys, *(one.column for one in channels)), tuple(channels))]
    blocks = [_without_units(block) for block in blocks]
    texts = [
        _cells_with_units(block.rows, channel)
        for block in blocks
        for channel in block.channels
        if block.rows[channel.column].dtype == pl.String
    ]
    decimal = _decimal(context, decimal_evidence(pl.concat(texts))) if texts else "point"
    _count_estimates(context, blocks)
    return [_without_sum(context, _converted(context, block, decimal)) for block in blocks]


def _without_sum(context: ParseContext, block: Block) -> Block:
    """The block without a first or last row whose energies are the sums of all the others, whatever it is called."""
    amounts = block.rows.select(one.column for one in block.channels if one.is_amount and not one.rule.meaning.counter)
    amounts = amounts.select(values for values in amounts if (values != 0).sum() > _PARTS_OF_A_SUM)
    for end, rest in ((-1, slice(-1)), (0, slice(1, None))):
        if amounts.width and all(math.isclose(2 * (one[end] or 0), one.sum() or 1, rel_tol=2e-4) for one in amounts):
            context.report.add_fact("Not used", f"line {block.rows['line'][end]}, which is the sum of the others")
            return replace(block, rows=block.rows[rest])
    return block


def _with_empty_as_zero(cells: pl.DataFrame, channels: list[Channel]) -> pl.DataFrame:
    """Zero for an empty cell beside a value for the other direction, unless its status says that there is no data."""
    names = list({one.column for one in channels})
    beside = pl.any_horizontal(pl.col(names).cast(pl.String).str.contains(r"\d"))
    beside = beside.any().over("site_id", "wall") if channels[0].labels else beside
    if "status" in cells:
        beside &= ~pl.col("status").cast(pl.String).str.contains(_NO_DATA).fill_null(False)
    zeros = {name: pl.when(beside).then(pl.lit(0).cast(cells.schema[name])) for name in names}
    return cells.with_columns(pl.col(name).fill_null(zero) for name, zero in zeros.items())


def _without_units(block: Block) -> Block:
    """The block with units moved out of its cells, into a column beside them."""
    columns = []
    for channel in block.channels:
        numbers, units = strip_units(block.rows[channel.column], channel.unit, channel.quantity in _SIGNED)
        columns += [numbers] if units is None else [numbers, units.alias(f"_unit {channel.column}")]
    return replace(block, rows=block.rows.with_columns(columns))


def _cells_with_units(rows: pl.DataFrame, channel: Channel) -> pl.DataFrame:
    """The distinct cells of a channel, each with its unit."""
    written = [pl.col(name).cast(pl.String) for name in (f"_unit {channel.column}", "unit") if name in rows]
    cells = rows.select(text=channel.column, unit=pl.coalesce(*written, pl.lit(channel.unit.name)))
    return cells.drop_nulls("text").unique(maintain_order=True)


def _decimal(context: ParseContext, texts: pl.Series) -> DecimalMark:
    layout = context.layout
    declared = re.search(r"(?i)decimalpoint (comma|dot)", layout.preamble)
    # A file with another delimiter than its vendor's has been saved again, perhaps with another mark.
    vendors_delimiter = {"point": ",", "comma": ";"}.get(context.profile.decimal or "")
    usual = context.profile.decimal if layout.sheet.delimiter == vendors_delimiter else None
    if declared:
        usual = "comma" if declared[1].lower() == "comma" else "point"
    elif context.profile.name == "sma":
        usual = "comma" if re.search(_GERMAN, layout.preamble) and layout.sheet.delimiter else "point"
    elif any(re.fullmatch(_DECIMAL_COMMA, text) for row in layout.sheet.head[layout.first_row :] for text in row):
        usual = usual or "comma"  # columns that are not read may show it
    dotted_dates = any(re.match(r"\d\d?\.\d\d?\.\d", text) for row in layout.sheet.head for text in row[:4])
    decimal = context.options.decimal or find_decimal(texts, layout.sheet.delimiter, usual, dotted_dates)
    if decimal == "comma":
        context.report.add_fact("File", "decimal commas")
    return decimal


def _converted(context: ParseContext, block: Block, decimal: DecimalMark) -> Block:
    rows, numbers, faults = block.rows, [], []
    for channel in block.channels:
        cells = rows[channel.column]
        own = shown_decimal(cells) if cells.dtype == pl.String and not context.options.decimal else None
        values = to_numbers(cells, own or decimal)
        is_in_thousands = channel.unit.name in ("kW", "kWh") and context.profile.name != "sunplan"
        if is_in_thousands and (lost := has_lost_its_mark(values)).any():
            context.report.warn(f"Numbers like {values.filter(lost)[0]:g} were read with the decimal mark put back.")
            values = values.zip_with(~lost, values / 1000)
        if own:
            values = values.set(has_other_decimal_mark(cells, values, own), None)
        unread = values.is_null() & (cells.is_not_nan() if cells.dtype.is_float() else cells.is_not_null())
        if channel.quantity == "pv" and (values <= max(_NO_PV)).any():
            unread |= values.is_in([float(placeholder) for placeholder in _NO_PV])
        if unread.any():
            faults.append(pl.when(unread).then(pl.lit(f"{quoted([channel.name])} is not a number")))
        if channel.quantity in context.profile.missing:
            values = values.replace(context.profile.missing[channel.quantity], None)
        numbers.append(_in_channel_unit(values, rows, channel))
    if faults:
        faulty = rows.select(_fault=pl.coalesce(faults)).to_series()
        context.report.reject(rows.with_columns(faulty), faulty.is_not_null(), pl.col("_fault"))
        numbers = [values.set(faulty.is_not_null(), None) for values in numbers]
    return replace(block, rows=rows.with_columns(numbers).drop("status", "unit", "^_unit .*$", strict=False))


def _in_channel_unit(values: pl.Series, rows: pl.DataFrame, channel: Channel) -> pl.Series:
    """The values in the channel's unit, where the unit changes from row to row."""
    for name in (name for name in (f"_unit {channel.column}", "unit") if name in rows):
        spellings = rows[name].cast(pl.String)
        units = {text: find_unit(text) for text in spellings.drop_nulls().unique().head(100)}
        alike = {text: unit for text, unit in units.items() if unit and unit.is_multiple_of(channel.unit)}
        ratios = {text: unit.factor / channel.unit.factor for text, unit in alike.items()}
        if len(set(ratios.values())) > 1 or (ratios and name != "unit"):
            return values * spellings.replace_strict(ratios, default=1.0, return_dtype=pl.Float64).fill_null(1.0)
    return values


def _count_estimates(context: ParseContext, blocks: list[Block]) -> None:
    statuses = [block.rows["status"].cast(pl.String) for block in blocks if "status" in block.rows]
    if count := sum(status.str.contains(_ESTIMATED).sum() for status in statuses):
        context.report.add_fact("Notes", f"{count:,} values are the operator's estimates, read like the others")
