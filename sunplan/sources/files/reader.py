"""The reader's entry points, which settle a file's layout and options and then run the pipeline."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from sunplan.core.batch import Batch, Kind
from sunplan.errors import InputError
from sunplan.schemas.file_format import FileFormat
from sunplan.schemas.fleet import Fleet, Site
from sunplan.sources.files.columns.layout import Layout, find_layout
from sunplan.sources.files.columns.names import normalise_name, spellings
from sunplan.sources.files.columns.site_assignment import implied_site
from sunplan.sources.files.context import ParseContext
from sunplan.sources.files.formats.detection import open_sheets
from sunplan.sources.files.limits import MAX_FILE_BYTES
from sunplan.sources.files.parse_report import Options, ParseReport, Unreadable, quoted
from sunplan.sources.files.pipeline import read_table
from sunplan.sources.files.plausibility import warn_if_implausible
from sunplan.sources.files.profiles.base import FileKind
from sunplan.sources.files.timestamps.typical_year import Location, find_location, timezone_of
from sunplan.sources.text import check_size

_NO_OPTIONS = FileFormat()
_BYTES_FOR_TRYING_ADVICE = 2**23
_ROUNDS_OF_ADVICE = 6


@dataclass(frozen=True)
class FileContents:
    """A parsed file: its rows, and how they were interpreted."""

    batch: Batch
    layout: str  # the profile's name
    facts: Mapping[str, list[str]]  # how the file was interpreted, by heading
    find_warnings: Callable[[], tuple[str, ...]]

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The warnings, computed on first use so that a large file's checks can overlap with other work."""
        return self.find_warnings()


@dataclass(frozen=True, kw_only=True)
class TypicalYear(Location):
    """The hours of a typical meteorological year, and the location that it is for."""

    rows: pl.DataFrame  # time, step_minutes and weather columns, in order


def read_file(
    path: Path,
    kind: FileKind,
    fleet: Fleet,
    site_id: str | None = None,
    options: FileFormat = _NO_OPTIONS,
    *,
    zone: str | None = None,
    day: date | None = None,
    once_loaded: Callable[[], object] = lambda: None,
) -> FileContents:
    """Parse a meter, weather or price file into rows for `store_batch`, or raise `InputError` with advice.

    `options` overrule the site's saved `meter_format`. `site_id`, `zone` and `day` supply what the file leaves out.
    `once_loaded` is called when the cells are in memory; from then on, parsing uses only one core.
    """
    sites = {site.id: site for site in fleet.sites}
    if site_id is not None and site_id not in sites:
        raise InputError(f"There is no site {quoted([site_id])} in fleet.yaml. Its sites: {quoted(list(sites))}.")
    site = sites.get(site_id or implied_site(path.name, list(sites)) or "")
    saved = site.meter_format if site and kind == "meter" else None

    def attempt(given: Options, loaded: Callable[[], object] = lambda: None) -> tuple[ParseContext, Kind, pl.DataFrame]:
        more = FileFormat(**{key: value for key, value in given.items() if key != "zone"})
        context = _new_context(path, kind, options.overlaid(more), saved)
        requested_id = given.get("zone", zone) if kind == "prices" else site_id
        context = replace(context, sites=sites, requested_id=requested_id, day=day)
        return context, *read_table(context, loaded)

    with errors_naming(path):
        try:
            context, batch_kind, rows = attempt({}, once_loaded)
        except Unreadable as refusal:
            raise _completed(refusal, attempt) if path.stat().st_size <= _BYTES_FOR_TRYING_ADVICE else refusal from None
    batch = Batch(batch_kind, path.name, rows, context.report.rejected)
    return FileContents(batch, context.profile.name, context.report.facts, partial(_warnings, path, context, batch))


def _completed(refusal: Unreadable, attempt: Callable[[Options], object]) -> Unreadable:
    """The refusal with all that following its advice would lead to, so that one more command is enough."""
    found = [refusal]
    given: Options = {}
    while found[-1].advice and len(found) <= _ROUNDS_OF_ADVICE:
        advice = found[-1].advice[0]
        given |= advice | {"columns": given.get("columns", {}) | advice.get("columns", {})}
        try:
            attempt(given)
            break
        except Unreadable as further:
            found.append(further)
    return Unreadable("\n  Also: ".join(dict.fromkeys(map(str, found))), refusal.line)


def _warnings(path: Path, context: ParseContext, batch: Batch) -> tuple[str, ...]:
    with errors_naming(path):
        warn_if_implausible(context, batch)
    return tuple(context.report.warnings)


def read_typical_year(path: Path) -> TypicalYear:
    """Parse an EPW, TMY3 or PVGIS typical year, without a fleet."""
    with errors_naming(path):
        context = _new_context(path, "weather", _NO_OPTIONS, None)
        if not context.profile.typical_year:
            raise Unreadable("is not a typical year. Use an EPW or TMY3 file, or the typical year of PVGIS as CSV.")
        location = find_location(context.layout)
        site = Site(id="typical", latitude=location.latitude, longitude=location.longitude, timezone="UTC")
        _, rows = read_table(replace(context, sites={site.id: site}))
    return TypicalYear(**asdict(location), rows=rows.drop("site_id", "line").sort("time"))


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Turn a failure to parse into an `InputError` that names the file and the line."""
    try:
        yield
    except Unreadable as error:
        raise InputError(f"{path.name}{f', line {error.line}' if error.line else ''}: {error}") from None
    except pl.exceptions.PolarsError as error:  # an odd file must not stop the ones after it
        raise InputError(f"{path.name}: cannot be read as a table ({str(error).splitlines()[0][:200]}).") from error


def _new_context(path: Path, kind: FileKind, given: FileFormat, saved: FileFormat | None) -> ParseContext:
    """Find the file's layout, and merge the given options with the saved ones if those are meant for it."""
    check_size(path, MAX_FILE_BYTES)
    report = ParseReport()
    both = saved.overlaid(given) if saved else given
    # Whether the saved layout and sheet are meant for this file shows only once it is open.
    for_opening = both.model_copy(update={"layout": given.layout, "sheet": given.sheet})
    layout = _first_table(path, kind, for_opening, saved, report)
    applies = saved is not None and _is_for(saved, layout)
    options = both if applies else given
    if layout.profile.typical_year and not options.timezone:
        options = options.model_copy(update={"timezone": timezone_of(layout, find_location(layout))})
    report.add_fact("Layout", layout.profile.title + (", with the site's meter_format" if applies else ""))
    report.add_fact("File", layout.sheet.description)
    if layout.profile.caveat and not options.timezone:
        report.warn(layout.profile.caveat)
    return ParseContext(path.name, layout, options, {}, report, options_are_saved=applies and not given.columns)


def _first_table(
    path: Path, kind: FileKind, options: FileFormat, saved: FileFormat | None, report: ParseReport
) -> Layout:
    """The layout of the sheet to read: the first that matches a vendor's profile, else the first with a table."""
    sheets = open_sheets(path, options, report)
    sheets = [sheet for sheet in sheets if saved and saved.sheet and sheet.name == saved.sheet] or sheets
    layouts, refusals = [], []
    for sheet in sheets:
        try:
            layouts.append(find_layout(sheet, kind, options))
        except Unreadable as refusal:
            refusals.append(refusal)
    if not layouts:
        raise refusals[0] if refusals else Unreadable("is empty.")
    first, *others = sorted(layouts, key=lambda layout: not layout.profile.signature)
    if others:
        names = quoted([layout.sheet.name or "" for layout in others])
        report.warn(f"Only one sheet was read. For {names}, run it again with --sheet.")
    if saved and saved.layout == "table" and not options.layout and _names_its_columns(saved, first):
        return find_layout(first.sheet, kind, options.model_copy(update={"layout": "table"}))
    return first


def _is_for(saved: FileFormat, layout: Layout) -> bool:
    """Whether a saved format is meant for this file. A site may have files from several sources."""
    name = layout.profile.name
    if saved.layout not in (None, name) or (saved.layout is None and name == "sunplan"):
        return False
    return not saved.columns or name not in ("table", "sunplan") or _names_its_columns(saved, layout)


def _names_its_columns(saved: FileFormat, layout: Layout) -> bool:
    """Whether the saved format names any column or label that the file has."""
    texts = {text for row in layout.sheet.head for text in row} | {*layout.names, "values"}
    known = spellings(text for text in texts if not text[:1].isdigit())
    by_number = layout.profile.name == "table" and all(name.startswith("#") for name in saved.columns)
    return bool(saved.columns) and (by_number or any(normalise_name(name) in known for name in saved.columns))
