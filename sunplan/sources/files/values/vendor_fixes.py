"""Corrections for vendors' conventions: blanks at night, leading zeros and the battery's sign."""

import polars as pl

from sunplan.schemas.columns import METER_VALUES
from sunplan.sources.files.columns.channels import Channel, restated
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.daylight import is_dark
from sunplan.sources.files.parse_report import Unreadable, quoted


def apply_vendor_fixes(context: ParseContext, rows: pl.DataFrame, channels: list[Channel]) -> pl.DataFrame:
    """The rows of a meter file with the corrections that its profile calls for."""
    guessed = {channel.quantity: channel for channel in channels if not channel.rule.is_from_user}
    if context.profile.blank_at_night and "pv_kw" in rows:
        rows = _with_dark_hours(context, rows)
    if context.profile.zeros_before_start:
        rows = _from_first_reading(context, rows)
    if "battery" in guessed and context.profile.name != "sunplan":
        rows = _with_battery_sign(context, rows, guessed["battery"])
    return rows


def _from_first_reading(context: ParseContext, rows: pl.DataFrame) -> pl.DataFrame:
    """Reject the zeros that pad the time before the system was live. Without a load, only whole days count."""
    alive = pl.any_horizontal(pl.col(name) != 0 for name in METER_VALUES if name in rows)
    first = pl.col("time").filter(alive).min()
    if "load_kw" not in rows or not (rows["load_kw"] > 0).any():
        local = first.dt.convert_time_zone(context.sites[rows["site_id"][0]].timezone)
        first = local.dt.truncate("1d").dt.convert_time_zone("UTC")
    return context.report.reject(rows, pl.col("time") < first, "zeros from before the system was live")


def _with_dark_hours(context: ParseContext, rows: pl.DataFrame) -> pl.DataFrame:
    """Read blank PV in the dark as zero, on days on which the inverter reported anything."""
    site = context.sites[rows["site_id"][0]]
    dark = rows["pv_kw"].is_null() & (rows["site_id"] == site.id) & is_dark(rows, site)
    day = pl.col("time").dt.convert_time_zone(site.timezone).dt.date()
    asleep = rows.select(pl.lit(dark) & pl.col("pv_kw").is_not_null().any().over("site_id", day)).to_series()
    if asleep.any():
        context.report.add_fact("Notes", f"{asleep.sum():,} empty values of pv lie in the dark, and were read as zero")
    return rows.with_columns(rows["pv_kw"].set(asleep, 0))


def _with_battery_sign(context: ParseContext, rows: pl.DataFrame, channel: Channel) -> pl.DataFrame:
    """Make charging positive, going by the balance of the other flows. Vendors differ on the sign."""
    battery, name = pl.col("battery_kw"), quoted([channel.name])
    if not (rows["battery_kw"] != 0).any():
        return rows
    if {"pv_kw", "load_kw", "import_kw", "export_kw"} <= set(rows.columns):
        surplus = pl.col("pv_kw") + pl.col("import_kw") - pl.col("export_kw") - pl.col("load_kw")
        agreement = rows.select((surplus * battery).sum() / (surplus.is_not_null() * battery**2).sum()).item()
        if abs(agreement) > 0.5:
            when = "charging" if agreement > 0 else "discharging"
            context.report.add_fact("Notes", f"{name} is positive when {when}, as the other flows show")
            return rows if agreement > 0 else rows.with_columns(battery_kw=0 - battery)
    advice = [restated(context, [channel], role) for role in ("battery", "battery,inverted")]
    refusal = Unreadable(f"{name} may be positive when charging or when discharging.", advice=advice)
    if "load_kw" not in rows:
        raise refusal
    context.report.warn(f"Not read: {refusal}")
    return rows.drop("battery_kw")
