"""A strategy's result as rows, one for each site and step."""

import numpy as np
import polars as pl

from sunplan.dispatch.limits import floor_kwh, grid_limits
from sunplan.evaluate.period import BacktestPeriod
from sunplan.evaluate.simulation_result import SimulationResult
from sunplan.evaluate.strategies import STRATEGIES

DEVICE_COLUMNS = ("car_kw", "car_need_kwh", "deferrable_kw")  # empty at a site without such loads
_BREACH_TOLERANCE = 1e-4


def run_strategy(name: str, period: BacktestPeriod) -> pl.DataFrame:
    """The rows of `steps.csv` for one strategy."""
    rows = step_rows(STRATEGIES[name](period.with_devices()))
    return rows.select("site_id", pl.lit(name).alias("strategy"), pl.exclude("site_id"))


def step_rows(result: SimulationResult) -> pl.DataFrame:
    """A row for each site and step. Readings, grid flows and cost are null in a step that is not billed."""
    period, time_grid, sites = result.period, result.period.time_grid, result.period.history.sites
    kwh, rated_kw, missed = np.zeros((3, len(sites), len(time_grid)))
    currency = np.full(kwh.shape, None, dtype=object)
    for row in range(len(sites)):
        for config, steps in period.configs(row):
            span, problem = time_grid.span(steps), result.hindsight_problem(row, config, steps)
            battery, grid_kw = problem.battery, result.grid_kw[row, span]
            kwh[row, span], rated_kw[row, span] = battery.kwh, max(battery.charge_kw, battery.discharge_kw)
            currency[row, span] = config.tariff.currency if config.tariff else None
            limits = grid_limits(problem)
            beyond = (grid_kw - limits.import_kw, -grid_kw - limits.export_kw)
            missed[row, span] = np.fmax.reduce([*beyond, floor_kwh(problem) - result.stored_kwh[row, span]])
    car_kw, need_kwh, deferrable_kw = np.full((3, *kwh.shape), np.nan)
    for row, devices in period.devices.items():
        deferrable_kw[row] = result.flexible_kw[row]
        if devices.cars:
            car_kw[row] = sum(own_kw for name, own_kw in result.device_kw[row].items() if name in devices.cars)
            need_kwh[row] = devices.need_kwh
    numbers = {
        "charge_kw": np.maximum(result.battery_kw, 0),
        "discharge_kw": np.maximum(-result.battery_kw, 0),
        "import_kw": np.maximum(result.grid_kw, 0),
        "export_kw": np.maximum(-result.grid_kw, 0),
        "curtail_kw": result.curtail_kw,
        "soc_kwh": result.stored_kwh,
        "planned_soc_kwh": result.planned_kwh,
        "pv_kw": period.actual.pv_kw,
        "load_kw": result.load_kw(slice(None)) - np.nan_to_num(car_kw),
        "buy_per_kwh": period.prices.buy_per_kwh,
        "sell_per_kwh": period.prices.sell_per_kwh,
        "cost": result.costs(),
        "capacity_kwh": kwh,
        "rated_kw": rated_kw,
    }
    keys = pl.DataFrame({"site_id": [site.id for site in sites]}).join(
        pl.DataFrame({"time": time_grid.times, "day": time_grid.days}), how="cross", maintain_order="left_right"
    )
    return keys.with_columns(
        *(pl.Series(name, values.ravel().round(9) + 0.0, nan_to_null=True) for name, values in numbers.items()),
        currency=pl.Series(currency.ravel().tolist(), dtype=pl.String),
        breach=(missed > _BREACH_TOLERANCE).ravel(),
        step_minutes=time_grid.step_minutes,
    ).with_columns(
        pl.Series(name, values.ravel().round(9) + 0.0, nan_to_null=True)
        for name, values in zip(DEVICE_COLUMNS, (car_kw, need_kwh, deferrable_kw), strict=True)
    )
