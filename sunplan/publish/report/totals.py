"""The published totals that the report shows: each day's energy from the report's day on."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import polars as pl

from sunplan.core.time_grid import DAY, issue_moment
from sunplan.publish.report.published import newest_totals
from sunplan.publish.report.tables import MISSING, TARGET_NAMES, Table, day_text, figure
from sunplan.schemas.base import TARGETS
from sunplan.schemas.fleet import Fleet
from sunplan.store.totals import read_fleet_calibration
from sunplan.store.warehouse import read_connection
from sunplan.workspace import Workspace


@dataclass(frozen=True)
class Totals:
    """The newest rows of `daily_forecasts` from the report's day on, by site id. The fleet's are under None."""

    day: date
    rows: dict[str | None, list[dict[str, Any]]]
    calibration: pl.DataFrame  # the fleet's, as of those rows

    @classmethod
    def read(cls, workspace: Workspace, fleet: Fleet, day: date) -> "Totals":
        """Read them from the published view. A single day is in the tiles, so then only the fleet's are kept."""
        further = max(site.horizon_days for site in fleet.sites) - 1
        rows = newest_totals(workspace, day, day + further * DAY).sort("day")
        rows = rows if further else rows.filter(pl.col("site_id").is_null())
        issued_at = rows.filter(day=day).select(pl.max("issued_at")).item() or issue_moment(fleet.sites[0], day)
        with read_connection(workspace) as db:
            calibration = read_fleet_calibration(db, issued_at + timedelta(microseconds=1))
        return cls(day, rows.rows_by_key("site_id", named=True), calibration)

    def fleet_bands(self) -> dict[str, dict[str, float]]:
        """By target, the fleet's band on the report's day, and how many sites it sums."""
        own = (row for row in self.rows.get(None, ()) if row["day"] == self.day)
        return {row["target"]: {name: row[name] for name in ("q10_kwh", "q90_kwh", "sites")} for row in own}

    def table(self, site_id: str | None) -> dict[str, Any] | None:
        """The table of a site's days, or the fleet's, ready for JSON; None unless there is more than one day."""
        rows = self.rows.get(site_id, [])
        cells = {(row["day"], row["target"]): _with_band(row) for row in rows}
        missing = {row["day"]: row["missing_sites"] for row in rows}
        if len(missing) < 2:
            return None
        targets = [target for target in TARGETS if any(row["target"] == target for row in rows)]
        notes = ["A day's energy falls within its brackets on eight days out of ten."]
        notes += [f"{day_text(day)} is without {count:,} of the sites." for day, count in missing.items() if count]
        lines = [(day_text(day), *(cells.get((day, target), MISSING) for target in targets)) for day in missing]
        return vars(Table(("Day", *(f"{TARGET_NAMES[target]}, kWh" for target in targets)), lines, notes=notes))


def _with_band(row: dict[str, Any]) -> str:
    mean, low, high = (figure(row[name], int(abs(row["q90_kwh"]) < 100)) for name in ("mean_kwh", "q10_kwh", "q90_kwh"))
    return f"{mean} ({low} to {high})"
