"""What a decision-focused model starts from: the accurate forecast, the prices and the plan that they lead to."""

from dataclasses import dataclass

import numpy as np

from schemas.columns import QUANTILE_LEVELS
from schemas.problem import Problem
from sunplan.decision.regret import planned_on
from sunplan.dispatch import terms
from sunplan.dispatch.optimiser import optimise
from sunplan.dispatch.outlook import Outlook
from sunplan.known import Floats

_LOW, _MEDIAN, _HIGH = (1 + QUANTILE_LEVELS.index(level) for level in (0.1, 0.5, 0.9))
_DEVIATIONS_IN_BAND = 2.563
_TINY = 1e-6


@dataclass(frozen=True)
class Basis:
    """One site's horizon. A model's output is a shift of the net load, in standard deviations of the forecast."""

    problem: Problem
    pv_kw: Floats  # the median
    load_kw: Floats
    pv_deviation_kw: Floats
    load_deviation_kw: Floats
    features: dict[str, Floats]

    def deviation_kw(self, with_load: bool) -> Floats:
        return np.hypot(self.pv_deviation_kw, self.load_deviation_kw) if with_load else self.pv_deviation_kw

    def shifted(self, shift: Floats, with_load: bool) -> tuple[Floats, Floats]:
        """PV and load share the shift as they share the variance. PV stops at zero."""
        deviation = self.deviation_kw(with_load)
        pv = np.maximum(self.pv_kw - shift * self.pv_deviation_kw**2 / np.maximum(deviation, _TINY), 0)
        return pv, self.load_kw + (shift * deviation + pv - self.pv_kw if with_load else 0)


def basis_of(problem: Problem, outlook: Outlook) -> Basis:
    """`outlook` holds the problem's site and steps only. The problem must expect the mean, not the median."""
    pv, load = outlook.pv[0], outlook.load[0]
    load = load + terms.expected(problem)[1] - load[0]  # with the deferrable loads that are expected, not planned
    deviations = [(kw[_HIGH] - kw[_LOW]) / _DEVIATIONS_IN_BAND for kw in (pv, load)]
    features = _features(problem, outlook, pv, load, *deviations)
    return Basis(problem, pv[_MEDIAN], load[_MEDIAN], deviations[0], deviations[1], features)


def _features(
    problem: Problem, outlook: Outlook, pv: Floats, load: Floats, pv_deviation: Floats, load_deviation: Floats
) -> dict[str, Floats]:
    """Free of units, so that one model serves all sizes and currencies, and looking only ahead, so that it serves
    re-plans too. Released features keep their names and meanings: stored models ask by name."""
    battery, buy, sell, clock = problem.battery, problem.buy_per_kwh, problem.sell_per_kwh, outlook.clock
    optimum = optimise(planned_on(problem, pv[_MEDIAN], load[_MEDIAN]), search=False)
    power, net = optimum.battery_kw, load[_MEDIAN] - pv[_MEDIAN]
    deviation = np.maximum(np.hypot(pv_deviation, load_deviation), _TINY)
    gap = np.maximum(buy - sell, 0.01 * terms.price_scale(problem))
    usable_kwh = max((battery.soc_max - battery.soc_min) * battery.kwh, _TINY)
    change = problem.hours * np.minimum(power * battery.charge_efficiency, power / battery.discharge_efficiency)
    full = ((battery.soc_initial - battery.soc_min) * battery.kwh + np.cumsum(change) - change) / usable_kwh
    later_today = np.triu(clock.days[:, None] == clock.days) * problem.hours / usable_kwh
    surplus, deficit = np.maximum(-net, 0), np.maximum(net, 0)
    return {
        "hour": clock.minute_of_day / 60,
        "net": net / deviation,
        "net_per_battery": net / usable_kwh,
        "deviation_per_battery": deviation / usable_kwh,
        "pv_share": pv_deviation / deviation,
        "pv_skew": (pv[_HIGH] + pv[_LOW] - 2 * pv[_MEDIAN]) / deviation,
        "load_skew": (load[_HIGH] + load[_LOW] - 2 * load[_MEDIAN]) / deviation,
        "planned_battery": power / deviation,
        "planned_grid": (power + net) / deviation,
        "planned_fullness": full,
        "stored_value": (optimum.value_per_kwh - sell) / gap,
        "end_value": (np.mean(0 if problem.end.value_per_kwh is None else problem.end.value_per_kwh) - sell) / gap,
        "sell_price": sell / gap,
        "spare_surplus": later_today @ surplus - (1 - full),
        "spare_energy": full - later_today @ deficit,
        "cheaper_surplus": (later_today * (sell < sell[:, None])) @ surplus - (1 - full),
        "dearer_deficit": (later_today * (buy > buy[:, None])) @ deficit - full,
        "price_above_later": (buy - later_today @ buy / later_today.sum(axis=1)) / gap,
    }
