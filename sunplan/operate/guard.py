"""The last check of a file's rows before they are stored: could the site, the sky or the market have done this?

The limits are wide. They catch a wrong unit, column or clock, and leave lesser doubts to the reader's warnings.
"""

from collections.abc import Iterator

import polars as pl

from sunplan.core.batch import Batch
from sunplan.core.sites import largest_kwp
from sunplan.errors import InputError
from sunplan.schemas.fleet import Fleet, Site
from sunplan.sources.files.daylight import is_dark, shifts_from_the_sun
from sunplan.sources.files.parse_report import quoted
from sunplan.store.inputs import stored_flows, stored_values
from sunplan.workspace import Workspace

_FLOWS = ("pv", "load", "import", "export")
# A large file is held against the sun and the stored readings only for its first sites.
_ROWS_IN_DEPTH, _SITES_IN_DEPTH = 300_000, 30
_LOAD_TIMES_KWP = 50
_TIMES_THE_STORED = 100
_SHIFT_MINUTES = 180
_DOUBTS_SHOWN = 5
_DARKEST_DAY_WM2 = 2
_HOTTEST_DAY_C = 46
_DEGREES_FROM_THE_STORED = 15
_TIMES_THE_STORED_PRICE = 5
# Bounds on a day's prices per MWh. The upper one holds only in currencies that are worth about a euro.
_LOWEST_PRICE, _HIGHEST_PRICE, _LIKE_THE_EURO = 1, 5000, ("EUR", "GBP", "CHF", "USD", "CAD", "AUD", "NZD")


def check_plausible(workspace: Workspace, fleet: Fleet, batch: Batch, force: bool = False) -> tuple[str, ...]:
    """Raise `InputError` if validated rows are far from what is possible. With `force`, return warnings instead."""
    if batch.rows.is_empty():
        return ()
    check = {"meter": _meter_doubts, "daily_totals": _meter_doubts, "prices": _price_doubts}.get(batch.kind)
    doubts = list((check or _weather_doubts)(workspace, {site.id: site for site in fleet.sites}, batch))
    if doubts and not force:
        more = [f"{len(doubts) - _DOUBTS_SHOWN} more checks fail."] * (len(doubts) > _DOUBTS_SHOWN)
        raise InputError(
            f"{batch.source}: {' '.join(doubts[:_DOUBTS_SHOWN] + more)} Nothing was stored. If the file and "
            "fleet.yaml are right, load it with `sunplan ingest --force`; add --dry-run to see how it is read."
        )
    return tuple(doubts[:_DOUBTS_SHOWN])


def _meter_doubts(workspace: Workspace, sites: dict[str, Site], batch: Batch) -> Iterator[str]:
    rows = batch.rows
    if batch.kind == "daily_totals":
        powers = {f"{flow}_kw": pl.col(f"{flow}_kwh") / 24 for flow in _FLOWS if f"{flow}_kwh" in rows}
        rows = rows.select("site_id", time=pl.col("day").cast(pl.Datetime("us", "UTC")), step_minutes=1440, **powers)
    flows = [flow for flow in _FLOWS if f"{flow}_kw" in rows]
    means = {flow: pl.col(f"{flow}_kw").mean() for flow in flows}
    found = rows.lazy().group_by("site_id").agg(pl.len(), hours=pl.col("step_minutes").sum() / 60, **means)
    found_by_site = found.collect(engine="streaming").sort("site_id")
    for site_id, _, hours, *values in found_by_site.rows():
        yield from _beyond_the_equipment(sites[site_id], dict(zip(flows, values, strict=True)), hours)
    ids = _first_with_a_day(found_by_site)
    if not ids or not flows:
        return
    stored = stored_flows(workspace, ids)
    for (site_id,), part in rows.filter(pl.col("site_id").is_in(ids)).partition_by("site_id", as_dict=True).items():
        site, before = sites[site_id], stored.filter(site_id=site_id)
        yield from _unlike_the_stored(site, part, before, flows)
        if batch.kind == "meter":
            yield from _against_the_sun(site, part, "pv_kw", "pv", faint=0.01 * largest_kwp(site))
            part = _completed(part, before)
        yield from _out_of_balance(site, part)


def _weather_doubts(workspace: Workspace, sites: dict[str, Site], batch: Batch) -> Iterator[str]:
    for site_id, rows in _parts_in_depth(batch.rows, "site_id").items():
        site, name = sites[site_id], quoted([site_id])
        if "ghi_wm2" in rows:
            yield from _against_the_sun(site, rows, "ghi_wm2", "irradiance", faint=10)
            by_day = rows.filter(~is_dark(rows, site)).drop_nulls("ghi_wm2")
            brightest = by_day.select(pl.col("ghi_wm2").max()).item()
            if by_day["step_minutes"].sum() >= 720 and 0 < brightest < _DARKEST_DAY_WM2:
                yield f"The irradiance of {name} never exceeds {brightest:.3g} W/m² in daylight. Check the unit."
        if "temp_air_c" in rows:
            mean = rows.select(pl.col("temp_air_c").mean()).item() or 0
            both = _beside_the_stored(workspace, batch, site_id, rows, "temp_air_c")
            apart = both.select((pl.col("temp_air_c") - pl.col("stored")).median()).item() or 0
            if mean > _HOTTEST_DAY_C:
                yield f"The air at {name} averages {mean:.0f} °C. Check the unit."
            elif abs(apart) > _DEGREES_FROM_THE_STORED:
                yield f"The air at {name} is {apart:+.0f} °C from what is stored. Check the unit and the site."


def _price_doubts(workspace: Workspace, sites: dict[str, Site], batch: Batch) -> Iterator[str]:
    size = pl.col("price_per_mwh").abs()
    for zone, rows in _parts_in_depth(batch.rows, "zone").items():
        highest, usual, currency = rows.select(size.max(), size.median().alias("_"), pl.first("currency")).row(0)
        both = _beside_the_stored(workspace, batch, zone, rows, "price_per_mwh")
        times = both.select((size / pl.col("stored").abs()).filter(pl.col("stored") != 0).median()).item() or 1
        prices, advice = f"The prices of {quoted([zone])}", "Check the unit, the currency and the zone."
        if 0 < highest < _LOWEST_PRICE:
            yield f"{prices} never exceed {highest:.3g} {currency}/MWh, as if they were per kWh. {advice}"
        elif usual > _HIGHEST_PRICE and currency in _LIKE_THE_EURO:
            yield f"{prices} are around {usual:,.0f} {currency}/MWh, or {usual / 1000:,.0f} {currency}/kWh. {advice}"
        elif max(times, 1 / times) > _TIMES_THE_STORED_PRICE:
            yield f"{prices} are {times:.3g} times those that are stored for the same hours. {advice}"


def _first_with_a_day(sizes: pl.DataFrame) -> list[str]:
    """The ids to check in depth. `sizes` has them in its first column, with the `len` and `hours` of their rows."""
    long_enough = sizes.filter(pl.col("hours") >= 24).head(_SITES_IN_DEPTH)
    return long_enough.filter(pl.col("len").cum_sum() - pl.col("len") < _ROWS_IN_DEPTH).to_series().to_list()


def _parts_in_depth(rows: pl.DataFrame, key: str) -> dict[str, pl.DataFrame]:
    """The rows of each site or zone that is checked in depth, each time once."""
    sizes = rows.group_by(key).agg(pl.len(), hours=pl.col("step_minutes").sum() / 60).sort(key)
    chosen = rows.filter(pl.col(key).is_in(_first_with_a_day(sizes))).unique([key, "time"], maintain_order=True)
    return {part[key][0]: part for part in chosen.partition_by(key) if part["step_minutes"].sum() >= 1440}


def _beside_the_stored(workspace: Workspace, batch: Batch, owner: str, rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """The rows that have a `stored` value for the same time; none unless they come to half a day."""
    both = rows.join(stored_values(workspace, batch.kind, owner, column), on="time").drop_nulls(column)
    return both if both["step_minutes"].sum() >= 720 else both.clear()


def _beyond_the_equipment(site: Site, means: dict[str, float | None], hours: float) -> Iterator[str]:
    """Mean powers in kW that the PV, the battery and the connection cannot give or take for `hours`."""
    kwp, grid = largest_kwp(site), [config.grid.import_kw or 0 for config in site.configs]
    battery = max((config.battery.discharge_kw for config in site.configs if config.battery), default=0)
    # No roof averages its nameplate over a day. For a shorter time, the margin is for a kWp that is stated too low.
    most = kwp * (1 if hours >= 24 else 5)
    connection = max(grid) if all(grid) else 0
    drawn = 5 * (connection + kwp + battery) if connection else _LOAD_TIMES_KWP * max(kwp, 4) * bool(kwp)
    limits = {"pv": most, "export": kwp and most + battery, "import": drawn, "load": drawn}
    for flow, mean in means.items():
        if mean and 0 < limits[flow] < mean:
            size = f"a connection of {connection:g} kW" if connection and flow in ("import", "load") else f"{kwp:g} kWp"
            yield (
                f"The {flow} of {quoted([site.id])} averages {mean:,.1f} kW, or {24 * mean:,.0f} kWh a day, which is "
                f"far too much for a site with {size}. Check the unit, and whether the column is a counter."
            )


def _unlike_the_stored(site: Site, rows: pl.DataFrame, stored: pl.DataFrame, flows: list[str]) -> Iterator[str]:
    """Flows far above all that is stored, or a load far below it. The others may be near zero for weeks."""
    for flow in flows:
        column = pl.col(f"{flow}_kw")
        new = rows.select(column.mean()).item() or 0
        mean, peak, hours = stored.select(
            mean=column.mean(), peak=column.max(), hours=pl.col("step_minutes").filter(column > 0).sum() / 60
        ).row(0)
        if hours < 24 or new <= 0:
            continue
        too_high = new > max(_TIMES_THE_STORED * mean, 5 * peak) and (flow == "load" or new > largest_kwp(site))
        if too_high or (flow == "load" and new < mean / _TIMES_THE_STORED):
            yield (
                f"The {flow} of {quoted([site.id])} averages {new:,.4g} kW, but {mean:,.4g} kW in the stored readings. "
                "Check the unit and the site."
            )


def _against_the_sun(site: Site, rows: pl.DataFrame, column: str, what: str, faint: float) -> Iterator[str]:
    """PV or irradiance that peaks hours away from noon, or comes in the dark with a mean that is more than `faint`."""
    if column not in rows or rows[column].n_unique() < 10:
        return
    shift = shifts_from_the_sun(rows, column, {site.id: site.longitude}).get(site.id, 0)
    dark, total = float(rows.filter(is_dark(rows, site))[column].sum()), float(rows[column].sum())
    advice = "Check the column, --timezone, and the site's timezone and longitude."
    if abs(shift) >= _SHIFT_MINUTES:
        yield f"The {what} of {quoted([site.id])} is {abs(shift) / 60:.1f} hours out of line with the sun. {advice}"
    elif dark > max(total / 4, faint * len(rows)):
        yield f"{dark / total:.0%} of the {what} of {quoted([site.id])} comes in the dark. {advice}"


def _completed(rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """The rows with the stored values of the flows that they lack."""
    lacking = [name for name in stored.columns if name not in rows and stored[name].count()]
    return rows.join(stored.select("time", *lacking), on="time", how="left")


def _out_of_balance(site: Site, rows: pl.DataFrame) -> Iterator[str]:
    """Energy that leaves the site but came from nowhere, or the reverse. Over a day, a battery holds little of it."""
    held = max((config.battery.kwh for config in site.configs if config.battery), default=0)
    for sources, sinks in ((("pv", "import"), ("load", "export")), (("pv", "import"), ("export",))):
        names = [f"{flow}_kw" for flow in sources + sinks]
        whole = rows.drop_nulls(names) if set(names) <= set(rows.columns) else rows.clear()
        if whole["step_minutes"].sum() < 1440:
            continue
        kwh = {flow: float((whole[f"{flow}_kw"] * whole["step_minutes"]).sum()) / 60 for flow in sources + sinks}
        came, went = sum(kwh[flow] for flow in sources), sum(kwh[flow] for flow in sinks)
        if went > 2 * came + held + 1 or ("load" in sinks and came > 2 * went + held + 1):
            yield (
                f"At {quoted([site.id])}, pv and import come to {came:,.0f} kWh, but {' and '.join(sinks)} to "
                f"{went:,.0f} kWh, in this file and the stored readings. Check each column's meaning and unit."
            )
            return
