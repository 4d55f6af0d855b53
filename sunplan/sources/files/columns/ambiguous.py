"""Meter columns whose header allows another meaning: report the assumption, or refuse and ask."""

import numpy as np
import polars as pl

from sunplan.core.sites import largest_kwp
from sunplan.sources.files.columns.advice import rests_at_night
from sunplan.sources.files.columns.channels import Channel, restated
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.parse_report import Unreadable, as_typed, quoted
from sunplan.sources.files.values.blocks import Block

# What a submeter's "Import kWh" and "Export kWh" are, by where it sits.
_PLACES = {"on PV": ("ignore", "pv"), "on a battery": ("charge", "discharge"), "at the grid": ("import", "export")}


def check_ambiguous_columns(context: ParseContext, blocks: list[Block]) -> None:
    """Check the columns that may be a submeter's, a net flow of either sign, or a grid meter's under other names."""
    channels = [channel for block in blocks for channel in block.channels]
    guessed = {channel.quantity: channel for channel in channels if not channel.rule.is_from_user}
    if context.profile.may_be_submeter and guessed and not context.file_name.lower().startswith("p1"):
        _check_submeter(context, blocks[0])
    if context.profile.direction_unknown and set(guessed) == {"import"}:
        _check_direction(context, blocks[0].rows, guessed["import"])
    if context.profile.name != "table":
        return
    if "net" in guessed:
        context.report.add_fact("Notes", f"{quoted([guessed['net'].name])} is taken to be positive when importing")
    if "load" in guessed and not {"import", "export"} & {channel.quantity for channel in channels}:
        _check_load(context, blocks, guessed["load"], guessed.get("pv"))
    if set(guessed) == {"import", "pv"} and not any(word in guessed["pv"].name.lower() for word in ("pv", "solar")):
        name, advice = quoted([guessed["pv"].name]), as_typed(restated(context, [guessed["pv"]], "export"))
        context.report.warn(f"{name} was read as all that the PV gives. If the grid meter counts it, pass {advice}.")


def _check_submeter(context: ParseContext, block: Block) -> None:
    counted = {one.quantity: np.nansum(np.diff(block.rows[one.column].to_numpy()).clip(0)) for one in block.channels}
    only_gives = counted.get("export", 0) > 20 * counted.get("import", 0)
    advice = [{"columns": {"Export kWh": gives, "Import kWh": takes}} for takes, gives in _PLACES.values()]
    places = f"It may sit {' or '.join(_PLACES)}."
    if only_gives or set(counted) - {"import", "export"} or context.file_name.lower().startswith("bat"):
        raise Unreadable(f"does not seem to come from the grid connection. {places}", advice=advice)
    context.report.warn(str(Unreadable(f"The meter is taken to sit at the grid connection. {places}", advice=advice)))


def _check_load(context: ParseContext, blocks: list[Block], channel: Channel, pv: Channel | None) -> None:
    """A grid meter's "consumption" may be negative, or rest whenever its "production" does not. A site's does not."""
    rows = next(block.rows for block in blocks if channel in block.channels)
    load, name = rows[channel.column], quoted([channel.name])
    if max(len(rows) / 20, 3) < (load < 0).sum() < 0.9 * len(load.filter(load != 0)):
        raise Unreadable(f"{name} is often negative, as net import is.", advice=[restated(context, [channel], "net")])
    beside = load.filter(rows[pv.column] > 0) if pv and pv.column in rows and pv.column != channel.column else load[:0]
    if pv and (beside == 0).sum() > max(len(beside) / 2, 3) and (load > 0).any():
        both = restated(context, [channel], "import")["columns"] | restated(context, [pv], "export")["columns"]
        raise Unreadable(
            f"{name} rests while {quoted([pv.name])} runs, as at a grid meter.", advice=[{"columns": both}]
        )
    is_alone = sum(len(block.channels) for block in blocks) == 1
    if is_alone and largest_kwp(context.sites[rows["site_id"][0]]) and "load" not in channel.name.lower():
        context.report.warn(
            f"{quoted([channel.name])} was read as all that the site uses. If it comes from the grid meter, it leaves "
            f"out what the PV covers: pass --column {quoted([f'{channel.name}=import'])}."
        )


def _check_direction(context: ParseContext, rows: pl.DataFrame, channel: Channel) -> None:
    """Refuse a supposed import that is zero at night, since some layouts use one header for both directions."""
    advice = [restated(context, [channel], role) for role in ("export", "import")]
    if rests_at_night(context, rows, channel.column):
        why = "is zero at night, so it looks like an export, which this layout does not tell from an import."
        raise Unreadable(why, advice=advice)
    note = f"taken as import in {channel.unit.name}; for a file of exports, pass {as_typed(advice[0])}"
    context.report.add_fact("Notes", note)
