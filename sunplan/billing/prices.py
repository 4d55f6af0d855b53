"""A site's buying and selling prices, step by step."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import gcd
from typing import Any, NamedTuple

import numpy as np

from sunplan.billing.calendar import Calendar
from sunplan.core.arrays import Floats
from sunplan.core.sites import configs_on
from sunplan.core.time_grid import TimeGrid
from sunplan.errors import FleetError
from sunplan.schemas.fleet import Site
from sunplan.schemas.tariff import Price, PricePart, PricePeriod, Tariff

Spot = Mapping[tuple[str, str], Floats]  # (steps,) prices per MWh, by zone and currency


@dataclass(frozen=True)
class Prices:
    """Prices per kWh for each step, in the tariff's currency. They are NaN without a tariff or a spot price."""

    buy_per_kwh: Floats
    sell_per_kwh: Floats

    def at(self, index: Any) -> "Prices":
        """The prices of some of the steps, or of one site's."""
        return Prices(self.buy_per_kwh[index], self.sell_per_kwh[index])


class PriceItem(NamedTuple):
    """A part of a price, or a named period of one. The arrays are (steps,)."""

    name: str
    share: Floats  # of each step's energy, which is less than 1 where a period starts within the step
    per_kwh: Floats  # times that share, and before VAT


def site_prices(site: Site, time_grid: TimeGrid, spot: Spot) -> Prices:
    """A site's (steps,) prices. `spot` holds prices per MWh on `time_grid`, by zone and currency."""
    buy, sell = np.full(len(time_grid), np.nan), np.full(len(time_grid), np.nan)
    for config, steps in configs_on(site, time_grid):
        if tariff := config.tariff:
            for prices, price, tax in ((buy, tariff.buy, 1 + tariff.vat), (sell, tariff.sell, 1)):
                prices[steps] = tax * sum(
                    item.per_kwh[steps] for item in price_items(site, tariff, price, time_grid, spot)
                )
    return Prices(buy, sell)


def price_items(
    site: Site, tariff: Tariff, price: Price, time_grid: TimeGrid, spot: Spot, unnamed: str = "energy"
) -> Iterator[PriceItem]:
    """The items whose sum is one of a tariff's prices. A part without a name is called `unnamed`."""
    for part in price.summands:
        for period_name, share, per_kwh in _by_period(site, tariff, part, time_grid, spot):
            if part.zero_when_negative:
                per_kwh = per_kwh * _is_not_negative(part.zero_when_negative, len(time_grid), spot)
            if tariff.netting and tariff.netting.period == "hour":  # an hour's balance can have only one price
                hour = np.unique(Calendar.of(time_grid, tariff).periods("hour"), return_inverse=True)[1]
                share, per_kwh = ((np.bincount(hour, values) / np.bincount(hour))[hour] for values in (share, per_kwh))
            name = part.name or unnamed
            yield PriceItem(f"{name}, {period_name}" if period_name else name, share, per_kwh * part.multiplier)


def _by_period(site: Site, tariff: Tariff, part: PricePart, time_grid: TimeGrid, spot: Spot) -> Iterator[PriceItem]:
    """A part before its multiplier: an item for each name among its periods, and a nameless one for the rest."""
    steps = len(time_grid)
    base = _spot_per_kwh(site, tariff, part.spot_zone, steps, spot) if part.spot_zone else np.full(steps, part.per_kwh)

    def per_kwh(period: PricePeriod | None) -> Floats:
        factor = part.spot_factor if not period or period.spot_factor is None else period.spot_factor
        added = part.add_per_kwh if not period or period.add_per_kwh is None else period.add_per_kwh
        own = (factor * base if not period or period.per_kwh is None else np.full(steps, period.per_kwh)) + added
        own = own if part.floor_per_kwh is None else np.maximum(own, part.floor_per_kwh)
        return own if part.cap_per_kwh is None else np.minimum(own, part.cap_per_kwh)

    if not part.periods:
        yield PriceItem("", np.ones(steps), per_kwh(None))
        return
    # In parts of a step, since a period may start within one.
    edges = [60 * moment.hour + moment.minute for period in part.periods for moment in (period.start, period.end)]
    part_minutes = gcd(time_grid.step_minutes, *edges, int(np.gcd.reduce(time_grid.minute_of_day)))
    minutes = time_grid.minute_of_day[:, None] + np.arange(0, time_grid.step_minutes, part_minutes)
    calendar = Calendar.of(time_grid, tariff)
    unmatched, by_name = np.ones(minutes.shape, dtype=bool), dict[str, Floats]()
    for period in (*part.periods, None):
        matched = unmatched & calendar.applies_at(period, minutes) if period else unmatched
        unmatched, share, name = unmatched & ~matched, matched.mean(axis=1), (period and period.name) or ""
        by_name[name] = by_name.get(name, 0) + np.array([share, np.where(share > 0, share * per_kwh(period), 0)])
    yield from (PriceItem(name, *both) for name, both in by_name.items())


def _is_not_negative(zone: str, steps: int, spot: Spot) -> Floats:
    """1 where a zone's price is zero or more, 0 where it is less, and NaN where it is unknown: (steps,)."""
    in_any_currency = [per_mwh for (spot_zone, _), per_mwh in spot.items() if spot_zone == zone]
    return np.heaviside(np.fmax.reduce([np.full(steps, np.nan), *in_any_currency]), 1)


def _spot_per_kwh(site: Site, tariff: Tariff, zone: str, steps: int, spot: Spot) -> Floats:
    rates = tariff.exchange_rates | {tariff.currency: 1.0}
    per_kwh = np.full(steps, np.nan)
    for (spot_zone, currency), per_mwh in spot.items():
        if spot_zone != zone:
            continue
        if currency not in rates:
            raise FleetError(
                f'fleet.yaml, site "{site.id}": the tariff is in {tariff.currency}, but the prices of {zone} are in '
                f"{currency}. State a rate: tariff.exchange_rates: {{{currency}: <{tariff.currency} per {currency}>}}."
            )
        per_kwh = np.where(np.isnan(per_mwh), per_kwh, per_mwh * rates[currency] / 1000)
    return per_kwh
