"""A deposit, as in Poland's net-billing: what export earns is held, pays for later import, and expires.

It decides when an invoice shows the money, and whether some is lost a year later. No plan reaches that far, so it is
part of the statement and no `Charge`.
"""

from typing import NamedTuple

import numpy as np

from sunplan.billing.calendar import Calendar
from sunplan.billing.charges.base import BilledFlows
from sunplan.billing.prices import Spot, price_items
from sunplan.core.time_grid import TimeGrid
from sunplan.schemas.fleet import Site
from sunplan.schemas.tariff import Deposit, Price, Tariff


class Movements(NamedTuple):
    """What goes into and out of a deposit in some days, in currency."""

    paid_in: float
    used: float
    refunded: float
    expired: float


class DepositAccount:
    """A site's deposit, which starts empty. The oldest money is used first."""

    def __init__(self) -> None:
        self._earned: dict[int, float] = {}  # by billing month
        self._left: dict[int, float] = {}

    def book(self, terms: Deposit, month: int, earned: float, payable: float) -> Movements:
        """Book some days of a billing month. Days must be booked in order."""
        refunded = expired = used = 0.0
        for earlier in [earlier for earlier in self._left if earlier < month]:
            if month - earlier > terms.months:
                left = self._left.pop(earlier)
                refund = min(left, terms.refund_share * self._earned[earlier])
                refunded, expired = refunded + refund, expired + left - refund
            else:
                taken = min(self._left[earlier], max(payable - used, 0))
                self._left[earlier] -= taken
                used += taken
        paid_in = max(earned, 0)
        for amounts in (self._earned, self._left):
            amounts[month] = amounts.get(month, 0) + paid_in
        return Movements(paid_in, used, refunded, expired)


def earned_and_payable(
    site: Site, tariff: Tariff, time_grid: TimeGrid, flows: BilledFlows, spot: Spot
) -> tuple[float, float]:
    """What export earns after any netting, and how much of the import's cost the deposit may pay, with its VAT."""
    import_kw, export_kw = flows.import_kw, flows.export_kw
    if tariff.netting:  # the steps of a netted period have one price, so each can take an equal share
        period = np.unique(Calendar.of(time_grid, tariff).periods(tariff.netting.period), return_inverse=True)[1]
        net_kw = (np.bincount(period, import_kw - export_kw) / np.bincount(period))[period]
        import_kw, export_kw = np.maximum(net_kw, 0), np.maximum(-net_kw, 0)
    names = tariff.deposit.pays_for if tariff.deposit else ()
    payable = Price(parts=tuple(part for part in tariff.buy.summands if not names or part.name in names))
    earned, cost = (
        float(np.nansum([kw * item.per_kwh for item in price_items(site, tariff, price, time_grid, spot)]))
        for price, kw in ((tariff.sell, export_kw), (payable, import_kw))
    )
    return time_grid.hours * earned, time_grid.hours * cost * (1 + tariff.vat)


def has_deposit(site: Site) -> bool:
    """Whether the site ever has a deposit. Its bills then depend on all its earlier readings."""
    return any(config.tariff and config.tariff.deposit for config in site.configs)
