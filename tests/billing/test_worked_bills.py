"""Worked bills on published rates, and one real invoice. The examples name their sources."""

import numpy as np
import pytest

from tests.billing.metered import EXAMPLES, Meter, example

FREE = {"buy": {"per_kwh": 0}}


def cents(amount):
    return pytest.approx(amount, abs=0.00501)


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.yaml")))
def test_each_example_bills_a_day_without_a_warning(name):
    meter = Meter(example(name), "2025-01-01", step_minutes=15).spread(24)
    meter.per_mwh[:] = 100
    statement = meter.statement()
    assert statement.warnings == [] and statement.items["amount"].sum() > 0


def test_the_norwegian_invoice_of_december_2025():
    """The hours are made up to give the invoice's energy, its three peaks and its mean support."""
    meter = Meter(example("norway"), "2025-12-01", "2025-12-31", timezone="Europe/Oslo")
    steps = meter.time_grid
    day_of_month, hour = (steps.days - steps.days[0]).astype(int) + 1, steps.minute_of_day // 60
    by_day = (steps.weekday < 5) & (hour >= 6) & (hour < 22) & ~np.isin(day_of_month, [24, 25, 26, 31])
    for moment, kw in {"31T16": 6.233, "31T17": 6.1, "06T10": 5.656, "30T12": 5.572}.items():
        meter.kw[meter.at(f"2025-12-{moment}:00")] = kw
    for kwh, hours in ((667.422, by_day), (887.299, ~by_day)):
        meter.spread(kwh - meter.kw[hours].sum(), hours & (meter.kw == 0))
    supported = np.cumsum(meter.kw) < 1107
    meter.per_mwh[:] = np.where(supported, 770 + 1000 * 122.39 / meter.kw[supported].sum() / 0.9 / 1.25, 500)
    items = meter.items()
    del items["spot"]  # which is on the supplier's invoice
    invoice = {"grid, day": 240.03, "grid": 210.63, "support": -122.39, "capacity": 415}
    assert items == pytest.approx(invoice | {"electricity tax": 243.50, "Enova levy": 19.43}, abs=0.01)  # rounded rates
    assert sum(items.values()) == cents(1006.20)
    assert meter.items("quantity")["capacity"] == cents(5.82)


@pytest.mark.parametrize(("kw", "fee"), [(4.999, 250), (5, 415)])
def test_a_norwegian_threshold_belongs_to_the_higher_step(kw, fee):
    assert Meter(example("norway"), "2025-12-01", "2025-12-03").spread(72 * kw).items()["capacity"] == fee


def test_a_flemish_year_and_one_more_kw():
    meter = Meter(example("flanders"), "2026-01-01", "2026-12-31", 15)
    for month, kw in enumerate([6.5, 5.5, 4, 4, 4, 2.5, 1, 2, 4, 4, 4, 4.5], 1):  # 4 on average, with the floor
        meter.kw[meter.at(f"2026-{month:02}-10T18:15")] = kw
    meter.spread(3500 - meter.kw.sum() / 4)
    assert meter.items() == cents(
        {"grid energy": 176.76, "yearly fixed charge": 17.85, "capacity": 197.60, "VAT": 23.53}
    )
    assert (total := meter.total()) == cents(415.74)
    meter.kw[meter.at("2026-03-10T18:15") + np.arange(5)] += [1, -0.25, -0.25, -0.25, -0.25]
    assert meter.total() - total == cents(4.36)


def test_ellevio_counts_the_night_half():
    peak = {"per_kw": 81.25, "highest_days": 3, "weights": [{"from": "22:00", "to": "06:00", "weight": 0.5}]}
    meter = Meter(FREE | {"peaks": [peak]}, "2026-01-01", "2026-01-31")
    for moment, kw in {"05T08": 6, "05T09": 5.9, "09T18": 5, "20T02": 10, "21T12": 4}.items():
        meter.kw[meter.at(f"2026-01-{moment}:00")] = kw
    assert meter.total() == cents(433.33)


@pytest.mark.parametrize(("peak_kw", "bill"), [(100, 17_500), (80, 14_786), (200, 200 * 50.20 + 300_000 * 0.0473)])
def test_rlm_pays_the_lesser_of_its_two_pairs_of_prices(peak_kw, bill):
    meter = Meter(example("germany-rlm"), "2017-01-01", "2017-12-31", 15)
    meter.kw[meter.at("2017-08-10T11:15")] = peak_kw
    assert meter.spread(300_000 - peak_kw / 4).total() == cents(bill)


def test_a_large_german_plant_pays_for_the_years_peak():
    meter = Meter(
        {"buy": {"per_kwh": 0.0049}, "peaks": [{"per_kw": 147.35, "period": "year"}]}, "2024-01-01", "2024-12-31"
    )
    meter.kw[meter.at("2024-11-05T10:00")] = 5000
    assert meter.spread(25e6 - 5000).total() == cents(859_250)


@pytest.mark.parametrize(("day", "saving"), [("2025-01-15", 0.74), ("2025-05-15", 0)])
def test_module_3_rewards_moving_energy_in_winter_only(day, saving):
    high, low = (Meter(example("germany-home") | {"vat": 0}, day) for _ in range(2))
    high.kw[17], low.kw[2] = 10, 10
    assert high.total() - low.total() == cents(saving)


def test_german_feed_in_is_not_paid_while_spot_is_negative():
    meter = Meter(example("germany-home"), "2025-05-11")
    meter.kw[11:14], meter.per_mwh[11:14] = [-1, -10, -100], [20, 0, -0.01]
    assert meter.items()["feed-in"] == cents(-11 * 0.08)


@pytest.mark.parametrize(("keys", "tax"), [({}, 91.57), ({"netting": None}, 320.50)])
def test_the_dutch_energy_tax_is_netted_over_the_year(keys, tax):
    meter = Meter(example("netherlands") | keys, "2026-01-01", "2026-12-31")
    items = meter.spread(-2500, np.isin(meter.time_grid.month, [5, 6, 7, 8])).spread(3500).items()
    assert items["energy tax"] + items.get("netting", 0) == cents(tax)
    assert items["VAT"] == pytest.approx(0.21 * tax, abs=0.01)


def test_polish_export_earns_the_market_price_and_never_less_than_nothing():
    meter = Meter(example("poland"), "2025-06-01", "2025-06-30", 15)
    meter.per_mwh[:] = 136.30
    meter.kw[:4], meter.per_mwh[:4] = -5, -200
    assert meter.spread(-400).items() == {"export": cents(-67.06), "VAT": 0, "into the deposit": cents(67.06)}


@pytest.mark.parametrize(("hour", "per_mwh", "pence"), [(17, 100, 35.7), (3, -20, -4.62), (17, 900, 100)])
def test_agile_scales_the_wholesale_price_and_caps_the_result(hour, per_mwh, pence):
    meter = Meter(example("uk-agile"), "2022-01-12", step_minutes=30, timezone="Europe/London")
    meter.kw[2 * hour], meter.per_mwh[:] = 2, per_mwh
    assert 100 * meter.total() == cents(pence)


def test_flux_pays_for_a_cycle():
    meter = Meter(example("uk-flux"), "2023-05-10", timezone="Europe/London")
    meter.kw[[3, 17]] = 10, -9
    assert meter.total() == cents(-1.22)


def test_two_us_demand_charges_stack():
    meter = Meter(example("us-demand"), "2018-07-01", "2018-07-31", 15, timezone="America/Los_Angeles")  # 22 weekdays
    meter.kw[:] = 400
    meter.kw[[meter.at("2018-07-10T11:00"), meter.at("2018-07-11T17:00")]] = 700, 600
    items = meter.items()
    assert items.pop("import, summer peak") + items.pop("import, summer off-peak") == cents(38_555.25)
    assert items == cents({"demand": 3877.30, "summer peak demand": 6965.40, "monthly fixed charge": 2339.50})
    assert meter.total() == cents(51_737.45)


def test_a_ratchet_carries_januarys_peak_into_the_other_season():
    seasons = {10.5: [1, 2, 3, 4, 11, 12], 11.5: [5, 6, 7, 8, 9, 10]}
    peaks = [{"per_kw": per_kw, "months": months, "ratchet": {"share": 0.35}} for per_kw, months in seasons.items()]
    meter = Meter(FREE | {"peaks": peaks}, "2018-01-01", "2018-12-31")
    meter.kw[21] = 100
    assert meter.total() == cents(5302.50)


def test_falling_blocks_of_demand_and_of_energy_per_kw():
    peaks = [{"blocks": [{"up_to_kw": 100, "per_kw": 16.30}, {"per_kw": 14.90}]}]
    blocks = [{"blocks": [{"up_to_kwh_per_kw": 300, "per_kwh": 0.049}, {"per_kwh": 0.033}]}]
    meter = Meter(FREE | {"peaks": peaks, "buy_blocks": blocks}, "2018-07-01", "2018-07-31")
    meter.kw[700] = 200
    assert meter.spread(80_000 - 200).items() == cents({"import": 0, "peak": 3120, "import blocks": 3600})


def test_an_ausgrid_january():
    meter = Meter(example("ausgrid"), "2025-01-01", "2025-01-31", 15, timezone="Australia/Sydney")
    meter.kw[meter.at("2025-01-08T18:00") + np.arange(2)] = 7, 3
    meter.kw[meter.at("2025-01-09T08:00")] = 12  # outside the window
    meter.spread(500 - 22 / 4)
    assert meter.items() == cents({"import": 12.85, "daily fixed charge": 18.21, "demand": 56.76})
    assert meter.total() == cents(87.82)


def test_ausgrid_charges_for_midday_export_beyond_the_free_amount():
    meter = Meter(example("ausgrid"), "2025-04-01", "2025-04-30", 30, timezone="Australia/Sydney")
    hour = meter.time_grid.minute_of_day // 60
    items = meter.spread(-500, hour == 12).spread(-100, hour == 17).spread(-50, hour == 8).items()
    assert (items["midday export"], items["export, evening"]) == cents((300 * 0.0123, -3.85))
