"""Rows as one Parquet file for each UTC day."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from itertools import accumulate
from pathlib import Path

import numpy as np
import polars as pl

from sunplan.core.atomic import atomic_write, atomic_writes

_WRITERS = 4  # more than the cores, since each waits for the disk
_MANY_DAYS, _FEW_ROWS = 200, 10_000  # a long history of few sites, in which files cost more than their rows
_BATCH_DAYS = 50
_DAY_MICROSECONDS = 86_400_000_000


def write_parquet(rows: pl.DataFrame, path: Path) -> None:
    """Write or replace one Parquet file, atomically."""
    with atomic_write(path) as draft, draft.open("wb") as file:
        rows.write_parquet(file, compression="snappy")


class RowsByDay:
    """Rows, indexed by the UTC day of one column.

    A day's rows are gathered only when it is written, which keeps the copies small.
    """

    def __init__(self, rows: pl.DataFrame, column: str) -> None:
        numbers = rows[column].dt.epoch("us").to_numpy() // _DAY_MICROSECONDS
        first = int(numbers.min()) if len(rows) else 0
        numbers -= first
        sizes = np.bincount(numbers)
        self._spans = {
            date(1970, 1, 1) + timedelta(days=first + number): (end - size, size)
            for number, (end, size) in enumerate(zip(sizes.cumsum().tolist(), sizes.tolist(), strict=True))
            if size
        }
        numbers = numbers.astype(np.min_scalar_type(len(sizes)))  # small integers sort in linear time
        self._order = pl.Series(np.argsort(numbers, kind="stable").astype(np.uint32))
        self.rows = rows.select(values.name for values in rows if values.count()).rechunk()

    @property
    def days(self) -> list[date]:
        """The days that have rows, in order."""
        return list(self._spans)

    def write(self, folder: Path, days: list[date], schema: pl.Schema, **constants: int) -> None:
        """Write a file in `folder` for each of `days`, even one without rows.

        A column of `schema` that the rows lack is filled with its value in `constants`, or with nulls.
        """
        longest = max((size for _, size in self._spans.values()), default=0)
        if len(days) >= _MANY_DAYS and longest <= _FEW_ROWS:
            self._write_small_files(folder, days, schema, constants)
            return
        columns = [
            self.rows[name] if name in self.rows else pl.repeat(constants.get(name), longest, dtype=dtype, eager=True)
            for name, dtype in schema.items()
        ]
        named = [(values.alias(name), name in self.rows) for name, values in zip(schema, columns, strict=True)]

        def write_day(day: date) -> None:
            start, size = self._spans.get(day, (0, 0))
            positions = self._order.slice(start, size)
            part = [values.gather(positions) if varies else values.slice(0, size) for values, varies in named]
            write_parquet(pl.DataFrame(part), folder / f"{day}.parquet")

        with ThreadPoolExecutor(_WRITERS) as writers:
            list(writers.map(write_day, days))

    def _write_small_files(self, folder: Path, days: list[date], schema: pl.Schema, constants: dict[str, int]) -> None:
        """Do what `write` does with PyArrow, which needs half of polars' time to begin and end a file."""
        from pyarrow import parquet

        columns = [
            name if name in self.rows else pl.lit(constants.get(name), schema[name]).alias(name) for name in schema
        ]
        repeating = [name for name, dtype in schema.items() if not dtype.is_float() and name != "time"]
        filtered_on = [name for name in ("site_id", "time", "issued_at") if name in schema]

        def write_batch(batch: list[date]) -> None:
            spans = [self._spans.get(day, (0, 0)) for day in batch]
            table = self.rows[pl.concat([self._order.slice(*span) for span in spans])].select(columns).to_arrow()
            for day, (_, size), end in zip(batch, spans, accumulate(size for _, size in spans), strict=True):
                with drafts[f"{day}.parquet"].open("wb") as file:
                    parquet.write_table(
                        table.slice(end - size, size),
                        file,
                        use_dictionary=repeating,
                        write_statistics=filtered_on,
                        store_schema=False,
                    )

        batches = [days[first : first + _BATCH_DAYS] for first in range(0, len(days), _BATCH_DAYS)]
        with atomic_writes(folder, [f"{day}.parquet" for day in days]) as drafts, ThreadPoolExecutor(2) as writers:
            list(writers.map(write_batch, batches))
