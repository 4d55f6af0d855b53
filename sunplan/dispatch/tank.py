"""The heat balance of a well-mixed hot water tank."""

from dataclasses import dataclass
from math import expm1

import numpy as np
from numpy.typing import ArrayLike

from sunplan.core.arrays import Floats, fill_nan
from sunplan.schemas.hot_water import RATED_RISE_K, Tank


@dataclass(frozen=True)
class HeatBalance:
    """One tank in steps of one length. It is the exact solution of C dT/dt = heat - UA (T - room) for a steady heat."""

    tank: Tank
    kept: float  # the share of its rise above the room that is left after a step
    kelvin_per_kw: float  # what a step of heating adds

    @classmethod
    def of(cls, tank: Tank, hours: float) -> "HeatBalance":
        """The balance for steps of this length."""
        lossless = hours / tank.kwh_per_kelvin
        decay = lossless * tank.standing_loss_kw / RATED_RISE_K
        return cls(tank, 1 + expm1(-decay), lossless * (-expm1(-decay) / decay if decay else 1))

    def after(self, temp_c: float, heat_kw: float) -> float:
        """The temperature one step later. `heat_kw` is the heat that is made, less that which is drawn."""
        return self.tank.room_temp_c + self.kept * (temp_c - self.tank.room_temp_c) + self.kelvin_per_kw * heat_kw

    def run(
        self, temp_c: float, ordered_kw: Floats, cop: Floats, draw_kw: Floats, thermostat_c: Floats
    ) -> tuple[Floats, Floats]:
        """The electrical power and the temperature at each step's end, from `temp_c` on. Arrays are (steps,)."""
        results = []
        for ordered, own_cop, drawn, setting in np.column_stack([ordered_kw, cop, draw_kw, thermostat_c]).tolist():
            to_setting_kw = (setting - self.after(temp_c, -drawn)) / (self.kelvin_per_kw * own_cop)
            power_kw = max(min(ordered, self.tank.power_kw, to_setting_kw), 0)
            temp_c = self.after(temp_c, own_cop * power_kw - drawn)
            results.append((power_kw, temp_c))
        powers_kw, temps_c = np.reshape(results, (-1, 2)).T
        return powers_kw, temps_c

    def needed_temp_c(self, least_c: Floats, cop: Floats, draw_kw: Floats) -> Floats:
        """The lowest temperatures from which full power keeps the (steps,) `least_c`: the start's, then each step's."""
        needed_c, most_heat_kw = [-np.inf, *least_c.tolist()], (cop * self.tank.power_kw - draw_kw).tolist()
        for step in reversed(range(len(least_c))):
            needed_c[step] = max(needed_c[step], (needed_c[step + 1] - self.after(0, most_heat_kw[step])) / self.kept)
        return np.array(needed_c)


def cop_at(tank: Tank, temp_air_c: ArrayLike) -> Floats:
    """The COP at some outdoor temperatures. Where one is NaN it is the lowest, so that the water is warm enough."""
    points_c, cops = zip(*sorted((point.temp_air_c, point.cop) for point in tank.cop), strict=True)
    return fill_nan(np.interp(np.asarray(temp_air_c, float), points_c, cops), min(cops))
