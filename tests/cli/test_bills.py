import json
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from sunplan.publish.query import query
from sunplan.store import bills
from sunplan.store.inputs import undo_import
from sunplan.store.warehouse import locked
from tests.builders import PLACE, series, store, workspace_of

TARIFF = {"buy": {"name": "=energy", "spot_zone": "DE-LU"}, "peaks": [{"per_kw": 10, "ratchet": {"share": 0.5}}]}
SITE = {"id": "shop", **PLACE, "timezone": "UTC", "step_minutes": 60, "tariff": TARIFF}
OTHER = SITE | {"id": "other", "tariff": {"buy": {"per_kwh": 1}}}


def read(workspace, start, kw, site_id="shop"):
    return store(workspace, "meter", series(start, 60, site_id=site_id, import_kw=kw))


def price(workspace, start, per_mwh):
    store(workspace, "prices", series(start, 60, zone="DE-LU", price_per_mwh=per_mwh))


@pytest.fixture
def workspace(tmp_path):
    """The last hour of January at 8 kW, and all of February at 1 kW."""
    workspace = workspace_of(tmp_path, SITE, OTHER, {"id": "no tariff", **PLACE})
    read(workspace, "2025-01-31 23:00", [8.0] + [1.0] * 672)
    read(workspace, "2025-02-01 00:00", [2.0], "other")
    price(workspace, "2025-01-31 23:00", [100.0] * 700)
    return workspace


@pytest.fixture
def bill(workspace, sunplan):
    def run(first="2025-02-01", last="2025-02-28", *options, site="shop"):
        return sunplan("bill", "-w", workspace.root, "--site", site, "--from", first, "--to", last, *options)

    return run


def test_the_bill_has_a_row_for_each_item_in_each_format(bill):
    rows = json.loads(bill("2025-02-01", "2025-02-28", "--format", "json").stdout)
    assert [(row["item"], row["quantity"], row["amount"]) for row in rows] == [("=energy", 672, 67.2), ("peak", 4, 40)]
    assert "2025-02-01,'=energy,672.0,kWh,67.2,EUR,0," in bill("2025-02-01", "2025-02-28", "--format", "csv").stdout
    assert bill().stdout.splitlines()[-1].split() == ["total", "107.20", "EUR"]


def test_it_says_what_is_missing(bill):
    printed = bill("2025-02-01", "2025-03-01")
    assert "total, incomplete" in printed.stdout and "unknown" in printed.stdout
    assert "Warning: Readings are missing for 24 of 696 steps, on 2025-03-01" in printed.stderr


@pytest.mark.parametrize(
    ("arguments", "site", "message"),
    [
        (("2024-01-01", "2024-01-31"), "shop", "has no readings from 2024-01-01"),
        (("2025-02-02", "2025-02-01"), "shop", "should not be before --from"),
        (("0001-01-01", "9999-12-31"), "shop", "at most 20 years apart"),
        ((), "no tariff", "tariff: is required"),
        ((), "nobody", 'has no site "nobody"'),
    ],
)
def test_a_bill_that_cannot_be_made_is_an_error(bill, arguments, site, message):
    printed = bill(*arguments, site=site)
    assert (printed.returncode, printed.stdout) == (1, "") and message in printed.stderr


def test_the_view_follows_each_change_and_bills_only_what_it_touches(workspace, monkeypatch):
    loaded, load = [], bills.load_bills

    def load_bills(workspace, sites, first, last):
        loaded.extend((site.id, first.month) for site in sites)
        return load(workspace, sites, first, last)

    def amounts():
        loaded.clear()
        return query(workspace, "SELECT amount FROM monthly_bills WHERE site_id = 'shop' ORDER BY month")[
            "amount"
        ].to_list()

    monkeypatch.setattr(bills, "load_bills", load_bills)
    assert amounts() == [80.8, 107.2]
    assert query(workspace, "SELECT missing_steps FROM Monthly_Bills ORDER BY site_id, month")[:, 0].to_list() == [
        671,
        743,
        0,
    ]
    assert (amounts(), loaded) == ([80.8, 107.2], [])
    price(workspace, "2025-02-10 00:00", [1100.0])
    assert (amounts(), loaded) == ([80.8, 108.2], [("shop", 2)])
    corrected = read(workspace, "2025-01-31 23:00", [6.0])
    assert (amounts(), loaded) == ([60.6, 98.2], [("shop", 1)])
    undo_import(workspace, corrected.import_id)
    assert amounts() == [80.8, 108.2]
    workspace_of(workspace.root, SITE | {"tariff": TARIFF | {"billing_day": 31}}, OTHER)
    assert (amounts(), loaded) == ([pytest.approx(146.6), 42.4], [("shop", 1)])
    workspace_of(workspace.root, SITE | {"tariff": None}, OTHER)
    assert amounts() == []


def test_a_query_warns_where_it_cannot_renew_the_bills(workspace, sunplan):
    sql = ("sql", "-w", workspace.root, "--format", "csv", "SELECT count(*) FROM bill_items")
    before = sunplan(*sql)
    with locked(workspace):
        printed = sunplan(*sql)
    assert printed.stdout == before.stdout and "The bills may be out of date" in printed.stderr


def test_an_imported_tariff_goes_to_standard_output_and_its_notes_to_standard_error(sunplan):
    printed = sunplan("tariff", "import", Path(__file__).parents[2] / "docs/examples/urdb-rate.json")
    assert "\ntariff:\n  currency: USD\n" in printed.stdout
    assert "Warning: demandreactivepowercharge: is left out" in printed.stderr


def test_a_deposit_is_carried_from_the_first_reading_on(tmp_path, sunplan):
    tariff = {"buy": {"per_kwh": 1}, "sell": {"per_kwh": 0.5}, "deposit": {}}
    workspace = workspace_of(tmp_path, SITE | {"tariff": tariff})
    store(workspace, "meter", series("2024-06-01 12:00", 60, site_id="shop", import_kw=[0.0], export_kw=[10.0]))
    read(workspace, "2025-02-01 00:00", [8.0])
    printed = sunplan("bill", "-w", workspace.root, "--site", "shop", "--from", "2025-02-01", "--to", "2025-02-28")
    assert printed.stdout.splitlines()[-1].split()[-2] == "3.00"
    assert "Earlier readings are missing" in printed.stderr


def test_an_import_renews_the_published_bills(workspace, sunplan, tmp_path):
    (tmp_path / "other.csv").write_text("time,import_kw\n2025-02-01T01:00Z,3\n2025-02-01T02:00Z,4\n")
    assert sunplan("ingest", "meter", tmp_path / "other.csv", "-w", workspace.root).returncode == 0
    published = pl.read_parquet(list(workspace.published.glob("bill_items*/**/*.parquet")))
    assert published.filter(site_id="other")["amount"].to_list() == [9]


def test_a_name_that_the_locale_cannot_spell_is_printed_as_utf_8(tmp_path):
    (tmp_path / "rate.json").write_text(json.dumps({"utility": "Española", "energyratestructure": [[{"rate": 0.1}]]}))
    command = [Path(sys.executable).with_name("sunplan"), "tariff", "import", tmp_path / "rate.json"]
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "Española" in subprocess.run(command, env=ascii_only, capture_output=True, check=True).stdout.decode()
