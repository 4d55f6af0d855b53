import pytest

from cli.importing import print_loaded
from sunplan.publish.query import query
from tests.builders import home, workspace_of


@pytest.fixture
def workspace(tmp_path):
    return workspace_of(tmp_path / "workspace", home(step_minutes=60), home("barn", step_minutes=60, battery=None))


@pytest.fixture
def ingest(sunplan, workspace, tmp_path):
    def run(lines, *options, kind="meter"):
        (tmp_path / "export.csv").write_text("\n".join([*lines, ""]), "utf-8")
        return sunplan("-w", workspace.root, "ingest", kind, tmp_path / "export.csv", *options)

    return run


def hours(header, *values):
    return [f"Zeit;{header}", *(f"21.06.2025 {10 + n}:00;{value}" for n, value in enumerate(values) if value)]


def stored(workspace, column="pv_kw"):
    return query(workspace, f"SELECT {column} FROM readings ORDER BY time")[column].to_list()


def files_of(workspace):
    return {path: path.read_bytes() for path in workspace.root.rglob("*") if path.is_file()}


def test_a_dry_run_shows_what_was_understood_and_a_refusal_what_is_needed(ingest, workspace):
    before = files_of(workspace)
    rows = hours("Produktion", "1,5", "2", "kaputt", None, "1", "2")
    refused, shown = ingest(rows, "--site", "home"), ingest(rows, "--site", "home", "--unit", "kWh", "--dry-run")
    assert (refused.returncode, refused.stdout, shown.returncode) == (1, "", 0)
    assert 'export.csv, line 1: "Produktion" has no unit' in refused.stderr
    for fact in (
        '"Produktion" is pv in kWh',
        "Europe/Berlin",
        "2025-06-21 10:00 to 2025-06-21 16:00",
        "2 hours from 2025-06-21 12:00",
        "pv 6.500 kWh",
        '1 row: "Produktion" is not a number (line 4)',
    ):
        assert fact in shown.stdout
    assert files_of(workspace) == before


def test_energy_in_a_step_that_is_not_filled_is_reported(ingest):
    rows = ["Time,Load (kW)", *(f"2025-06-21 {clock},4" for clock in ("10:00", "10:30", "11:00"))]
    shown = ingest(rows, "--site", "home", "--dry-run").stdout
    assert "Totals     load 4.000 kWh" in shown
    assert "steps that are not filled: load 2.000 kWh" in shown


def test_an_import_is_stored_once_and_can_be_undone(ingest, sunplan, workspace):
    rows = hours("PV (kW)", "1", "2", "1")
    assert "(import 1)" in ingest(rows, "--site", "home").stdout
    assert "all stored already" in ingest(rows, "--site", "home").stdout
    ingest(["site_id,time,pv_kw", "home,2025-06-21T09:00:00Z,5"])
    assert stored(workspace) == [1, 5, 1]
    assert sunplan("-w", workspace.root, "undo", 2).returncode == 0
    assert stored(workspace) == [1, 2, 1]
    assert sunplan("-w", workspace.root, "imports").stdout.count("export.csv") == 2
    assert "already undone" in sunplan("-w", workspace.root, "undo", 2).stderr


def test_saved_options_serve_the_next_file(ingest, workspace):
    ingest(hours("Kanal 1", "500"), "--site", "home", "--column", "Kanal 1=pv", "--unit", "W", "--save-format")
    assert "meter_format" in ingest(hours("Kanal 1", "500", "700"), "--site", "home").stdout
    assert stored(workspace) == pytest.approx([0.5, 0.7])


def test_load_is_derived_across_an_inverters_file_and_a_grid_meters(ingest, workspace):
    ingest(hours("Erzeugung (kWh)", "3", "1"), "--site", "barn")
    ingest(hours("Bezug (kWh);Einspeisung (kWh)", "0;2", "0,5;0"), "--site", "barn")
    assert stored(workspace, "load_kw") == [1, 1.5]


def test_nothing_of_a_preamble_is_stored(ingest, workspace):
    preamble = ["Name;Erika Beispiel", "Account Number;987654321", ""]
    ingest([*preamble, *hours("PV (kW)", "1", "x"), *preamble], "--site", "home")
    assert len(query(workspace, "FROM quarantine")) == 1
    assert not any(secret in raw for raw in files_of(workspace).values() for secret in (b"Erika", b"987654321"))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--stamp", "middle"], "--stamp: should be 'start' or 'end'"),
        (["--timezone", "Mars"], "--timezone: should be a time zone"),
        (["--column", "PV"], "NAME=MEANING"),
        (["--column", "PV=sun"], "should start with one of pv, load"),
        (["--layout", "acme", "--site", "home"], "Allowed: sunplan, enphase"),
        (["--zone", "Europe/Berlin"], "--timezone"),
        (["--save-format"], "--site"),
    ],
)
def test_a_wrong_option_is_named(ingest, options, complaint):
    result = ingest(hours("PV (kW)", "1"), *options)
    assert result.returncode == 1
    assert complaint in result.stderr


def test_in_the_flow_a_refused_file_does_not_stop_the_others(workspace, tmp_path, capsys):
    from flows.ingest import ingest

    (tmp_path / "bad.csv").write_text("nothing")
    (tmp_path / "good.csv").write_text("site_id,time,pv_kw\nhome,2025-06-21T09:00:00Z,5\n")
    assert not print_loaded(ingest(workspace.root, [("meter", tmp_path / "bad.csv"), ("meter", tmp_path / "good.csv")]))
    assert stored(workspace) == [5]
    assert "good.csv: 1 row" in capsys.readouterr().out
