"""What the fleet's page shows: a row for each site, and sums over them."""

from dataclasses import dataclass, field
from datetime import date
from math import gcd
from typing import Any

import numpy as np
import polars as pl

from sunplan.core.arrays import Floats
from sunplan.core.time_grid import TimeGrid
from sunplan.forecast.fleet_totals import fleet_forecast, forecast_sums
from sunplan.publish.report.facts import SAVINGS, Facts
from sunplan.publish.report.sites import packed, time_grid_document
from sunplan.publish.report.windows import Matrices, Window
from sunplan.schemas.tables import DAILY_FORECASTS, empty

_COPIED = ("id", "name", "currency", "concerns", "due")
_DRAWN = ("mean_kw", "q10_kw", "q90_kw")


@dataclass
class _Sums:
    """The sites of one time zone, on a step that divides all of theirs."""

    time_grid: TimeGrid
    sites: int = 0
    actual: Matrices = field(default_factory=dict)  # by target
    parts: list[pl.DataFrame] = field(default_factory=list)  # each window's `forecast_sums`


class Overview:
    """Collects the data of the fleet's page while the sites' files are written."""

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._rows: list[dict[str, Any]] = []
        self._zones: dict[str, _Sums] = {}

    def add(self, window: Window, documents: list[dict[str, Any]], shard: int) -> None:
        """Add a window's sites.

        `documents` are their `site_documents`, and `shard` numbers the file that holds them.
        """
        self._add_series(window)
        for document in documents:
            self._add_row(document, shard)

    def _add_row(self, document: dict[str, Any], shard: int) -> None:
        row = {name: document[name] for name in _COPIED} | document["figures"] | {"shard": shard}
        if (savings := document["savings"]) and any(savings["complete"]):
            sums = {name: round(sum(savings[name]), 6) for name in SAVINGS}
            row["settled"] = sums | {"currency": savings["currency"][0], "days": sum(savings["complete"])}
            row["settled"]["estimated"] = "replayed" in savings["basis"]
        self._rows.append(row)

    def _add_series(self, window: Window) -> None:
        """Add the window to its time zone's sums.

        A sum is over the sites whose whole day is forecast, and is missing where one of them lacks a reading.
        """
        sums = self._sums_of(window.of_day, window.day)
        sums.sites += len(window.sites)
        in_chart, in_window = window.charted.span(window.of_day), window.time_grid.span(window.of_day)
        for target, band in window.bands.items():
            if (whole := ~np.isnan(band["mean_kw"][:, in_chart]).any(axis=1)).any():
                total = window.actual[target][whole, in_window].sum(axis=0)
                total = np.repeat(total, window.time_grid.step_minutes // sums.time_grid.step_minutes)
                total = np.pad(total, (0, len(sums.time_grid) - len(total)), constant_values=np.nan)
                sums.actual[target] = sums.actual.get(target, 0) + total
        whole_days = window.forecasts.filter(pl.len().over("site_id", "target") == len(window.of_day))
        sums.parts.append(forecast_sums(whole_days.cast({"site_id": pl.String}), empty(DAILY_FORECASTS)))

    def _series(self, sums: _Sums) -> Matrices:
        """A time zone's totals, made as the fleet's are. With only one zone, they are those of `fleet_forecasts`."""
        facts, actual, series = self._facts, sums.actual, dict[str, Floats]()
        steps = fleet_forecast(pl.concat(sums.parts), facts.totals.calibration, sums.sites, facts.now).steps
        none = np.zeros(len(sums.time_grid))
        net_kw = actual.get("load", none) + actual.get("net", none) - actual.get("pv", none)
        for (target,), rows in steps.partition_by("target", as_dict=True).items():
            if target != "net" or actual.keys() != {"load"}:  # without PV, it would repeat the load
                starts = np.searchsorted(rows["time"].dt.epoch("s"), sums.time_grid.seconds, "right") - 1
                series |= {f"{target}_{name}": rows[name].to_numpy()[starts] for name in _DRAWN}
                series[f"{target}_actual"] = net_kw if target == "net" else actual[target]
        return series

    def _sums_of(self, time_grid: TimeGrid, day: date) -> _Sums:
        if time_grid.timezone not in self._zones:
            sites = [site for site in self._facts.fleet.sites if site.timezone == time_grid.timezone]
            finest = sites[0].model_copy(update={"step_minutes": gcd(*(site.step_minutes for site in sites))})
            self._zones[time_grid.timezone] = _Sums(TimeGrid.of_days(finest, day))
        return self._zones[time_grid.timezone]

    def document(self) -> dict[str, Any]:
        """The rows and sums so far, ready for JSON."""
        zones = [
            {
                "time_grid": time_grid_document(sums.time_grid),
                "sites": sums.sites,
                "series": {
                    name: row for name, values in self._series(sums).items() if (row := packed(values[None])[0])
                },
            }
            for sums in sorted(self._zones.values(), key=lambda sums: -sums.sites)
        ]
        return {"sites": self._rows, "zones": zones}
