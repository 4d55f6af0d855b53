"""Warnings about rows that can be read, but hardly be right."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from schemas.fleet import Site
from sunplan.sources.batch import Batch
from sunplan.sources.files.findings import quoted
from sunplan.sources.files.job import Job
from sunplan.sources.files.steps import MINUTE
from sunplan.sources.files.typical import Place

# Mountains and trees shift the middle of a day's output by less than this; a wrong zone or stamp by an hour.
_SHIFT_MINUTES = 40
_DAYS_FOR_A_SEASON = 20
_ROWS_FOR_THE_SUN = 1_000_000
_SITES_NAMED = 5


def check_batch(job: Job, batch: Batch) -> None:
    rows = batch.rows
    if batch.kind == "prices":
        _check_zones(job, rows)
    if batch.kind == "meter":
        _check_steps(job, rows)
    for column, hours in (("pv_kw", 1), ("pv_kwh", 8)):
        if column in rows:
            _check_size(job, rows, column, hours)
    for column, what in (("pv_kw", "PV output"), ("ghi_wm2", "Irradiance")):
        if column in rows:
            _check_sun(job, rows.head(_ROWS_FOR_THE_SUN), column, what)
    observed = batch.kind == "meter" or (batch.kind == "weather" and "issued_at" not in rows)
    if observed and rows["time"].max() > datetime.now(UTC) + timedelta(days=1):  # type: ignore[operator]
        job.findings.warn("Some rows lie in the future. Check the order of day and month; a forecast needs issued_at.")


def check_place(job: Job, place: Place, site: Site) -> None:
    east = ((place.longitude - site.longitude + 180) % 360 - 180) * math.cos(math.radians(site.latitude))
    kilometres = 111 * math.hypot(place.latitude - site.latitude, east)
    if kilometres > 150:
        job.findings.warn(f"It is for {place.latitude:g}, {place.longitude:g}, far from {quoted([site.id])}.")


def _check_zones(job: Job, rows: pl.DataFrame) -> None:
    used = {zone for site in job.sites.values() for zone in site.spot_zones}
    found = set(rows["zone"].unique())
    if used and not found & used:
        job.findings.warn(
            f"No tariff uses {quoted(sorted(found))}; they use {quoted(sorted(used))}. --zone renames it."
        )


def _check_steps(job: Job, rows: pl.DataFrame) -> None:
    if (rows["step_minutes"].max() or 0) <= min(site.step_minutes for site in job.sites.values()):  # type: ignore[operator]
        return
    steps = rows.group_by("site_id", maintain_order=True).agg(pl.col("step_minutes").max()).drop_nulls()
    coarse = [(job.sites[site_id], step) for site_id, step in steps.rows() if step > job.sites[site_id].step_minutes]
    _warn_of(
        job,
        [
            f"{quoted([site.id])} has steps of {site.step_minutes} minutes, so readings of {step} are spread evenly. "
            "If it has no finer ones, set its step_minutes in fleet.yaml."
            for site, step in coarse
        ],
    )


def _check_size(job: Job, rows: pl.DataFrame, column: str, hours: float) -> None:
    """`hours` is about the most that one kWp gives in one row."""
    kwp = {site.id: max(setup.pv.kwp if setup.pv else 0.0 for setup in site.setups) for site in job.sites.values()}
    value = pl.col(column)
    size = pl.col("site_id").replace_strict(kwp, return_dtype=pl.Float64) * hours
    found = (
        rows.lazy()
        .with_columns(size=size)
        .group_by("site_id")
        .agg(
            peak=value.max(),
            count=(value > 0).sum(),
            over=(value > pl.col("size")).sum(),
            far=(value > 5 * pl.col("size")).sum(),
        )
        .filter(pl.col("count") > 0)
        .sort("site_id")
        .collect(engine="streaming")
    )
    warnings, unit = [], "kW" if hours == 1 else "kWh a day"
    for site_id, peak, count, over, far in found.rows():
        reaches = (
            f"PV of {quoted([site_id])} reaches {peak:,.4g} {unit}"
            if peak < 1e4
            else f"PV of {quoted([site_id])} reaches {peak:,.0f} {unit}"
        )
        size_said = f"{kwp[site_id]:,g} kWp"
        if not kwp[site_id]:
            warnings.append(f"{reaches}, but fleet.yaml gives the site no pv.")
        elif far > count / 5:
            warnings.append(
                f"{reaches} on {size_said}: probably a thousand times too much. Check the unit (W or kW) and kwp."
            )
        elif peak < 0.003 * kwp[site_id] * hours and count >= 4:
            warnings.append(f"{reaches} on {size_said}: probably a thousand times too little. Check the unit and kwp.")
        elif hours == 1 and over - far > max(count / 100, 3):
            warnings.append(
                f"{reaches}, and is above its nameplate of {size_said} in {over / count:.0%} of daylight readings. "
                "They are kept; check kwp in fleet.yaml."
            )
    _warn_of(job, warnings)


def _check_sun(job: Job, rows: pl.DataFrame, column: str, what: str) -> None:
    """Output starts and ends with daylight, whichever way the panels face: its middle is solar noon."""
    longitudes = {site.id: site.longitude for site in job.sites.values()}
    middle = pl.col("time").to_physical() / MINUTE + pl.col("step_minutes").fill_null(0) / 2
    solar = middle + 4 * pl.col("site_id").replace_strict(longitudes, return_dtype=pl.Float64)
    value, angle = pl.col(column), pl.col("solar") * (2 * math.pi / 1440)
    rows = rows.select("site_id", column, solar=solar).drop_nulls()
    # Days are cut opposite the file's own noon, so that any shift leaves each in one piece.
    noon = pl.arctan2((value * angle.sin()).sum(), (value * angle.cos()).sum()).over("site_id") * 1440 / (2 * math.pi)
    rows = rows.with_columns(
        day=((pl.col("solar") - noon + 720) // 1440).cast(pl.Int64), floor=0.01 * value.quantile(0.99).over("site_id")
    )
    lit, minute = value > pl.col("floor"), pl.col("solar")
    days = (
        rows.group_by("site_id", "day")
        .agg(
            dawn=minute.filter(lit).min(),
            dusk=minute.filter(lit).max(),
            first=minute.min(),
            last=minute.max(),
            lit=lit.sum(),
        )
        .filter(pl.col("first") < pl.col("dawn"), pl.col("dusk") < pl.col("last"), pl.col("lit") >= 4)
    )
    if days.is_empty():
        return
    from pvlib.solarposition import equation_of_time_spencer71

    day_of_year = days["day"].cast(pl.Int32).cast(pl.Date).dt.ordinal_day()
    ahead = pl.lit(pl.Series(np.asarray(equation_of_time_spencer71(day_of_year.to_numpy()))))
    days = days.with_columns(
        shift=((pl.col("dawn") + pl.col("dusk")) / 2 + ahead) % 1440 - 720, season=pl.lit(day_of_year) // 61 % 6
    )
    shift = pl.col("shift").median()
    seasons = days.group_by("site_id", "season").agg(shift, pl.len()).filter(pl.col("len") >= _DAYS_FOR_A_SEASON)
    shifts = pl.concat([days.group_by("site_id").agg(shift), seasons.select("site_id", "shift")])
    worst = shifts.sort(pl.col("shift").abs()).unique("site_id", keep="last").sort("site_id")
    _warn_of(
        job,
        [
            f"{what} of {quoted([site_id])} comes {abs(minutes) / 60:.1f} hours {'after' if minutes > 0 else 'before'} "
            "the sun. Check --timezone, --stamp, and the site's timezone and longitude."
            for site_id, minutes in worst.rows()
            if abs(minutes) >= _SHIFT_MINUTES
        ],
    )


def _warn_of(job: Job, warnings: list[str]) -> None:
    for warning in warnings[:_SITES_NAMED]:
        job.findings.warn(warning)
    if len(warnings) > _SITES_NAMED:
        job.findings.warn(f"The like holds for {len(warnings) - _SITES_NAMED:,} more sites.")
