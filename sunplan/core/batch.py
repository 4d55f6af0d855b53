"""Rows on their way from a file or a service into the warehouse."""

from dataclasses import dataclass, field
from typing import Literal

import polars as pl

Kind = Literal["meter", "weather", "prices", "daily_totals", "typical_weather", "devices", "charging"]

# Spelled out here, so that reading a file does not wait for pandera to load.
UTC_TIME = pl.Datetime("us", "UTC")
REJECTED = pl.Schema({"line": pl.Int64, "site_id": pl.String, "reason": pl.String, "content": pl.String})


@dataclass(frozen=True)
class Batch:
    """Input rows of one kind from one source, with the rows that were rejected while reading them.

    `rows` has the columns of the kind's schema in `schemas.tables`, and optionally `line`. Each row states its own
    `step_minutes`. A value that is null is missing, and supersedes nothing.
    """

    kind: Kind
    source: str  # a file's name, or a service's
    rows: pl.DataFrame
    rejected: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=REJECTED))
