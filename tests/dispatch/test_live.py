from dataclasses import replace
from datetime import date, time, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sunplan.core import branching
from sunplan.core.time_grid import TimeGrid, issue_moment, local_moment
from sunplan.dispatch.intraday import intraday_forecast
from sunplan.dispatch.live import costs_without_battery, day_problems, plan_ahead, plan_day, replan_problems
from sunplan.history.snapshot import SpotPrices
from sunplan.schemas.columns import FORECAST_VALUES
from sunplan.schemas.schedules import SCHEDULES
from tests.builders import BATTERY, SPOT_TARIFF, home
from tests.dispatch.shards import DAY, NO_FORECASTS, NO_SCHEDULES, forecasts_of, history_of, usual_load, usual_pv

EVE, NEXT = DAY - timedelta(days=1), DAY + timedelta(days=1)
CAR = {"name": "car", "energy_kwh": 12, "power_kw": 4, "from": "18:00", "to": "07:00"}


def hourly(site_id="home", **keys):
    return home(site_id, step_minutes=60, **keys)


def at_issue(history, day=DAY):
    return history.as_of(issue_moment(history.sites[0], day))


def at(history, hour, day=DAY):
    return history.as_of(local_moment(day, time(hour), "Europe/Berlin"))


def planned(history, day=DAY, schedules=NO_SCHEDULES, forecasts=None, **keys):
    forecasts = forecasts_of(history, day) if forecasts is None else forecasts
    return SCHEDULES.validate(plan_day(at_issue(history, day), day, forecasts, schedules, **keys))


def start_of(history, schedules=NO_SCHEDULES):
    _, (site_problem,) = day_problems(at_issue(history), DAY, forecasts_of(history, EVE, DAY), schedules)
    return site_problem.initial_state


def test_a_plan_saves_money_and_follows_its_own_bounds():
    plan = planned(history_of(home(), home("bare", battery=None)))
    assert plan["site_id"].unique().to_list() == ["home"] and plan["fallback"].null_count() == 96
    assert plan["cost"].sum() < plan["cost_without_battery"].sum() - 1
    free = plan.filter(pl.col("soc_kwh").is_between(1.01, 9.99))
    followed = np.clip(free["pv_kw"] - free["load_kw"], free["battery_min_kw"], free["battery_max_kw"])
    assert followed.to_numpy() == pytest.approx((free["charge_kw"] - free["discharge_kw"]).to_numpy(), abs=1e-5)
    assert {"self-consume", "hold", "export"} <= set(plan["mode"])


@pytest.mark.parametrize(("day", "steps"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
def test_days_on_which_the_clocks_change(day, steps):
    plan = planned(history_of(home(), day=day), day)
    assert (len(plan), plan["time"].n_unique(), plan["fallback"].count()) == (steps, steps, 0)


def test_energy_is_kept_for_the_night_after_midnight():
    dear_nights = {"buy": {"per_kwh": 0.3}, "sell": {"per_kwh": 0.1}}
    assert planned(history_of(hourly(tariff=dear_nights, battery=BATTERY | {"kwh": 20})))["soc_kwh"][-1] > 2 + 3


def test_facts_that_became_known_later_change_nothing():
    history = history_of(hourly(), soc=0.4)
    now = issue_moment(history.sites[0], DAY).timestamp()
    spot = history.spot["DE-LU", "EUR"]
    changed = replace(
        history,
        meter={
            name: np.where(history.time_grid.seconds + 3600 > now, 0.9, values)
            for name, values in history.meter.items()
        },
        spot={("DE-LU", "EUR"): SpotPrices(np.where(spot.known_at > now, 999, spot.price_per_mwh), spot.known_at)},
    )
    assert_frame_equal(planned(history), planned(changed), check_exact=True)


@pytest.mark.parametrize(
    ("site", "keys", "reason"),
    [
        ({"tariff": None}, {}, "no tariff"),
        ({"tariff": {"buy": {"spot_zone": "NL"}}}, {}, "no prices for NL"),
        ({"tariff": SPOT_TARIFF | {"currency": "NOK"}}, {}, "State a rate"),
        ({}, {"paused": {"odd"}}, "paused"),
    ],
)
def test_a_site_that_cannot_be_optimised_self_consumes_and_spares_the_rest(site, keys, reason):
    plans = planned(history_of(hourly(), hourly("odd", **site)), **keys)
    odd = plans.filter(site_id="odd")
    assert reason in odd["fallback"][0] and odd["fallback"][0].startswith("self-consumption: ")
    assert odd.select("battery_min_kw", "battery_max_kw", "mode").unique().rows() == [(-4, 4, "self-consume")]
    assert odd["cost"].null_count() == (0 if reason == "paused" else 24)
    assert_frame_equal(plans.filter(site_id="home"), planned(history_of(hourly())))


def test_without_a_forecast_the_flows_are_unknown_and_not_zero():
    plan = planned(history_of(hourly()), forecasts=NO_FORECASTS)
    assert set(plan["fallback"]) == {"self-consumption: no PV or load forecast"}
    assert plan.select("soc_kwh", "import_kw", "cost").count().row(0) == (0, 0, 0)


def test_recent_prices_stand_in_for_late_ones():
    history = history_of(hourly(issue_time="14:00"))
    early = history.as_of(issue_moment(history.sites[0], DAY) - timedelta(hours=3))
    plan = plan_day(early, DAY, forecasts_of(history, DAY), NO_SCHEDULES)
    assert plan["fallback"].str.starts_with("recent prices").sum() == 24
    assert plan["buy_per_kwh"].to_list() == pytest.approx(planned(history)["buy_per_kwh"].to_list())


def test_a_site_with_only_a_grid_meter_is_planned_on_its_net_load():
    def flow(sign):
        return lambda time_grid: np.maximum(sign * (usual_load(time_grid) - usual_pv(time_grid)), 0)

    history = history_of(hourly(), pv_kw=None, load_kw=None, import_kw=flow(1), export_kw=flow(-1))
    plan = planned(history, forecasts=forecasts_of(history, DAY, targets=["net"]))
    assert (plan["fallback"].count(), plan["pv_kw"].count()) == (0, 0)
    assert plan["load_kw"].min() < -3 and plan["cost"].sum() < plan["cost_without_battery"].sum() - 1


def test_set_points_have_no_room_between_their_bounds():
    plan = planned(history_of(hourly(battery=BATTERY | {"control": "set-points"})))
    assert (plan["battery_min_kw"] == plan["battery_max_kw"]).all() and plan["charge_kw"].sum() > 5


def test_the_start_is_measured_else_planned_else_from_the_fleet_file():
    unmeasured = history_of(hourly())
    yesterday = planned(unmeasured, EVE)
    assert (start_of(unmeasured).soc_source, start_of(unmeasured).soc) == ("soc_initial", 0.5)
    assert start_of(unmeasured, yesterday).soc_source == "plan"
    assert start_of(unmeasured, yesterday).soc == pytest.approx(yesterday["soc_kwh"][-1] / 10)
    stale = history_of(hourly(), soc=lambda time_grid: np.where(time_grid.days < np.datetime64(EVE) - 1, 0.2, np.nan))
    assert start_of(stale, yesterday).soc_source == "plan"

    history = history_of(hourly(), soc=0.2)
    charging = planned(history, EVE).with_columns(battery_min_kw=0.5, battery_max_kw=0.5)
    start = start_of(history, charging)
    assert (start.soc_source, start.soc) == ("measured", pytest.approx(0.2 + 10 * 0.5 * 0.95 / 10))


def test_a_measured_state_below_the_band_is_not_clamped():
    history = history_of(hourly(battery=BATTERY | {"soc_min": 0.3, "charge_kw": 1}), soc=0.05)
    plan = plan_ahead(at(history, 1), forecasts_of(history, DAY), NO_SCHEDULES)
    assert plan["soc_kwh"][0] == pytest.approx(0.5 + 0.95)
    assert plan["breach"][0].startswith("soc_min") and plan["breach"][3] is None


def test_a_storm_reserve_is_there_when_its_day_begins():
    battery = BATTERY | {"reserves": [{"from": NEXT, "to": NEXT, "soc": 0.9}]}
    history = history_of(hourly(battery=battery))
    before = planned(history)
    assert before["soc_kwh"][-1] >= 9 - 1e-5 and before["soc_kwh"].min() < 5
    assert planned(history, NEXT, before)["soc_kwh"].min() >= 9 - 1e-5


def test_the_demand_charge_knows_this_months_peak_and_not_last_months():
    def imports(time_grid):
        return np.select(
            [time_grid.days == np.datetime64("2025-04-29"), time_grid.days == np.datetime64("2025-05-03")], [9, 2.5]
        )

    plan = planned(history_of(hourly(tariff=SPOT_TARIFF | {"peak_per_kw": 15}), import_kw=imports))
    assert set(plan["import_max_kw"]) == {2.5} and plan["import_kw"].max() <= 2.5


def test_under_a_demand_charge_energy_is_kept_for_a_spike_that_the_forecast_does_not_show():
    def spiky(time_grid):
        return usual_load(time_grid) + 4 * (
            (time_grid.days == np.datetime64("2025-04-30")) & (time_grid.minute_of_day == 360)
        )

    def stored_at_five(load_kw):
        tariff = {"buy": {"per_kwh": 0.2}, "peak_per_kw": 10}
        history = history_of(hourly(tariff=tariff, battery=BATTERY | {"soc_initial": 0.3}), day=day, load_kw=load_kw)
        return planned(history, day)["soc_kwh"][4]

    day = date(2025, 5, 8)
    assert stored_at_five(spiky) > stored_at_five(usual_load) + 1.5


@pytest.mark.parametrize(
    ("socs", "believed"),
    [
        ([0.8, 0.8, 0.8, 0], 0.8),  # a 4 kW battery cannot lose 8 kWh in a quarter of an hour
        ([0.8, 0.8, 0, 0], 0.8),
        ([0.2, 0.2, 1, 0.2], 0.2),
        ([0.8, 0.7, 0.6, 0.5], 0.5),
        ([0.8, 0.2, 0.2, 0.2, 0.2], 0.2),  # the battery has corrected its own estimate
    ],
)
def test_a_state_of_charge_that_the_battery_cannot_have_reached_is_not_believed(socs, believed):
    now = local_moment(DAY, time(2), "Europe/Berlin")

    def soc(time_grid):
        values = np.full(len(time_grid), np.nan)
        values[time_grid.index(now) - len(socs) : time_grid.index(now)] = socs
        return values

    history = history_of(home(), soc=soc, pv_kw=0.0, load_kw=0.0)
    ((_, (site_problem,)),) = replan_problems(history.as_of(now), forecasts_of(history, DAY), NO_SCHEDULES)
    assert site_problem.initial_state.soc == pytest.approx(believed)


@pytest.mark.parametrize(
    ("modes", "keys", "most_held_kw"),
    [
        (["self-consume", "hold", "charge from grid"], {}, 0),
        (["self-consume", "hold"], {"driver": {"kind": "evcc", "url": "http://127.0.0.1:7070"}}, 4),
        (["self-consume", "export"], {}, None),
    ],
)
def test_a_battery_with_modes_is_given_only_those(modes, keys, most_held_kw):
    plan = planned(history_of(hourly(battery=BATTERY | {"control": "modes", "modes": modes} | keys)))
    assert "self-consume" in set(plan["mode"]) and plan["mode"].n_unique() > 1 and set(plan["mode"]) <= set(modes)
    bounds = {"self-consume": (-4, 4), "hold": (0, most_held_kw), "charge from grid": (4, 4), "export": (-4, -4)}
    assert plan.select("battery_min_kw", "battery_max_kw").rows() == [bounds[mode] for mode in plan["mode"]]
    assert plan["cost"].sum() < plan["cost_without_battery"].sum() and plan["fallback"].count() == 0


def test_a_car_gets_its_energy_across_midnight_once():
    history = history_of(hourly(deferrable=[CAR], battery=None, pv=None), pv_kw=None)
    today = planned(history, forecasts=forecasts_of(history, DAY, targets=["load"]))
    tomorrow = planned(history, NEXT, today, forecasts_of(history, NEXT, targets=["load"]))
    night = pl.concat([today[18:], tomorrow[:7]])["deferrable_kw"]
    assert night.sum() == pytest.approx(12) and night[:5].sum() == 0
    assert tomorrow[7:18]["deferrable_kw"].sum() == 0 and "not metered" in tomorrow["fallback"][0]


def test_a_replan_counts_what_the_car_has_had():
    history = history_of(
        hourly(deferrable=[CAR]), deferrable_kw=lambda time_grid: 4.0 * (time_grid.minute_of_day // 120 == 10)
    )
    plan = plan_ahead(at(history, 1), forecasts_of(history, DAY), NO_SCHEDULES)
    assert plan[:6]["deferrable_kw"].sum() == pytest.approx(12 - 8)


def test_a_replan_reaches_as_far_as_the_forecast():
    history = history_of(hourly())
    assert len(plan_ahead(at(history, 9), forecasts_of(history, DAY), NO_SCHEDULES)) == 15
    assert len(plan_ahead(at(history, 15), forecasts_of(history, DAY, NEXT), NO_SCHEDULES)) == 9 + 24


def test_a_dull_morning_lowers_the_next_hours_most():
    history = history_of(hourly(), pv_kw=lambda time_grid: 0.5 * usual_pv(time_grid))
    ((time_grid, (site_problem,)),) = replan_problems(at(history, 11), forecasts_of(history, DAY), NO_SCHEDULES)
    share = site_problem.problem.pv_kw[:6] / usual_pv(time_grid)[:6]
    assert 0.5 < share[0] < 0.65 and (np.diff(share) > 0).all() and share[-1] < 1


def test_the_cost_of_a_site_with_nothing_to_plan():
    flat = {"buy": {"per_kwh": 0.3}, "sell": {"per_kwh": 0.1}}
    history = history_of(hourly(), hourly("bare", battery=None, tariff=flat), hourly("free", battery=None, tariff=None))
    time_grid = TimeGrid.of_days(history.sites[0], DAY)
    net = usual_load(time_grid) - usual_pv(time_grid)
    costs = costs_without_battery(at_issue(history), DAY, forecasts_of(history, DAY))
    assert costs == {"bare": pytest.approx(np.where(net > 0, 0.3 * net, 0.1 * net).sum())}


def test_a_further_days_forecast_sets_the_end_value_and_is_not_planned():
    cheap_evenings = {"buy": {"per_kwh": 0.4, "periods": [{"from": "20:00", "to": "22:00", "per_kwh": 0.25}]}}
    history = history_of(hourly(tariff=cheap_evenings, battery=BATTERY | {"kwh": 20}))
    today, further = forecasts_of(history, DAY), forecasts_of(history, NEXT).with_columns(lead_days=2)
    dark = further.with_columns(pl.when(target="pv").then(0.0).otherwise(name).alias(name) for name in FORECAST_VALUES)
    sunny, dull = (planned(history, forecasts=pl.concat([today, rows])) for rows in (further, dark))
    assert dull["soc_kwh"][-1] > sunny["soc_kwh"][-1] + 3
    replanned = plan_ahead(at(history, 10), pl.concat([today, dark]), NO_SCHEDULES)
    assert len(replanned) == 14 and replanned["value_per_kwh"][-1] > 0.2


@pytest.mark.parametrize("share", [0.0, 0.6, 1.4])
def test_the_intraday_forecast_follows_the_morning_and_needs_a_reading(share):
    history = history_of(home(), pv_kw=lambda time_grid: share * usual_pv(time_grid), load_kw=None)
    issued = forecasts_of(history, EVE, DAY)
    rows = intraday_forecast(at(history, 11), issued).join(issued, on=["site_id", "target", "time"], suffix="_issued")
    assert rows["target"].unique().to_list() == ["pv"] and len(rows) == 13 * 4
    assert rows["q50_kw"][0] / rows["q50_kw_issued"][0] == pytest.approx(share, abs=0.1)
    assert abs(rows["mean_kw"][20] / rows["mean_kw_issued"][20] - 1) < abs(share - 1)


def test_set_points_from_a_search_that_was_cut_short_say_so(monkeypatch):
    loads = [
        CAR | {"name": str(kw), "power_kw": kw, "min_power_kw": kw, "from": "06:00", "to": "18:00"} for kw in (2, 3)
    ]
    history = history_of(hourly(battery=BATTERY | {"control": "set-points"}, deferrable=loads), deferrable_kw=0.0)
    monkeypatch.setitem(branching.WORK, True, 0)
    plan = plan_day(at_issue(history), DAY, forecasts_of(history, DAY), NO_SCHEDULES)
    assert plan["fallback"].str.starts_with("the integer search reached its limit").all()
    assert plan["deferrable_kw"].sum() == pytest.approx(24)
