"""An operation as rows, one for each site and step."""

import numpy as np
import polars as pl

from sunplan.dispatch import terms
from sunplan.evaluate.period import Operation, Period
from sunplan.evaluate.strategies import STRATEGIES

_BREACH_TOLERANCE = 1e-4


def run_strategy(name: str, period: Period) -> pl.DataFrame:
    return step_rows(STRATEGIES[name](period)).select("site_id", pl.lit(name).alias("strategy"), pl.exclude("site_id"))


def step_rows(operation: Operation) -> pl.DataFrame:
    """Readings, grid flows and cost are null in a step that is not billed."""
    period, clock, sites = operation.period, operation.period.clock, operation.period.history.sites
    kwh, rated_kw, missed = np.zeros((3, len(sites), len(clock)))
    currency = np.full(kwh.shape, None, dtype=object)
    for row in range(len(sites)):
        for setup, stretch in period.stretches(row):
            span, problem = clock.span(stretch), operation.actual(row, setup, stretch)
            battery, grid_kw = problem.battery, operation.grid_kw[row, span]
            kwh[row, span], rated_kw[row, span] = battery.kwh, max(battery.charge_kw, battery.discharge_kw)
            currency[row, span] = setup.tariff.currency if setup.tariff else None
            beyond = (grid_kw - terms.limit(setup.grid.import_kw), -grid_kw - terms.limit(setup.grid.export_kw))
            missed[row, span] = np.fmax.reduce([*beyond, terms.floor_kwh(problem) - operation.stored_kwh[row, span]])
    numbers = {
        "charge_kw": np.maximum(operation.battery_kw, 0),
        "discharge_kw": np.maximum(-operation.battery_kw, 0),
        "import_kw": np.maximum(operation.grid_kw, 0),
        "export_kw": np.maximum(-operation.grid_kw, 0),
        "curtail_kw": operation.curtail_kw,
        "soc_kwh": operation.stored_kwh,
        "planned_soc_kwh": operation.planned_kwh,
        "pv_kw": period.powers[0],
        "load_kw": period.powers[1],
        "buy_per_kwh": period.prices[:, 0],
        "sell_per_kwh": period.prices[:, 1],
        "cost": operation.costs(),
        "capacity_kwh": kwh,
        "rated_kw": rated_kw,
    }
    keys = pl.DataFrame({"site_id": [site.id for site in sites]}).join(
        pl.DataFrame({"time": clock.times, "day": clock.days}), how="cross", maintain_order="left_right"
    )
    return keys.with_columns(
        *(pl.Series(name, values.ravel().round(9) + 0.0, nan_to_null=True) for name, values in numbers.items()),
        currency=pl.Series(currency.ravel().tolist(), dtype=pl.String),
        breach=(missed > _BREACH_TOLERANCE).ravel(),
        step_minutes=clock.step_minutes,
    )
