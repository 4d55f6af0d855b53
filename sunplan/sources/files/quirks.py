"""What is left to settle once a meter file's rows stand: empty directions, zeros, and the battery's sign."""

import polars as pl

from schemas.columns import METER_VALUES
from sunplan.sources.files.channels import Channel
from sunplan.sources.files.findings import Unreadable, quoted
from sunplan.sources.files.job import Job


def settle(job: Job, rows: pl.DataFrame, channels: list[Channel]) -> pl.DataFrame:
    guessed = {channel.quantity: channel for channel in channels if channel.rule.rank >= 0}
    if job.profile.empty_direction_is_zero and {"import_kw", "export_kw"} <= set(rows.columns):
        either = pl.any_horizontal(pl.col("import_kw", "export_kw").is_not_null())
        rows = rows.with_columns(pl.when(either).then(pl.col(name).fill_null(0)) for name in ("import_kw", "export_kw"))
    if job.profile.zeros_before_start:
        rows = _from_first_reading(job, rows)
    if job.profile.direction_unknown and set(guessed) == {"import"}:
        _check_direction(job, rows, guessed["import"])
    if "battery" in guessed and not job.profile.battery_sign_known:
        rows = _with_battery_sign(job, rows, guessed["battery"])
    if job.profile.name == "table" and "net" in guessed:
        job.findings.state("Notes", f"{quoted([guessed['net'].name])} is taken to be positive when importing")
    if job.profile.name == "table" and set(guessed) == {"load"} == {channel.quantity for channel in channels}:
        _check_load(job, rows, guessed["load"])
    return rows


def _check_load(job: Job, rows: pl.DataFrame, channel: Channel) -> None:
    if any(setup.pv for setup in job.sites[rows["site_id"][0]].setups) and "load" not in channel.name.lower():
        job.findings.warn(
            f"{quoted([channel.name])} was read as all that the site uses. If it comes from the grid meter, it leaves "
            f"out what the PV covers: pass --column {quoted([f'{channel.name}=import'])}."
        )


def _from_first_reading(job: Job, rows: pl.DataFrame) -> pl.DataFrame:
    """A report pads the time before the system was live with zeros. Without a load, only whole days show it."""
    alive = pl.any_horizontal(pl.col(name) != 0 for name in METER_VALUES if name in rows)
    first = pl.col("time").filter(alive).min()
    if "load_kw" not in rows or not (rows["load_kw"] > 0).any():
        local = first.dt.convert_time_zone(job.sites[rows["site_id"][0]].timezone)
        first = local.dt.truncate("1d").dt.convert_time_zone("UTC")
    return job.findings.reject(rows, pl.col("time") < first, "zeros from before the system was live")


def _check_direction(job: Job, rows: pl.DataFrame, channel: Channel) -> None:
    hour = pl.col("time").dt.convert_time_zone(job.sites[rows["site_id"][0]].timezone).dt.hour()
    power = pl.col("import_kw")
    night, noon = rows.select(
        night=power.filter(hour < 4).mean(), noon=power.filter(hour.is_between(10, 14)).mean()
    ).row(0)
    as_export = f"--column {quoted([f'{channel.name}=export,{channel.unit.name}'])}"
    if night is not None and noon and night < 0.01 * noon:
        raise Unreadable(
            f"is zero at night, so it looks like an export, which this layout does not tell from an import. "
            f"Pass {as_export}, or the same with import."
        )
    job.findings.state("Notes", f"taken as import in {channel.unit.name}; for a file of exports, pass {as_export}")


def _with_battery_sign(job: Job, rows: pl.DataFrame, channel: Channel) -> pl.DataFrame:
    """Vendors differ on whether charging is positive. The other flows can tell."""
    battery, name = pl.col("battery_kw"), quoted([channel.name])
    if not (rows["battery_kw"] != 0).any():
        return rows
    if {"pv_kw", "load_kw", "import_kw", "export_kw"} <= set(rows.columns):
        surplus = pl.col("pv_kw") + pl.col("import_kw") - pl.col("export_kw") - pl.col("load_kw")
        agreement = rows.select((surplus * battery).sum() / (surplus.is_not_null() * battery**2).sum()).item()
        if abs(agreement) > 0.5:
            when = "charging" if agreement > 0 else "discharging"
            job.findings.state("Notes", f"{name} is positive when {when}, as the other flows show")
            return rows if agreement > 0 else rows.with_columns(battery_kw=0 - battery)
    advice = (
        f"{name} may be positive when charging or when discharging. Pass --column "
        f"{quoted([f'{channel.name}=battery'])} for the first, or add ,inverted for the second."
    )
    if "load_kw" not in rows:
        raise Unreadable(advice)
    job.findings.warn(f"Not read: {advice}")
    return rows.drop("battery_kw")
