"""Finding the PV readings that were curtailed. Such a reading is only a lower bound on what the roof could give."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from sunplan.billing.calendar import Calendar
from sunplan.billing.prices import Spot, site_prices
from sunplan.core.arrays import Flags, Floats, fill_nan
from sunplan.core.sites import configs_on
from sunplan.core.time_grid import TimeGrid
from sunplan.errors import FleetError
from sunplan.history.measured import MeteredPower, metered
from sunplan.history.snapshot import History, Snapshot, SpotPrices
from sunplan.schemas.equipment import Battery
from sunplan.schemas.fleet import Site, SiteConfig

# How closely an inverter holds a limit: a share of the PV's size, and one of the limit.
_TOLERANCE, _TOLERANCE_OF_LIMIT = 0.01, 0.03
# A cap that the fleet file does not state is believed once export has stood at it for this long.
_HOURS_AT_CAP = 10
# Batteries take less than they are offered when they are this close to full.
_TAPER_SOC = 0.05
_SELDOM = 0.1
_LOAD_PEAKS = 0.08  # as a share of the PV that a step used on site


def curtailed_steps(facts: Snapshot | History) -> Flags:
    """`find_curtailed` for the readings of a snapshot or a history."""
    spot = {
        key: prices.price_per_mwh if isinstance(prices, SpotPrices) else prices for key, prices in facts.spot.items()
    }
    return find_curtailed(facts.meter, facts.sites, facts.time_grid, spot)


def uncurtailed(facts: Snapshot | History) -> MeteredPower:
    """`metered` without the PV of curtailed steps, which is no guide to what the roof gives at other times."""
    power = metered(facts)
    return power._replace(pv_kw=np.where(curtailed_steps(facts), np.nan, power.pv_kw))


def find_curtailed(meter: Mapping[str, Floats], sites: Sequence[Site], time_grid: TimeGrid, spot: Spot) -> Flags:
    """The steps in which PV may have been held back, (sites, steps), from readings of that shape by column.

    In these steps, export stood at its limit and the battery could take no more. The limit is the lowest of those in
    the fleet file, of zero while exporting costs money, and of a cap that the readings themselves show.
    """
    curtailed = np.zeros((len(sites), len(time_grid)), dtype=bool)
    if "pv_kw" not in meter:
        return curtailed
    pv_kw, missing = meter["pv_kw"], np.full(curtailed.shape, np.nan)
    load_kw, battery_kw, soc, import_kw, export_kw = (
        meter.get(name, missing) for name in ("load_kw", "battery_kw", "soc", "import_kw", "export_kw")
    )
    net_export_kw = pv_kw - load_kw - np.nan_to_num(battery_kw)
    if "export_kw" in meter or "import_kw" in meter:
        from_grid_meter = fill_nan(export_kw, np.where(import_kw > 0, 0, np.nan)) - np.nan_to_num(import_kw)
        net_export_kw = fill_nan(from_grid_meter, net_export_kw)
    is_unmetered = np.asarray((np.isnan(battery_kw) & np.isnan(export_kw)).all(axis=1))
    least_steps = round(_HOURS_AT_CAP / time_grid.hours)
    peak_kw, top_export_kw = _nth_highest(pv_kw, least_steps // 3), _nth_highest(net_export_kw, least_steps // 2)
    tolerance_kw = _TOLERANCE * np.maximum(peak_kw, 0) + _TOLERANCE_OF_LIMIT * np.abs(top_export_kw)
    at_top = (np.abs(net_export_kw - top_export_kw[:, None]) <= tolerance_kw[:, None]) & (pv_kw > 0)
    may_be_capped = at_top.sum(axis=1) >= least_steps
    for row, site in enumerate(sites):
        for config, span in configs_on(site, time_grid):
            if not (_has_stated_limit(config) or may_be_capped[row]):
                continue
            pv, export, peak = pv_kw[row, span], net_export_kw[row, span], max(peak_kw[row], 0)
            # Nameplates are often wrong, and a curtailed meter's peak is far too low.
            tolerance = _TOLERANCE * np.clip(config.pv.kwp if config.pv else peak, peak, 4 * peak)
            has_no_room = ~_battery_has_room(config.battery, battery_kw[row, span], soc[row, span], tolerance)
            limit, may_be_off = _stated_limit(site, config, span, time_grid, spot)
            if may_be_capped[row] and _is_cap(top_export_kw[row], pv, export, has_no_room, tolerance, least_steps):
                limit = np.minimum(limit, top_export_kw[row])
            seems_held = np.isnan(export).any() and _seems_held(config, pv, limit - tolerance)
            can_be_held, excess = has_no_room & (pv > 0), export - limit
            tolerance_of_step = tolerance + _TOLERANCE_OF_LIMIT * np.where(np.isfinite(limit), np.abs(limit), 0)
            is_at_limit = (excess >= -tolerance_of_step / 2) & (excess <= tolerance_of_step)
            was_held = np.where(np.isnan(export), seems_held, is_at_limit) & can_be_held
            if was_held.sum() >= least_steps:
                # The limit is in force. Steps just below it count too, as a peak of the load took part of the step.
                reach = tolerance_of_step + tolerance
                is_close = (excess >= -reach - _LOAD_PEAKS * np.maximum(pv - limit, 0)) & (excess <= reach)
                was_held |= is_close & can_be_held
                if config.battery and is_unmetered[row]:
                    # What seems to be export went into the battery: at its full power, or until it was full.
                    was_held |= np.append(was_held, False)[1:] & (excess > 0)
                    was_held |= np.abs(excess - config.battery.charge_kw) <= reach
            curtailed[row, span] = was_held | (may_be_off & ~(export > tolerance) & (pv <= tolerance))
    return curtailed


def _nth_highest(values: Floats, number: int) -> Floats:
    """Each row's highest value but for `number` of them, which outliers do not move. It is NaN if there are too few."""
    if values.shape[1] <= number:
        return np.full(len(values), np.nan)
    return -np.partition(-values, number, axis=1)[:, number]


def _has_stated_limit(config: SiteConfig) -> bool:
    grid, is_curtailable = config.grid, bool(config.pv and config.pv.curtailable)
    return is_curtailable or grid.export_kw is not None or grid.no_export_below is not None or bool(grid.limits)


def _stated_limit(site: Site, config: SiteConfig, span: slice, time_grid: TimeGrid, spot: Spot) -> tuple[Floats, Flags]:
    """The export limit in kW in the steps of `span`, and where a price gave reason to switch the PV off."""
    grid, steps = config.grid, span.stop - span.start
    limit, may_be_off = np.full(steps, np.inf if grid.export_kw is None else grid.export_kw), np.zeros(steps, bool)
    for window in grid.limits:
        if window.export_kw is not None:
            applies = Calendar.of(time_grid, config.tariff).applies(window)[span]
            limit[applies] = np.minimum(limit[applies], window.export_kw)
    is_curtailable = bool(config.pv and config.pv.curtailable)
    if is_curtailable or grid.no_export_below is not None:
        with suppress(FleetError):  # a missing exchange rate is for the plan to report
            prices = site_prices(site, time_grid, spot).at(span)
            lowest = max(
                0 if is_curtailable else -np.inf, -np.inf if grid.no_export_below is None else grid.no_export_below
            )
            limit[prices.sell_per_kwh < lowest] = 0
            may_be_off = is_curtailable & (np.minimum(prices.buy_per_kwh, prices.sell_per_kwh) < 0)
    return limit, may_be_off


def _seems_held(config: SiteConfig, pv_kw: Floats, limit_kw: Floats) -> Flags:
    """The steps that may be at the limit, judged without a meter for the load or the grid.

    The sign is output that seldom reaches half the nameplate. The lowest readings above the limit fed the load.
    """
    is_above = (pv_kw >= limit_kw) & (pv_kw > 0)
    if not (config.pv and is_above.any()) or (pv_kw > config.pv.kwp / 2).sum() >= _SELDOM * (pv_kw > 0).sum():
        return np.zeros(len(pv_kw), dtype=bool)
    return is_above & (pv_kw >= np.quantile(pv_kw[is_above], 0.25))


def _battery_has_room(battery: Battery | None, battery_kw: Floats, soc: Floats, tolerance_kw: float) -> Flags:
    """Whether more PV would have gone to the battery, or have spared it, for the whole of each step."""
    is_full = soc >= (battery.soc_max if battery else 1) - _TAPER_SOC
    if np.isnan(battery_kw).all():
        return ~is_full & (np.diff(soc, prepend=np.nan) > 0)
    # The battery's own limit may be lower than the stated one.
    most_kw = min(battery.charge_kw if battery else np.inf, np.nanmax(battery_kw))
    is_charging = battery_kw > tolerance_kw
    stops_next = np.append(np.abs(battery_kw[1:]) <= tolerance_kw, False) & np.isnan(soc)
    return (battery_kw < -tolerance_kw) | (is_charging & (battery_kw < most_kw - tolerance_kw) & ~is_full & ~stops_next)


def _is_cap(
    top_kw: float, pv_kw: Floats, export_kw: Floats, has_no_room: Flags, tolerance_kw: float, steps: int
) -> bool:
    """Whether export piles up at `top_kw` while PV follows the load. At an inverter's limit, PV stands still."""
    tolerance_kw += _TOLERANCE * abs(top_kw)
    below_kw = np.where(has_no_room & (pv_kw > tolerance_kw), top_kw - export_kw, np.nan)
    at_top, just_below = np.abs(below_kw) <= tolerance_kw, (below_kw > tolerance_kw) & (below_kw <= 3 * tolerance_kw)
    if top_kw < -3 * tolerance_kw or at_top.sum() < max(steps, 3 * just_below.sum()):
        return False
    return bool(pv_kw[at_top].std() > 2 * export_kw[at_top].std() + 1e-6)
