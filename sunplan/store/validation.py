"""Sorting a batch into rows that may be stored and rows for the quarantine."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import polars as pl
from pandera.errors import SchemaError, SchemaErrors

from sunplan.core.batch import REJECTED, Batch
from sunplan.core.frame_keys import has_repeats
from sunplan.core.resample import is_on_grid, resample, sites_by_grid
from sunplan.core.sites import largest_kwp
from sunplan.errors import InputError
from sunplan.schemas.columns import COLUMNS
from sunplan.schemas.fleet import Fleet
from sunplan.schemas.tables import UTC_TIME
from sunplan.store.kinds import KINDS

# A rule yields conditions that are true for bad rows, each with its reason.
Faults = Iterator[tuple[pl.Expr, str]]

# A stated kWp is often a third too low, but PV output never reaches this multiple of it.
_SPIKE_TIMES_KWP = 5
# If more than this share of readings is far above the kWp, they are no spikes: the unit or the kWp is wrong.
_SPIKE_SHARE = 0.2
_TIMES_RATED_POWER = 5  # a device that seems to take more is metered in another unit
_NIGHT_DRAW_PER_KWP = 0.1  # kW
# With more conflicting rows than this, and over a third of all, a file is taken to hold several series.
_CONFLICTS_OF_TWO_SERIES = 40


def validate(batch: Batch, fleet: Fleet) -> Batch:
    """The batch as it would be stored: checked, each key once, and meter rows on their site's step."""
    batch = replace(batch, rows=_typed(batch, fleet))
    rules: list[Callable[[Batch, Fleet], Faults]] = [_schema_faults, _unknown_sites]
    if batch.kind == "meter":
        rules += [_impossible_pv, _stray_times]
    if "device" in batch.rows:
        rules += [_device_faults]
    for rule in rules:
        for is_bad, reason in rule(batch, fleet):
            batch = _set_aside(batch, is_bad, reason)
    batch = _each_key_once(batch)
    rows = batch.rows.drop("line")
    return replace(batch, rows=_on_site_steps(rows, fleet) if batch.kind == "meter" else rows)


def _typed(batch: Batch, fleet: Fleet) -> pl.DataFrame:
    """Columns in the schema's types with defaults filled in, without the rows that hold no value."""
    kind, rows = KINDS[batch.kind], batch.rows
    types = {"line": pl.UInt32} | {name: column.dtype.type for name, column in kind.schema.columns.items()}
    may_be_absent = ("line", "step_minutes", "issued_at", "published_at", "currency")
    rows = rows.with_columns(pl.lit(None).alias(name) for name in may_be_absent if name in types and name not in rows)
    rows = rows.cast({name: dtype for name, dtype in types.items() if name in rows})
    values = [name for name in kind.values if name in rows and COLUMNS[name].kind == "number"]
    if not values:
        raise InputError(f"{batch.source}: has none of the columns {', '.join(kind.values)}.")
    rows = rows.with_columns(pl.col(name).fill_nan(None) for name in values if rows[name].is_nan().any())
    if all(rows[name].has_nulls() for name in values):
        rows = rows.filter(pl.any_horizontal(pl.col(values).is_not_null()))
    if batch.kind in ("meter", "devices") and rows["step_minutes"].has_nulls():
        steps = {site.id: site.step_minutes for site in fleet.sites}
        rows = rows.with_columns(pl.col("step_minutes").fill_null(_of_site(steps, pl.Int32).fill_null(60)))
    if batch.kind == "prices":
        rows = rows.with_columns(pl.col("published_at").fill_null(_auction_time()), pl.col("currency").fill_null("EUR"))
    return rows


def _auction_time() -> pl.Expr:
    """13:00 Central European time on the day before delivery."""
    delivery_day = pl.col("time").dt.convert_time_zone("Europe/Brussels").dt.replace_time_zone(None).dt.truncate("1d")
    return (delivery_day - pl.duration(hours=11)).dt.replace_time_zone("Europe/Brussels").cast(UTC_TIME)


def _of_site(values: Mapping[str, float], dtype: type[pl.DataType] = pl.Float64) -> pl.Expr:
    """An expression for the value of each row's site; null for a site that has none."""
    if not values:
        return pl.lit(None, dtype)
    return pl.col("site_id").replace_strict(values, default=None, return_dtype=dtype)


def _schema_faults(batch: Batch, fleet: Fleet) -> Faults:
    try:
        KINDS[batch.kind].schema.validate(batch.rows.drop("line"), lazy=True)
    except SchemaErrors as failure:
        for error in failure.schema_errors:
            yield _fault_of(error, batch.source)


def _fault_of(error: SchemaError, source: str) -> tuple[pl.Expr, str]:
    name, check = error.schema.name, getattr(error.check, "name", error.check)
    if check == "not_nullable":
        return pl.col(name).is_null(), f"{name} is empty"
    if check == "greater_than_or_equal_to":
        return pl.col(name) < COLUMNS[name].low, f"{name} is below {COLUMNS[name].low:g}"
    if check == "less_than_or_equal_to":
        return pl.col(name) > COLUMNS[name].high, f"{name} is above {COLUMNS[name].high:g}"
    raise InputError(f"{source}: {error}")


def _unknown_sites(batch: Batch, fleet: Fleet) -> Faults:
    if "site_id" in batch.rows:
        yield ~pl.col("site_id").is_in([site.id for site in fleet.sites]), "the site is not in fleet.yaml"


def _device_faults(batch: Batch, fleet: Fleet) -> Faults:
    keys, noun = (["cars"], "car") if batch.kind == "charging" else ([], "device")
    configs = [(site.id, config) for site in fleet.sites for config in site.configs]
    devices = [(site_id, *device) for site_id, config in configs for device in config.devices_under(*keys)]
    rated = [(f"{site_id}\n{name}", float(getattr(own, "power_kw", "inf"))) for site_id, _, name, own in devices]
    device, most_kw = pl.concat_str("site_id", "device", separator="\n"), dict(sorted(rated))
    yield ~device.is_in(list(most_kw)), f"the site has no {noun} of that name in fleet.yaml"
    if "power_kw" in batch.rows and most_kw:
        limit_kw = _TIMES_RATED_POWER * device.replace_strict(most_kw, default=None, return_dtype=pl.Float64)
        yield pl.col("power_kw") > limit_kw, f"power_kw is over {_TIMES_RATED_POWER} times the device's in fleet.yaml"
    if batch.kind == "charging":
        yield pl.col("departure") <= pl.col("arrival"), "departure is not after arrival"
    if "plugged" in batch.rows:
        yield ~pl.col("plugged").is_in([0.0, 1.0]), "plugged is neither 0 nor 1"


def _impossible_pv(batch: Batch, fleet: Fleet) -> Faults:
    sizes = {site.id: size for site in fleet.sites if (size := largest_kwp(site))}
    if "pv_kw" not in batch.rows or not sizes:
        return
    pv, kwp = pl.col("pv_kw"), _of_site(sizes)
    lowest, highest = batch.rows.select(low=pv.min().fill_null(0), high=pv.max().fill_null(0)).row(0)
    if lowest < 0:
        yield pv < -_NIGHT_DRAW_PER_KWP * kwp, "pv_kw is further below zero than an inverter draws"
    if highest > _SPIKE_TIMES_KWP * min(sizes.values()):
        spike = pv > _SPIKE_TIMES_KWP * kwp
        isolated = ((pv > 2 * kwp).sum() <= pl.max_horizontal(_SPIKE_SHARE * (pv > 0).sum(), 1)).over("site_id")
        yield spike & isolated, f"pv_kw is over {_SPIKE_TIMES_KWP} times the site's kWp"


def _stray_times(batch: Batch, fleet: Fleet) -> Faults:
    """Rows off the site's time grid, where most are on it. If most are off it, they are resampled instead."""
    on_grid = _on_grid(batch.rows, fleet)
    if not batch.rows.select(on_grid.all()).item():
        usual = (on_grid.mean() >= 0.5).over("site_id", "step_minutes")
        yield ~on_grid & usual, "time is not the start of one of the site's steps"


def _grids(rows: pl.DataFrame, fleet: Fleet) -> dict[tuple[int, int], list[str]]:
    """The ids of the sites in `rows`, by step and grid offset in minutes."""
    grids = sites_by_grid(fleet.sites)
    if len(grids) == 1:
        return grids
    present = set(rows["site_id"].unique())
    return sites_by_grid(site for site in fleet.sites if site.id in present)


def _on_grid(rows: pl.DataFrame, fleet: Fleet) -> pl.Expr:
    grids = _grids(rows, fleet)
    if len(grids) <= 1:
        return is_on_grid(*next(iter(grids), (60, 0)))
    return pl.any_horizontal(is_on_grid(*grid) & pl.col("site_id").is_in(ids) for grid, ids in grids.items())


def _on_site_steps(rows: pl.DataFrame, fleet: Fleet) -> pl.DataFrame:
    """The rows, with those on another step resampled to their site's."""
    on_grid = rows.select(_on_grid(rows, fleet)).to_series()
    if on_grid.all():
        return rows
    others = rows.filter(~on_grid)
    moved = [
        resample(others.filter(pl.col("site_id").is_in(ids)), ["site_id"], *grid).select(rows.columns)
        for grid, ids in _grids(others, fleet).items()
    ]
    return pl.concat([rows.filter(on_grid), *moved]).unique(["site_id", "time"], keep="first", maintain_order=True)


def _each_key_once(batch: Batch) -> Batch:
    """Merge rows with the same key where they agree, and quarantine them where they differ."""
    keys = list(KINDS[batch.kind].keys)
    if not has_repeats(batch.rows, keys):
        return batch
    values = [name for name in batch.rows.columns if name not in (*keys, "line")]
    differ = pl.any_horizontal((pl.col(name).min() != pl.col(name).max()).over(keys) for name in values)
    given = len(batch.rows)
    batch = _set_aside(batch, differ, "the same interval is given again with another value")
    if given - len(batch.rows) > max(given / 3, _CONFLICTS_OF_TWO_SERIES):
        raise InputError(
            f"{batch.source}: gives many intervals again with other values, so it seems to hold several series. "
            "Split it, or name the column that tells them apart: --column NAME=label, NAME=meter or NAME=site_id."
        )
    merged = batch.rows.group_by(keys, maintain_order=True).agg(pl.col("line").min(), pl.col(values).max())
    return replace(batch, rows=merged)


def _set_aside(batch: Batch, is_bad: pl.Expr, reason: str) -> Batch:
    """The batch with the rows for which `is_bad` holds moved to its rejected rows."""
    bad = batch.rows.lazy().select(is_bad.fill_null(False)).collect(engine="streaming").to_series()
    if not bad.any():
        return batch
    rejected = batch.rows.filter(bad).select(
        "line",
        site_id=pl.col("site_id") if "site_id" in batch.rows else None,
        reason=pl.lit(reason),
        content=pl.struct(pl.exclude("line")).struct.json_encode(),
    )
    return replace(batch, rows=batch.rows.filter(~bad), rejected=pl.concat([batch.rejected, rejected.cast(REJECTED)]))
