"""Noticing what is wrong at a site, and telling a passing fault from one that lasts."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

from sunplan.control.orders import SELF_CONSUME, Order, Sample
from sunplan.control.plans import Step
from sunplan.schemas.equipment import Battery, Equipment

SILENCE = timedelta(minutes=2)  # after which a controller counts as stopped
_TOLERANCE_KW, _TOLERANCE = 0.2, 0.15  # for meters, and for a window that the device applies on its DC side
_TAPER = 0.05  # this near to full or empty, a battery may take less than it is told


class Problems:
    """The problems of the last round by their kind, and since when each has lasted."""

    def __init__(self) -> None:
        self.current: Mapping[str, str] = {}
        self._since: dict[str, datetime] = {}

    def update(self, found: Mapping[str, str], now: datetime) -> None:
        """Replace the problems with those of a new round."""
        self.current, self._since = found, {kind: self._since.get(kind, now) for kind in found}

    def lasting(self, length: timedelta, now: datetime) -> dict[str, str]:
        """The problems that every round has had for at least this long."""
        return {kind: text for kind, text in self.current.items() if now - self._since[kind] >= length}


def not_following(order: Order | None, sample: Sample, equipment: Equipment, battery: Battery) -> str | None:
    """How the battery's measured power departs from its order, or from self-consumption, if it does."""
    if sample.battery_kw is None:
        return None
    surplus_kw = sample.battery_kw if sample.surplus_kw is None else sample.surplus_kw
    low_kw = high_kw = expected_kw = (order or Order.of_mode(SELF_CONSUME, battery)).power_kw(surplus_kw)
    if order is None:  # by its own rule, a battery may be stronger than the fleet file says
        low_kw, high_kw = sorted((expected_kw, surplus_kw))
    if sample.soc is None or sample.soc > battery.soc_max - _TAPER:
        low_kw = min(low_kw, 0)
    if sample.soc is None or sample.soc < battery.soc_min + _TAPER:
        high_kw = max(high_kw, 0)
    if equipment.inverter_kw and sample.pv_kw is not None:
        high_kw = max(high_kw, sample.pv_kw - equipment.inverter_kw)
    if battery.grid_charge_kw is not None:
        low_kw = min(low_kw, max(sample.pv_kw or 0, 0) + battery.grid_charge_kw)
    tolerance_kw = max(_TOLERANCE_KW, 0.02 * battery.charge_kw, _TOLERANCE * abs(expected_kw))
    if low_kw - tolerance_kw <= sample.battery_kw <= high_kw + tolerance_kw:
        return None
    return (
        f"the battery does not follow its order ({order or SELF_CONSUME}): "
        f"its power is {sample.battery_kw + 0:.2f} kW, not {expected_kw + 0:.2f} kW"
    )


def measurement_problems(sample: Sample, step: Step | None, battery: Battery) -> Iterator[tuple[str, str]]:
    """What a step needs and the device does not measure, and flows that cannot be true, each with its kind."""
    if step and step.import_max_kw is not None and sample.grid_kw is None:
        yield "meter", "the import limit cannot be held, as the device gives no grid power"
    if step and (step.reserve_kwh or 0) > battery.soc_min * battery.kwh + 0.001 and sample.soc is None:
        yield "soc", "the reserve cannot be held, as the device gives no state of charge"
    if sample.load_kw is not None and sample.load_kw < -max(_TOLERANCE_KW, _TOLERANCE * (sample.pv_kw or 0)):
        cause = "the meter's sign is the other way round, or there is PV that the device does not see"
        yield "balance", f"the flows add up to a load of {sample.load_kw:.2f} kW: {cause}"
