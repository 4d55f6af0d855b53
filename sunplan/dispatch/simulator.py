"""What the batteries and inverters of many sites do with a policy. Plans, backtests, savings and sizing all use it.

`physics.py` has the compiled steps. Arrays are (sites, scenarios, steps), and any of these axes may have length one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from sunplan.billing.bill import Bill
from sunplan.core.arrays import Floats
from sunplan.dispatch.limits import floor_kwh, grid_limits, or_unlimited
from sunplan.schemas.equipment import LEAST_EFFICIENCY, Battery
from sunplan.schemas.problem import Problem

Bound = Floats | float
# The fields of a simulator that change from step to step.
SERIES = ("buy_per_kwh", "sell_per_kwh", "floor_kwh", "import_max_kw", "export_max_kw")


@dataclass(frozen=True)
class Flows:
    """What happens at a site in each step."""

    battery_kw: Floats  # positive when charging
    stored_kwh: Floats  # at the step's end
    grid_kw: Floats  # positive when importing
    curtail_kw: Floats

    def of_site(self, row: int) -> "Flows":
        """One site's flows in its first scenario, each (steps,)."""
        return Flows(**{name: values[row, 0] for name, values in vars(self).items()})


@dataclass(frozen=True)
class BatterySimulator:
    """The batteries and inverters of several sites. A field is (sites, 1, steps) if in SERIES, else (sites, 1, 1)."""

    hours: float  # the length of a step
    buy_per_kwh: Floats  # marginal prices: PV that may be curtailed gives way where they are negative
    sell_per_kwh: Floats
    floor_kwh: Floats  # soc_min, or a reserve above it
    import_max_kw: Floats  # the grid's limit, or the plan's lower cap
    export_max_kw: Floats  # the grid's limit
    start_kwh: Floats
    bottom_kwh: Floats  # soc_min
    top_kwh: Floats  # soc_max
    charge_kw: Floats
    discharge_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    pv_charge_efficiency: Floats
    standby_kw: Floats
    no_load_kw: Floats
    is_linear: Floats  # 1 where those three change nothing, which the compiled steps make use of
    wear_per_kwh: Floats
    grid_charge_kw: Floats  # infinite where there is no such limit
    from_grid_kw: Floats  # infinite where `grid_charging` is allowed, else zero
    to_grid_kw: Floats  # likewise for `grid_export`
    curtailable_kw: Floats  # likewise for `curtailable`
    inverter_kw: Floats  # shared by PV and battery; infinite where they have their own

    @classmethod
    def of(cls, problems: Sequence[Problem], bills: Sequence[Bill] = ()) -> "BatterySimulator":
        """The simulator of some problems, which must have the same steps. Their `bills` save time, if at hand."""
        series = [_series(*site) for site in zip(problems, bills or map(Bill.of, problems), strict=True)]
        constants = [_constants(problem) for problem in problems]
        by_step = np.array([[site[name] for name in SERIES] for site in series]).swapaxes(0, 1)[:, :, None, :]
        by_site = np.array([list(site.values()) for site in constants]).T[:, :, None, None]
        return cls(
            hours=problems[0].hours,
            **dict(zip(SERIES, by_step, strict=True)),
            **dict(zip(constants[0], by_site, strict=True)),
        )

    def during(self, steps: slice) -> "BatterySimulator":
        """The simulator of some of the steps. It keeps `start_kwh`."""
        return replace(self, **{name: getattr(self, name)[..., steps] for name in SERIES})

    def with_import_cap(self, cap_kw: Bound) -> "BatterySimulator":
        """The simulator of inverters that also hold import to a plan's cap."""
        return replace(self, import_max_kw=np.minimum(self.import_max_kw, cap_kw))

    def simulate(self, low_kw: Bound, high_kw: Bound, pv: Floats, load: Floats) -> Flows:
        """The flows when each battery follows PV minus load, in kW, between the two bounds.

        Where PV or load is NaN the battery idles, and the grid power and the curtailment are NaN.
        """
        from sunplan.dispatch import physics  # brings Numba, which a plain solve does without

        inputs = (low_kw, high_kw, pv, load)
        shape = np.broadcast_shapes(self.floor_kwh.shape, self.start_kwh.shape, *map(np.shape, inputs))
        filled = np.empty((len(inputs), *shape))
        for row, values in enumerate(inputs):
            filled[row] = values
        batteries, conditions = self._records(BATTERY, shape[:1]), self._records(CONDITIONS, (shape[0], shape[2]))
        battery_kw, stored_kwh, grid_kw, curtail_kw = physics.simulate(batteries, conditions, *filled)
        return Flows(battery_kw=battery_kw, stored_kwh=stored_kwh, grid_kw=grid_kw, curtail_kw=curtail_kw)

    def without_battery(self) -> "BatterySimulator":
        """The simulator of the same sites with batteries that do nothing, not even for a grid limit."""
        return replace(self, **{name: 0 * getattr(self, name) for name in ("charge_kw", "discharge_kw", "standby_kw")})

    @property
    def batteries(self) -> NDArray[np.void]:
        """A new (sites,) array of BATTERY records, for compiled code."""
        return self._records(BATTERY, self.start_kwh.shape[:1])

    @property
    def conditions(self) -> NDArray[np.void]:
        """A new (sites, steps) array of CONDITIONS records, for compiled code."""
        return self._records(CONDITIONS, self.floor_kwh.shape[::2])

    def _records(self, kind: np.dtype[np.void], shape: tuple[int, ...]) -> NDArray[np.void]:
        records = np.empty((shape[0], 1, shape[1] if len(shape) > 1 else 1), kind)
        for name in kind.names or ():
            records[name] = getattr(self, name)
        return records.reshape(shape)


BATTERY = np.dtype([(field.name, float) for field in fields(BatterySimulator) if field.name not in SERIES])
CONDITIONS = np.dtype([(name, float) for name in SERIES])


def cell_power_kw(battery: Battery, battery_kw: Floats, pv_kw: Floats | float) -> Floats:
    """How fast the stored energy changes at this AC power, with `pv_kw` on the DC side. It is `physics.energy` an hour.

    The checks use this form, since a plain solve does without Numba.
    """
    gain_kw = np.minimum(battery_kw * battery.charge_efficiency, battery_kw / battery.discharge_efficiency)
    if battery.is_linear:
        return gain_kw
    gain_kw = gain_kw + (battery.pv_efficiency - battery.charge_efficiency) * np.clip(battery_kw, 0, pv_kw)
    filling_kw, draining_kw = np.maximum(gain_kw - battery.standby_kw, 0), np.maximum(-gain_kw, 0)
    most_lost_kw = filling_kw * (1 - LEAST_EFFICIENCY) + draining_kw * (1 / LEAST_EFFICIENCY - 1)
    return gain_kw - battery.standby_kw - np.minimum(battery.no_load_kw, most_lost_kw)


def _series(problem: Problem, bill: Bill) -> dict[str, Floats]:
    limits = grid_limits(problem)
    return {
        "buy_per_kwh": bill.marginal_prices.buy_per_kwh,
        "sell_per_kwh": bill.marginal_prices.sell_per_kwh,
        "floor_kwh": floor_kwh(problem),
        "import_max_kw": limits.import_kw,
        "export_max_kw": limits.export_kw,
    }


def _constants(problem: Problem) -> dict[str, float]:
    battery = problem.battery
    return {
        "start_kwh": battery.soc_initial * battery.kwh,
        "bottom_kwh": battery.soc_min * battery.kwh,
        "top_kwh": battery.soc_max * battery.kwh,
        "charge_kw": battery.charge_kw,
        "discharge_kw": battery.discharge_kw,
        "charge_efficiency": battery.charge_efficiency,
        "discharge_efficiency": battery.discharge_efficiency,
        "pv_charge_efficiency": battery.pv_efficiency,
        "standby_kw": battery.standby_kw,
        "no_load_kw": battery.no_load_kw,
        "is_linear": battery.is_linear,
        "wear_per_kwh": battery.wear_per_kwh,
        "grid_charge_kw": or_unlimited(battery.grid_charge_kw),
        "from_grid_kw": np.inf if battery.grid_charging else 0,
        "to_grid_kw": np.inf if battery.grid_export else 0,
        "curtailable_kw": np.inf if problem.curtailable else 0,
        "inverter_kw": or_unlimited(problem.inverter_kw),
    }
