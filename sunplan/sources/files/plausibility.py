"""Plausibility checks: warnings about rows that can be read but are unlikely to be right."""

from datetime import UTC, datetime, timedelta

import polars as pl

from sunplan.core.batch import Batch
from sunplan.core.geography import km_apart
from sunplan.core.sites import largest_kwp
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.daylight import shifts_from_the_sun
from sunplan.sources.files.parse_report import quoted
from sunplan.sources.files.timestamps.typical_year import find_location

# Mountains and trees shift the middle of a day's output by less than this; a wrong zone or --stamp by an hour.
_SHIFT_MINUTES = 40
_TOO_LITTLE = 0.003  # of the nameplate; a dull day in winter reaches more
_ROWS_FOR_THE_SUN = 1_000_000
_SITES_NAMED = 5
_FAR_KM = 150


def warn_if_implausible(context: ParseContext, batch: Batch) -> None:
    """Warn of unused bidding zones, coarse steps, implausible PV output, a shifted clock and future readings."""
    rows = batch.rows
    if batch.kind == "prices":
        _check_zones(context, rows)
    if batch.kind == "meter":
        _check_steps(context, rows)
    for column, hours in (("pv_kw", 1), ("pv_kwh", 8)):
        if column in rows:
            _check_size(context, rows, column, hours)
    for column, what in (("pv_kw", "PV output"), ("ghi_wm2", "Irradiance")):
        if column in rows:
            _check_sun(context, rows.head(_ROWS_FOR_THE_SUN), column, what)
    observed = batch.kind == "meter" or (batch.kind == "weather" and "issued_at" not in rows)
    if observed and (rows["time"] > datetime.now(UTC) + timedelta(days=1)).any():
        context.report.warn("Some rows lie in the future. Check --date-order; a forecast needs issued_at.")
    if context.profile.typical_year:
        place, site = find_location(context.layout), context.sites[rows["site_id"][0]]
        if km_apart((place.latitude, place.longitude), (site.latitude, site.longitude)) > _FAR_KM:
            context.report.warn(f"It is for {place.latitude:g}, {place.longitude:g}, far from {quoted([site.id])}.")


def _check_zones(context: ParseContext, rows: pl.DataFrame) -> None:
    used = {zone for site in context.sites.values() for zone in site.spot_zones}
    found = set(rows["zone"].unique())
    if used and not found & used:
        context.report.warn(f"No tariff uses {quoted(sorted(found))}, only {quoted(sorted(used))}. --zone renames it.")


def _check_steps(context: ParseContext, rows: pl.DataFrame) -> None:
    if (rows["step_minutes"] <= min(site.step_minutes for site in context.sites.values())).all():
        return
    steps = rows.group_by("site_id", maintain_order=True).agg(pl.col("step_minutes").max()).drop_nulls()
    warnings = [
        f"{quoted([site_id])} has steps of {own} minutes, so readings of {step} are spread evenly. "
        "If it has no finer ones, set its step_minutes in fleet.yaml."
        for site_id, step in steps.rows()
        if step > (own := context.sites[site_id].step_minutes)
    ]
    _warn_of(context, warnings)


def _check_size(context: ParseContext, rows: pl.DataFrame, column: str, hours: float) -> None:
    """Warn of PV output that does not fit the nameplate. `hours` is the most that one kWp gives in one row."""
    kwp, value = {site.id: largest_kwp(site) for site in context.sites.values()}, pl.col(column)
    most = hours * pl.col("site_id").replace_strict(kwp, return_dtype=pl.Float64)
    lit = rows.lazy().filter(value > 0).with_columns(over=(value > most) & (value <= 5 * most))
    found = lit.group_by("site_id").agg(value.max(), pl.len(), pl.col("over").sum()).collect(engine="streaming")
    warnings = (_size_warning(site_id, kwp[site_id], hours, *figures) for site_id, *figures in sorted(found.rows()))
    _warn_of(context, list(filter(None, warnings)))


def _size_warning(site_id: str, kwp: float, hours: float, highest: float, count: int, over: int) -> str | None:
    peak = f"{float(f'{highest:.4g}'):,g} {'kW' if hours == 1 else 'kWh a day'}"
    reaches, size = f"PV of {quoted([site_id])} reaches {peak}", f"{kwp:,g} kWp"
    if not kwp:
        return f"{reaches}, but fleet.yaml gives the site no pv."
    if highest < _TOO_LITTLE * kwp * hours and count >= 4:
        return f"{reaches} on {size}: probably a thousand times too little. Check the unit and kwp."
    if hours == 1 and over > max(count / 100, 3):
        share = f"{over / count:.0%} of daylight readings"
        return f"{reaches}, and is above its nameplate of {size} in {share}. They are kept; check kwp in fleet.yaml."
    return None


def _check_sun(context: ParseContext, rows: pl.DataFrame, column: str, what: str) -> None:
    shifts = shifts_from_the_sun(rows, column, {site.id: site.longitude for site in context.sites.values()})
    warnings = [
        f"{what} of {quoted([site_id])} comes {abs(minutes) / 60:.1f} hours {'after' if minutes > 0 else 'before'} "
        "the sun. Check --timezone, --stamp, and the site's timezone and longitude."
        for site_id, minutes in shifts.items()
        if abs(minutes) >= _SHIFT_MINUTES
    ]
    _warn_of(context, warnings)


def _warn_of(context: ParseContext, warnings: list[str]) -> None:
    """Give the warnings of the first few sites, and count the rest."""
    for warning in warnings[:_SITES_NAMED]:
        context.report.warn(warning)
    if len(warnings) > _SITES_NAMED:
        context.report.warn(f"The like holds for {len(warnings) - _SITES_NAMED:,} more sites.")
