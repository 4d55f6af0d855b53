"""From channels to sunplan's columns: units, signs, sums of parts, and series with different steps."""

from dataclasses import replace

import polars as pl

from sunplan.core.batch import UTC_TIME
from sunplan.core.resample import resample, sites_by_grid
from sunplan.schemas.file_format import QUANTITIES
from sunplan.sources.files.columns.channels import Channel
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.parse_report import quoted
from sunplan.sources.files.timestamps.steps import MINUTE
from sunplan.sources.files.timestamps.time_zones import series_keys
from sunplan.sources.files.values.blocks import Block
from sunplan.sources.files.values.intervals import without_repeats

# Samples rarely start on the second, so a step that lacks a little still has a valid mean.
_COVERAGE = 0.95
_NEVER_NEGATIVE = ("export", "charge", "discharge")


def to_standard_units(context: ParseContext, block: Block) -> Block:
    """The block in the standard units (kW, kWh and so on), with sunplan's signs."""
    converted = []
    for channel in block.channels:
        factor = channel.unit.factor / QUANTITIES[channel.quantity].column_unit
        factor = -factor if channel.rule.meaning.inverted or _is_written_negative(context, block, channel) else factor
        if (factor, channel.unit.offset) != (1, 0):
            converted.append(pl.col(channel.column) * factor + channel.unit.offset)
    return replace(block, rows=block.rows.with_columns(converted))


def _is_written_negative(context: ParseContext, block: Block, channel: Channel) -> bool:
    if channel.quantity not in _NEVER_NEGATIVE or context.profile.name == "sunplan":
        return False
    values = block.rows[channel.column]
    negative = (values < 0).sum() > 1 and not (values > 0).any()
    if negative:
        context.report.add_fact("Notes", f"{quoted([channel.name])} is written with a minus sign, which was dropped")
    return bool(negative)


def with_turns_filled(block: Block) -> Block:
    """The block with zero for the empty cells of columns that take turns, as those of two tariffs do."""
    rows = block.rows
    for quantity in {one.quantity for one in block.channels}:
        names = [one.column for one in block.channels if one.quantity == quantity and not one.counter]
        if len(names) < 2:
            continue
        filled = pl.sum_horizontal(pl.col(names).is_not_null())
        each_alone = pl.all_horizontal(((filled == 1) & pl.col(name).is_not_null()).any() for name in names)
        if rows.select(each_alone & ((filled > 1).sum() <= (filled > 0).sum() / 10)).item():
            rows = rows.with_columns(pl.when(filled > 0).then(pl.col(name).fill_null(0)) for name in names)
    return replace(block, rows=rows)


def to_columns(block: Block) -> pl.DataFrame:
    """The block's rows with sunplan's columns in place of its channels. A sum is missing where a part is."""
    parts: dict[str, list[pl.Expr]] = {}
    for channel in block.channels:
        value, column = pl.col(channel.column), QUANTITIES[channel.quantity].column
        if channel.quantity == "net":
            parts.setdefault("_net", []).append(value)
        else:
            parts.setdefault(column, []).append(-value if channel.quantity == "discharge" else value)
    sums = {column: sum(terms[1:], terms[0]) for column, terms in parts.items()}
    if (net := sums.pop("_net", None)) is not None:
        sums |= {"import_kw": net.clip(0), "export_kw": (0 - net).clip(0)}
    return block.rows.select(pl.exclude(block.columns), **sums)


def join_blocks(context: ParseContext, blocks: list[Block], when: str = "time") -> pl.DataFrame:
    """One row for each site and time, or day. Blocks that do not share one step are resampled to the site's."""
    frames = [to_columns(block) for block in blocks]
    if len(frames) == 1 and (when == "day" or frames[0]["step_minutes"].dtype.is_integer()):
        return frames[0]
    frames = [without_repeats(context, frame, _value_columns(frame), when) for frame in frames]
    if when == "time":
        frames = _on_one_step(context, frames)
    keys = [*series_keys(context, frames[0]), when, *(["step_minutes"] if when == "time" else [])]
    rows = pl.concat(frame.select(*keys, "line") for frame in frames).group_by(keys).agg(pl.col("line").min())
    parts: dict[str, list[pl.Expr]] = {}
    for number, frame in enumerate(frames):
        names = {name: f"_{number} {name}" for name in _value_columns(frame)}
        rows = rows.join(frame.select(*keys, *names).rename(names), on=keys, how="left", nulls_equal=True)
        for name, renamed in names.items():
            parts.setdefault(name, []).append(pl.col(renamed))
    sums = {name: _sum(context, name, terms, when) for name, terms in parts.items()}
    return rows.select(*keys, "line", **sums).sort(keys)


def _sum(context: ParseContext, name: str, terms: list[pl.Expr], when: str) -> pl.Expr:
    if context.profile.registers_take_turns:
        return pl.when(pl.any_horizontal(term.is_not_null() for term in terms)).then(pl.sum_horizontal(terms))
    if len(terms) == 1 or name == "battery_kw" or context.profile.name != "nem12":
        return sum(terms[1:], terms[0])
    # A controlled load's channel exists only for as long as it is installed.
    time = pl.col(when)
    exists = [
        time.is_between(time.filter(term.is_not_null()).min(), time.filter(term.is_not_null()).max()) for term in terms
    ]
    present = [pl.when(during).then(term).otherwise(0) for term, during in zip(terms, exists, strict=True)]
    return pl.when(pl.any_horizontal(exists)).then(sum(present[1:], present[0]))


def _value_columns(frame: pl.DataFrame) -> list[str]:
    return [name for name in dict.fromkeys(quantity.column for quantity in QUANTITIES.values()) if name in frame]


def _on_one_step(context: ParseContext, frames: list[pl.DataFrame]) -> list[pl.DataFrame]:
    filled = [frame.filter(pl.any_horizontal(pl.col(_value_columns(frame)).is_not_null())) for frame in frames]
    minutes = pl.col("step_minutes").cast(pl.Float64)
    phase = pl.col("time").to_physical() % (minutes * MINUTE)
    grids = pl.concat(frame.select(minutes, phase=phase) for frame in filled)
    if grids.n_unique() == 1 and (grids.item(0, 0) or 0) % 5 == 0 and not context.profile.logs_changes:
        return [frame.cast({"step_minutes": pl.Int32}) for frame in filled]
    site_grids = sites_by_grid(context.sites.values())
    return [
        pl.concat(
            _resampled(context, frame.filter(pl.col("site_id").is_in(ids)), *grid) for grid, ids in site_grids.items()
        )
        for frame in filled
    ]


def _resampled(context: ParseContext, rows: pl.DataFrame, step: int, offset: int) -> pl.DataFrame:
    keys = series_keys(context, rows)
    rows = rows.with_columns(pl.col("step_minutes").fill_null(step))
    flows = [name for name in _value_columns(rows) if name != "soc"]
    parts = [resample(rows.drop("soc", strict=False), keys, step, offset, _COVERAGE)] if flows else []
    if "soc" in rows:
        parts.append(_states_at_step_ends(rows, step, offset))
    return pl.concat(parts, how="align_full").with_columns(line=pl.lit(None, pl.Int64))


def _states_at_step_ends(rows: pl.DataFrame, step_minutes: int, offset_minutes: int) -> pl.DataFrame:
    step, offset, start = step_minutes * MINUTE, offset_minutes * MINUTE, pl.col("time").to_physical()
    end = start + (pl.col("step_minutes").cast(pl.Float64) * MINUTE).round().cast(pl.Int64)
    first_end = (start - offset) // step * step + offset + step
    ends = rows.select("site_id", "soc", end=pl.int_ranges(first_end, end + 1, step)).explode("end").drop_nulls()
    return ends.select(
        "site_id", "soc", time=(pl.col("end") - step).cast(UTC_TIME), step_minutes=pl.lit(step_minutes, pl.Int32)
    ).unique(["site_id", "time"], keep="last", maintain_order=True)
