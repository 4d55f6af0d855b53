"""The report in headless Chromium, opened from disk."""

import re
from datetime import date

import polars as pl
import pytest
from playwright.sync_api import expect

from sunplan.evaluate.backtest_result import BacktestResult
from sunplan.operate.charging import replan_at_once
from sunplan.publish.parquet import publish_views
from sunplan.publish.report import write_report
from sunplan.schemas.control import TargetRow
from sunplan.schemas.schedules import MODES
from sunplan.sizing.study import SizingResult, complete
from sunplan.store.backtests import store_backtest
from sunplan.store.devices import store_targets
from sunplan.store.pauses import pause_sites
from sunplan.store.sizing import store_study
from tests.builders import home, store, utc, workspace_of
from tests.dispatch.test_cars import NIGHTS
from tests.publish.planned import DAY, NOW, ODD_ID, ODD_NAME, plan_days
from tests.results import store_forecast

expect.set_options(timeout=30_000)


@pytest.fixture
def visit(browser):
    """Opens a workspace's report. Any console message, dialog or request beyond the disk fails the test."""
    context, faults = browser.new_context(timezone_id="America/Los_Angeles", offline=True), []

    def open_report(workspace, address="", width=1280):
        page = context.new_page()
        page.clock.set_fixed_time(NOW)
        page.set_viewport_size({"width": width, "height": 900})
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda request: request.url.startswith("file:") or faults.append(request))
        page.goto((workspace.published / "report" / "index.html").as_uri() + address)
        return page

    yield open_report
    context.close()
    assert faults == []


@pytest.fixture(scope="module")
def explain(browser, planned):
    """The page's first sentence on a plan of three hours."""
    page = browser.new_page(offline=True)
    page.goto((planned[0].published / "report" / "index.html").as_uri() + "#site=none")
    site = {"battery_kwh": 10, "currency": "EUR"}
    time_grid = {"step_minutes": 60, "edges": [f"2025-01-01T0{hour}:00" for hour in range(4)]}
    days = {"first": 0, "end": 3}
    return lambda plan: plain(page.evaluate("given => reasons(...given)[0]", [site, plan, time_grid, days]))


def plain(text):
    return text.translate({0x2060: None, 0xA0: " ", 0x2013: "-"})


def drawn(page, box):
    """By title, the axis unit of each chart that has a line, an area or a bar on it."""
    plots = page.locator(f"{box} .plot")
    expect(plots.last.locator(".trace").first).to_be_attached()
    return plots.evaluate_all(
        """plots => Object.fromEntries(plots
            .filter(plot => [...plot.querySelectorAll(".trace path")].some(path => path.getBBox().width > 0))
            .map(plot => [plot.ariaLabel, plot.querySelector(".ytitle")?.textContent ?? null]))"""
    )


def names(page):
    return page.locator(".sites tbody a").all_text_contents()


def test_the_fleet_leads_with_what_needs_attention(planned, visit):
    workspace, printed = planned
    page = visit(workspace)
    assert drawn(page, "#fleet") == {"PV": "kW", "Load": "kW", "Net load": "kW"}
    expect(page.locator("h1")).to_have_text("Tomorrow, Sunday 26 October 2025")
    expect(page.locator(".attention li").first).to_contain_text("No forecastsilent")
    assert names(page)[0] == "silent"
    euros, yen = page.locator(".tile", has_text="Expected cost").locator(".value").all_text_contents()
    assert euros == f"{sum(day.cost for day in printed.values() if day.currency == 'EUR'):.2f} EUR"
    assert yen == f"{printed['tokyo'].cost:.2f} JPY"
    expect(page.locator(".tile.load")).to_contain_text("at 4 of 5 sites")
    expect(page.locator(".tile", has_text="Saved in").first).to_contain_text("estimated")
    page.get_by_label("Time zone").select_option(index=1)
    assert drawn(page, "#fleet") == {"PV": "kW", "Load": "kW", "Net load": "kW"}

    page.get_by_role("button", name="Load, kWh").click()
    by_load = sorted(printed, key=lambda site_id: printed[site_id].load_kwh)
    assert names(page) == [*reversed(by_load), "silent"]
    page.get_by_role("button", name="Load, kWh").click()
    assert names(page) == [*by_load, "silent"]


def test_a_site_is_drawn_and_explained_in_its_own_time(planned, visit):
    page = visit(planned[0], "#site=nights")
    units = {"Load": "kW", "Price": "EUR/kWh", "Battery power": "kW", "State of charge": "%", "Mode": None}
    units["Grid power"] = "kW"
    assert drawn(page, "#site") == units | {"Saving by day": "EUR"}
    why = plain(page.locator(".why li", has_text="It charges").inner_text())
    assert "while power costs 0.100 EUR/kWh, to use it at 05:00" in why
    assert why.endswith("when it is worth 0.400 EUR/kWh.")

    expect(page.locator("#site")).to_contain_text("Settled only in part: Sat 25 Oct.")

    page.get_by_role("button", name="Sun 26 Oct").click()
    price = page.get_by_role("img", name="Price")
    expect(price.locator(".trace").first).to_be_attached()
    step_width = (price.bounding_box()["width"] - 64) / 100
    for step, time, cost in [(8, "02:00", "0.100"), (12, "02:00", "0.100"), (24, "05:00", "0.400")]:
        price.hover(position={"x": 50 + (step + 0.5) * step_width, "y": 40})
        expect(page.locator(".readout b")).to_contain_text(f"Sun 26 Oct, {time}")
        expect(page.locator(".readout p", has_text="Price, buy")).to_contain_text(cost)


@pytest.mark.parametrize(
    ("mode", "battery_kw", "grid_kw", "buy", "soc_kwh", "expected"),
    [
        ("hold", 0, 1, 0.2, 5, "holds its charge at 00:00-01:00, while power costs 0.200 EUR/kWh, to use it at 01:00"),
        ("hold", 0, 0.001, 0.2, 5, "holds its charge"),
        ("hold", 0, 1, 0.2, 1, "rests at its reserve"),
        ("hold", -0.5, 1, 0.2, 1, "stores surplus PV and covers the load"),
        ("hold", 0, -1, 0.2, 5, "leaves surplus PV to the grid at 00:00-01:00, while it sells for 0.100 EUR/kWh, and"),
        ("charge from grid", 2, 3, -0.05, 5, "charges 2.0 kWh at 00:00-01:00, because buying then earns 0.050"),
        ("charge from grid", 0.8, 1, 0.6, 1, "because it is below its reserve"),
        ("export", -2, -1, 0.5, 5, "while power sells for 0.400 EUR/kWh, and charges at 02:00-03:00 for 0.020"),
    ],
)
def test_reasons_follow_the_plan(explain, mode, battery_kw, grid_kw, buy, soc_kwh, expected):
    """After the hour in question the battery covers a dear hour, and then stores cheap surplus."""
    plan = {"mode": [MODES.index(mode), 0, 0], "battery_kw": [battery_kw, -1, 1], "grid_kw": [grid_kw, 0, 0]}
    plan |= {"buy_per_kwh": [buy, 0.4, 0.4], "sell_per_kwh": [buy - 0.1, 0.02, 0.02]}
    assert expected in explain(plan | {"soc_kwh": [soc_kwh] * 3, "reserve_kwh": [1] * 3})


def test_the_peak_so_far_is_shown_with_its_cost_and_explains_the_cap(tmp_path, visit):
    tariff = {"buy": {"per_kwh": 0.3}, "peak_per_kw": 123.45}
    workspace = workspace_of(
        tmp_path, *(home(name, step_minutes=60, pv=None, tariff=tariff) for name in ("grid", "load"))
    )
    load_kw = [7.0 if hour == 100 else 1.0 for hour in range(24 * 10)]
    times = pl.datetime_range(NOW.replace(day=15, minute=0), NOW.replace(minute=0), "1h", closed="left", eager=True)
    rows = pl.DataFrame({"time": times, "step_minutes": 60, "load_kw": load_kw})
    store(workspace, "meter", rows.with_columns(site_id=pl.lit("load")))
    store(workspace, "meter", rows.with_columns(site_id=pl.lit("grid"), import_kw="load_kw"))
    plan_days(workspace, [DAY], NOW)
    write_report(workspace, now=NOW)
    page = visit(workspace, "#site=grid")
    assert (
        plain(page.locator(".tile", has_text="Peak so far").text_content()) == "Peak so far7.0 kW864.15 EUR this month"
    )
    assert list(map(plain, page.locator(".why.cap li").all_text_contents())) == [
        "Before this plan, the month's peak is 7.0 kW, and its fee is 864.15 EUR. "
        "If the forecast comes true, the plan leaves both as they are.",
        "The cap is 7.0 kW all day, because a peak of up to 7.0 kW adds nothing to this month's fee.",
    ]
    assert drawn(page, "#site")["Grid power"] == "kW"
    legend = page.locator(".legend", has_text="Grid power").locator(".key")
    expect(legend).to_have_text(["planned", "cap", "peak so far"])
    page.get_by_role("button", name="Sat 25 Oct").click()
    expect(page.locator(".why.cap")).to_have_count(0)  # that day has no plan
    expect(legend).to_have_text(["measured"])
    expect(visit(workspace, "#site=load").locator(".why.cap")).to_contain_text("from replaying the plans")


def test_a_paused_site_is_said_to_be_left_on_self_consumption(planned_copy, visit):
    pause_sites(planned_copy, ["nights"], NOW)
    plan_days(planned_copy, [DAY], NOW, ["nights"])
    write_report(planned_copy, now=NOW)
    page = visit(planned_copy, "#site=nights")
    expect(page.locator(".why li")).to_have_text("It is left on self-consumption: paused.")
    expect(page.locator("#site .attention")).to_contain_text("Plan fallbackSelf-consumption: paused.")


def test_a_cars_plan_is_drawn_and_explained(tmp_path, visit):
    workspace = workspace_of(
        tmp_path, home(pv=None, battery=None, tariff=NIGHTS, cars=[{"name": "<b>van", "power_kw": 7}])
    )
    store_forecast(workspace, "2025-05-15T12:00", "2025-05-14T22:00", [0.5] * 192, target="load")
    asked = {"stated_at": utc("2025-05-15T16:00"), "departure": utc("2025-05-16T05:00"), "energy_kwh": 14}
    store_targets(workspace, [TargetRow(site_id="home", device="<b>van", source="command", **asked)])
    replan_at_once(workspace, ["home"], asked["stated_at"])
    publish_views(workspace)
    write_report(workspace, now=asked["stated_at"])
    page = visit(workspace, "#site=home")
    assert plain(page.locator(".why.devices li").text_content()) == (
        "<b>van charges 14.0 kWh at 02:00-04:00, while power costs 0.100 EUR/kWh against a mean of 0.214 EUR/kWh, "
        "to be ready by the stated 07:00."
    )
    assert drawn(page, "#site")["<b>van"] == "kW"


def test_energy_is_not_said_to_outlast_an_empty_battery(explain):
    plan = {"mode": [MODES.index("hold"), 0, 0], "battery_kw": [0, -1, -3], "grid_kw": [1, 0, 0]}
    plan |= {"buy_per_kwh": [0.1, 0.2, 0.9], "sell_per_kwh": [0] * 3, "soc_kwh": [2, 1, 5], "reserve_kwh": [1] * 3}
    assert explain(plan).endswith("to use it at 01:00-02:00, when it is worth 0.200 EUR/kWh.")


def test_names_stay_text_and_every_page_fits_a_phone(planned, visit):
    page = visit(planned[0], width=360)
    expect(page.locator(".workspace")).to_have_text("my [1] <fleet> #2")
    assert ODD_NAME in page.locator(".sites small").all_text_contents()
    for site_id in names(page):
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.locator(".sites").get_by_role("link", name=site_id).click()
        expect(page.locator("#site h1")).to_have_text(f"Fleet / {site_id}")
        assert site_id == "silent" or "Load" in drawn(page, "#site")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("img").count() == 0
        page.go_back()
    assert ODD_ID in names(page)
    page.evaluate("location.hash = 'site=<i>gone'")
    expect(page.locator("#site")).to_contain_text("There is no site <i>gone.")


def test_the_table_of_a_thousand_sites_draws_one_page(tmp_path, visit):
    defaults = {key: value for key, value in home().items() if key != "id"}
    workspace = workspace_of(tmp_path, *({"id": f"s{n}"} for n in range(1000)), defaults=defaults)
    publish_views(workspace)
    write_report(workspace, DAY, NOW)
    page = visit(workspace)
    expect(page.locator(".attention h2")).to_have_text("1,000 sites need attention")
    assert names(page) == [f"s{number}" for number in range(25)]
    page.get_by_role("button", name="Next").click()
    assert names(page)[0] == "s25"
    page.get_by_label("Filter by name").fill("S99")
    assert names(page) == ["s99", *(f"s99{digit}" for digit in range(10))]
    page.get_by_role("link", name="s999").click()
    expect(page.locator("#site h1")).to_contain_text("s999")
    page.go_back()
    expect(page.get_by_label("Filter by name")).to_have_value("S99")
    page.get_by_role("button", name="996 more").first.click()
    expect(page.get_by_label("Filter by state")).to_have_value("No forecast")
    expect(page.locator(".pager")).to_contain_text("1 to 25 of 1,000 sites")


def backtest(last_day, bill):
    steps = {"billed_steps": 96, "unbilled_steps": 0, "breach_steps": 0}
    results = {"site_id": [None, "nights"], "strategy": "mpc", "currency": "EUR", "bill": [bill, bill / 2]}
    scores = {"target": "load", "model": "champion", "unit": "kW", "mae": 0.25, "fallback_share": 0.0, "steps": 96}
    tables = {"results": pl.DataFrame(results | steps | {"relative_cost": 8.0}), "scores": pl.DataFrame([scores])}
    return BacktestResult(date(2025, 9, 1), last_day, ["champion"], ["mpc"], ["nights"], tables)


def sizing(kwp):
    money = {"investment": 9000, "saving_per_year": 900, "npv": 4000, "payback_years": 10, "payback_years_low": 8}
    option = {"kwp": kwp, "battery_kwh": 0, "annual_pv_kwh": 6000, "self_sufficiency": 0.4, "recommended": True}
    return SizingResult(
        "nights", "nights", "estimated", "EUR", 4000, complete(pl.DataFrame([option | money])), ("A note.",)
    )


def test_the_latest_backtest_and_sizing_are_shown(planned_copy, visit):
    for last_day, bill, kwp in [(date(2025, 9, 10), 11.0, 3), (date(2025, 9, 30), 50.0, 7)]:
        store_backtest(planned_copy, backtest(last_day, bill), None)
        store_study(planned_copy, sizing(kwp))
    publish_views(planned_copy)
    write_report(planned_copy, now=NOW)
    page = visit(planned_copy)
    for address, box, bill in [("", "#fleet", "50.00 EUR"), ("site=nights", "#site", "25.00 EUR")]:
        page.evaluate("address => location.hash = address", address)
        tested, sized = (page.locator(f"{box} .card", has_text=f"Latest {name}") for name in ("backtest", "sizing"))
        for text in ("1 Sep 2025 to 30 Sep 2025", bill, "Optimistic"):
            expect(tested).to_contain_text(text)
        expect(sized.locator("tbody tr")).to_have_text([re.compile(r"7 kWp\s+no battery10.0\syears\s+8.0 to never")])
