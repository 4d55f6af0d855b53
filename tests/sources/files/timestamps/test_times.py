from datetime import date

import pytest

HOURLY = {"step_minutes": 60}


def table(*times, header="Time;PV (kW)"):
    return [header, *(f"{time};{number}" for number, time in enumerate(times, 1))]


@pytest.mark.parametrize(
    "text",
    [
        *("2025-06-21 14:00", "2025/6/21 14:00:00.000", "21.06.2025 14:00", "21.6.25, 14:00 Uhr", "21-06-2025 14.00"),
        *("6/21/2025 2:00 PM", "06/21/25 2:00p", "6/21/2025 2 pm", "21 Jun 2025 14:00", "June 21, 2025 2:00 p.m."),
        *(
            "Sat, 21 Jun 2025 12:00:00 GMT",
            "21-Jun-25 14:00",
            "21. Juni 2025 14:00",
            "202506211400",
            "20250621T120000Z",
        ),
        *(
            "2025-06-21T12:00Z",
            "2025-06-21T17:30:00+05:30",
            "2025-06-21 07:00:00 -0500",
            "2025-06-21 14:00:00 CEST+0200",
        ),
        *("2025-06-21T07:00-05:00", "2025-06-21 12:00:00 UTC", "2025-06-21 14", "2025-06-21 13:59:59.999"),
        *("1750507200", "1750507200000", "1750507200.0", "45829.583333", "45829,5833", "6/21/2025 2:00\u202fPM"),
    ],
)
def test_spellings_of_one_time(read, text):
    assert read(table(text)).times == ["2025-06-21 12:00"]


def test_twelve_o_clock(read):
    assert read(table("6/21/2025 12:00 AM", "6/21/2025 12:00 PM"), step_minutes=15).times == [
        "2025-06-20 22:00",
        "2025-06-21 10:00",
    ]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date;Time", "21.06.2025;14:00"),
        ("Uhrzeit;Datum", "14:00:00;21.06.2025"),
        ("Wann;Um", "21.06.2025;14:00"),
        ("Date;Time", "45829;0.583333333"),
        ("Year;Month;Day;Hour;Minute", "2025;6;21;14;0"),
        ("Date;Hour", "2025-06-21;14"),
        ("Local time;Time (UTC)", "2025-06-21 09:00;2025-06-21 12:00"),
        ("Date;From;To", "21.06.2025;14:00;14:15"),
        ("Date;Time", "21.06.2025;14:00-14:15"),
        ("Period;Note", "21.06.2025 14:00 - 14:15;x"),
        ("Interval end;Note", "21.06.2025 14:15;x"),
    ],
)
def test_times_in_several_columns(read, header, row):
    assert read([f"{header};PV (kW)", f"{row};1"]).times == ["2025-06-21 12:00"]


@pytest.mark.parametrize(
    "above",
    [
        ["Date/Time (Europe/London);PV (kW)"],
        ["Time (UTC+1);PV (kW)"],
        ["Time zone;GMT+01:00", "Time;PV (kW)"],
        ["site;timezone", "x;Europe/London", "Time;PV (kW)"],
    ],
)
def test_a_zone_that_the_file_names_overrules_the_sites(read, above):
    assert read([*above, "2025-06-21 13:00;1"]).times == ["2025-06-21 12:00"]


def test_a_stated_step_must_fit_the_rows(refusal):
    rows = table(*(f"2025-06-21 13:{m}" for m in (15, 30, 45)))
    assert "cannot last 60 minutes" in refusal(rows, step_minutes=60, advised={"pv": 1.5})


def test_the_whole_file_decides_between_day_and_month(read, refusal):
    early = ["01/02/2025 10:00", "01/02/2025 10:15"]
    assert read(table(*early, "13/02/2025 10:00")).times[0] == "2025-02-01 09:00"
    assert read(table(*early, "01/13/2025 10:00")).times[0] == "2025-01-02 09:00"
    assert "--date-order dmy or --date-order mdy" in refusal(table(*early), advised={"pv": 0.75})
    assert read(table(*early), date_order="mdy").times[0] == "2025-01-02 09:00"
    assert "--date-order dmy or --date-order ymd" in refusal(table("25-06-21 10:00"), advised={"pv": 0.25})
    assert "mixes dates" in refusal(table("13/02/2025 10:00", "02/14/2025 10:00"))
    assert "Pass --date-order dmy." in refusal(table(*early, "13/02/2025 10:00"), date_order="mdy", advised={"pv": 1.5})


def test_days_that_follow_each_other_decide_too(read, refusal):
    hours = [f"03/{day:02}/2025 {hour}:00" for day in (1, 2) for hour in range(24)]
    assert read(table(*hours), site=HOURLY).times[-1] == "2025-03-02 22:00"
    days = table("01/01/2025", "01/02/2025", "01/03/2025", header="Date;PV (kWh)")
    assert "--date-order" in refusal(days)


@pytest.mark.parametrize("last", ["2025-01-10 24:00", "2025-01-11 00:00"])
def test_days_that_run_to_midnight_show_that_timestamps_end_their_interval(read, last):
    result = read(table(*(f"2025-01-10 {hour}:00" for hour in range(1, 24)), last), site=HOURLY)
    assert (result.times[0], result.times[-1]) == ("2025-01-09 23:00", "2025-01-10 22:00")


AUTUMN = [
    "2025-10-25 23:30",
    *(f"2025-10-26 {hour:02}:{minute}" for hour in (0, 1) for minute in ("00", "30")),
    "2025-10-26 02:00",
]
SPRING = ["2025-03-30 00:00", "2025-03-30 00:30", "2025-03-30 01:00", "2025-03-30 01:30"]


@pytest.mark.parametrize(
    ("day", "clocks", "values", "options"),
    [
        ("10-26", "1:30 2:00 2:30 2:00 2:30 3:00", [1, 2, 3, 4, 5, 6], {}),
        ("10-26", "1:30 2:00 2:00 2:30 2:30 3:00", [1, 2, 4, 3, 5, 6], {}),
        ("10-26", "3:00 2:30 2:00 2:30 2:00 1:30", [6, 5, 4, 3, 2, 1], {}),
        ("10-26", "2:00 2:30 3:00 2:30 3:00 3:30", [1, 2, 3, 4, 5, 6], {}),
        ("10-26", "2:00 2:30 2:00 2:30 3:00 3:30", [1, 2, 3, 4, 5, 6], {"stamp": "end"}),
        ("03-30", "1:00 1:30 3:00 3:30", [1, 2, 3, 4], {}),
        ("03-30", "1:30 2:00 3:30 4:00", [1, 2, 3, 4], {}),
        ("03-30", "1:30 3:00 3:30 4:00", [1, 2, 3, 4], {"stamp": "end"}),
    ],
)
def test_clock_changes_lose_no_interval(read, day, clocks, values, options):
    result = read(table(*(f"2025-{day} {clock}" for clock in clocks.split())), site={"step_minutes": 30}, **options)
    assert (result.times, result["pv_kw"], result.reasons) == (AUTUMN if day == "10-26" else SPRING, values, [])


def test_a_missing_autumn_hour_is_a_gap(read):
    result = read(
        table(*(f"2025-10-26 {clock}" for clock in ("1:30", "2:00", "2:30", "3:00", "3:30"))), site={"step_minutes": 30}
    )
    assert result.times == [*AUTUMN[:3], AUTUMN[5], "2025-10-26 02:30"]


def test_the_hour_that_spring_skips_is_set_aside_unless_the_clock_is_fixed(read):
    rows = table(*(f"2025-03-30 {hour}:00" for hour in range(6)))
    result = read(rows, site=HOURLY)
    assert (result["pv_kw"], result.reasons) == ([1, 2, 4, 5, 6], ["the clock skipped this time"])
    assert "--timezone" in result.warnings
    assert read(rows, site=HOURLY, timezone="UTC+1")["pv_kw"] == [1, 2, 3, 4, 5, 6]


def test_clock_times_need_their_day(read, refusal):
    rows = table("23:30", "23:45", "00:00")
    assert "--day" in refusal(rows)
    assert read(rows, day=date(2025, 1, 10)).times == ["2025-01-10 22:30", "2025-01-10 22:45", "2025-01-10 23:00"]


def test_a_logger_a_few_seconds_late_means_the_step(read):
    result = read(table("2025-01-10 10:00:02", "2025-01-10 10:14:59", "2025-01-10 10:30:04", header="Time;PV (kWh)"))
    assert (result.times[0], result["pv_kw"]) == ("2025-01-10 09:00", [4, 8, 12])


def test_a_stray_time_does_not_shift_its_neighbours(read):
    result = read(table(*(f"2025-01-10 {clock}" for clock in ["10:00", "10:15", "10:22", "10:30", "10:45", "11:00"])))
    assert (result["pv_kw"], len(result.reasons)) == ([1, 2, 4, 5, 6], 1)


def test_totals_by_month_are_refused(refusal):
    for times in (("Jan 25", "Feb 25"), ("2025-01", "2025-02"), ("01.01.14", "01.02.14", "01.03.14")):
        assert "month" in refusal(table(*times, header="Date;PV (kWh)"))


@pytest.mark.parametrize(("day", "hours", "first"), [("2025-10-26", 25, "10-25 22"), ("2025-03-30", 23, "03-29 23")])
def test_numbered_hours_count_from_midnight_on_the_day_of_a_clock_change(read, day, hours, first):
    rows = ["Fecha;Hora;Import (kW)", *(f"{day};{hour};{hour}" for hour in range(1, hours + 1))]
    result = read(rows, site={"step_minutes": 60})
    assert (result.times[0], result["import_kw"]) == (f"2025-{first}:00", list(range(1, hours + 1)))
    assert result.rows["time"].diff().drop_nulls().n_unique() == 1


def test_a_header_that_names_an_end_among_other_words(read):
    rows = ["Ende Ablesezeitraum;Import (kW)", *(f"2025-06-01T12:{minute}Z;1" for minute in (15, 30, 45))]
    assert read(rows).times[0] == "2025-06-01 12:00"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Fra dato;Til dato", "2025-06-21 14.00;2025-06-21 14.15"),
        ("Hasta;Desde", "21/06/2025 14:15;21/06/2025 14:00"),
        ("Date de début;Date de fin", "21/06/2025 14:00;21/06/2025 14:15"),
        ("Start Date;Start Time;End Date;End Time", "6/21/2025;2:00 PM;6/21/2025;2:15 PM"),
        ("READ_DAY;USAGE_START_TIME;USAGE_END_TIME", "6/21/2025;14:00;14:15"),
        ("Tot;Note", "21-06-2025 14:15;x"),
        ("Datum;Sluttid", "2025-06-21;14:15"),
        ("Time;Time Zone", "2025-06-21 15:00;UTC+03:00"),
        ("Time;Fuso", "2025-06-21 07:00;GMT-5"),
        ("Time;TZ", "2025-06-21 13:00;Europe/London"),
    ],
)
def test_starts_ends_and_zones_in_columns_of_their_own(read, header, row):
    assert read([f"{header};PV (kW)", f"{row};1"]).times == ["2025-06-21 12:00"]


def test_a_zone_column_tells_the_autumn_hours_apart(read):
    rows = table(
        "2025-10-26 02:00;CET", "2025-10-26 02:00;CEST", "2025-10-26 03:00;CET", header="Time;Zeitzone;PV (kW)"
    )
    assert read(rows, site=HOURLY)["pv_kw"] == [2, 1, 3]


@pytest.mark.parametrize("times", ["{day} 00:00;{after} 00:00", "{day};{after}", "{day};{day}"])
def test_a_day_with_a_start_and_an_end_is_dated_by_its_start(read, times):
    rows = [times.format(day=f"2025-05-0{n}", after=f"2025-05-0{n + 1}") + f";{n % 2 + 3}" for n in range(1, 5)]
    total = times.format(day="2025-05-01", after="2025-05-05").replace(";2025-05-01", ";2025-05-04") + ";14"
    result = read(["Von;Bis;Bezug (kWh)", *rows, total])
    assert (result.days[0], result["import_kwh"], result.reasons) == ("2025-05-01", [4, 3, 4, 3], [])


@pytest.mark.parametrize(
    "subtotal", ["x;2025-05-01 00:00;2025-05-01 03:00;6", "Subtotal;2025-05-01 03:00;2025-05-01 04:00;6"]
)
def test_a_subtotal_among_the_rows_is_no_reading(read, subtotal):
    rows = [f"x;2025-05-01 0{hour}:00;2025-05-01 0{hour + 1}:00;{kwh}" for hour, kwh in enumerate((3, 1, 2))]
    assert read(["Row;From;To;Import (kWh)", *rows, subtotal], site=HOURLY)["import_kw"] == [3, 1, 2]


def test_a_bare_date_among_clock_times_totals_its_day(read):
    rows = ["Time;Import (kWh)", "01.05.2025;36", *(f"01.05.2025 {hour}:00;{1 + hour % 2}" for hour in range(1, 25))]
    assert read(rows, site=HOURLY).totals == {"import": 36}


@pytest.mark.parametrize("days", [("2025-01-17", "2025-02-18", "2025-03-19"), ("2025-01-17", "2025-02-18")])
def test_bills_are_not_single_days(refusal, days):
    assert "billing period" in refusal(table(*days, header="Date;Import (kWh)"))


@pytest.mark.parametrize(
    ("header", "time"), [("Date;Hours", "{};{}\xa0-\xa0{}"), (";Tunnit", "{};{}-{}"), ("Time", "{} {}-{}")]
)
def test_ranges_of_whole_hours(read, header, time):
    times = [time.format("14-01-2025", f"{hour:02}", f"{(hour + 1) % 24:02}") for hour in range(24)]
    result = read(table(*times, header=f"{header};Load (kW)"), site=HOURLY)
    assert (result.times[0], result["load_kw"]) == ("2025-01-13 23:00", list(range(1, 25)))


def test_a_header_that_says_start_outranks_a_row_that_is_labelled_by_the_old_clock(read):
    clocks = ["1:30", "2:00", "2:30", "3:00", "2:30", "3:00"]
    rows = table(*(f"2025-10-26 {clock}" for clock in clocks), header="Interval start;PV (kW)")
    result = read(rows, site={"step_minutes": 30})
    assert (result.times, result["pv_kw"]) == (AUTUMN, [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize(
    "rows", [["Month;PV (kWh)", "May 2025;700", "June 2025;800"], ["Period;PV (kWh)", "05/14/2025 - 06/13/2025;700"]]
)
def test_months_and_periods_in_one_cell_are_named_as_such(refusal, rows):
    assert "billing period" in refusal(rows)


def test_a_day_that_is_stamped_with_its_end_is_the_day_before(read):
    assert read(["Bis;PV (kWh)", "2025-06-22 00:00;30", "2025-06-23 00:00;12"]).days == ["2025-06-21", "2025-06-22"]


@pytest.mark.parametrize(
    "span",
    [
        *("2025-06-21;{}.00-{}.00", "21.6.2025 klo {}.00–{}.00;", "2025/06/21;{}:00～{}:00"),  # noqa: RUF001
        *("21/06/2025;{}h00 - {}h00", "Samstag, 21.06.2025;{}-{} Uhr"),
    ],
)
def test_spellings_of_a_range_of_hours(read, span):
    header = "Date;Time;PV (kW)" if span[-1] != ";" else "Time;Note;PV (kW)"
    result = read(table(*(span.format(hour, hour + 1) for hour in (12, 13, 14)), header=header), site=HOURLY)
    assert (result.times, result["pv_kw"]) == ([f"2025-06-21 {hour}:00" for hour in (10, 11, 12)], [1, 2, 3])


def test_half_hours_that_are_numbered_count_from_midnight_through_a_clock_change(read):
    counts = {"2025-10-25": 48, "2025-10-26": 50}
    rows = [f"{day},{n},{n}" for day, count in counts.items() for n in range(1, count + 1)]
    result = read(["Date,Settlement Period,Import (kW)", *rows], site={"step_minutes": 30})
    assert (result.times[0], result.times[-1]) == ("2025-10-24 22:00", "2025-10-26 22:30")
    assert result["import_kw"] == [*range(1, 49), *range(1, 51)]


@pytest.mark.parametrize(("word", "total"), [("Total", 99), ("Zwischensumme", 99), ("", 28)])
def test_a_total_with_a_valid_date_is_known_by_a_word_in_any_column_or_by_its_sum(read, word, total):
    days = [f"2025-06-{day},{kwh}," for day, kwh in enumerate([4, 1, 7, 3, 6, 2, 5], 13)]
    result = read(["Date,Import (kWh),Remark", *days, f"2025-06-20,{total},{word}"])
    assert (result.days[-1], result.totals, result.reasons) == ("2025-06-19", {"import": 28}, [])


def test_a_word_like_total_in_every_row_marks_none(read):
    assert read(table("2025-06-21 12:00;Total", "2025-06-21 12:15;Total", header="Time;Kind;PV (kW)"))["pv_kw"] == [
        1,
        2,
    ]


def test_the_bounds_of_an_influxdb_query_are_not_its_times(read):
    rows = [f"2025-06-21T00:00:00Z,2025-06-22T00:00:00Z,2025-06-21T1{n}:00:00Z,{n}00,pv_power,W" for n in (1, 2, 3)]
    result = read(["_start,_stop,_time,_value,_field,_measurement", *rows], site=HOURLY)
    assert (result.times[0], result["pv_kw"]) == ("2025-06-21 11:00", [0.1, 0.2, 0.3])
