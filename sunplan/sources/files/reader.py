"""Reading a file into a batch."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from schemas.columns import COLUMNS, METER_VALUES, WEATHER_VALUES
from schemas.fleet import Fleet
from sunplan.errors import InputError
from sunplan.sources.batch import REJECTED, Batch
from sunplan.sources.files.steps import infer_steps

FileKind = Literal["meter", "weather", "prices"]
_KNOWN = {
    "meter": ("site_id", "time", *METER_VALUES),
    "weather": ("site_id", "issued_at", "time", *WEATHER_VALUES),
    "prices": ("zone", "time", "price_per_mwh", "published_at", "currency"),
}


@dataclass(frozen=True)
class FileContents:
    batch: Batch
    warnings: tuple[str, ...] = ()


def read_file(path: Path, kind: FileKind, fleet: Fleet, site_id: str | None = None) -> FileContents:
    """The file's rows, ready for `store_batch`."""
    try:
        cells = pl.read_parquet(path) if path.suffix == ".parquet" else pl.read_csv(path, infer_schema=False)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path.name}: {error}") from None
    key = "zone" if kind == "prices" else "site_id"
    if site_id and key not in cells.columns:
        cells = cells.with_columns(pl.lit(site_id).alias(key))
    if missing := {key, "time"} - set(cells.columns):
        raise InputError(f"{path.name}: has no column {', '.join(sorted(missing))}.")
    cells = cells.select(name for name in _KNOWN[kind] if name in cells.columns)
    rows = cells.select(_parsed(name, dtype) for name, dtype in cells.schema.items())
    reason = pl.coalesce(
        *(
            pl.when(rows[name].is_null() & (cells[name].is_not_null() | (name in (key, "time")))).then(
                pl.lit(f"{name} cannot be read")
            )
            for name in cells.columns
        )
    )
    rows = rows.with_columns(reason=reason, line=pl.int_range(2, pl.len() + 2))
    bad = rows["reason"].is_not_null()
    content = cells.filter(bad).select(pl.concat_str(pl.all().cast(pl.String).fill_null(""), separator=","))
    rejected = rows.filter(bad).select("line", site_id=key, reason="reason", content=content.to_series())
    rows = rows.filter(~bad).drop("reason")
    if rows.is_empty():
        raise InputError(f"{path.name}: has no rows that can be read.")
    series = rows[key].cast(pl.Categorical).to_physical().to_numpy()
    steps = pl.Series(infer_steps(series, rows["time"].to_physical().to_numpy()))
    usual = {} if kind == "prices" else {site.id: site.step_minutes for site in fleet.sites}
    assumed = pl.col(key).replace_strict(usual, default=60, return_dtype=pl.Int32) if usual else pl.lit(60, pl.Int32)
    rows = rows.with_columns(step_minutes=pl.when(steps > 0).then(steps).otherwise(assumed))
    return FileContents(Batch(kind, path.name, rows, rejected.cast(REJECTED)))


def _parsed(name: str, dtype: pl.DataType) -> pl.Expr:
    column = pl.col(name)
    if COLUMNS[name].kind == "time" and dtype == pl.String:
        return column.str.to_datetime("%Y-%m-%dT%H:%M:%S%#z", time_unit="us", time_zone="UTC", strict=False)
    if COLUMNS[name].kind == "time":
        return column.cast(pl.Datetime("us", "UTC"))
    return column.cast(pl.Float64 if COLUMNS[name].kind == "number" else pl.String, strict=False)
