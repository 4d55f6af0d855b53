"""What the energy that is left at the end of a plan is worth, judged by the 24 hours that follow it."""

import numpy as np

from sunplan.billing.prices import Prices
from sunplan.core.arrays import Floats
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.curtailment import uncurtailed
from sunplan.dispatch.profiles import Profiles
from sunplan.dispatch.recent import RECENT_DAYS, earlier_days, recent_mean
from sunplan.dispatch.scenarios import QuantileForecast, sample_scenarios
from sunplan.history.snapshot import Snapshot
from sunplan.schemas.charges import Charges
from sunplan.schemas.problem import LARGEST_NUMBER, Problem, Scenarios


def next_day_scenarios(snapshot: Snapshot, horizon: TimeGrid, forecast: QuantileForecast) -> Profiles:
    """Hourly PV and load after the horizon, each (sites, scenarios, 24).

    Where `forecast` reaches that far, the scenarios are drawn from it. Elsewhere each recent day is a scenario, and the
    forecast for the horizon's last day fills the steps that were not read.
    """
    next_day = horizon.between(horizon.end, horizon.end + DAY)
    pv, load = (earlier_days(power_kw, snapshot.time_grid, next_day) for power_kw in uncurtailed(snapshot))
    last_day = forecast.during(horizon.between(horizon.end - DAY, horizon.end))
    unread = ~(np.abs(pv) + np.abs(load) < LARGEST_NUMBER)
    pv = np.where(unread, np.nan_to_num(last_day.mean_pv_kw[:, None]), pv)
    load = np.where(unread, np.nan_to_num(last_day.mean_load_kw[:, None]), load)
    ahead = forecast.during(next_day)
    if (is_forecast := (np.abs(ahead.pv) + np.abs(ahead.load) < LARGEST_NUMBER).all(axis=1, keepdims=True)).any():
        drawn = sample_scenarios(ahead, next_day, RECENT_DAYS)
        # Forecasts leave out the loads that are planned.
        flexible_kw = np.nan_to_num(recent_mean(snapshot.reading("deferrable_kw"), snapshot.time_grid, next_day))
        pv = np.where(is_forecast, drawn.pv_scenarios_kw, pv)
        load = np.where(is_forecast, drawn.load_scenarios_kw + flexible_kw[:, None], load)
    return Profiles(pv_kw=_hourly(pv), load_kw=_hourly(load))


def next_day_problem(problem: Problem, horizon: TimeGrid, prices: Prices, pv_kw: Floats, load_kw: Floats) -> Problem:
    """The hourly problem of the 24 hours after `problem`, without its reserves.

    `prices` cover the horizon and those hours. PV and load are the site's (scenarios, 24) `next_day_scenarios`.
    """
    buy, sell = _hourly(prices.buy_per_kwh[len(horizon) :]), _hourly(prices.sell_per_kwh[len(horizon) :])
    update = {
        "start": horizon.end,
        "step_minutes": 60,
        "buy_per_kwh": buy,
        "sell_per_kwh": sell,
        "pv_kw": pv_kw[0],
        "load_kw": load_kw[0],
        "scenarios": Scenarios.model_construct(pv_kw=pv_kw, load_kw=load_kw),
        "end": problem.end.model_copy(update={"value_per_kwh": np.array([(buy.min() + sell.mean()) / 2])}),
        "reserve_soc": None,
        "charges": problem.charges and _by_the_hour(problem.charges),
    }
    return problem.model_copy(update=update)


def _by_the_hour(charges: Charges) -> Charges:
    peaks = tuple(peak.model_copy(update={"minutes": None}) for peak in charges.peaks)
    return charges.model_copy(update={"peaks": peaks})


def _hourly(day: Floats) -> Floats:
    return day.reshape(*day.shape[:-1], 24, -1).mean(axis=-1)
