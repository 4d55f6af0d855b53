import polars as pl
import pytest

from sunplan.errors import InputError
from sunplan.publish.query import query
from sunplan.store.inputs import list_imports, undo_import
from tests.builders import PLACE, home, series, store, utc, workspace_of


@pytest.fixture
def workspace(tmp_path):
    return workspace_of(tmp_path, home())


def meter(step_minutes=15, start="2025-06-01T10:00", site_id="home", **columns):
    return series(start, step_minutes, site_id=site_id, **columns)


def readings(workspace, columns):
    return query(workspace, f"SELECT {columns} FROM readings ORDER BY site_id, time").rows()


def test_loading_twice_changes_nothing(workspace):
    rows = meter(pv_kw=[1.0, 2.0], load_kw=[1.0, -1.0])
    first, second = store(workspace, "meter", rows), store(workspace, "meter", rows, "renamed.csv")
    assert (first.changed, second.changed, second.import_id) == (1, 0, None)
    assert len(list_imports(workspace)) == len(query(workspace, "FROM quarantine")) == 1


def test_a_correction_supersedes_only_what_it_gives_and_can_be_undone(workspace):
    store(workspace, "meter", meter(pv_kw=[1.0, 2.0], load_kw=[3.0, 4.0]))
    correction = store(workspace, "meter", meter(pv_kw=[1.0, 2.5], load_kw=[None, float("nan")]))
    assert correction.changed == 1
    assert readings(workspace, "pv_kw, load_kw") == [(1.0, 3.0), (2.5, 4.0)]
    undo_import(workspace, correction.import_id)
    assert readings(workspace, "pv_kw, load_kw") == [(1.0, 3.0), (2.0, 4.0)]
    with pytest.raises(InputError, match="already undone"):
        undo_import(workspace, correction.import_id)


def test_undoing_an_import_keeps_what_a_later_one_repeated(workspace):
    first = store(workspace, "meter", meter(pv_kw=[1.0]))
    store(workspace, "meter", meter(pv_kw=[1.0, 2.0]))
    undo_import(workspace, first.import_id)
    assert readings(workspace, "pv_kw") == [(1.0,), (2.0,)]


def test_bad_rows_go_to_quarantine_with_their_reason_and_the_rest_load(workspace):
    good = meter(pv_kw=[7.9, -0.02, 1.0, 1.0, 1.0, 1.0], soc=0.5)
    bad = [
        meter(start="2025-06-02T00:00", pv_kw=[1.0], soc=55.0),
        meter(start="2025-06-02T01:00", pv_kw=[float("inf")], soc=0.5),
        meter(start="2025-06-02T02:00", pv_kw=[-999.0], soc=0.5),
        meter(start="2025-06-02T03:00", pv_kw=[6553.5], soc=0.5),
        meter(start="2025-06-02T04:07", pv_kw=[1.0], soc=0.5),
        meter(start="2025-06-02T05:00", site_id="x'; DROP TABLE imports; --", pv_kw=[1.0], soc=0.5),
        meter(start="2025-06-02T06:00", pv_kw=[1.0], soc=0.5),
        meter(start="2025-06-02T06:00", pv_kw=[2.0], soc=0.5),
    ]
    store(workspace, "meter", pl.concat([good, good.head(1), *bad]).with_row_index("line", 2))
    assert [pv for (pv,) in readings(workspace, "pv_kw")] == good["pv_kw"].to_list()
    assert query(workspace, "SELECT line, reason FROM quarantine ORDER BY line").rows() == [
        (9, "soc is above 1"),
        (10, "pv_kw is above 1e+08"),
        (11, "pv_kw is further below zero than an inverter draws"),
        (12, "pv_kw is over 5 times the site's kWp"),
        (13, "time is not the start of one of the site's steps"),
        (14, "the site is not in fleet.yaml"),
        (15, "the same interval is given again with another value"),
        (16, "the same interval is given again with another value"),
    ]


def test_finer_readings_are_averaged_and_an_incomplete_step_is_a_gap(workspace):
    store(workspace, "meter", meter(5, pv_kw=[1.0, 2.0, 6.0, 1.0, None, 1.0], soc=[0.1, 0.2, 0.3, 0.4, 0.5, 0.6]))
    assert readings(workspace, "pv_kw, soc") == [(3.0, 0.3), (None, 0.6)]


def test_readings_follow_a_change_of_step_and_come_back_whole(workspace, tmp_path):
    store(workspace, "meter", meter(pv_kw=[1.0, 2.0, 3.0, 6.0]))
    assert readings(workspace_of(tmp_path, home(step_minutes=60)), "pv_kw, step_minutes") == [(3.0, 60)]
    assert readings(workspace_of(tmp_path, home()), "pv_kw") == [(1.0,), (2.0,), (3.0,), (6.0,)]


def test_hourly_steps_in_india_start_on_the_local_hour(tmp_path):
    workspace = workspace_of(tmp_path, home(timezone="Asia/Kolkata", step_minutes=60))
    store(workspace, "meter", meter(60, pv_kw=[2.0, 4.0]))
    assert readings(workspace, "time, pv_kw") == [(utc("2025-06-01T10:30"), 3.0)]


def test_load_is_derived_across_files_but_never_from_a_missing_flow(tmp_path):
    workspace = workspace_of(tmp_path, home("a"), home("b", battery=None), {"id": "c", **PLACE})
    for site_id in "ab":
        store(workspace, "meter", meter(site_id=site_id, import_kw=[1.0, 1.0], export_kw=[0.5, 0.5]))
        store(workspace, "meter", meter(site_id=site_id, pv_kw=[3.0, 3.0 if site_id == "a" else None]))
    store(workspace, "meter", meter(site_id="a", battery_kw=[2.0, None]))
    store(workspace, "meter", meter(site_id="c", import_kw=[1.0, 0.0], export_kw=[None, 2.0]))
    assert [load for (load,) in readings(workspace, "load_kw")] == [1.5, None, 3.5, None, 1.0, None]


def test_prices_are_known_at_13_central_european_time_on_the_day_before(workspace):
    for start in ("2025-01-14T23:00", "2025-07-15T21:00"):
        store(workspace, "prices", series(start, 60, zone="NL", price_per_mwh=[-5.0]))
    assert query(workspace, "SELECT published_at, currency FROM prices ORDER BY time").rows() == [
        (utc("2025-01-14T12:00"), "EUR"),
        (utc("2025-07-14T11:00"), "EUR"),
    ]


def test_an_hourly_correction_replaces_all_four_quarters(workspace):
    store(workspace, "prices", series("2025-10-02T10:00", 15, zone="NL", price_per_mwh=[1.0, 2.0, 3.0, 4.0, 5.0]))
    store(workspace, "prices", series("2025-10-02T10:00", 60, zone="NL", price_per_mwh=[9.0]))
    assert query(workspace, "SELECT price_per_mwh FROM prices ORDER BY time").rows() == [(9.0,), (5.0,)]


def test_a_lone_row_takes_the_step_of_its_stored_neighbours(workspace):
    store(workspace, "prices", series("2025-10-02T10:00", 15, zone="NL", price_per_mwh=[1.0, 2.0]))
    store(workspace, "prices", series("2025-10-02T10:00", 15, zone="NL", price_per_mwh=[9.0]).drop("step_minutes"))
    assert query(workspace, "SELECT price_per_mwh, step_minutes FROM prices ORDER BY time").rows() == [(9, 15), (2, 15)]


def test_observed_weather_loaded_twice_changes_nothing(workspace):
    rows = meter(60, ghi_wm2=[100.0, 200.0])
    assert [store(workspace, "weather", rows).changed for _ in range(2)] == [2, 0]


def test_the_peaks_of_a_plant_far_larger_than_its_kwp_are_no_spikes(workspace):
    kwp = workspace.fleet().sites[0].pv.kwp
    rows = series("2025-06-01T06:00", 15, site_id="home", pv_kw=[kwp * share for share in (1, 2, 3, 4, 6, 4, 3, 2, 1)])
    assert store(workspace, "meter", rows).set_aside == {}
