"""What a backtest found."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from sunplan.evaluate.indicators import summarise, with_fleet
from sunplan.evaluate.significance import compare_strategies


@dataclass(frozen=True)
class BacktestResult:
    """A backtest's settings and its tables of results.

    In `tables`, the rows without a site_id are the fleet's. Only the scores are there if no battery was billed.
    """

    first: date
    last: date
    models: Sequence[str]
    strategies: Sequence[str]
    optimistic_sites: Sequence[str]
    tables: dict[str, pl.DataFrame]  # scores, lead_scores, total_scores, results, days and comparisons

    @cached_property
    def id(self) -> str:
        """A digest of the results, so that an identical rerun has the same id."""
        content = [
            str(self.first),
            str(self.last),
            *(rows.write_csv(float_precision=6) for rows in self.tables.values()),
        ]
        return hashlib.sha256("\n".join(content).encode()).hexdigest()[:12]

    def of_fleet(self, table: str) -> pl.DataFrame:
        """The fleet's rows of one table."""
        return self.tables[table].filter(pl.col("site_id").is_null()).drop("site_id")

    def metrics(self) -> dict[str, float]:
        """The fleet's figures, by names such as pv/champion/mae and mpc/EUR/relative_cost."""
        keys = {"scores": ("target", "model"), "results": ("strategy", "currency")}
        return {
            "/".join([*(row[key] for key in keys[table]), name]): value
            for table in keys.keys() & self.tables
            for row in self.of_fleet(table).iter_rows(named=True)
            for name, value in row.items()
            if isinstance(value, int | float)
        }


def money_tables(totals: Sequence[pl.DataFrame], days: Sequence[pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """The tables of costs and indicators, from the `site_totals` and `daily_costs` of each shard and strategy."""
    if all(part.is_empty() for part in days):
        return {}
    costs = pl.concat(days)
    results = summarise(pl.concat(totals), costs).sort("site_id", nulls_last=True, maintain_order=True)
    return {"results": results, "days": costs, "comparisons": compare_strategies(with_fleet(costs))}
