"""A battery's usable capacity and round-trip efficiency, as its metered power and state of charge show them.

Over a few hours, the change in the state of charge is a multiple of the energy that went in, less one of the energy
that came out. The two multiples are fitted to the readings, and again to the changes that the fleet file's battery
would have shown at the same powers. So both sets of figures include the losses at the powers that really occur.
"""

from dataclasses import dataclass

import numpy as np

from sunplan.core.arrays import Floats
from sunplan.dispatch.simulator import cell_power_kw
from sunplan.schemas.equipment import Battery

ESTIMATED_DAYS = 30
TOLERANCE = 0.1  # by which the fleet file may be off
_WINDOW_HOURS = 8
_FEWEST_WINDOWS = 9  # that do not overlap
_FEWEST_CYCLES = 3
_LARGEST_ERROR = 0.03  # the standard error of a multiple, as a share of it
_OUTLIER = 4  # standard deviations, such as where a battery corrects its own state
_SOC_RESOLUTION = 0.01


@dataclass(frozen=True)
class BatteryEstimate:
    """What the meter shows, beside what the fleet file implies. It is a row of `battery_estimates`."""

    usable_kwh: float  # that come out on the AC side from `soc_max` down to `soc_min`
    stated_usable_kwh: float
    round_trip_efficiency: float
    stated_round_trip_efficiency: float
    cycles: float  # the energy that came out during the readings, in units of `usable_kwh`

    @property
    def warning(self) -> str | None:
        """Sentences on what the fleet file has more than TOLERANCE off, if anything."""
        sentences = []
        if abs(self.stated_usable_kwh / self.usable_kwh - 1) > TOLERANCE:
            sentences.append(
                f"The battery delivers {self.usable_kwh:.3g} kWh from soc_max to soc_min, but the fleet file implies "
                f"{self.stated_usable_kwh:.3g} kWh. Check battery.kwh."
            )
        if abs(self.stated_round_trip_efficiency / self.round_trip_efficiency - 1) > TOLERANCE:
            sentences.append(
                f"The battery returns {100 * self.round_trip_efficiency:.0f} % of what it takes, but the fleet file "
                f"implies {100 * self.stated_round_trip_efficiency:.0f} %. Check its efficiencies, standby_kw and "
                "no_load_kw."
            )
        return " ".join(sentences) or None


def estimate_battery(
    battery: Battery, hours: float, battery_kw: Floats, soc: Floats, pv_kw: Floats
) -> BatteryEstimate | None:
    """The estimate from (steps,) readings with NaN in their gaps, or None if they are too few or do not agree."""
    length, band = max(round(_WINDOW_HOURS / hours), 1), battery.soc_max - battery.soc_min
    if len(soc) <= length or not band:
        return None

    def in_windows(power_kw: Floats) -> Floats:
        return np.convolve(power_kw[1:], np.full(length, hours), "valid")

    flows_kw = (np.maximum(battery_kw, 0), np.minimum(battery_kw, 0))
    # The last two columns allow for a state of charge that was read earlier in its step than at the end.
    energy_kwh = np.column_stack(
        [*map(in_windows, flows_kw), *(hours * (kw[length:] - kw[:-length]) for kw in flows_kw)]
    )
    change = soc[length:] - soc[:-length]
    stated_change = in_windows(cell_power_kw(battery, battery_kw, np.nan_to_num(pv_kw))) / battery.kwh
    known = np.flatnonzero(~np.isnan(change + energy_kwh.sum(axis=1)))
    if len(known) < _FEWEST_WINDOWS * length:
        return None
    kept = known[_without_outliers(energy_kwh[known], change[known])]
    multiples, errors = _fit(energy_kwh[kept], change[kept])
    in_kwh, out_kwh = np.abs(energy_kwh[kept, :2].sum(axis=0)) / length  # the windows overlap
    cycles = out_kwh * multiples[1] / band
    if cycles < _FEWEST_CYCLES or not (errors * np.sqrt(length) < _LARGEST_ERROR * multiples)[:2].all():
        return None

    def figures(changes: Floats) -> tuple[float, float]:
        full_kwh = 1 / _fit(energy_kwh[kept], changes[kept])[0][1]
        gained_kwh = changes[kept].sum() / length * full_kwh
        return round(float(band * full_kwh), 3), round(float((out_kwh + gained_kwh) / in_kwh), 4)

    (usable_kwh, round_trip), (stated_kwh, stated_round_trip) = figures(change), figures(stated_change)
    return BatteryEstimate(usable_kwh, stated_kwh, round_trip, stated_round_trip, round(float(cycles), 1))


def _fit(energy_kwh: Floats, change: Floats) -> tuple[Floats, Floats]:
    """The least-squares change for a kWh of each of the (windows, columns), and its standard error."""
    inverse = np.linalg.pinv(energy_kwh.T @ energy_kwh)
    multiples = inverse @ (energy_kwh.T @ change)
    return multiples, np.sqrt(np.abs(np.diag(inverse)) * np.mean((change - energy_kwh @ multiples) ** 2))


def _without_outliers(energy_kwh: Floats, change: Floats) -> np.ndarray:
    kept = np.ones(len(change), bool)
    for _ in range(5):
        misses = np.abs(change - energy_kwh @ _fit(energy_kwh[kept], change[kept])[0])
        kept = misses <= _OUTLIER * max(1.48 * float(np.median(misses)), _SOC_RESOLUTION)
    return kept
