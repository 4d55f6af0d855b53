"""Files on flexible loads, whose columns have sunplan's names: the past stays of cars, and devices' readings."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from sunplan.core.batch import REJECTED, UTC_TIME, Batch
from sunplan.schemas.columns import DEVICE_STATES
from sunplan.schemas.file_format import FileFormat
from sunplan.schemas.fleet import Fleet
from sunplan.sources.files.columns.names import normalise_name
from sunplan.sources.files.formats.detection import open_sheets
from sunplan.sources.files.formats.sheet import Sheet, column_id, trimmed
from sunplan.sources.files.limits import MAX_FILE_BYTES
from sunplan.sources.files.parse_report import ParseReport, Unreadable, quoted
from sunplan.sources.files.reader import FileContents, errors_naming
from sunplan.sources.files.timestamps.datetimes import parse_datetimes, zone_offset_minutes
from sunplan.sources.files.values.numbers import find_decimal, missing_as_null, to_numbers
from sunplan.sources.text import check_size

DeviceFileKind = Literal["charging", "devices"]


@dataclass(frozen=True)
class _Columns:
    times: tuple[str, ...]
    numbers: tuple[str, ...]  # at least one of which is needed


_COLUMNS = {
    "charging": _Columns(("arrival", "departure"), ("energy_kwh",)),
    "devices": _Columns(("time",), ("power_kw", *DEVICE_STATES)),
}
_FLAGS = {"true": "1", "on": "1", "yes": "1", "false": "0", "off": "0", "no": "0"}


def read_device_file(
    path: Path, kind: DeviceFileKind, fleet: Fleet, site_id: str | None, options: FileFormat
) -> FileContents:
    """Parse a file into rows for `store_batch`, or raise `InputError` with advice.

    `site_id` and `device` may be left out where there is only one. A time without an offset is on the site's clock.
    """
    columns, report = _COLUMNS[kind], ParseReport()
    check_size(path, MAX_FILE_BYTES)
    with errors_naming(path):
        if options.columns or options.unit or options.stamp:
            raise Unreadable(
                "is read by its columns' names, so --column, --unit and --stamp do not apply. Rename them."
            )
        sheet, cells = _table(open_sheets(path, options, report), columns)
        cells = _with_owners(cells, kind, fleet, site_id)
        rows = cells.select("line", "site_id", "device").with_columns(
            *_times(cells, columns.times, fleet, options), *_numbers(cells, columns, sheet.delimiter, options)
        )
        faults = [
            pl.when(rows[name].is_null() & (is_needed | missing_as_null(cells[name]).is_not_null())).then(
                pl.lit(f"{name} cannot be read")
            )
            for name in rows.columns[3:]
            for is_needed in [name in columns.times or kind == "charging"]
        ]
        faults.append(pl.when(pl.col("_beyond")).then(pl.lit("the row has more cells than the header")))
        if sheet.is_truncated:
            faults.append(
                pl.when(pl.col("line") == pl.col("line").max()).then(pl.lit("the file breaks off in this row"))
            )
        reasons = cells.select(reason=pl.coalesce(faults)).to_series()
        content = pl.struct(pl.exclude("line", "_beyond")).struct.json_encode()
        rejected = cells.select("line", "site_id", reason=reasons, content=content).filter(reasons.is_not_null())
        rows = rows.filter(reasons.is_null())
        if kind == "devices" and "step_minutes" not in rows:
            rows = rows.with_columns(step_minutes=options.step_minutes or _usual_step(rows))
    facts = {"File": [sheet.description]}
    return FileContents(
        Batch(kind, path.name, rows, rejected.cast(REJECTED)), "sunplan", facts, lambda: tuple(report.warnings)
    )


def describe_rows(checked: Batch) -> dict[str, list[str]]:
    """Lines for the user on the rows that may be stored, by heading."""
    rows, time = checked.rows, _COLUMNS[checked.kind].times[0]
    sites, devices = rows["site_id"].n_unique(), rows.n_unique(["site_id", "device"])
    numbers = [name for name in _COLUMNS[checked.kind].numbers if name in rows and rows[name].count()]
    lines = {
        "Rows": [f"{len(rows):,}, of {devices} device{'s' * (devices > 1)} at {sites} site{'s' * (sites > 1)}"],
        "Period": ["{:%Y-%m-%d %H:%M} to {:%Y-%m-%d %H:%M} UTC".format(*rows[time].sort().gather([0, -1]))],
        "Ranges": ["{} {:g} to {:g}".format(name, *rows[name].drop_nulls().sort().gather([0, -1])) for name in numbers],
    }
    reasons = checked.rejected["reason"].value_counts(sort=True).rows()
    return lines | ({"Set aside": [f"{count:,}: {reason}" for reason, count in reasons]} if reasons else {})


def _table(sheets: list[Sheet], columns: _Columns) -> tuple[Sheet, pl.DataFrame]:
    """The first table that has the columns, without its empty rows and repeated headers."""
    known = {
        normalise_name(name): name for name in ("site_id", "device", "step_minutes", *columns.times, *columns.numbers)
    }
    for sheet in sheets:
        for index, header in enumerate(sheet.head):
            names = [known.get(normalise_name(text)) for text in header]
            if not (set(columns.times) <= set(names) and set(columns.numbers) & set(names)):
                continue
            if repeated := [name for name in names if name and names.count(name) > 1]:
                raise Unreadable(f"has the column {repeated[0]} twice.")
            cells = sheet.body(index + 1, len(header)).collect()
            cells = cells.with_columns(trimmed(pl.col(pl.String, pl.Categorical).cast(pl.String)))
            own = {name: pl.col(column_id(position)) for position, name in enumerate(names) if name}
            cells = cells.select("line", **own, _beyond=pl.col(column_id(len(header))).is_not_null())
            is_header = pl.col(columns.times[0]).cast(pl.String).eq_missing(header[names.index(columns.times[0])])
            cells = cells.filter(pl.any_horizontal(pl.col(*own).is_not_null()), ~is_header)
            if cells.is_empty():
                raise Unreadable("has no rows below its header.")
            return sheet, cells
    raise Unreadable(f"has no header with the columns {', '.join(columns.times)} and {' or '.join(columns.numbers)}.")


def _with_owners(cells: pl.DataFrame, kind: DeviceFileKind, fleet: Fleet, site_id: str | None) -> pl.DataFrame:
    """The cells with a `site_id` and a `device` as text, from the fleet where the file has none."""
    ids = [site.id for site in fleet.sites]
    if site_id is not None and site_id not in ids:
        raise Unreadable(f"there is no site {quoted([site_id])} in fleet.yaml. Its sites: {quoted(ids)}.")
    if "site_id" not in cells:
        if site_id is None and len(ids) > 1:
            raise Unreadable("has no column site_id. Add one, or pass --site.")
        cells = cells.with_columns(site_id=pl.lit(site_id or ids[0]))
    cells = cells.cast({"site_id": pl.String})
    if site_id is not None and (cells := cells.filter(site_id=site_id)).is_empty():
        raise Unreadable(f"has no rows of the site {quoted([site_id])}.")
    if "device" in cells:
        return cells.cast({"device": pl.String})
    only, keys = {}, ["cars"] * (kind == "charging")
    for site in fleet.select(cells["site_id"].unique()):
        names = {name for config in site.configs for _, name, _ in config.devices_under(*keys)}
        if len(names) != 1:
            raise Unreadable(f"has no column device, and site {quoted([site.id])} has {len(names)} to choose from.")
        only[site.id] = names.pop()
    return cells.with_columns(device=pl.col("site_id").replace(only))


def _times(cells: pl.DataFrame, names: tuple[str, ...], fleet: Fleet, options: FileFormat) -> list[pl.Series]:
    """The columns in UTC. They are parsed as one, since they share the order of day and month."""
    alike = (
        cells.select(names)
        if len({cells[name].dtype for name in names}) == 1
        else cells.select(pl.col(names).cast(pl.String))
    )
    parsed = parse_datetimes(pl.concat(alike.get_columns()), options.date_order)
    if not parsed.has_clock:
        raise Unreadable(f"has dates without a time of day in {' and '.join(names)}.")
    zones: Mapping[str, str] = {site.id: options.timezone or site.timezone for site in fleet.sites}
    zone_of_row = pl.concat([cells["site_id"]] * len(names)).replace_strict(zones, default="UTC")
    wall, moments = parsed.wall, pl.repeat(None, len(parsed.wall), dtype=UTC_TIME, eager=True)
    for zone in zone_of_row.unique():
        if (fixed := zone_offset_minutes(zone) if zone.startswith("UTC") else None) is None:
            local = wall.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").dt.convert_time_zone(
                "UTC"
            )
        else:
            local = pl.select(wall - pl.duration(minutes=fixed)).to_series().dt.replace_time_zone("UTC")
        moments = local.cast(UTC_TIME).zip_with(zone_of_row == zone, moments)
    stated = (wall - pl.duration(minutes=pl.lit(parsed.offset))).dt.replace_time_zone("UTC").cast(UTC_TIME)
    moments = pl.select(pl.coalesce(stated, moments)).to_series()
    return [moments.slice(position * len(cells), len(cells)).alias(name) for position, name in enumerate(names)]


def _numbers(cells: pl.DataFrame, columns: _Columns, delimiter: str | None, options: FileFormat) -> list[pl.Series]:
    given = [missing_as_null(cells[name]) for name in (*columns.numbers, "step_minutes") if name in cells]
    given = [_as_number_text(one) if one.dtype in (pl.String, pl.Boolean) else one for one in given]
    texts = pl.concat([pl.Series(dtype=pl.String), *(one.drop_nulls() for one in given if one.dtype == pl.String)])
    decimal = options.decimal or find_decimal(texts, delimiter, None, dotted_dates=False)
    return [to_numbers(one, decimal) for one in given]


def _as_number_text(cells: pl.Series) -> pl.Series:
    """The cells with 1 and 0 for the words of a plug state, and without a unit that repeats the column's own."""
    texts = cells.cast(pl.String).str.to_lowercase()
    return (
        texts.replace(_FLAGS)
        if cells.name == "plugged"
        else texts.str.replace(rf" ?°?{cells.name.rpartition('_')[2]}$", "")
    )


def _usual_step(rows: pl.DataFrame) -> pl.Expr:
    """The commonest distance between a device's powers, in minutes. It is null where it has fewer than two."""
    if "power_kw" not in rows:
        return pl.lit(None, pl.Int32)
    gaps = pl.col("time").filter(pl.col("power_kw").is_not_null()).unique().sort().diff().dt.total_minutes()
    return gaps.drop_nulls().mode().min().clip(1, 60).over("site_id", "device").cast(pl.Int32)
