"""What a site pays and is paid."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sunplan.schemas.base import Positive, Settings, upper_case
from sunplan.schemas.charges import Charges
from sunplan.schemas.windows import Window


def _currency_code(code: str) -> str:
    if not re.fullmatch("[A-Z]{3}", code):
        raise ValueError("should be an ISO 4217 code such as EUR or USD")
    return code


Currency = Annotated[str, BeforeValidator(upper_case), AfterValidator(_currency_code)]
PRICE_KINDS = ("per_kwh", "spot_zone", "parts")  # a price has one of these keys


def _not_a_switch(zone: Any) -> Any:
    if isinstance(zone, bool):
        raise ValueError("should name the bidding zone whose spot price decides, such as DE-LU")
    return zone


class PricePeriod(Window):
    """A window with its own price."""

    name: str | None = Field(default=None, min_length=1)  # with a name, it is an item of its own on the bill
    per_kwh: float | None = None
    spot_factor: float | None = None
    add_per_kwh: float | None = None

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.per_kwh is None and self.add_per_kwh is None and self.spot_factor is None:
            raise ValueError("needs per_kwh or add_per_kwh, or spot_factor")
        if self.per_kwh is not None and self.spot_factor is not None:
            raise ValueError("spot_factor: does not go with per_kwh, which replaces the spot price")
        return self


class PricePart(Settings):
    """A price per kWh, or one of the parts whose sum is a price.

    It is `per_kwh` or `spot_factor` times the spot price, plus `add_per_kwh`. The first period that matches a moment
    overrides those. That is kept between the floor and the cap, and then multiplied by `multiplier`.
    """

    name: str | None = Field(default=None, min_length=1)  # its item on the bill
    per_kwh: float | None = None
    spot_zone: str | None = Field(default=None, min_length=1)
    spot_factor: float = 1.0
    add_per_kwh: float = 0.0
    floor_per_kwh: float | None = None
    cap_per_kwh: float | None = None
    multiplier: Positive = 1.0
    periods: tuple[PricePeriod, ...] = ()
    # The price is zero while this zone's spot price is below zero.
    zero_when_negative: Annotated[str, Field(min_length=1), BeforeValidator(_not_a_switch)] | None = None

    @model_validator(mode="after")
    def _has_one_base(self) -> Self:
        if not getattr(self, "parts", ()) and (self.per_kwh is None) == (self.spot_zone is None):
            raise ValueError("needs either per_kwh (the price outside any periods) or spot_zone, and not both")
        return self

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.spot_zone and (self.spot_factor != 1 or any(one.spot_factor is not None for one in self.periods)):
            raise ValueError("spot_factor: needs spot_zone")
        if self.floor_per_kwh is not None and self.cap_per_kwh is not None and self.floor_per_kwh > self.cap_per_kwh:
            raise ValueError("floor_per_kwh: should not be above cap_per_kwh")
        return self


class Price(PricePart):
    """A price per kWh: a single part, or the sum of `parts` times `multiplier`."""

    parts: tuple[PricePart, ...] = ()

    @property
    def summands(self) -> tuple[PricePart, ...]:
        """The parts whose sum it is, each with the price's own multiplier."""
        scaled = (part.model_copy(update={"multiplier": part.multiplier * self.multiplier}) for part in self.parts)
        return tuple(scaled) or (self,)

    @model_validator(mode="after")
    def _parts_stand_alone(self) -> Self:
        for key, field in PricePart.model_fields.items() if self.parts else ():
            if key != "multiplier" and getattr(self, key) != field.default:
                raise ValueError(f"{key}: should be within one of the parts, where a price has parts")
        return self


class EnergyPrices(Settings):
    """What a kWh costs when it is bought, and earns when it is sold."""

    currency: Currency = "EUR"
    buy: Price
    sell: Price = Price(per_kwh=0.0)


class Deposit(Settings):
    """An account that holds what export earns, and pays for import from the next billing month on."""

    pays_for: tuple[str, ...] = ()  # the names of parts of the buying price; all of it if empty
    months: Annotated[int, Field(ge=1, le=120)] = 12  # for how long a month's earnings may be used
    refund_share: Annotated[float, Field(ge=0, le=1)] = 0.0  # the most of them that is paid out when they expire


class Tariff(Charges, EnergyPrices):
    """A site's contract: its energy prices and its other charges."""

    exchange_rates: dict[Currency, Positive] = Field(default_factory=dict)  # tariff currency per unit of another
    deposit: Deposit | None = None

    @property
    def spot_zones(self) -> set[str]:
        """The bidding zones whose prices it needs."""
        parts = (*self.buy.summands, *self.sell.summands)
        return {zone for part in parts for zone in (part.spot_zone, part.zero_when_negative) if zone}

    @model_validator(mode="after")
    def _netted_energy_has_a_price(self) -> Self:
        netting = self.netting
        if netting and netting.period in ("month", "year") and netting.per_kwh is None and self.spot_zones:
            raise ValueError(f"netting.per_kwh: is required, since spot prices change within a {netting.period}")
        return self

    @model_validator(mode="after")
    def _deposit_fits(self) -> Self:
        if not self.deposit:
            return self
        if unknown := set(self.deposit.pays_for) - {part.name for part in self.buy.summands}:
            raise ValueError(f'deposit.pays_for: "{min(unknown)}" is not the name of a part of buy')
        if self.netting and (self.netting.period not in ("step", "hour") or self.netting.per_kwh):
            raise ValueError("deposit: goes with netting only by the step or the hour, and without per_kwh")
        return self
