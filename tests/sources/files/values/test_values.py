from datetime import timedelta
from itertools import accumulate

import pytest

from tests.builders import fleet_of, home, utc


def table(header, *values, minutes=15, start="2025-06-21T10:00", delimiter=";"):
    times = (f"{utc(start) + timedelta(minutes=minutes * n):%Y-%m-%dT%H:%M:%SZ}" for n in range(len(values)))
    return [
        f"Time{delimiter}{header}",
        *(f"{t}{delimiter}{v}" for t, v in zip(times, values, strict=True) if v is not None),
    ]


@pytest.mark.parametrize(
    ("header", "text"),
    [
        *(("PV (W)", "2000"), ("pv_kw", "2"), ("  PV  Power [ MW ]", "0.002"), ("PRODUCTION IN WH", "500")),
        *(
            ("Erzeugung kWh", "0,5"),
            ("kWh solar", ".5"),
            ("Yield/MWh", "5e-4"),
            ("Solar", "2 kW"),
            ("PV (W)", "2.000,0"),
        ),
        *(("PV (W)", "2,000.0"), ("PV (W)", "2 000"), ("PV (W)", "2'000"), ("PV (W)", '="2000"'), ("PV (W)", "+2000")),
    ],
)
def test_spellings_of_two_kilowatts(read, header, text):
    assert read(table(header, text, text, text))["pv_kw"] == [2, 2, 2]


def test_a_number_that_reads_both_ways_is_settled_by_others_or_asked_about(read, refusal):
    assert read(table("PV (W)", "1.008", "950,5"))["pv_kw"][0] == 1.008
    assert read(table("PV (W)", "1.008", "0.5"))["pv_kw"][0] == 0.001008
    assert read(table("PV (W)", '"1,008"', "950", delimiter=","))["pv_kw"][0] == 1.008
    assert "--decimal" in refusal(table("PV (W)", "1.008", "950"), advised={"pv": 1.958 / 4})
    assert "--decimal" in refusal(table("PV (W)", "1,008", "1,5e", delimiter="\t"), advised={"pv": 0.001008 / 4})
    assert read(table("PV (W)", "1.008", "950"), decimal="comma")["pv_kw"] == [1.008, 0.95]


def test_a_lone_number_with_the_other_mark_is_no_thousand(read):
    result = read(table("PV (kW)", "0.900", "1,008", "1.100"))
    assert (result["pv_kw"], len(result.reasons)) == ([0.9, 1.1], 1)


def test_a_vendors_decimal_mark_does_not_outlive_its_delimiter(refusal):
    assert "--decimal" in refusal(
        ["Date/Time;Energy Produced (Wh)", "10/13/2022 11:00;950", "10/13/2022 12:00;1.772"], advised={"pv": 2.722}
    )


def test_what_the_file_does_not_say_is_asked(read, refusal):
    rows = ["Anlage Nord", "", *table("Produktion", 1, 2, 1)]
    assert (
        refusal(rows, advised={"pv": 1})
        == 'export.csv, line 3: "Produktion" has no unit. Pass --unit kW or --unit kWh.'
    )
    assert read(rows, unit="kWh")["pv_kw"] == [4, 8, 4]
    assert '--column "Kanal 1 (kW)=load"' in refusal(table("Kanal 1 (kW)", 1, 2), advised={"import": 0.75})
    assert read(table("Kanal 1 (kW)", 1, 2), columns={"kanal 1": "load"})["load_kw"] == [1, 2]
    assert 'no column "Kanal 2"' in refusal(table("Kanal 1 (kW)", 1, 2), columns={"Kanal 2": "load"})
    assert read(table("x", 1, 2)[1:], columns={"#2": "pv_kw"})["pv_kw"] == [1, 2]


def test_two_columns_for_one_quantity_are_added_only_on_request(read, refusal):
    rows = table("PV (kW);Solar (W)", "1;500", "2;")
    assert "could each be pv" in refusal(rows, advised={"pv": 0.75})
    assert read(rows, columns={"Solar": "pv"})["pv_kw"] == [0.5]
    assert read(rows, columns={"PV": "pv", "Solar": "pv"})["pv_kw"] == [1.5]
    assert read(table("PV (kW);PV (kW)", "1;1", "2;2"))["pv_kw"] == [1, 2]


def test_signs(read, refusal):
    net = read(table("Net (kW)", 2, -3))
    assert (net["import_kw"], net["export_kw"]) == ([2, 0], [0, 3])
    assert read(table("Import (kW);Export (kW)", "0;-1", "0;-2"))["export_kw"] == [1, 2]
    assert read(table("Charge (kW);Discharge (kW)", "2;0", "0;3"))["battery_kw"] == [2, -3]
    assert "inverted" in refusal(table("PV (kW);Battery (kW)", "1;1", "1;-1"), advised={"pv": 0.5, "battery": 0})
    assert read(table("Battery (kW)", 1, -2), columns={"Battery": "battery,inverted"})["battery_kw"] == [-1, 2]


def test_consumption_beside_only_an_export_is_import(read):
    assert "load_kw" not in read(table("Consumption (kWh);Feed-in (kWh)", "1;0", "0;1")).rows


@pytest.mark.parametrize(
    ("readings", "power"),
    [
        ([900, 901, 903, 904, 906], [4, 8, 4, 8]),
        ([900, 901, 0, 904, 906], [4, 6, 6, 8]),
        ([900, 901, 0, 0, 904, 906], [4, 4, 4, 4, 8]),
        ([900, 901, 99999, 903, 904], [4, 4, 4, 4]),
        ([900, 901, 900.9, 903, 904], [4, 4, 4, 4]),
        ([900, 901, 903, 1, 3, 4], [4, 8, 4, 8, 4]),
        ([900, 901, 903, 0, 2, 3], [4, 8, 8, 4]),
        ([900, 901, 903, 500, 502, 503], [4, 8, 8, 4]),
        ([900, 901, 902, None, None, 910, 911, 912], [4, 4, 4, 4]),
        ([0, 900, 901, 903, 904], [4, 8, 4]),
        ([900, 901, 903, 904, 0], [4, 8, 4]),
        ([900, 901, 902, 50000, 50001, 50002], [4, 4, 4, 4]),
    ],
    ids=[
        "plain",
        "zero",
        "zeros",
        "spike",
        "dip",
        "reset",
        "reset to 0",
        "new meter",
        "gap",
        "zero first",
        "zero last",
        "leap",
    ],
)
def test_counters_are_recognised_and_repaired(read, readings, power):
    assert read(table("Import (kWh)", *readings))["import_kw"] == power


def test_energy_counted_in_a_gap_is_reported(read):
    assert (
        "8.000 kWh were counted during gaps"
        in read(table("Import (kWh)", 900, 901, 902, None, None, 910, 911)).warnings
    )


def test_a_counter_that_starts_anew_each_day(read, refusal):
    day = [0] * 6 + list(range(1, 13)) + [12] * 6
    assert "counter" in refusal(table("Yield (kWh)", *day * 3, minutes=60), advised={"pv": 36})
    assert read(table("Yield today (kWh)", *day * 3, minutes=60)).kwh("pv_kw") == 36


def test_energy_per_interval_is_no_counter(read):
    day = [0] * 6 + [1, 2, 3, 4, 5, 6, 6, 5, 4, 3, 2, 1] + [0] * 6
    assert read(table("Yield (kWh)", *day * 3, minutes=60)).kwh("pv_kw") == 126


def test_irregular_samples_hold_until_the_next_but_not_across_a_gap(read):
    clocks = {"10:00:00": 1, "10:04:30": 3, "10:12:00": 2, "10:21:00": 4, "10:26:11": 4, "10:31:07": 4}
    clocks |= {"13:58:10": 5, "14:03:20": 5, "14:09:40": 5, "14:16:00": 5}
    result = read(["Time,Load (kW)", *(f"2025-06-21T{clock}Z,{value}" for clock, value in clocks.items())])
    assert result.times == ["2025-06-21 10:00", "2025-06-21 10:15", "2025-06-21 14:00"]
    assert result["load_kw"] == [2.2, 3.2, 5]


def test_samples_every_ten_seconds(read):
    assert read(table("Load (W)", *[1000, 3000] * 90, minutes=1 / 6))["load_kw"] == [2, 2]


def test_a_counter_read_at_odd_times_keeps_its_energy(read):
    readings = {"10:00:00": 900, "10:07:13": 901, "10:19:41": 902.5, "10:33:02": 903, "10:45:00": 905}
    assert read(["Time,Import (kWh)", *(f"2025-06-21T{t}Z,{kwh}" for t, kwh in readings.items())]).kwh("import_kw") == 5


def test_a_long_table(read):
    rows = ["timestamp,metric,value,unit"]
    for minute in ("00", "15", "30"):
        rows += [f"2025-06-21T10:{minute}Z,{what}" for what in ("Solar,2000,W", "Load,0.25,kWh", "Voltage,230,V")]
    result = read(rows)
    assert (result["pv_kw"], result["load_kw"]) == ([2] * 3, [1] * 3)
    assert "Voltage" in result.said


@pytest.mark.parametrize(
    "hours", [[f"{n:02}:00" for n in range(24)], [f"{n % 24}:00" for n in range(1, 25)], range(1, 25)]
)
def test_a_row_for_each_day(read, hours):
    rows = [f"Date,{','.join(map(str, hours))}", f"2025-01-10,{','.join(map(str, [1, 3, 2] * 8))}"]
    result = read(rows, site={"step_minutes": 60}, columns={"values": "load"}, unit="kWh")
    assert (result.times[0], result["load_kw"]) == ("2025-01-09 23:00", [1, 3, 2] * 8)


def test_a_column_for_each_site(read):
    result = read(
        table("b0;b1;b2", "1;2;3", "4;;6"), fleet=fleet_of(home("b0"), home("b1")), columns={"values": "load,kW"}
    )
    assert sorted(result.rows.select("site_id", "load_kw").rows()) == [("b0", 1), ("b0", 4), ("b1", 2)]
    assert '"b2"' in result.warnings


def test_titles_units_blank_rows_and_totals_are_no_data(read):
    preamble = ["Name;Erika Beispiel", "Account;12345678", "Period;21.06.2025;22.06.2025", ""]
    header, *data = table("PV;Load", "1;2", "3;4", "5;6")
    result = read([*preamble, header, ";kW;[kW]", data[0], ";;", data[1], *preamble, header, data[2], "", "Total;9;12"])
    assert (result["pv_kw"], result.reasons) == ([1, 3, 5], [])
    assert "Erika" not in result.said


def test_daily_totals_stay_daily(read, refusal):
    for times in (
        ("2025-06-21", "2025-06-22"),
        ("2025-06-21 00:00", "2025-06-22 00:00"),
        ("2025-06-20T22:00Z", "2025-06-21T22:00Z"),
    ):
        result = read(["Date,PV (Wh)", *(f"{time},30000" for time in times)])
        assert (result.kind, result.days, result["pv_kwh"]) == ("daily_totals", ["2025-06-21", "2025-06-22"], [30, 30])
    assert "one row a day" in refusal(["Date,PV (kW)", "2025-06-21,1", "2025-06-22,1"])
    assert "one row a day" in refusal(["Date,PV (kW)", *(f"2025-06-2{day} 00:00,1" for day in range(5))])


def test_a_counter_at_rest_and_a_clear_morning_are_asked_about(read, refusal):
    assert "may be a counter" in refusal(table("Export (kWh)", *[1234.5] * 4), advised={"export": 0})
    assert read(table("Export total (kWh)", *[1234.5] * 4))["export_kw"] == [0] * 3
    assert "may be a counter" in refusal(table("PV (Wh)", *range(10, 400, 10), minutes=5), advised={"pv": 7.8})
    assert "only rises" in read(table("Import (kWh)", 0, 0.5, 0.75)).warnings


def test_units_may_change_from_cell_to_cell(read):
    assert read(table("Solar", "800 W", "1.5 kW", "0 W"))["pv_kw"] == [0.8, 1.5, 0]


def test_brackets_and_a_closing_minus_are_negative_only_where_values_have_a_sign(read):
    assert read(table("Net (kW)", "(1,5)", "2,5-", "1"))["export_kw"] == [1.5, 2.5, 0]
    assert len(read(table("PV (kW)", "(1,5)", "2,5", "1")).reasons) == 1


def test_several_series_under_one_header_are_refused(refusal):
    phases = [table("Import (kW)", *[kw] * 30) for kw in (1, 2)]
    assert "several series" in refusal([*phases[0], *phases[1][1:]])


def test_hundreds_in_another_unit_do_not_make_a_number_a_thousand(read, refusal):
    rows = table("Load", '"300 W"', '"1,303 kW"', '"730 W"', delimiter=",")
    assert "--decimal" in refusal(rows, advised={"load": 2.333 / 4})
    assert read(rows, decimal="comma")["load_kw"] == [0.3, 1.303, 0.73]
    assert "--decimal" in refusal(
        table("PV (W),Load (kW)", '300,"1,303"', '730,"1,733"', delimiter=","),
        advised={"pv": 1.03 / 4, "load": 3.036 / 4},
    )


def days(header, *rows):
    return [f"Date;{header}", *(f"{utc('2025-03-03') + timedelta(days=n):%F};{row}" for n, row in enumerate(rows))]


def test_a_register_that_rises_only_at_weekends_is_a_counter_like_its_fellows(read):
    weekdays, weekends = (
        [sum(kwh for day in range(n) if (day % 7 > 4) == on) for n in range(22)] for on, kwh in ((0, 6), (1, 21))
    )
    rows = days(
        "Export T1 (kWh);Export T2 (kWh)", *(f"{800 + a};{90 + b}" for a, b in zip(weekdays, weekends, strict=True))
    )
    assert read(rows).totals == {"export": 15 * 6 + 6 * 21}


def test_a_daily_series_that_never_falls_is_not_summed_on_trust(refusal):
    assert "may be a counter" in refusal(days("Import (kWh)", *range(100, 190, 9)), advised={"import": 81})


@pytest.mark.parametrize("spike", [{4: 600}, {4: 3}, {4: 600, 5: 600}, {2: 40, 8: 900}, {6: -3000}])
def test_a_spike_that_comes_back_changes_no_total(read, spike):
    readings = [7000 + n / 4 + spike.get(n, 0) for n in range(25)]
    result = read(table("Import (kWh)", *readings, minutes=60), site={"step_minutes": 60})
    assert result["import_kw"] == [0.25] * 24


def test_a_leap_in_the_last_reading_is_left_out(read):
    assert read(table("Import (kWh)", *(7000 + n / 4 for n in range(9)), 7900))["import_kw"] == [1] * 8


def test_a_logger_that_was_stuck_leaves_a_gap_and_no_peak(read):
    readings = [7000 + (20 if 20 < n < 30 else n) / 4 for n in range(41)]
    result = read(table("Import (kWh)", *readings))
    assert result["import_kw"] == [1] * 30
    assert "2.500 kWh were counted during gaps" in result.warnings


BOTH_WAYS = [0.5, 0.25, -1, -0.75, -0.5, 0.25] * 4


@pytest.mark.parametrize(("start", "columns"), [(4000, {}), (-4000, {}), (1, {"Net": "net,counter"})])
def test_a_net_counter_runs_both_ways(read, start, columns):
    rows = table("Net (kWh)", *accumulate(BOTH_WAYS, initial=start))
    assert read(rows, columns=columns).totals == {"import": 4, "export": 9}


def test_an_import_counter_that_runs_backwards_is_asked_about(refusal):
    rows = table("Import (kWh)", *accumulate(BOTH_WAYS, initial=4000))
    assert "both ways" in refusal(rows, advised={"import": 4, "export": 9})


def test_tariff_columns_that_take_turns_are_added_but_a_gap_in_both_stays(read):
    result = read(table("Bezug HT (kW);Bezug NT (kW)", ";1", ";2", "3;", ";", "4;"))
    assert (result["import_kw"], result.times[-1]) == ([1, 2, 3, 4], "2025-06-21 11:00")


@pytest.mark.parametrize("cells", [("0,523", "1056", "0,871", "2004"), ("0,523", "1,056", "0,871", "2,004")])
def test_a_number_with_three_decimals_beside_decimal_commas_is_no_thousand(read, cells):
    assert read(table("Load (kW)", *cells))["load_kw"] == [0.523, 1.056, 0.871, 2.004]


def test_a_column_that_is_not_read_may_show_the_decimal_mark(read):
    rows = table("Load (kW)\tCost", "1,056\t0,31", "2,112\t0,6", delimiter="\t")
    assert read(rows)["load_kw"] == [1.056, 2.112]


def test_a_spike_of_a_net_counter_is_a_gap(read):
    readings = [kwh + 30 * (n == 7) for n, kwh in enumerate(accumulate(BOTH_WAYS, initial=4000))]
    assert read(table("Net (kWh)", *readings, minutes=60), site={"step_minutes": 60}).totals == {
        "import": 3.25,
        "export": 9,
    }


def test_a_steady_load_and_rising_daily_totals_are_no_counters(read):
    assert read(table("Import (kWh)", *[400, 401.5, 400.5, 402] * 6)).totals == {"import": 6 * 1604}
    assert read(days("PV (kWh)", 30, 31)).totals == {"pv": 61}
    assert read(["day,pv_kwh", *(f"2025-06-1{n},2{n}" for n in range(10))]).totals == {"pv": 245}


def test_a_peak_beside_the_consumption_is_no_tariff(read):
    assert read(table("Consumption (kW);Consumption peak (kW)", "1;5", "2;6")).totals == {"load": 0.75}
