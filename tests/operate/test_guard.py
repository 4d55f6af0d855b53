from datetime import timedelta

import pytest

from sunplan.operate.ingest import IngestRequest, load_file
from tests.builders import home, utc, workspace_of

# Two June days in Berlin, by the hour from midnight UTC, in kW.
PV = [max(0, 4 - abs(hour % 24 - 10.5) / 2) * (1 - hour / 200) for hour in range(48)]
LOAD = [0.5 + hour % 3 / 4 for hour in range(48)]
IMPORT, EXPORT = ([max(sign * (load - pv), 0) for pv, load in zip(PV, LOAD, strict=True)] for sign in (1, -1))
GHI, CELSIUS, PRICES = [200 * pv for pv in PV], [2 + 2 * pv for pv in PV], [90 - 25 * pv for pv in PV]


def times(factor, values):
    return [factor * value for value in values]


@pytest.fixture
def load(tmp_path):
    workspace = workspace_of(tmp_path / "workspace", home(step_minutes=60), home("barn", step_minutes=60, pv=None))

    def run(site="home", start="2025-06-20", hours=1, dry_run=True, force=False, strict=False, kind="meter", **columns):
        spelling = "%F" if hours == 24 else "%FT%RZ"
        rows = [
            f"{utc(start) + timedelta(hours=hours * n):{spelling}},{','.join(map(str, values))}"
            for n, values in enumerate(zip(*columns.values(), strict=True))
        ]
        (tmp_path / "a.csv").write_text("\n".join([",".join(["time", *columns]), *rows, ""]))
        request = IngestRequest(kind, tmp_path / "a.csv", site, zone="DE-LU", force=force, strict=strict)
        return load_file(workspace, request, dry_run)

    return run


def test_a_plausible_file_passes_without_a_word(load):
    result = load(pv_kw=PV, load_kw=LOAD, import_kw=IMPORT, export_kw=EXPORT)
    assert (result.refusal, result.warnings, "Attention" in result.understood) == (None, (), False)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"pv_kw": times(1000, PV)}, "far too much for a site with 6 kWp"),
        ({"load_kw": times(1000, LOAD)}, "The load"),
        ({"hours": 24, "export_kwh": [380, 350, 390, 340]}, "365 kWh a day"),
        ({"pv_kw": PV[-6:] + PV[:-6]}, "out of line with the sun"),
        ({"pv_kw": [load + n / 100 for n, load in enumerate(LOAD)]}, "comes in the dark"),
        ({"pv_kw": PV, "load_kw": times(10, LOAD), "import_kw": IMPORT, "export_kw": EXPORT}, "load and export to"),
        ({"kind": "weather", "ghi_wm2": GHI[-6:] + GHI[:-6]}, "out of line with the sun"),
        ({"kind": "weather", "ghi_wm2": times(0.001, GHI)}, "never exceeds 0.71"),
        ({"kind": "weather", "temp_air_c": [48 + pv for pv in PV]}, "averages 49 °C"),
        ({"kind": "prices", "price_per_mwh": times(0.001, PRICES)}, "as if they were per kWh"),
        ({"kind": "prices", "price_per_mwh": times(100, PRICES)}, "EUR/kWh"),
    ],
)
def test_what_the_site_cannot_do_is_refused_unless_the_user_insists(load, columns, said):
    refused = load(**columns, dry_run=False)
    assert (said in refused.refusal, "--force" in refused.refusal, refused.stored) == (True, True, None)
    assert said in " ".join(load(**columns, force=True).warnings)


def test_a_file_is_held_against_what_is_stored(load):
    assert load("barn", load_kw=LOAD, dry_run=False).stored.rows == 48
    for factor in (1000, 0.001):
        assert "in the stored readings" in load("barn", "2025-07-01", load_kw=times(factor, LOAD)).refusal
    assert load("barn", load_kw=times(4, LOAD)).refusal is None
    load(pv_kw=times(0.2, PV), dry_run=False)
    assert "pv and import come to" in load(import_kw=times(0.1, IMPORT), export_kw=times(1.5, EXPORT)).refusal


def test_weather_and_prices_are_held_against_those_stored_for_the_same_hours(load):
    assert load(kind="weather", ghi_wm2=GHI, temp_air_c=CELSIUS, dry_run=False).stored.rows == 48
    assert load(kind="prices", price_per_mwh=PRICES, dry_run=False).stored.rows == 48
    fahrenheit = [32 + 1.8 * degrees for degrees in CELSIUS]
    assert "+35 °C from what is stored" in load(kind="weather", temp_air_c=fahrenheit).refusal
    assert "0.1 times those" in load(kind="prices", price_per_mwh=times(0.1, PRICES)).refusal
    assert load(kind="weather", temp_air_c=times(2, CELSIUS)).refusal is None
    assert load(kind="prices", price_per_mwh=times(1.25, PRICES)).refusal is None
    assert load(kind="prices", start="2025-07-01", price_per_mwh=times(0.1, PRICES)).refusal is None


def test_a_large_loss_is_said_first_and_fails_a_strict_import(load):
    broken = [*LOAD[:36], *["x"] * 12]
    assert next(iter(load(load_kw=broken).understood.items()))[1][0].startswith("12 of 48 rows (25%)")
    assert "--strict" in load(load_kw=broken, strict=True).refusal
    assert load(load_kw=[*LOAD[:47], "x"], strict=True).refusal is None
