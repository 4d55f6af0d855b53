"""What the page of each site shows."""

import base64
from collections.abc import Iterator
from datetime import datetime
from math import isnan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sunplan.core.arrays import Floats
from sunplan.core.sites import has_pv, is_planned
from sunplan.core.time_grid import TimeGrid, issue_moment
from sunplan.cycle.site_day import SiteDay
from sunplan.publish.report.attention import concerns
from sunplan.publish.report.devices import ChartedDevice
from sunplan.publish.report.facts import Facts
from sunplan.publish.report.gaps import Gaps, gaps
from sunplan.publish.report.tables import TARGET_NAMES, Table, day_text, figure, local_text, percent
from sunplan.publish.report.windows import SCORED_DAYS, Matrices, Remarks, Window
from sunplan.schemas.fleet import Site, SiteConfig
from sunplan.schemas.schedules import PEAK_COLUMNS

_GAPS_LISTED = 6
_DRAWN_AS_STORED = (
    "mode",
    "soc_kwh",
    "reserve_kwh",
    "import_max_kw",
    "import_max_reason",
    "peak_so_far_kw",
    "peak_paid_kw",
)
_NO_VALUE, _LARGEST = -32768, 32767  # the ends of the 16-bit range


class _Gap(NamedTuple):
    first: int
    end: int
    target: str


def site_documents(window: Window, facts: Facts) -> Iterator[dict[str, Any]]:
    """The data of each site's page, ready for JSON."""
    series = {name: packed(values) for name, values in _series(window).items()}
    missed = gaps(window, [_readings_due_until(site, facts) for site in window.sites])
    has_plan = ~np.isnan(window.plan["mode"][:, -1])
    for row, (site, day) in enumerate(zip(window.sites, window.days, strict=True)):
        config, due = site.on(day.day), issue_moment(site, day.day)
        lacks = _lacks(config, day, bool(has_plan[row]))
        overdue = lacks if due <= facts.now else []
        yield {
            "id": site.id,
            "name": site.name,
            "about": _about(site, config),
            "due": local_text(due, site) if lacks and not overdue else None,
            "battery_kwh": config.battery and config.battery.kwh,
            "currency": config.tariff and config.tariff.currency,
            "figures": {name: round(x, 6) for name, x in vars(day).items() if isinstance(x, float) and not isnan(x)},
            "self_consumption_reason": _self_consumption_reason(window.remarks[row]),
            "concerns": concerns(site, window.remarks[row], facts, missed[row], overdue),
            "series": {name: rows[row] for name, rows in series.items() if rows[row]},
            "devices": [_device_document(device) for device in facts.devices.get(site.id, ())],
            "peaks": _peaks(window, row),
            "peak_period": _peak_period(config),
            "days_ahead": facts.totals.table(site.id),
            "savings": facts.savings.get(site.id),
            "accuracy": vars(_accuracy_table(site, facts)),
            "gaps": vars(_gaps_table(missed[row], site, window.time_grid, facts)),
            "backtest": [vars(table) for table in facts.backtest.tables(site.id)],
            "sizing": [vars(table) for table in facts.sizings.tables(site.id)],
        }


def time_grid_document(time_grid: TimeGrid) -> dict[str, Any]:
    """A time grid for the page. `edges` spells out the local times, so that the browser's time zone plays no part."""
    edges = TimeGrid(time_grid.start, len(time_grid) + 1, time_grid.step_minutes, time_grid.timezone).local
    return {
        "timezone": time_grid.timezone,
        "start": int(time_grid.seconds[0]),
        "step_minutes": time_grid.step_minutes,
        "edges": edges.astype(str).tolist(),
    }


def packed(values: Floats) -> list[tuple[int, str] | None]:
    """Compress each row of (sites, steps) for the page; a row without values becomes None.

    A row becomes a power of ten and its 16-bit multiples in Base64, which keeps over three digits of its largest value.
    """
    missing = ~np.isfinite(values)
    if missing.all():
        return [None] * len(values)
    filled = np.where(missing, 0, values)
    powers = np.ceil(np.log10(np.maximum(np.abs(filled).max(axis=1), 0.1) / _LARGEST)).astype(int)
    numbers = np.rint(filled * 10.0 ** -powers[:, None]).astype("<i2", order="C")
    numbers[missing] = _NO_VALUE
    return [
        None if is_empty else (power, base64.b64encode(row).decode())
        for row, power, is_empty in zip(
            numbers, powers.tolist(), (missing.sum(axis=1) == values.shape[1]).tolist(), strict=True
        )
    ]


def _device_document(device: ChartedDevice) -> dict[str, Any]:
    rows = zip(device.series, packed(np.array(list(device.series.values()))), strict=True)
    return vars(device) | {"series": {name: row for name, row in rows if row}}


def _self_consumption_reason(remarks: Remarks) -> str | None:
    """The fallback as the page quotes it, without the opening words that the page's own sentence has already."""
    return remarks.self_consumption_reason and remarks.self_consumption_reason.removeprefix("self-consumption: ")


def _series(window: Window) -> Matrices:
    """The time series that the page draws, by name, each (sites, charted steps)."""
    plan, span = window.plan, window.time_grid.span(window.charted)
    series = {name: plan[name] for name in _DRAWN_AS_STORED}
    series["deferrable_kw"] = np.where(plan["deferrable_kw"] > 0, plan["deferrable_kw"], np.nan)
    series |= {name: values for name, values in plan.items() if name.endswith("_per_kwh")}
    series["battery_kw"], series["grid_kw"] = (
        plan["charge_kw"] - plan["discharge_kw"],
        plan["import_kw"] - plan["export_kw"],
    )
    series |= {
        f"{name}_actual": values[:, span] for name, values in window.meter.items() if name in ("battery_kw", "soc")
    }
    series["grid_kw_actual"] = _measured_grid(window)[:, span]
    series |= {f"{target}_actual": values[:, span] for target, values in window.actual.items()}
    return series | {
        f"{target}_{name}": values for target, band in window.bands.items() for name, values in band.items()
    }


def _measured_grid(window: Window) -> Floats:
    """Import less export, (sites, steps), kW: from the grid meter, else from the PV, load and battery meters."""
    missing, sites = np.full((len(window.sites), len(window.time_grid)), np.nan), window.sites
    with_pv = has_pv(sites, window.time_grid)
    with_battery = np.array([[site.on(window.day).battery is not None] for site in sites])

    def read(name: str, has_equipment: NDArray[np.bool_] | bool = True) -> Floats:
        values = window.meter.get(name, missing)
        return np.where(has_equipment, values, np.nan_to_num(values))

    metered_kw = read("import_kw") - read("export_kw", with_pv)
    balance_kw = read("load_kw") - read("pv_kw", with_pv) + read("battery_kw", with_battery)
    return np.where(np.isnan(metered_kw), balance_kw, metered_kw)


def _peaks(window: Window, row: int) -> dict[str, dict[str, float]]:
    """By charted day, the `PEAK_COLUMNS` of its last step that has them. `packed` would round their money."""
    steps = np.flatnonzero(~np.isnan(window.plan["peak_so_far_cost"][row]))
    last_steps = dict(zip(window.charted.days[steps].astype(str).tolist(), steps.tolist(), strict=True))
    return {
        day: {name: value for name in PEAK_COLUMNS if not isnan(value := float(window.plan[name][row, step]))}
        for day, step in last_steps.items()
    }


def _peak_period(config: SiteConfig) -> str:
    """What the page calls the period that the site's peak is billed for."""
    periods = {peak.period for peak in config.tariff.peaks} if config.tariff else set()
    return "billing period" if "year" in periods else "month"


def _readings_due_until(site: Site, facts: Facts) -> datetime:
    """The time up to which a missing reading counts as a gap. Later ones have merely not arrived yet."""
    status = facts.status[site.id]
    if facts.is_over or "readings" in status.stale:
        return facts.now - site.meter_delay
    return status.readings_until or facts.now


def _lacks(config: SiteConfig, day: SiteDay, has_plan: bool) -> list[str]:
    """Which of `forecast` and `plan` the site should have for the day, and does not."""
    has_forecast = (day.pv_kwh if config.pv else day.load_kwh) is not None or day.net_kwh is not None
    return ["forecast"] * (not has_forecast) + ["plan"] * (is_planned(config) and not has_plan)


def _about(site: Site, config: SiteConfig) -> list[str]:
    return [
        *([f"{config.pv.kwp:,g} kWp of PV"] if config.pv else []),
        *([f"{config.battery.kwh:,g} kWh battery"] if config.battery else []),
        f"{site.timezone} time",
    ]


def _accuracy_table(site: Site, facts: Facts) -> Table:
    rows = [
        (
            TARGET_NAMES[one.target],
            figure(one.mae_kw, 2, "kW"),
            figure(one.coverage_80, 0, "%"),
            percent(one.skill),
            figure(one.steps * site.step_minutes / 60),
        )
        for one in facts.accuracy.get(site.id, ())
    ]
    note = (
        f"Over the {SCORED_DAYS} days up to {day_text(facts.day)}. Skill is the share of error saved "
        "against repeating the last metered day."
        if rows
        else f"No forecast of the {SCORED_DAYS} days up to {day_text(facts.day)} has met a reading yet."
    )
    model = facts.status[site.id].model
    return Table(
        ("Target", "Mean error", "In 80 % band", "Skill", "Hours"),
        rows,
        notes=[note, *([f"The newest forecast is by: {model}."] if model else [])],
    )


def _gaps_table(missed: list[Gaps], site: Site, time_grid: TimeGrid, facts: Facts) -> Table:
    spans = [_Gap(first, end, one.target) for one in missed for first, end in one.spans]
    spans.sort(key=lambda gap: gap.first - gap.end)  # the longest first
    rows = [
        (
            TARGET_NAMES[target],
            local_text(time_grid.start + first * time_grid.step, site),
            figure((end - first) * time_grid.hours, 0 if time_grid.step_minutes == 60 else 2, "h"),
        )
        for first, end, target in sorted(spans[:_GAPS_LISTED])
    ]
    shares = (f"{TARGET_NAMES[one.target]}: {one.due - one.missing:,} of {one.due:,} readings." for one in missed)
    notes = [f"Of those due in the {SCORED_DAYS} days up to {day_text(facts.day)}. PV counts by daylight."] * bool(
        missed
    )
    if len(spans) > _GAPS_LISTED:
        notes.append(f"These are the longest of {len(spans)} gaps.")
    if not facts.is_over and (until := facts.status[site.id].readings_until):
        notes.append(f"The last reading ended on {local_text(until, site)}.")
    if quarantined := facts.quarantined.get(site.id):
        notes.append(f"Rows of this site in the view `quarantine`: {quarantined:,}.")
    lead = (
        " ".join([*([] if spans else ["No gaps."]), *shares])
        if missed
        else f"No readings in the {SCORED_DAYS} days up to {day_text(facts.day)}."
    )
    return Table(("Reading", "Missing from", "For"), rows, notes=notes, lead=lead, text_columns=2)
