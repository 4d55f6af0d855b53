"""Units wherever a file puts them, series that share a column, and the advice for what stays unknown."""

import pytest

HOURLY = {"step_minutes": 60}


def table(header, *rows):
    return [f"Time;{header}", *(f"2025-06-21T10:{15 * n:02}Z;{row}" for n, row in enumerate(rows))]


@pytest.mark.parametrize(
    "lines",
    [
        table("Import Wh total", 500, 250),
        table("GRID_WH_IMPORT", 500, 250),
        table("Import;Mittayksikkö", "500;Wh", "0,25;kWh"),
        ["Quarter-hours in Wh", "Downloaded by a customer", *table("Import", 500, 250)],
        [";Electricity [Wh];Gas [m³]", *table("Import;Import", "500;3", "250;4")],
        table("Import (Wh);Water (m3)", "500;3", "250;4"),
        [*table("Import;Unit", "500;Wh", "250;Wh"), *table("", "3;m³", "4;m³")[1:]],
    ],
)
def test_a_unit_in_a_column_or_in_or_above_a_header_and_gas_left_alone(read, lines):
    result = read(lines)
    assert (result["import_kw"], result.warnings) == ([2, 1], "")


def test_a_size_is_no_unit(refusal):
    assert "has no unit" in refusal(["Roof of 6 kW", *table("PV", 2000, 1000)], advised={"pv": 0.75})


def test_an_option_against_the_files_own_unit_draws_a_warning(read):
    rows = table("Import (Wh)", 500, 250)
    assert "in Wh, but --column says kW" in read(rows, columns={"Import": "import,kW"}).warnings
    assert "--unit was not applied" in read(rows, unit="kW").warnings


@pytest.mark.parametrize("header", ["SpotPriceSEK", "Price (SEK)", "elpris_sek"])
def test_a_currency_in_a_header_is_the_prices(read, header):
    result = read(table(header, 700, 650), "prices", zone="DE-LU", columns={"#2": "price,EUR/MWh"})
    assert (result["price_per_mwh"], set(result.rows["currency"])) == ([700, 650], {"SEK"})
    assert "in SEK" in result.warnings


@pytest.mark.parametrize(("tariff", "dollar"), [("EUR", "USD"), ("AUD", "AUD")])
def test_a_dollar_sign_is_the_fleets_dollar(read, tariff, dollar):
    site = {"tariff": {"currency": tariff, "buy": {"spot_zone": "X"}}}
    result = read(["zone,time,price_per_mwh", "X,2025-06-21T10:00Z,$180.00"], "prices", site=site, step_minutes=60)
    assert result.rows.select("price_per_mwh", "currency").rows() == [(180, dollar)]


@pytest.mark.parametrize("columns", [{}, {"Usage": "import"}])
def test_a_label_column_gives_the_direction_however_far_down_the_second_begins(read, columns):
    hours = [f"2025-06-{day} {hour}:00" for day in range(10, 20) for hour in range(24)]
    rows = [f"{hour};{kwh};{way}" for way, kwh in (("Consumption", 0.5), ("Feed-in", 0.25)) for hour in hours]
    result = read(["Time;Usage (kWh);What", *rows], site=HOURLY, columns=columns)
    assert result.totals == {"import": 120, "export": 60}


@pytest.mark.parametrize(
    ("header", "price", "currency"), [("Pris (øre/kWh)", 500, "NOK"), ("Price ($/MWh)", 50, "USD")]
)
def test_a_sign_that_currencies_share_is_the_fleets_if_it_can_be(read, header, price, currency):
    site = {"tariff": {"currency": "NOK", "buy": {"spot_zone": "NO1"}}}
    result = read(table(header, 50, 50), "prices", site=site, zone="NO1")
    assert result.rows.select("price_per_mwh", "currency").unique().rows() == [(price, currency)]


def test_a_label_that_says_nothing_new_leaves_the_header_in_force(read):
    assert read(table("Export (kW);Type", "1;Generation", "2;Generation")).totals == {"export": 0.75}


def test_unknown_labels_that_tell_rows_apart_are_asked_about(refusal):
    rows = [*table("Usage (kW);Type", "1;Delivered", "2;Delivered"), *table("", "4;Received", "0;Received")[1:]]
    assert "does not say" in refusal(rows, advised={"import": 0.75, "export": 1})


def test_sections_are_named_by_their_titles(read):
    rows = [
        "Received from customer",
        *table("Usage (kW)", 4, 0),
        "",
        "Delivered to customer",
        *table("Usage (kW)", 1, 2),
    ]
    assert read(rows).totals == {"import": 0.75, "export": 1}


def test_sections_without_titles_are_told_by_their_signs_or_asked_about(read, refusal):
    delivered, net, received = (table("Usage (kW)", *kw) for kw in ((3, 2), (2, -4), (-1, -6)))
    assert read([*delivered, *net, *received]).totals == {"import": 1.25, "export": 1.75}
    assert "section 2" in refusal([*delivered, *table("Usage (kW)", 1, 6)], advised={"import": 1.25, "export": 1.75})


def test_a_header_that_repeats_over_later_times_starts_no_new_series(read):
    rows = table("Import (kW)", 1, 2, 3, 4)
    assert read([*rows[:3], rows[0], *rows[2:]])["import_kw"] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("lines", "kind", "totals"),
    [
        (
            table("Active energy Wh (B);Returned energy Wh (B)", "30;5", "20;0"),
            "meter",
            {"import": 0.05, "export": 0.005},
        ),
        (table("Energy cost;Delivered T1;Delivered T2;Gas", "9;0,5;0;7", "8;0;0,25;7"), "meter", {"import": 0.75}),
        (table("Roof inverter;House power meter", "2400;0,6", "1600;0,2"), "meter", {"pv": 1, "load": 0.2}),
        (table('Solar `roof` "east" $HOME (kW)'.replace('"', "'"), 2, 1), "meter", {"pv": 0.75}),
        (table(f"{'Very ' * 20}solar (kW)", 2, 1), "meter", {"pv": 0.75}),
        (table("Account;Kanal", "5550001234;0", "5550001234;3"), "meter", {"pv": 0.75}),
        (table("Outside temperature sensor", 20, 22), "weather", {"temp_air_c": 21}),
        (table("SpotPriceNOK;SpotPriceEUR", "900;80", "700;60"), "prices", {"price_per_mwh": 70}),
        (table("Elpris", "0,12", "0,08"), "prices", {"price_per_mwh": 100}),
    ],
)
def test_advice_comes_from_the_file_and_is_complete(refusal, lines, kind, totals):
    assert "Pass --" in refusal(lines, kind, advised=totals)


def a_day_at_the_grid(header, row):
    """Hours with an import of 1 at night and an export of 2 by day."""
    flows = [(0, 2) if 9 <= hour < 17 else (1, 0) for hour in range(24)]
    return [header, *(row.format(f"2025-06-21 {hour:02}:00", *flow) for hour, flow in enumerate(flows))]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time;A+ (kWh);A- (kWh)", "{};{};{}"),
        ("Time;1-1:1.29.0 (kWh);1-1:2.29.0 (kWh)", "{};{};{}"),
        ("Time;Tootmine (kWh);Tarbimine (kWh)", "{0};{2};{1}"),
        ("Time;Kanal;Érték (kWh)", "{0};A+;{1}\n{0};A-;{2}"),
        ("Time;Rate;Profile (kWh)", "{0};General usage;{1}\n{0};Solar;{2}"),
    ],
)
def test_advice_for_unknown_names_covers_both_directions(refusal, header, row):
    refusal(a_day_at_the_grid(header, row), advised={"import": 16, "export": 16})


def test_production_beside_an_import_may_be_an_export(read):
    rows = a_day_at_the_grid("Time;Import (kWh);Production (kWh)", "{};{};{}")
    assert '--column "Production (kWh)=export' in read(rows).warnings
    assert "=export" not in read(["Time;Import (kWh);PV (kWh)", *rows[1:]]).warnings
