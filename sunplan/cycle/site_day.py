"""A site's day in a few figures, and in one line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from sunplan.billing.tariff import fixed_costs
from sunplan.core.time_grid import TimeGrid
from sunplan.schemas.fleet import Site

_NAMES = {"pv": "PV", "load": "load", "net": "net load"}
_FIGURES = {"_kwh": "mean_kwh", "_low_kwh": "q10_kwh", "_high_kwh": "q90_kwh"}  # and their columns in daily totals


@dataclass(frozen=True)
class SiteDay:
    """One site's forecast energy and expected cost for a day. A figure that is not known is None."""

    site_id: str
    day: date
    pv_kwh: float | None = None
    pv_low_kwh: float | None = None  # the 10 % quantile of the day's total
    pv_high_kwh: float | None = None
    load_kwh: float | None = None
    net_kwh: float | None = None
    cost: float | None = None  # with the plan; fixed charges included
    cost_without_battery: float | None = None
    currency: str | None = None
    notes: tuple[str, ...] = ()  # fallbacks and breaches
    failure: str | None = None
    load_low_kwh: float | None = None
    load_high_kwh: float | None = None
    net_low_kwh: float | None = None
    net_high_kwh: float | None = None

    def line(self) -> str:
        """The day as the commands print it."""
        if self.failure:
            return f"{self.day}  FAILED: {self.failure}"
        parts = [str(self.day)]
        for target, name in _NAMES.items():
            mean, low, high = (getattr(self, f"{target}{suffix}") for suffix in _FIGURES)
            if mean is not None:
                parts.append(f"{name} {mean:.1f} kWh" + ("" if low is None else f" ({low:.1f} to {high:.1f})"))
        if self.cost is not None:
            idle = self.cost_without_battery
            comparison = "" if idle is None else f" with the battery, {idle:.2f} without"
            parts.append(f"cost {self.cost:.2f} {self.currency}{comparison}")
        if len(parts) == 1:
            parts.append("no forecast: no PV in fleet.yaml and no load readings, or none is stored yet")
        return "  ".join([*parts, *(f"[{note}]" for note in self.notes)])


def total_lines(daily: pl.DataFrame) -> list[str]:
    """A line for each day in the rows of `DAILY_FORECASTS` of one site, or of the fleet."""
    lines = []
    for (day,), rows in daily.sort("day").group_by("day", maintain_order=True):
        figures: dict[str, Any] = {
            f"{row['target']}{suffix}": row[column] for row in rows.to_dicts() for suffix, column in _FIGURES.items()
        }
        missing = rows["missing_sites"][0]
        notes = (f"without {missing:,} of the sites",) if missing else ()
        lines.append(SiteDay("", day, notes=notes, **figures).line())
    return lines


def summarise(
    sites: Sequence[Site],
    day: date,
    forecasts: pl.DataFrame,
    daily: pl.DataFrame,
    schedules: pl.DataFrame,
    costs: Mapping[str, float],
) -> tuple[SiteDay, ...]:
    """Each site's day, from its newest forecasts, their totals in `daily`, and its plan.

    `costs` holds the costs of the sites that have no plan. A forecast from before totals were stored has no band.
    """
    time_grid = TimeGrid.of_days(sites[0], day)
    forecasts = forecasts.filter(pl.col("time").is_between(time_grid.start, time_grid.end, "left"))

    def energy(target: str) -> pl.Expr:
        return _total(pl.col("mean_kw").filter(pl.col("target") == target), len(time_grid)) * time_grid.hours

    energies = forecasts.group_by("site_id").agg(
        pv_kwh=energy("pv"),
        load_kwh=energy("load"),
        net_kwh=energy("net"),
        notes=_distinct(pl.format("{} fallback: {}", "target", "fallback")),
    )
    bands = (
        daily.filter(day=day)
        .group_by(pl.col("site_id").cast(energies["site_id"].dtype))
        .agg(
            pl.col(_FIGURES[suffix]).filter(pl.col("target") == target).last().alias(target + suffix)
            for target in _NAMES
            for suffix in ("_low_kwh", "_high_kwh")
        )
    )
    energies = energies.join(bands, on="site_id", how="left")
    plans = schedules.group_by("site_id").agg(
        _total(pl.col("cost", "cost_without_battery"), len(time_grid)),
        fallbacks=_distinct(pl.format("plan fallback: {}", "fallback")),
        breaches=_distinct(pl.format("breach: {}", "breach")),
    )
    by_site = [frame.rows_by_key("site_id", named=True, unique=True) for frame in (energies, plans)]
    return tuple(
        _site_day(
            site, day, time_grid, by_site[0].get(site.id, {}), by_site[1].get(site.id, {"cost": costs.get(site.id)})
        )
        for site in sites
    )


def _total(values: pl.Expr, steps: int) -> pl.Expr:
    """A day with a step missing has no total."""
    return pl.when(values.count() == steps).then(values.sum()).name.keep()


def _distinct(texts: pl.Expr) -> pl.Expr:
    return texts.drop_nulls().unique(maintain_order=True)


def _site_day(site: Site, day: date, time_grid: TimeGrid, energies: dict[str, Any], plan: dict[str, Any]) -> SiteDay:
    config = site.on(day)
    notes = (*energies.get("notes", ()), *plan.get("fallbacks", ()), *plan.get("breaches", ()))
    figures: dict[str, Any] = energies | {"notes": notes}
    if config.tariff and plan["cost"] is not None:
        fixed = float(fixed_costs(config.tariff, time_grid).sum())
        figures |= {"currency": config.tariff.currency, "cost": plan["cost"] + fixed}
        if config.battery:
            figures["cost_without_battery"] = plan["cost_without_battery"] + fixed
    return SiteDay(site.id, day, **figures)
