"""What a training of the self-consumption model is given, and what it found."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from sunplan.sizing.estimator import SelfConsumptionModel

Scores = dict[str, float]


@dataclass(frozen=True)
class TrainingSet:
    """The samples of one building, or of many."""

    measured: pl.DataFrame
    typical: pl.DataFrame | None = None  # the same loads under a typical year
    years: pl.DataFrame | None = None  # see `year_to_year`

    @classmethod
    def of(cls, parts: Sequence["TrainingSet"]) -> "TrainingSet":
        """Training on typical years can be compared only if every building has one."""
        typical = [part.typical for part in parts if part.typical is not None]
        years = [part.years for part in parts if part.years is not None]
        return cls(
            pl.concat(part.measured for part in parts),
            pl.concat(typical) if len(typical) == len(parts) else None,
            pl.concat(years) if years else None,
        )

    def year_to_year_scores(self) -> Scores:
        """The median building's relative standard deviation and range of self-consumption, and the largest range."""
        if self.years is None:
            return {}
        share = pl.col("self_consumption")
        each = self.years.group_by("building").agg(rsd=share.std() / share.mean(), range=share.max() - share.min())
        return each.select(
            year_to_year_rsd=pl.median("rsd"), year_to_year_range=pl.median("range"), year_to_year_most=pl.max("range")
        ).row(0, named=True)


@dataclass(frozen=True)
class Outcome:
    scores: dict[str, Scores]  # by regression
    model: SelfConsumptionModel
    model_scores: Scores  # of the registered table, on all solar fractions
    registered_as: str
    skipped: tuple[str, ...]

    def table(self) -> pl.DataFrame:
        rows = [{"model": name} | scores for name, scores in self.scores.items()]
        return pl.DataFrame(rows).sort("mae")
