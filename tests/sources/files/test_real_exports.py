"""Real files, against sums made without the reader."""

import csv
import json
from itertools import pairwise

import pvlib
import pytest

from sunplan.sources.files import read_typical_year

BRUSSELS = {"timezone": "Europe/Brussels", "latitude": 51, "longitude": 4.5, "pv": {"arrays": [{"kwp": 60}]}}


@pytest.fixture
def exports(shared):
    return shared / "data" / "exports"


def records(path, delimiter=","):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=delimiter))


def total(texts):
    return pytest.approx(sum(float(text.replace(",", ".")) for text in texts if text))


@pytest.mark.parametrize("layout", [None, "table"])
def test_aew_loses_no_interval_at_either_clock_change(read, exports, layout):
    path = exports / "aew-commercial-site-2019.csv"
    result, rows = read(path, site=BRUSSELS | {"longitude": 8.1, "latitude": 47.4}, layout=layout), records(path)[1:]
    assert (result.times[0], result.rows["time"].diff().drop_nulls().n_unique()) == ("2018-12-31 22:45", 1)
    for position, name in enumerate(("pv_kw", "export_kw", "import_kw", "load_kw"), 1):
        assert result[name] == [float(row[position]) for row in rows]
    assert result.warnings == ""


def test_enphase(read, exports):
    path = exports / "enphase-hourly-metered.csv"
    result, rows = read(path, site=BRUSSELS | {"step_minutes": 60}), records(path)[1:]
    for position, name in enumerate(("pv_kw", "load_kw", "export_kw", "import_kw"), 1):
        assert 1000 * result.kwh(name) == total(row[position] for row in rows)
    assert (len(result.rows) + len(result.rejected), result.rows["time"].diff().drop_nulls().n_unique()) == (
        len(rows),
        1,
    )


@pytest.mark.parametrize("name", ["fluvius-nl-quarter-hours.csv", "fluvius-en-quarter-hours-excerpt.csv"])
def test_fluvius(read, exports, name):
    result, rows = read(exports / name), records(exports / name, ";")[1:]
    assert result.kwh("import_kw") == total(row[8] for row in rows if not row[7].startswith("Inj"))
    assert result.kwh("export_kw") == total(row[8] for row in rows if row[7].startswith("Inj"))


def test_homewizard(read, exports):
    result, rows = read(exports / "homewizard-p1-15min.csv"), records(exports / "homewizard-p1-15min.csv")
    rises = [float(last) - float(first) for first, last in zip(rows[1][1:], rows[-1][1:], strict=True)]
    assert (result.kwh("import_kw"), result.kwh("export_kw")) == pytest.approx((sum(rises[:2]), sum(rises[2:])))


def test_sma(read, exports):
    result, rows = read(exports / "sma-webui-5min.csv", site=BRUSSELS), records(exports / "sma-webui-5min.csv")[9:]
    assert 1000 * result.kwh("pv_kw") == pytest.approx(int(rows[-1][1]) - int(rows[0][1]))


def test_solaredge(read, exports):
    path = exports / "solaredge-api-energy-hourly-2024-10.json"
    values = json.loads(path.read_text())["energy"]["values"]
    assert 1000 * read(path, site=BRUSSELS).kwh("pv_kw") == pytest.approx(sum(item["value"] or 0 for item in values))


def test_e_distribuzione(read, exports):
    path = exports / "e-distribuzione-wide.csv"
    assert read(path).kwh("import_kw") == total(text for row in records(path, ";")[1:] for text in row[1:])


def test_isolarcloud(read, exports):
    result, rows = (
        read(exports / "isolarcloud-daily.csv", site=BRUSSELS),
        records(exports / "isolarcloud-daily.csv")[1:],
    )
    for position, name in enumerate(("pv_kwh", "import_kwh", "export_kwh", "load_kwh"), 1):
        assert result[name] == [float(row[position]) for row in rows]


@pytest.mark.parametrize("name", ["nem12-month-solar.csv", "nem12-multiple-quality.csv"])
def test_nem12(read, exports, name):
    result, rows = read(exports / name), records(exports / name)
    for first, last in pairwise([*(n for n, row in enumerate(rows) if row[0] == "200"), len(rows)]):
        days, count = [row for row in rows[first:last] if row[0] == "300"], 1440 // int(rows[first][8])
        column = {"E1": "import_kw", "B1": "export_kw"}[rows[first][4]]
        assert result.kwh(column) == total(text for day in days for text in day[2 : 2 + count])


def test_typical_years(exports):
    for name, their_reader in (
        ("pvgis-tmy.csv", pvlib.iotools.read_pvgis_tmy),
        ("pvgis-tmy-january-excerpt.epw", pvlib.iotools.read_epw),
        ("tmy3-january-excerpt.csv", pvlib.iotools.read_tmy3),
    ):
        rows, theirs = read_typical_year(exports / name).rows, their_reader(exports / name)[0]
        assert (rows["ghi_wm2"].to_list(), rows["temp_air_c"].to_list()) == (
            list(theirs["ghi"]),
            list(theirs["temp_air"]),
        )


def test_both_files_of_pvgis_put_the_sun_at_the_same_times(exports):
    january = read_typical_year(exports / "pvgis-tmy-january-excerpt.epw").rows.select("time", "ghi_wm2")
    assert january.equals(read_typical_year(exports / "pvgis-tmy.csv").rows.select("time", "ghi_wm2").head(744))


def test_observations(read, exports):
    assert read(exports / "smhi-observations.csv", "weather")["temp_air_c"] == [5.3, 5.3]
    hours = [row for row in records(exports / "pvgis-hourly.csv") if row and row[0].startswith("2016")]
    assert read(exports / "pvgis-hourly.csv", "weather")["temp_air_c"] == [float(row[5]) for row in hours]
