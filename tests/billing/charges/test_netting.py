import numpy as np
import pytest

from sunplan import solve
from tests.billing.metered import Meter
from tests.dispatch.problems import problem

FLAT = {"buy": {"per_kwh": 0.3}, "sell": {"per_kwh": 0.1}}


@pytest.mark.parametrize(("period", "netted_kwh"), [("step", 1), ("hour", 3), ("month", 5)])
def test_export_offsets_the_import_of_its_own_period(period, netted_kwh):
    meter = Meter(FLAT | {"netting": {"period": period}, "vat": 0.25}, "2025-10-26", step_minutes=30)
    import_kw, export_kw = np.zeros((2, 50))
    import_kw[4:8], export_kw[4:8] = [6, 0, 0, 4], [2, 10, 0, 0]  # the hour that comes twice
    items = meter.items(import_kw=import_kw, export_kw=export_kw)
    vat = 0.25 * 0.3 * (5 - netted_kwh)
    assert items == pytest.approx({"import": 1.5, "export": -0.6, "netting": -0.2 * netted_kwh, "VAT": vat})


@pytest.mark.parametrize(
    ("netting", "offset_kwh"),
    [
        ({"period": "month"}, [0, 0, 0, 0]),
        ({"period": "year"}, [0, 10, 0, 0]),
        ({"period": "year", "first_month": 4}, [0, 10, 15, 5]),
        ({"period": "month", "rollover": True}, [0, 0, 0, 0]),
        ({"period": "month", "rollover": True, "first_month": 4}, [0, 0, 15, 15]),
    ],
)
def test_a_surplus_lasts_until_the_year_ends(netting, offset_kwh):
    meter = Meter(FLAT | {"netting": netting}, "2025-11-01", "2026-02-28")
    for month, kwh in {11: 10, 12: -30, 1: 15, 2: 40}.items():
        meter.spread(kwh, meter.time_grid.month == month)
    assert meter.months() == pytest.approx(np.array([3, -3, 4.5, 12]) - 0.2 * np.array(offset_kwh))


def test_each_time_of_use_period_is_netted_by_itself():
    buy = {"per_kwh": 0.2, "periods": [{"from": "16:00", "to": "21:00", "per_kwh": 0.5}]}
    meter = Meter({"buy": buy, "netting": {"period": "month"}}, "2025-06-01")
    meter.kw[[2, 12, 16, 19]] = 4, -10, -1, 3
    assert meter.total() == pytest.approx(2 * 0.5)


def test_an_hours_balance_has_the_hours_mean_price():
    meter = Meter(
        {"buy": {"per_kwh": 1}, "sell": {"spot_zone": "PL"}, "netting": {"period": "hour"}},
        "2025-06-01",
        step_minutes=15,
    )
    meter.kw[:4], meter.per_mwh[:4] = [-12, 4, 0, 0], [100, 200, 300, 400]
    assert meter.total() == pytest.approx(-2 * 0.25)


@pytest.mark.parametrize(
    ("balance_kwh", "charge_kw", "cost"), [(-100, 0, -0.3 * 4 + 0.3 * 4), (100, 0, 0), (None, 4, 0.228)]
)
def test_a_lossy_battery_rests_under_net_metering(balance_kwh, charge_kw, cost):
    keys = {
        "charges": {"netting": {"period": "month"}},
        "billing_state": {"netting_by_month": {"kwh_at_0.3_0.1": balance_kwh}},
    }
    battery = {"soc_initial": 0, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    plan = solve(
        problem([0.3, 0.3], [0.1, 0.1], battery, pv_kw=[4, 0], load_kw=[0, 4], **(keys if balance_kwh else {}))
    )
    assert (plan.charge_kw[0], plan.cost) == pytest.approx((charge_kw, cost))


def test_a_rebate_on_netted_import_is_planned_without_a_search(monkeypatch):
    monkeypatch.setattr("sunplan.core.linear_programme.LinearProgramme._search", lambda *_: pytest.fail("too slow"))
    prices = {"buy_per_kwh": [0.3] * 96, "sell_per_kwh": [0.05] * 96, "load_kw": [0.5] * 96, "pv_kw": [0] * 96}
    charges = {"netting": {"period": "month"}, "buy_blocks": [{"blocks": [{"per_kwh": -0.1}]}]}
    battery = {"kwh": 10, "charge_kw": 4, "discharge_kw": 4, "charge_efficiency": 1, "discharge_efficiency": 1}
    day = {"start": "2025-06-10T00:00Z", "step_minutes": 15, "end": {"soc": 0.5}}
    plan = solve(prices | day | {"charges": charges, "battery": battery | {"soc_initial": 0.5, "wear_per_kwh": 0}})
    # At best it charges in every other step, and so imports 12 hours of 4.5 kW. The net 12 kWh cost 0.3 each.
    assert plan.cost == pytest.approx(12 * 0.3 - 54 * 0.1, abs=0.15)
