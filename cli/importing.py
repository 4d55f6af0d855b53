"""The commands that load files, list the imports, and take one back."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cli.common import WorkspaceOption, progress, results, validate_options
from sunplan.errors import InputError
from sunplan.workspace import Workspace

if TYPE_CHECKING:
    from sunplan.operate.ingest import IngestResult
    from sunplan.schemas.file_format import FileFormat

app = typer.Typer()


class Kind(StrEnum):
    """What a file holds."""

    meter = "meter"
    weather = "weather"
    prices = "prices"
    charging = "charging"
    devices = "devices"


def _format_option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="What the file does not say", **more)


@app.command(epilog='Example: sunplan ingest meter export.csv --site home --column "Produktion=pv" --unit kW --dry-run')
def ingest(
    kind: Annotated[Kind, typer.Argument(help="What the files hold.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV, TSV, xlsx or Parquet, as exported.")],
    site: Annotated[str | None, typer.Option(metavar="ID", help="The site, if the file does not name it.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what is understood, and store nothing.")] = False,
    save_format: Annotated[
        bool, typer.Option("--save-format", help="Keep these options in fleet.yaml, for the site's later meter files.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Load a file whose values seem impossible.")] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Refuse a file if 5 % of its rows are set aside.")] = False,
    column: Annotated[
        list[str] | None,
        _format_option("NAME=MEANING", 'What a column or sensor is, as in "Yield=pv" or "Grid=import,kWh,counter".'),
    ] = None,
    unit: Annotated[
        str | None, _format_option("UNIT", "For values without one: W, kW, MW, Wh, kWh...", "--unit")
    ] = None,
    timezone: Annotated[str | None, _format_option("ZONE", "The clock: Europe/Berlin, UTC, UTC+1...")] = None,
    stamp: Annotated[str | None, _format_option("start|end", "Which end of its interval a time marks.")] = None,
    date_order: Annotated[str | None, _format_option("dmy|mdy|ymd", "How to read 01/02/2025.")] = None,
    decimal: Annotated[str | None, _format_option("point|comma", "The decimal mark.")] = None,
    step_minutes: Annotated[int | None, _format_option("N", "The length of each row's interval.")] = None,
    encoding: Annotated[str | None, _format_option("NAME", "The code page, such as cp1250.")] = None,
    sheet: Annotated[str | None, _format_option("NAME", "The sheet of a workbook.")] = None,
    meter: Annotated[str | None, _format_option("ID", "One of several meters in the file.")] = None,
    layout: Annotated[str | None, _format_option("NAME", "Insist on a layout, or on none: table.")] = None,
    zone: Annotated[str | None, _format_option("CODE", "The bidding zone of prices, such as DE-LU.")] = None,
    day: Annotated[
        datetime | None, _format_option("DATE", "The first day, for clock times without a date.", formats=["%Y-%m-%d"])
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Load meter, weather or price files as they were exported, and show what was understood.

    `charging` takes the past stays of cars, and `devices` the readings of cars and other flexible loads.
    """
    from sunplan.operate.ingest import IngestRequest, load_device_file, load_file

    found = Workspace.find(workspace)
    options = _file_format(
        column or [],
        unit=unit,
        timezone=timezone,
        stamp=stamp,
        date_order=date_order,
        decimal=decimal,
        step_minutes=step_minutes,
        encoding=encoding,
        sheet=sheet,
        meter=meter,
        layout=layout,
    )
    _check_choices(found, kind, site, zone, save_format)
    loaded = []
    for path in files:
        progress.print(f"Reading {path.name} ...")
        name: Any = kind.value
        if kind in (Kind.charging, Kind.devices):
            loaded.append(load_device_file(found, name, path, site, options, strict=strict, dry_run=dry_run))
        else:
            first_day = day.date() if day else None
            request = IngestRequest(name, path, site, options, zone=zone, day=first_day, force=force, strict=strict)
            loaded.append(load_file(found, request, dry_run))
        _print_understood(loaded[-1])
    if any(one.stored for one in loaded):
        _publish(found)
        if save_format:
            _save(found, site, options, next(one for one in loaded if one.stored))
    if any(one.refusal for one in loaded):
        raise typer.Exit(1)


@app.command(epilog="Example: sunplan imports")
def imports(workspace: WorkspaceOption = None) -> None:
    """List what was loaded, and when."""
    from sunplan.core.formats import as_table
    from sunplan.store.inputs import list_imports

    listed = list_imports(Workspace.find(workspace))
    newest = listed.tail(200)
    results.print(as_table(newest) if len(listed) else "Nothing has been loaded yet. See `sunplan ingest --help`.")
    if len(newest) < len(listed):
        results.print(f"These are the newest {len(newest)} of {len(listed):,}.")


@app.command(epilog="Example: sunplan undo 12")
def undo(
    import_id: Annotated[int, typer.Argument(metavar="IMPORT", min=1, max=2**31 - 1, help="From `sunplan imports`.")],
    workspace: WorkspaceOption = None,
) -> None:
    """Take an import back. The values that it superseded return."""
    from sunplan.store.inputs import undo_import

    found = Workspace.find(workspace)
    rows = undo_import(found, import_id)
    _publish(found)
    results.print(f"Undid import {import_id}: {rows:,} rows. If models have learned from them, run `sunplan train`.")


def print_loaded(loaded: Sequence["IngestResult"]) -> bool:
    """Print a line for each file, with its warnings. Returns False if any file was refused."""
    for one in loaded:
        if one.refusal:
            progress.print(f"Error: {one.refusal}")
            continue
        for line in one.understood.get("Attention", []):
            results.print(f"{one.name}: {line}")
        aside = one.understood["Set aside"] if one.stored and one.stored.set_aside else []
        results.print("; set aside ".join([f"{one.name}: {_outcome(one)}", *aside]))
        for warning in one.warnings:
            results.print(f"  Warning: {warning}")
    return not any(one.refusal for one in loaded)


def _print_understood(one: "IngestResult") -> None:
    if one.refusal:
        progress.print(f"Error: {one.refusal}")
        return
    results.print(one.name)
    for heading, lines in one.understood.items():
        separator = f"\n{'':13}" if heading in ("Columns", "Ranges", "Set aside", "Notes") else "; "
        results.print(f"  {heading:11}{separator.join(lines)}")
    for warning in one.warnings:
        results.print(f"  Warning: {warning}")
    undoing = f"; `sunplan undo {one.stored.import_id}` takes it back" if one.stored and one.stored.import_id else ""
    results.print(f"  {'Result':11}{_outcome(one)}{undoing}")


def _outcome(one: "IngestResult") -> str:
    if one.stored is None:
        return "dry run, nothing was stored"
    if one.stored.import_id is None:
        return f"{one.stored.rows:,} rows, all stored already"
    return f"{one.stored.rows:,} rows, {one.stored.changed:,} new or changed (import {one.stored.import_id})"


def _file_format(columns: list[str], **given: Any) -> "FileFormat":
    from sunplan.schemas.file_format import FileFormat

    pairs = [text.rpartition("=") for text in columns]
    if not all(name.strip() for name, _, _ in pairs):
        raise InputError('--column should be NAME=MEANING, as in --column "Produktion=pv".')
    meanings = {name.strip(): meaning for name, _, meaning in pairs}
    return validate_options(FileFormat, {"columns": meanings, **given}, {("columns",): "--column"})


def _check_choices(workspace: Workspace, kind: Kind, site: str | None, zone: str | None, save_format: bool) -> None:
    if kind is Kind.prices and site:
        raise InputError("Prices belong to a bidding zone, not to a site. Leave out --site, or pass --zone.")
    if kind is not Kind.prices and zone:
        raise InputError("--zone is the bidding zone of prices. For the file's time zone, pass --timezone.")
    if save_format and (kind is not Kind.meter or not (site or len(workspace.fleet().sites) == 1)):
        raise InputError("--save-format keeps the options for one site's meter files. Use it with meter and --site.")


def _save(workspace: Workspace, site_id: str | None, options: "FileFormat", loaded: "IngestResult") -> None:
    from sunplan.sources.saved_format import save_format

    site = next(site for site in workspace.fleet().sites if site_id in (None, site.id))
    if site.meter_format and site.meter_format.layout in (None, loaded.layout):
        options = site.meter_format.overlaid(options)
    save_format(workspace.fleet_file, site.id, options.model_copy(update={"layout": loaded.layout}))
    results.print(f"Saved as the meter_format of {site.id} in fleet.yaml.")


def _publish(workspace: Workspace) -> None:
    from sunplan.operate.progress import stage
    from sunplan.operate.settlement import settle_readings
    from sunplan.publish.parquet import publish_views

    progress.print("Publishing ...")
    settle_readings(workspace)
    with stage("Publishing the views"):
        publish_views(workspace)
