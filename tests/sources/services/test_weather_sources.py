import json
from datetime import date, timedelta
from functools import partial

import numpy as np
import pytest

from sunplan.core.time_grid import TimeGrid, issue_moment
from sunplan.store.history import load_history
from sunplan.store.inputs import undo_import
from tests.builders import home, series, store, utc
from tests.loopback import KEY, fetch, live_workspace, open_meteo, stored

NOW, HOUR = utc("2026-03-01T09:20"), timedelta(hours=1)


def weather(workspace):
    return stored(workspace, "FROM weather ORDER BY site_id, issued_at, time")


def test_recorded_hours_move_to_their_start_in_utc_and_to_metres_a_second(tmp_path, server, recording):
    server.answer(body := recording("open-meteo-forecast-hourly.json"))
    workspace, given = live_workspace(tmp_path, server), json.loads(body)["hourly"]
    assert fetch(workspace, "open-meteo", NOW).done == ["open-meteo: 71 new rows"]
    row = weather(workspace).filter(time=utc("2026-03-02T08:00")).row(0, named=True)  # 09:00 to 10:00 in the labels
    assert row["ghi_wm2"] == given["shortwave_radiation"][10] != given["shortwave_radiation"][9]
    assert row["bhi_wm2"] == given["direct_radiation"][10]
    assert row["temp_air_c"] == pytest.approx(np.mean(given["temperature_2m"][9:11]))
    assert row["wind_ms"] == pytest.approx(np.mean(given["wind_speed_10m"][9:11]) / 3.6, abs=1e-3)
    assert (row["issued_at"], row["dni_wm2"]) == (NOW, None)


def test_recorded_instants_become_quarter_hour_means(tmp_path, server, recording):
    server.answer(body := recording("open-meteo-forecast-minutely15.json"))
    workspace = live_workspace(tmp_path, server, service={"step_minutes": 15})
    fetch(workspace, "open-meteo", utc("2025-02-23T12:00"))
    row = weather(workspace).filter(time=utc("2025-02-24T09:00")).row(0, named=True)
    instants = json.loads(body)["minutely_15"]["shortwave_radiation_instant"][40:42]
    assert (row["step_minutes"], row["ghi_wm2"]) == (15, pytest.approx(np.mean(instants)))
    assert server.asked[0].query["start_minutely_15"] == "2025-02-23T12:00"


def test_neighbours_share_a_place_and_places_share_a_request(tmp_path, server):
    server.answer(partial(open_meteo, value=lambda name, moment, latitude: latitude))
    sites = [home("a"), home("far", latitude=48.0), home("b", latitude=52.51), home("c", sources={"weather": "none"})]
    workspace = live_workspace(tmp_path, server, *sites)
    fetch(workspace, "open-meteo", NOW)
    assert [asked.query["latitude"] for asked in server.asked] == ["52.5000,48.0000"]
    assert dict(weather(workspace).select("site_id", "ghi_wm2").unique().rows()) == {"a": 52.5, "b": 52.5, "far": 48}


def test_nulls_stay_missing(tmp_path, server):
    def patchy(name, moment, latitude):
        return None if "diffuse" in name or (name == "shortwave_radiation" and moment.hour == 12) else 5

    server.answer(partial(open_meteo, value=patchy))
    workspace = live_workspace(tmp_path, server)
    fetch(workspace, "open-meteo", NOW)
    rows = weather(workspace)
    assert rows["dhi_wm2"].count() == 0
    assert set(rows.filter(rows["ghi_wm2"].is_null())["time"].dt.hour()) == {11}


def test_only_a_changed_forecast_is_a_new_issue(tmp_path, server):
    workspace = live_workspace(tmp_path, server)
    server.answer(open_meteo, open_meteo, partial(open_meteo, value=lambda *_: 7))
    said = [fetch(workspace, "open-meteo", NOW + hours * HOUR).done[0] for hours in range(3)]
    assert said[1] == "open-meteo: nothing new"
    assert weather(workspace)["issued_at"].unique().sort().to_list() == [NOW, NOW + 2 * HOUR]
    undo_import(workspace, 2)
    assert fetch(workspace, "open-meteo", NOW + 3 * HOUR).done == ["open-meteo: 84 new rows"]


def test_a_schedule_asks_after_the_refresh_time_and_at_the_issue_time(tmp_path, server):
    server.answer(open_meteo)
    workspace, asked_at = live_workspace(tmp_path, server), []
    for hour in range(8, 17):
        if fetch(workspace, "open-meteo", NOW.replace(hour=hour, minute=0), only_due=True, with_past=False):
            asked_at.append(hour)
    assert asked_at == [8, 11, 13, 16]  # 13:00 UTC is 14:00 in Berlin


def test_a_spent_quota_is_left_alone_by_later_runs(tmp_path, server, pauses, monkeypatch):
    monkeypatch.setattr("sunplan.sources.services.open_meteo.until_next", lambda period: period / 2)
    server.answer((429, {"error": True, "reason": "Daily API request limit exceeded"}), open_meteo)
    workspace = live_workspace(tmp_path, server)
    assert "Daily API" in fetch(workspace, "open-meteo", NOW).problems[0]
    assert "until 2026-03-01 21:20 UTC" in fetch(workspace, "open-meteo", NOW + HOUR).problems[0]
    assert (len(server.asked), pauses) == (1, [])
    assert not fetch(workspace, "open-meteo", NOW + 13 * HOUR).problems


@pytest.mark.parametrize("timezone", ["Europe/Berlin", "Asia/Kolkata", "America/Los_Angeles"])
def test_past_forecasts_fill_the_days_with_readings_and_do_not_leak(tmp_path, server, timezone):
    server.answer(open_meteo)
    workspace = live_workspace(tmp_path, server, home(timezone=timezone))
    store(workspace, "meter", series("2025-10-23T00:00", 15, site_id="home", pv_kw=[1.0] * 96 * 6))
    own = series("2025-10-24T00:00", 60, site_id="home", issued_at=utc("2025-10-20T00:00"), ghi_wm2=[99.0] * 24)
    store(workspace, "weather", own)
    fetch(workspace, "open-meteo", NOW)
    assert all(name.endswith("_previous_day2") for name in server.asked[1].query["hourly"].split(","))
    past = weather(workspace).filter(weather(workspace)["issued_at"] < NOW)
    assert len(past) == past["time"].n_unique() == 6 * 24
    assert (past["ghi_wm2"] == 99).sum() == 24
    fetched = past.filter(past["ghi_wm2"] != 99)
    assert (fetched["time"] + HOUR - fetched["issued_at"]).max() == 42 * HOUR  # never dated before it was public

    site, day = workspace.fleet().sites[0], date(2025, 10, 26)
    history = load_history(workspace, [site], TimeGrid.of_days(site, day))
    assert not np.isnan(history.as_of(issue_moment(site, day)).weather_of("ghi_wm2")).any()


def test_past_hours_that_came_back_empty_are_asked_for_again_after_a_pause(tmp_path, server):
    empty = partial(open_meteo, value=lambda name, *_: None if "previous" in name else 1)
    server.answer(empty, empty, open_meteo)
    workspace = live_workspace(tmp_path, server)
    store(workspace, "meter", series("2025-10-23T00:00", 15, site_id="home", pv_kw=[1.0] * 96))
    own = series("2025-10-23T00:00", 60, site_id="home", issued_at=utc("2025-10-20T00:00"), ghi_wm2=[99.0] * 10)
    store(workspace, "weather", own)
    for hours in (0, 1, 3, 9):
        assert not fetch(workspace, "open-meteo", NOW + hours * HOUR).problems
    assert ["previous" in asked.query["hourly"] for asked in server.asked] == [False, True, False, False, True, False]
    past = weather(workspace).filter(weather(workspace)["issued_at"] < NOW)
    assert past["time"].dt.hour().to_list() == list(range(24))


@pytest.mark.parametrize(
    ("service", "berlin", "sydney"), [({}, "icon_eu", "icon_global"), ({"model": "gfs_global"}, *["gfs_global"] * 2)]
)
def test_past_and_live_forecasts_come_from_one_weather_model(tmp_path, server, service, berlin, sydney):
    server.answer(partial(open_meteo, value=lambda name, moment, latitude: abs(latitude)))
    sites = [home("a"), home("b", latitude=-33.9, longitude=151.2), home("c", latitude=48.0)]
    workspace = live_workspace(tmp_path, server, *sites, service=service)
    for site in sites:
        store(workspace, "meter", series("2025-10-23T00:00", 15, site_id=site["id"], pv_kw=[1.0]))
    fetch(workspace, "open-meteo", NOW)
    for is_past in (False, True):
        queries = [asked.query for asked in server.asked if ("previous" in asked.query["hourly"]) == is_past]
        models = {latitude: query["models"] for query in queries for latitude in query["latitude"].split(",")}
        assert models == {"52.5000": berlin, "-33.9000": sydney, "48.0000": berlin}
    assert sorted(weather(workspace).select("site_id", "ghi_wm2").unique().rows()) == [
        ("a", 52.5),
        ("b", 33.9),
        ("c", 48),
    ]


def test_a_schedule_works_off_a_backlog_of_past_forecasts_in_portions(tmp_path, server):
    server.answer(open_meteo)
    sites = [home(f"s{number}", latitude=40 + number) for number in range(3)]
    workspace = live_workspace(tmp_path, server, *sites)
    for day, site in enumerate(sites, start=1):
        store(workspace, "meter", series(f"2025-10-0{day}T00:00", 15, site_id=site["id"], pv_kw=[1.0]))
    for hours in (0, 3):
        fetch(workspace, "open-meteo", NOW + hours * HOUR, only_due=True)
    assert ["previous" in asked.query["hourly"] for asked in server.asked] == [False, True, True, False, True]


def test_solcast_periods_end_at_their_timestamp(tmp_path, server, recording):
    rooftop = recording("solcast-rooftop-forecast.json")
    items = [item | {"ghi": number or None} for number, item in enumerate(json.loads(rooftop)["forecasts"])]
    server.answer(rooftop, {"forecasts": items[::-1]})
    workspace = live_workspace(tmp_path, server, home(sources={"weather": "solcast"}))
    assert "commercial key" in fetch(workspace, "solcast", NOW).problems[0]
    fetch(workspace, "solcast", utc("2022-10-24T20:00"))
    assert weather(workspace).select("time", "step_minutes", "ghi_wm2").row(0) == (utc("2022-10-24T21:00"), 30, 1)


def test_a_bad_place_stops_no_other_but_a_dead_service_is_not_hammered(tmp_path, server, pauses):
    sites = [home(f"s{number}", latitude=40 + number, sources={"weather": "solcast"}) for number in range(5)]
    good = {"forecasts": [{"ghi": 1, "period": "PT30M", "period_end": "2026-03-02T12:00:00.0000000Z"}]}
    server.answer((404, "unknown site"), good, (503, ""))
    workspace = live_workspace(tmp_path, server, *sites)
    assert fetch(workspace, "solcast", NOW).problems == [
        "solcast, s0: HTTP 404: unknown site",
        "solcast, s2: HTTP 503:  (2 more requests not sent)",
    ]
    assert (weather(workspace)["site_id"].to_list(), len(server.asked)) == (["s1"], 6)
    assert (server.asked[1].headers["Authorization"], server.asked[1].query["format"]) == (f"Bearer {KEY}", "json")


def test_a_missing_key_is_named(tmp_path, server, monkeypatch):
    monkeypatch.delenv("SOLCAST_API_KEY")
    workspace = live_workspace(tmp_path, server, home(sources={"weather": "solcast"}))
    assert "Set the environment variable SOLCAST_API_KEY" in fetch(workspace, "solcast", NOW).problems[0]
    assert not server.asked


def test_openweather_is_asked_for_three_days_with_the_key(tmp_path, server, sample_reply):
    server.answer(lambda asked: json.loads(sample_reply("openweather-solar.json")) | {"date": asked.query["date"]})
    workspace = live_workspace(tmp_path, server, home(sources={"weather": "openweather"}), service={"step_minutes": 15})
    fetch(workspace, "openweather", NOW)
    assert weather(workspace)["time"].dt.day().to_list() == [1, 1, 2, 2, 3, 3]
    assert server.asked[0].query["appid"] == KEY


def test_snowfall_is_shared_among_steps_and_snow_depth_is_not(tmp_path, server):
    server.answer(partial(open_meteo, value=lambda name, *_: {"snowfall": 2.0, "snow_depth": 0.3}.get(name, 5)))
    workspace = live_workspace(tmp_path, server, home(step_minutes=15))
    fetch(workspace, "open-meteo", NOW)
    assert weather(workspace).select("snowfall_cm", "snow_depth_m").unique().rows() == [(2, 0.3)]
    sites = workspace.fleet().sites
    known = load_history(workspace, sites, TimeGrid.of_days(sites[0], date(2026, 3, 2))).as_of(NOW)
    assert (known.weather["snowfall_cm"].sum(), known.weather["snow_depth_m"].mean()) == pytest.approx((48, 0.3))
