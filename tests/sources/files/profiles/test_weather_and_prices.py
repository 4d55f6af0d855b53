from pathlib import Path

import pvlib
import pytest

from sunplan.errors import InputError
from sunplan.sources.files import read_typical_year
from tests.builders import utc

GREENSBORO = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"


def test_a_tmy3_year_agrees_with_pvlib():
    year, (expected, _) = read_typical_year(GREENSBORO), pvlib.iotools.read_tmy3(GREENSBORO)
    assert (year.latitude, year.longitude, year.utc_offset_hours) == (36.1, -79.95, -5)
    assert year.rows["time"][0] == utc("2001-01-01T05:00")
    assert year.rows["ghi_wm2"].to_list() == expected["ghi"].to_list()
    assert year.rows["time"].diff().drop_nulls().n_unique() == 1


def test_epw_puts_months_of_several_years_into_one_without_a_leap_day(read, lines_of):
    lines = lines_of("energyplus.epw")
    rows = [lines[8].replace("2018,1,31,12", hour) for hour in ("2018,1,31,24", "2007,2,1,1", "2008,2,29,1")]
    result = read([*lines[:8], *rows], "weather")
    assert (result.kind, result.times) == ("typical_weather", ["2001-01-31 22:00", "2001-01-31 23:00"])
    assert result.reasons == ["a typical year has no 29 February"]


def test_a_typical_year_of_another_place_is_a_warning(read, samples):
    assert "far from" in read(samples / "energyplus.epw", "weather", site={"latitude": 40}).warnings


def test_a_pvgis_series_is_no_typical_year_and_says_why_tilted_irradiance_is_not_read(read, samples):
    result = read(samples / "pvgis-hourly-tilted.csv", "weather")
    assert result.kind == "weather" and "tilted" in result.warnings
    with pytest.raises(InputError, match="not a typical year"):
        read_typical_year(samples / "pvgis-hourly-tilted.csv")


def test_the_davis_desktop_program_has_no_units(refusal, samples):
    means = {"ghi_wm2": 650, "temp_air_c": 20.7, "humidity_pct": 59}
    assert '"Temp Out" has no unit' in refusal(samples / "davis-desktop.txt", "weather", advised=means)


def old_site(day, *hours):
    rows = [f'"{day} {hour:02}:00 - {day} {hour + 1:02}:00","{price}","EUR"' for hour, price in hours]
    return ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"', *rows]


def test_entsoe_old_site_has_an_empty_row_for_the_skipped_hour(read):
    spring = read(old_site("27.03.2022", (1, 1), (2, ""), (3, 2)), "prices")
    assert (spring.times, spring.reasons) == (["2022-03-27 00:00", "2022-03-27 01:00"], [])


def test_entsoe_saved_again_has_lost_its_zone(read, refusal):
    rows = [",".join(row.replace('"', "").split(",")[:2]) for row in old_site("27.03.2022", (1, 1), (2, 9), (3, 2))]
    assert "--zone" in refusal(rows, "prices", advised={"price_per_mwh": 1.5})
    result = read(rows, "prices", zone="FR")
    assert (result["price_per_mwh"], result.reasons) == ([1, 2], ["the clock skipped this time"])
    assert "No tariff uses" in result.warnings


@pytest.mark.parametrize(
    ("unit", "price", "currency"), [("ct/kWh", 85, "EUR"), ("SEK/kWh", 8500, "SEK"), ("£/MWh", 8.5, "GBP")]
)
def test_prices_in_other_units(read, unit, price, currency):
    result = read([f"Start;Price ({unit})", *(f"2025-06-01 1{h}:00;8,5" for h in range(3))], "prices", zone="DE-LU")
    assert (result.times[0], result["price_per_mwh"][0], result.rows["currency"][0]) == (
        "2025-06-01 08:00",
        price,
        currency,
    )


def test_a_file_of_another_kind_says_so(refusal, samples):
    assert "sunplan ingest prices" in refusal(samples / "entsoe-old-site.csv")
    assert "sunplan ingest weather" in refusal(samples / "energyplus.epw")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("snowfall_cm,snow_depth_m", "2.54,0.254"),
        ("snowfall (cm),snow_depth (m)", "2.54,0.254"),
        ("New snow in,Snow depth (inches)", "1,10"),
        ("Neuschnee [mm],Schneehöhe cm", "25.4,25.4"),
    ],
)
def test_snow_is_read_in_its_own_units(read, header, cells):
    rows = [f"2025-01-10T{hour}:00Z,-3,{cells}" for hour in (10, 11, 12)]
    result = read([f"time,temperature 2 m (°C),{header}", *rows], "weather")
    assert (result["snowfall_cm"][0], result["snow_depth_m"][0]) == pytest.approx((2.54, 0.254))
    assert result["temp_air_c"][0] == -3
