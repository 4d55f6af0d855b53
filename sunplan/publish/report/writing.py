"""Writing the report's files. The page loads a site's data as a script, since browsers fetch nothing from disk."""

import json
import logging
from datetime import UTC, date, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from sunplan.core.atomic import atomic_write
from sunplan.publish.report.facts import SAVINGS_DAYS, Facts, read_facts
from sunplan.publish.report.overview import Overview
from sunplan.publish.report.provenance import champions, credits_due
from sunplan.publish.report.published import newest_day
from sunplan.publish.report.sites import site_documents, time_grid_document
from sunplan.publish.report.tables import day_text
from sunplan.publish.report.windows import windows
from sunplan.schemas.cars import BASES
from sunplan.schemas.schedules import CAP_REASONS, MODES
from sunplan.store.due import last_day_due
from sunplan.store.job_state import job_lock
from sunplan.workspace import Workspace

log = logging.getLogger("sunplan.report")

_PROGRESS_SITES = 1000
_OWN_FILES = files("sunplan.publish.report")


def write_report(workspace: Workspace, day: date | None = None, now: datetime | None = None) -> Path:
    """Report on `day`, by default the last that is forecast, from what is published. Returns the page to open."""
    fleet, folder, now = workspace.fleet(), workspace.report_page.parent, now or datetime.now(UTC)
    with job_lock(workspace, "report"):
        day = day or newest_day(workspace, fleet) or last_day_due(fleet.sites[0], now)
        facts = read_facts(workspace, day, now)
        _copy_assets(folder / "assets")
        overview, shards = _write_sites(workspace, facts, folder / "sites")
        _write(workspace.report_page, _page(workspace, facts, overview))
        for left_over in set((folder / "sites").iterdir()) - set(shards):
            left_over.unlink()
    return workspace.report_page


def _write_sites(workspace: Workspace, facts: Facts, folder: Path) -> tuple[Overview, list[Path]]:
    overview, done, total = Overview(facts), 0, len(facts.fleet.sites)
    shards: list[Path] = []
    for window in windows(workspace, facts.fleet.sites, facts.day):
        documents = list(site_documents(window, facts))
        overview.add(window, documents, len(shards))
        shard = {"day": str(facts.day), "time_grid": time_grid_document(window.charted), "sites": documents}
        shards.append(folder / f"{len(shards)}.js")
        _write(shards[-1], f"document.currentScript.shard = {json.dumps(shard, separators=(',', ':'))};\n")
        if (done := done + len(documents)) % _PROGRESS_SITES == 0 and done < total:
            log.info("Report: %d of %d sites done", done, total)
    return overview, shards


def _page(workspace: Workspace, facts: Facts, overview: Overview) -> str:
    data: dict[str, Any] = overview.document() | {
        "day": str(facts.day),
        "written_at": int(facts.now.timestamp()),
        "is_over": facts.is_over,
        "modes": MODES,
        "cap_reasons": CAP_REASONS,
        "bases": BASES,
        "savings_days": SAVINGS_DAYS,
        "bands": facts.totals.fleet_bands(),
        "days_ahead": facts.totals.table(None),
        "backtest": [vars(table) for table in facts.backtest.tables(None)],
        "sizing": [vars(table) for table in facts.sizings.tables(None)],
        "champions": vars(champions(workspace)),
    }
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string((_OWN_FILES / "index.html.j2").read_text("utf-8")).render(
        data=data,
        title=workspace.root.name,
        simulated=facts.fleet.simulated,
        written_at=f"{day_text(facts.now)}, {facts.now:%H:%M} UTC",
        credits=credits_due(workspace, facts.fleet),
    )


def _copy_assets(folder: Path) -> None:
    for source in (*(_OWN_FILES / "assets").iterdir(), files("plotly") / "package_data" / "plotly.min.js"):
        content, copy = source.read_bytes(), folder / source.name
        if not copy.exists() or copy.read_bytes() != content:
            with atomic_write(copy) as draft:
                draft.write_bytes(content)


def _write(path: Path, text: str) -> None:
    with atomic_write(path) as draft:
        draft.write_text(text, "utf-8", "replace")
