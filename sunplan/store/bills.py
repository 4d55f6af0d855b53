"""Bills from the stored readings, and keeping the views `bill_items` and `monthly_bills` up to date.

They are renewed only from the month of each site's first changed reading or price.
"""

import logging
from collections.abc import Sequence
from datetime import date

import polars as pl

from sunplan.billing.calendar import billing_month, first_day
from sunplan.billing.deposit import has_deposit
from sunplan.billing.statement import ITEM_COLUMNS, MeteredBills
from sunplan.billing.tariff import first_day_needed
from sunplan.core.sites import shards
from sunplan.core.time_grid import DAY, TimeGrid, local_day
from sunplan.errors import FleetError
from sunplan.schemas.fleet import Site
from sunplan.store.connection import among, frame
from sunplan.store.history import load_history
from sunplan.store.warehouse import WAIT_SECONDS, read_connection, transaction
from sunplan.workspace import Workspace

log = logging.getLogger(__name__)

_MOST_STEPS = 4_000_000  # of all the sites that are loaded at once

# Each site whose bills may be out of date. Its `context` is a digest of what can change any of its months.
_OUTDATED = """
WITH present AS (
    SELECT site_id,
        (SELECT coalesce(max(import_id), 0) FROM imports WHERE kind IN ('meter', 'prices')) AS import_id,
        hash(timezone, step_minutes, (SELECT count(undone_at) FROM imports), sum(hash(valid_from, settings))) AS context
    FROM site_rows JOIN setup_rows USING (site_id) WHERE in_fleet GROUP BY site_id, timezone, step_minutes
)
SELECT present.*, coalesce(billed.import_id, -1) AS billed_id
FROM present LEFT JOIN billed_sites AS billed USING (site_id, context) WHERE present.import_id > billed_id"""

_READINGS = """SELECT outdated.*, min(time) AS first_read, max(time) AS last_read,
        min(time) FILTER (meter_rows.import_id > billed_id) AS changed
    FROM outdated LEFT JOIN meter_rows USING (site_id) GROUP BY ALL"""

_PRICES = """SELECT billed_id, zone, min(time) FROM price_rows
    JOIN (SELECT DISTINCT billed_id FROM outdated) ON import_id > billed_id GROUP BY ALL"""


def load_bills(workspace: Workspace, sites: Sequence[Site], first: date, last: date) -> MeteredBills:
    """The bills of one shard's sites from `first` to `last`, with the earlier readings that bear on them."""
    time_grid = TimeGrid.of_days(sites[0], _first_day_loaded(workspace, sites, first), last)
    return MeteredBills(load_history(workspace, sites, time_grid, with_weather=False))


def update_bills(workspace: Workspace, wait_seconds: float = WAIT_SECONDS) -> None:
    """Bill the months whose readings, prices or tariff have changed, and those after them."""
    sites = {site.id: site for site in workspace.fleet().sites}
    with read_connection(workspace, wait_seconds) as db:
        if (outdated := frame(db, _OUTDATED)).is_empty():
            return
        db.register("outdated", outdated)
        outdated = frame(db, _READINGS).filter(pl.col("site_id").is_in(list(sites)))
        prices_changed = {(billed_id, zone): time for billed_id, zone, time in frame(db, _PRICES).rows()}
    due: dict[str, tuple[date, date]] = {}
    for row in outdated.filter(pl.col("first_read").is_not_null()).iter_rows(named=True):
        site = sites[row["site_id"]]
        changes = [row["changed"], *(prices_changed.get((row["billed_id"], zone)) for zone in site.spot_zones)]
        since = min(filter(None, changes), default=None)
        if since and any(config.tariff for config in site.configs):
            first, last = (local_day(time, site.timezone) for time in (max(since, row["first_read"]), row["last_read"]))
            if (days := (_month_of(site, first)[0], _month_of(site, last)[1]))[0] <= days[1]:
                due[site.id] = days
    # Sites go together if they begin in the same month, so that a new site does not make the others load their past.
    for start in sorted({first.replace(day=1) for first, _ in due.values()}):
        group = [sites[site_id] for site_id, (first, _) in due.items() if first.replace(day=1) == start]
        days_loaded = (max(due[site.id][1] for site in group) - _first_day_loaded(workspace, group, start)).days + 1
        size = _MOST_STEPS * min(site.step_minutes for site in group) // (1440 * days_loaded)
        for shard in shards(group, max(size, 1)):
            _bill_shard(workspace, shard, due, outdated)
    _store(workspace, outdated.filter(~pl.col("site_id").is_in(list(due))), pl.DataFrame(schema=ITEM_COLUMNS), {})


def _first_day_loaded(workspace: Workspace, sites: Sequence[Site], first: date) -> date:
    """The earliest day whose readings bear on the bills from `first` on."""
    needed = first_day_needed(sites, first)
    if not (with_deposit := [site.id for site in sites if has_deposit(site)]):
        return needed
    with read_connection(workspace) as db:
        first_read = frame(db, f"SELECT min(time) FROM meter_rows WHERE {among('site_id', with_deposit)}").item()
    return min(needed, first_read.date() - DAY) if first_read else needed


def _month_of(site: Site, day: date) -> tuple[date, date]:
    """The first and the last day of the billing month that holds a day."""
    month = billing_month(day, tariff := site.on(day).tariff)
    return first_day(month, tariff), first_day(month + 1, tariff) - DAY


def _bill_shard(
    workspace: Workspace, sites: Sequence[Site], due: dict[str, tuple[date, date]], outdated: pl.DataFrame
) -> None:
    firsts, lasts = zip(*(due[site.id] for site in sites), strict=True)
    bills, items = load_bills(workspace, sites, min(firsts), max(lasts)), [pl.DataFrame(schema=ITEM_COLUMNS)]
    for row, site in enumerate(sites):
        try:
            items.append(bills.statement(row, *due[site.id]).items)
        except FleetError as error:
            log.warning("No bills: %s", error)
    read = pl.concat(items).filter(pl.col("import_kwh").is_not_null())
    since = {site.id: due[site.id][0] for site in sites}
    _store(workspace, outdated.filter(pl.col("site_id").is_in(list(since))), read, since)


def _store(workspace: Workspace, sites: pl.DataFrame, items: pl.DataFrame, since: dict[str, date]) -> None:
    """Replace the sites' bills from their day in `since` on, or all of them where the context has changed."""
    first = pl.col("site_id").replace_strict(since, default=None, return_dtype=pl.Date)
    with transaction(workspace) as db:
        db.register("renewed", sites.with_columns(since=first))
        db.register("items", items)
        db.execute(
            """DELETE FROM bill_rows USING renewed
            WHERE bill_rows.site_id = renewed.site_id AND (billed_id < 0 OR month >= since);
            INSERT INTO bill_rows BY NAME FROM items;
            DELETE FROM billed_sites WHERE site_id IN (SELECT site_id FROM renewed);
            INSERT INTO billed_sites BY NAME SELECT site_id, import_id, context FROM renewed"""
        )
