import pytest

from sunplan.errors import FleetError
from tests.billing.metered import Meter

BUY = {"parts": [{"name": "energy", "per_kwh": 0.5}, {"name": "distribution", "per_kwh": 0.3}]}
DEPOSIT = {"pays_for": ["energy"], "months": 2, "refund_share": 0.3}
TARIFF = {"vat": 0.2, "buy": BUY, "sell": {"per_kwh": 0.25}, "deposit": DEPOSIT}


@pytest.fixture
def meter():
    """Export earns 100 in January and 20 in February. Each month's import costs 48, of which 30 is for energy."""
    meter = Meter(TARIFF, "2025-01-01", "2025-06-30")
    meter.kw[meter.at("2025-01-20T12:00")], meter.kw[meter.at("2025-02-20T12:00")] = -400, -80
    meter.kw[[meter.at(f"2025-0{month}-10T20:00") for month in range(1, 7)]] = 50
    return meter


def test_it_pays_for_energy_from_the_next_month_and_the_oldest_money_expires(meter):
    # January's 100 pay 30 in February and in March. In April, 30 are refunded, 10 expire and February's 20 pay.
    assert meter.months() == pytest.approx([48, 18, 18, 48 - 30 - 20, 48, 48])
    assert meter.items("quantity")["deposit expired"] == pytest.approx(10)
    assert "10.00 of the deposit expired" in " ".join(meter.statement().warnings)


@pytest.mark.parametrize(("first", "total"), [("2025-04-01", 94), ("2025-03-05", 112), ("2025-03-15", 94)])
def test_a_later_bill_knows_what_the_deposit_holds(meter, first, total):
    assert meter.statement(first).items["amount"].sum() == pytest.approx(total)


def test_only_what_is_left_after_netting_goes_in_and_is_paid_for():
    meter = Meter(TARIFF | {"netting": {"period": "hour"}}, "2025-01-31", "2025-02-01", 30)
    meter.kw[[0, 1, 48, 49]] = -100, 20, 30, -10
    assert meter.months() == pytest.approx([0, 10 * 0.3 * 1.2])


@pytest.mark.parametrize("keys", [{"deposit": {"pays_for": ["power"]}}, {"netting": {"period": "month"}}])
def test_a_deposit_that_does_not_fit_the_tariff_is_refused(keys):
    with pytest.raises(FleetError, match="tariff: deposit"):
        Meter(TARIFF | keys, "2025-01-01")
