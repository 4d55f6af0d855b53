"""A site's bill from its meter readings, item by item, to hold against an invoice."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from sunplan.billing.bill import Bill
from sunplan.billing.calendar import Calendar, billing_month, first_day, runs
from sunplan.billing.charges.base import BilledFlows
from sunplan.billing.charges.energy import EnergyCharge, energy_cost
from sunplan.billing.deposit import DepositAccount, Movements, earned_and_payable, has_deposit
from sunplan.billing.prices import Spot, price_items, site_prices
from sunplan.billing.tariff import first_day_needed, prices_for_state, state_after, tariff_bill
from sunplan.core.arrays import Flags, Floats
from sunplan.core.sites import configs_on, has_pv
from sunplan.core.time_grid import DAY, TimeGrid
from sunplan.history.measured import metered_export, metered_import
from sunplan.history.snapshot import History
from sunplan.schemas.fleet import Site
from sunplan.schemas.tariff import Tariff

ITEM_COLUMNS = pl.Schema(
    {"site_id": pl.String, "month": pl.Date, "position": pl.Int32, "item": pl.String, "quantity": pl.Float64}
    | {"unit": pl.String, "amount": pl.Float64, "currency": pl.String, "basis": pl.String}
    | {"import_kwh": pl.Float64, "export_kwh": pl.Float64, "steps": pl.Int32, "missing_steps": pl.Int32}
)
# Where the flows come from. A month's basis is the last of these that any of its steps has.
BASES = GRID_METER, OTHER_METERS, WITHOUT_BATTERY = ("grid meter", "other meters", "without battery")


class _Line(NamedTuple):
    """An item of a bill. Its numbers are NaN where no step tells them."""

    item: str
    quantity: float
    unit: str | None
    amount: float


@dataclass(frozen=True)
class Statement:
    """A site's bill for some days: a row of `ITEM_COLUMNS` for each billing month and item, and what it lacks."""

    items: pl.DataFrame
    warnings: list[str]


class MeteredBills:
    """The bills of a shard's sites. The history should begin with `first_day_needed`, or any deposit."""

    def __init__(self, history: History) -> None:
        self.history, self.time_grid = history, history.time_grid
        self.import_kw, self.export_kw = metered_import(history), metered_export(history)

    def statement(self, row: int, first: date, last: date) -> Statement:
        """What the days from `first` to `last` add to a site's bills. Raises FleetError without an exchange rate."""
        return _SiteBills(self, row, first, last).statement()

    def spot(self, span: slice) -> Spot:
        """The spot prices of some of the steps."""
        return {key: prices.price_per_mwh[span] for key, prices in self.history.spot.items()}


class _SiteBills:
    """One site's bills. Arrays and spans are on the history's time grid."""

    def __init__(self, shard: MeteredBills, row: int, first: date, last: date) -> None:
        self.shard, self.row, self.first, self.time_grid = shard, row, first, shard.time_grid
        self.site: Site = shard.history.sites[row]
        self.billed = self.time_grid.span(TimeGrid.of_days(self.site, first, last))
        since = self.time_grid.index(TimeGrid.of_days(self.site, first_day_needed([self.site], first)).start)
        self.import_kw, self.export_kw, self.basis = self._flows()
        if has_deposit(self.site):
            since = min([since, *np.flatnonzero(~np.isnan(self.import_kw))[:1].tolist()])
        self.earlier = slice(max(since, 0), self.billed.start)
        self.deposit, self.expired = DepositAccount(), 0.0
        self.lacks_price = np.zeros(len(self.time_grid), dtype=bool)

    def statement(self) -> Statement:
        months: dict[tuple[date, str], list[tuple[slice, list[_Line]]]] = {}
        state, counted = {}, self.earlier.start  # type: ignore[var-annotated]
        for piece in self._pieces(self.earlier) if has_deposit(self.site) else ():
            self._book_deposit(*piece)
        for tariff, month, span in self._pieces(self.billed):
            time_grid, before = self.time_grid.part(span), slice(counted, span.start)
            earlier = self.time_grid.part(before)
            prices = prices_for_state(self.site, earlier, self.shard.spot(before), earlier)
            state = dict(state_after(self.site, time_grid.days[0].item(), state, earlier, self._during(before), prices))
            counted = span.start
            bill = tariff_bill(tariff, time_grid, site_prices(self.site, time_grid, self.shard.spot(span)), state)
            lines = [*self._lines(tariff, bill, span), *self._deposit_lines(tariff, month, span)]
            months.setdefault((month, tariff.currency), []).append((span, lines))
        rows = [row for key, pieces in months.items() for row in self._rows(*key, pieces)]
        return Statement(pl.DataFrame(rows, ITEM_COLUMNS).fill_nan(None), list(self._warnings()))

    def _flows(self) -> tuple[Floats, Floats, np.ndarray]:
        """Import and export in kW, and each step's place in `BASES`.

        PV and load do not tell the grid's flows while a battery is not read. Only a month that has nothing better is
        billed from them, as if it had no battery.
        """
        unread = {
            name: np.isnan(meter[name][self.row]) if name in meter else np.ones(len(self.time_grid), dtype=bool)
            for meter in [self.shard.history.meter]
            for name in ("import_kw", "export_kw", "battery_kw")
        }
        is_hidden = unread["battery_kw"].copy()
        for config, span in configs_on(self.site, self.time_grid):
            is_hidden[span] &= config.battery is not None
        basis = unread["import_kw"].astype(int)
        for span in runs(Calendar.of(self.time_grid, self.site.on(self.first).tariff).months):
            if (unread["import_kw"] & unread["battery_kw"])[span].all():
                basis[span] += is_hidden[span]
                is_hidden[span] = False
        may_export = has_pv([self.site], self.time_grid)[0] | unread["import_kw"]
        import_kw = np.where(is_hidden & unread["import_kw"], np.nan, self.shard.import_kw[self.row])
        export_kw = np.where(is_hidden & unread["export_kw"] & may_export, np.nan, self.shard.export_kw[self.row])
        return import_kw, export_kw, np.where(np.isnan(import_kw), 0, basis)

    def _during(self, span: slice) -> BilledFlows:
        return BilledFlows.metered(self.import_kw[span], self.export_kw[span])

    def _pieces(self, span: slice) -> Iterator[tuple[Tariff, date, slice]]:
        """The runs of steps that have one tariff and one billing month, with that month's first day."""
        days = self.time_grid.part(span)
        for config, steps in configs_on(self.site, days) if len(days) else ():
            if tariff := config.tariff:
                months, offset = Calendar.of(days.part(steps), tariff).months, span.start + steps.start
                for run in runs(months):
                    yield (
                        tariff,
                        first_day(int(months[run.start]), tariff),
                        slice(offset + run.start, offset + run.stop),
                    )

    def _lines(self, tariff: Tariff, bill: Bill, span: slice) -> list[_Line]:
        bought, sold = (list(self._energy_lines(tariff, span, is_export)) for is_export in (False, True))
        lines, flows = bought + sold, self._during(span)
        vat = tariff.vat * np.nansum([line.amount for line in bought])
        for (charge, _, own, tax), costs in bill.item_costs(flows):
            if not isinstance(charge, EnergyCharge):
                (value, unit), within = charge.quantity(flows.during(own)), charge.vat_within(flows.during(own))
                known = 1 if charge.is_fixed or flows.is_billed.any() else np.nan
                name = getattr(charge.settings, "name", None) or charge.title or charge.key
                lines.append(
                    _Line(name, known * (np.nan if value is None else value), unit, known * costs.sum() - within)
                )
                vat += (tax - 1) * costs.sum() + within
        lines += [_Line("VAT", np.nan, None, vat)] if tariff.vat else []
        repeated, seen = Counter(line.item for line in lines), Counter[str]()
        for place, line in enumerate(lines):
            seen[line.item] += 1
            if repeated[line.item] > 1:
                lines[place] = line._replace(item=f"{line.item} {seen[line.item]}")
        # Without what did not apply.
        return [line for line in lines if round(line.quantity, 9) or abs(line.amount) > 1e-9]

    def _book_deposit(self, tariff: Tariff, month: date, span: slice) -> Movements:
        if not tariff.deposit:
            return Movements(0, 0, 0, 0)
        money = earned_and_payable(
            self.site, tariff, self.time_grid.part(span), self._during(span), self.shard.spot(span)
        )
        return self.deposit.book(tariff.deposit, billing_month(month, tariff), *money)

    def _deposit_lines(self, tariff: Tariff, month: date, span: slice) -> list[_Line]:
        moved = self._book_deposit(tariff, month, span)
        self.expired += moved.expired
        amounts = {
            "into the deposit": moved.paid_in,
            "from the deposit": -moved.used,
            "deposit refund": -moved.refunded,
        }
        lines = [_Line(item, np.nan, None, amount) for item, amount in amounts.items() if abs(amount) > 1e-9]
        return lines + [_Line("deposit expired", moved.expired, tariff.currency, 0.0)] * (moved.expired > 1e-9)

    def _energy_lines(self, tariff: Tariff, span: slice, is_export: bool) -> Iterator[_Line]:
        price, unnamed = (tariff.sell, "export") if is_export else (tariff.buy, "import")
        kwh = (self.export_kw if is_export else self.import_kw)[span] * self.time_grid.hours
        for item in price_items(self.site, tariff, price, self.time_grid.part(span), self.shard.spot(span), unnamed):
            per_kwh, none = np.where(kwh == 0, 0, item.per_kwh), np.zeros(len(kwh))
            costs = energy_cost(none, kwh, 0, per_kwh) if is_export else energy_cost(kwh, none, per_kwh, 0)
            self.lacks_price[span] |= np.isnan(per_kwh) & ~np.isnan(kwh)
            if (applies := item.share > 0).any():
                is_unpriced = np.isnan(per_kwh).any() and not (kwh[~np.isnan(costs)] > 0).any()
                amount = np.nan if is_unpriced else _known_sum(costs[applies])
                yield _Line(item.name, _known_sum((kwh * item.share)[applies]), "kWh", amount)

    def _rows(self, month: date, currency: str, pieces: list[tuple[slice, list[_Line]]]) -> Iterator[dict[str, Any]]:
        """A month's rows. Where its tariff has changed, each item is summed over the pieces."""
        steps, hours = np.r_[tuple(span for span, _ in pieces)], self.time_grid.hours
        shared = {
            "site_id": self.site.id,
            "month": month,
            "currency": currency,
            "basis": BASES[self.basis[steps].max()],
            "import_kwh": round(hours * _known_sum(self.import_kw[steps]), 6),
            "export_kwh": round(hours * _known_sum(self.export_kw[steps]), 6),
            "steps": len(steps),
            "missing_steps": int((self._lacks_reading | self.lacks_price)[steps].sum()),
        }
        by_item: dict[str, list[_Line]] = {}
        for line in (line for _, lines in pieces for line in lines):
            by_item.setdefault(line.item, []).append(line)
        for position, (item, lines) in enumerate(by_item.items(), 1):
            quantities, amounts = np.array([(line.quantity, line.amount) for line in lines]).T
            quantity = quantities[-1] if lines[-1].unit == "kW" else _known_sum(quantities)  # peaks do not add up
            numbers = {"quantity": round(float(quantity), 6), "amount": round(_known_sum(amounts), 6) + 0.0}
            yield shared | numbers | {"position": position, "item": item, "unit": lines[-1].unit}

    @cached_property
    def _lacks_reading(self) -> Flags:
        return np.isnan(self.import_kw + self.export_kw)

    def _warnings(self) -> Iterator[str]:
        no_import, no_tariff = np.isnan(self.import_kw), np.ones(len(self.time_grid), dtype=bool)
        for _, _, span in self._pieces(self.billed):
            no_tariff[span] = False
        left_out, zones = "Their energy is not in the bill.", " or ".join(sorted(self.site.spot_zones))
        for flags, span, lack, effect in (
            (no_tariff, self.billed, "There is no tariff", "They are not in the bill."),
            (no_import, self.billed, "Readings are missing", f"{left_out} A peak among them is not seen."),
            (self._lacks_reading & ~no_import, self.billed, "Export readings are missing", "Only their import counts."),
            (self.lacks_price, self.billed, f"Prices of {zones} are missing", "Items that need them leave them out."),
            (self._lacks_reading, self.earlier, "Earlier readings are missing", "They could change this bill."),
        ):
            if len(steps := span.start + np.flatnonzero(flags[span])):
                days, count = self.time_grid.days[steps], span.stop - span.start
                when = f"on {days[0]}" if days[0] == days[-1] else f"between {days[0]} and {days[-1]}"
                yield f"{lack} for {len(steps):,} of {count:,} steps, {when}. {effect}"
        if (self.basis[self.billed] == BASES.index(WITHOUT_BATTERY)).any():
            yield "Neither the grid nor the battery is metered, so this is the bill of PV and load without the battery."
        if self.expired >= 0.005:
            yield f"{self.expired:,.2f} of the deposit expired unused. Plans, savings and sizing count export in full."
        if self.earlier.start < self.earlier.stop and self._starts_within_a_month():
            yield f"{self.first} lies within a billing month. Each amount is what these days add to its bill."

    def _starts_within_a_month(self) -> bool:
        months = Calendar.of(
            TimeGrid.of_days(self.site, self.first - DAY, self.first), self.site.on(self.first).tariff
        ).months
        return months[0] == months[-1]


def _known_sum(values: Floats) -> float:
    """The sum of the values that are known, or NaN if none is."""
    return np.nan if np.isnan(values).all() else float(np.nansum(values))
