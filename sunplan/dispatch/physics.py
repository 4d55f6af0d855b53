"""One battery and its inverter in one step, compiled. The simulator and the dynamic programme both run on this.

`battery` is a record of `simulator.BATTERY`, and `now` one of `simulator.CONDITIONS`. Powers are in kW, and the
battery's is positive when charging.
"""

from typing import Any

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.dispatch.compiled import compiled, inlined
from sunplan.schemas.equipment import LEAST_EFFICIENCY

Record = Any


@inlined
def clip(value: float, low: float, high: float) -> float:
    """The value within two bounds. The upper one wins where they cross."""
    return min(max(value, low), high)


@inlined
def dc_power(pv: float, load: float) -> float:
    """The PV that a hybrid inverter can store directly, as `profiles.dc_kw`."""
    return max(pv - min(load, 0.0), 0.0)


@inlined
def energy(battery: Record, battery_kw: float, pv: float, load: float) -> float:
    """The change in stored energy, in kWh and after losses, over one step at this power."""
    gain = min(battery_kw * battery.charge_efficiency, battery_kw / battery.discharge_efficiency)
    if battery.is_linear:
        return gain * battery.hours
    if battery_kw <= 0:
        return (max(gain - battery.no_load_kw, gain / LEAST_EFFICIENCY) - battery.standby_kw) * battery.hours
    gain += (battery.pv_charge_efficiency - battery.charge_efficiency) * min(battery_kw, dc_power(pv, load))
    gain -= battery.standby_kw
    return (max(gain - battery.no_load_kw, gain * LEAST_EFFICIENCY) if gain > 0 else gain) * battery.hours


@inlined
def power(battery: Record, change_kwh: float, pv: float, load: float) -> float:
    """The battery power that changes the stored energy by this much in one step."""
    if battery.is_linear:
        per_charge = 1 / (battery.charge_efficiency * battery.hours)
        return max(change_kwh * per_charge, change_kwh * (battery.discharge_efficiency / battery.hours))
    gain = change_kwh / battery.hours
    gain = battery.standby_kw + (min(gain + battery.no_load_kw, gain / LEAST_EFFICIENCY) if gain > 0 else gain)
    if gain <= 0:
        return min(gain + battery.no_load_kw, gain * LEAST_EFFICIENCY) * battery.discharge_efficiency
    from_pv = min(gain / battery.pv_charge_efficiency, dc_power(pv, load))
    return from_pv + (gain - from_pv * battery.pv_charge_efficiency) / battery.charge_efficiency


@inlined
def energy_limits(battery: Record, now: Record, cap_kw: float, pv: float, load: float) -> tuple[float, float]:
    """The least and the most change in stored energy that the equipment and a cap on import allow, in kWh."""
    surplus, generated = pv - load, max(pv, 0.0)
    lowest = -min(battery.discharge_kw, max(-surplus, 0.0) + battery.to_grid_kw)
    highest = min(battery.charge_kw, max(surplus, 0.0) + battery.from_grid_kw, battery.inverter_kw + generated)
    highest = min(highest, dc_power(pv, load) + battery.grid_charge_kw)
    least = clip(max(surplus - now.export_max_kw, generated - battery.inverter_kw), lowest, highest)
    return energy(battery, least, pv, load), energy(battery, clip(surplus + cap_kw, least, highest), pv, load)


@inlined
def advance(battery: Record, now: Record, stored_kwh: float, change_kwh: float) -> float:
    """The stored energy after a step. One outside its limits is not moved into them, but goes no further out.

    So a battery that is down to its floor takes its standby loss from the AC side.
    """
    return clip(stored_kwh + change_kwh, min(now.floor_kwh, stored_kwh), max(battery.top_kwh, stored_kwh))


@inlined
def energy_cost(now: Record, grid_kw: float) -> float:
    """What an hour at this grid power costs at the marginal prices."""
    return now.sell_per_kwh * grid_kw + (now.buy_per_kwh - now.sell_per_kwh) * max(grid_kw, 0.0)


@inlined
def curtailment(battery: Record, now: Record, cap_kw: float, battery_kw: float, pv: float, load: float) -> float:
    """The PV that is lost: to the inverter's limit, to the export limit, and where a negative price makes that pay."""
    clipped = max(pv - battery.inverter_kw - battery_kw, 0.0)
    if battery.curtailable_kw == 0:
        return clipped
    grid, spare = battery_kw + (load - pv), pv - max(battery_kw - min(battery.inverter_kw, battery.grid_charge_kw), 0.0)
    lowest = 0.0 if now.sell_per_kwh < 0 else -now.export_max_kw
    needed = max(min(lowest - grid, spare), clipped)
    if now.buy_per_kwh >= 0:
        return needed
    most = max(min(cap_kw - grid, spare), needed)  # being paid to import means giving up all export first
    return most if energy_cost(now, grid + most) < energy_cost(now, grid + needed) else needed


@compiled
def curtailments(battery: Record, conditions: Any, battery_kw: Floats, pv_kw: Floats, load_kw: Floats) -> Floats:
    """The `curtailment` in each step, beside a battery that holds its set-points. The arrays are (steps,)."""
    curtail_kw = np.empty(len(conditions))
    for step, now in enumerate(conditions):
        curtail_kw[step] = curtailment(battery, now, now.import_max_kw, battery_kw[step], pv_kw[step], load_kw[step])
    return curtail_kw


@compiled
def simulate(
    batteries: Any, conditions: Any, low_kw: Floats, high_kw: Floats, pv_kw: Floats, load_kw: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Battery power, stored energy, grid power and curtailment, when each battery follows its surplus within bounds.

    `batteries` is (sites,) and `conditions` (sites, steps). All other arrays are (sites, scenarios, steps).
    """
    battery_kw, stored_kwh = np.empty(pv_kw.shape), np.empty(pv_kw.shape)
    grid_kw, curtail_kw = np.empty(pv_kw.shape), np.empty(pv_kw.shape)
    for site, scenario in np.ndindex(pv_kw.shape[:2]):
        battery = batteries[site]
        stored = battery.start_kwh
        for step in range(pv_kw.shape[2]):
            here, now = (site, scenario, step), conditions[site, step]
            pv, load, before = pv_kw[here], load_kw[here], stored
            if np.isnan(pv + load):
                battery_kw[here], stored_kwh[here], grid_kw[here] = 0, stored, np.nan
                curtail_kw[here] = np.nan
                continue
            least, most = energy_limits(battery, now, now.import_max_kw, pv, load)
            wanted = energy(battery, clip(pv - load, low_kw[here], high_kw[here]), pv, load)
            stored_kwh[here] = stored = advance(battery, now, before, clip(wanted, least, most))
            battery_kw[here] = power(battery, stored - before, pv, load)
            curtail_kw[here] = curtailment(battery, now, now.import_max_kw, battery_kw[here], pv, load)
            grid_kw[here] = battery_kw[here] + (load - pv) + curtail_kw[here]
    return battery_kw, stored_kwh, grid_kw, curtail_kw


@compiled
def follow_rule(
    battery: Record,
    conditions: Any,
    settings: Any,
    pv_kw: Floats,
    load_kw: Floats,
    is_cheap: Any,
    is_capped: Any,
    cap_follows_peak: bool,
) -> Floats:
    """The (settings, steps) battery power under the rule of `evaluate.installer_rule`. Other arrays are (steps,)."""
    battery_kw = np.zeros((len(settings), len(conditions)))
    for row, rule in enumerate(settings):
        stored, cap_kw = battery.start_kwh, rule.cap_kw
        for step, now in enumerate(conditions):
            pv, load, before = pv_kw[step], load_kw[step], stored
            if np.isnan(pv + load):
                continue
            share = max(rule.target * is_cheap[step], rule.reserve)
            kept_kwh = battery.bottom_kwh + share * (battery.top_kwh - battery.bottom_kwh)
            limit_kw = min(cap_kw if is_capped[step] else np.inf, now.import_max_kw)
            least, most = energy_limits(battery, now, limit_kw, pv, load)
            wanted = max(energy(battery, pv - load, pv, load), kept_kwh - before)
            stored = advance(battery, now, before, clip(wanted, least, most))
            battery_kw[row, step] = power(battery, stored - before, pv, load)
            if is_capped[step] and cap_follows_peak:
                cap_kw = max(cap_kw, load - pv + battery_kw[row, step])
    return battery_kw
