import polars as pl
import pytest

from sunplan.core.time_grid import TimeGrid
from sunplan.evaluate.savings import PLAN_COLUMNS, settle
from sunplan.store.connection import frame
from sunplan.store.warehouse import transaction
from tests.builders import BATTERY, home, workspace_of
from tests.dispatch.shards import DAY, history_of

IDEAL = BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_initial": 0, "wear_per_kwh": 0}
CHEAP_NIGHTS = {"buy": {"per_kwh": 0.4, "periods": [{"to": "02:00", "per_kwh": 0.1}]}}


def load_kw(time_grid):
    return 1 + 8.0 * (time_grid.minute_of_day == 18 * 60)


def settled(hours, meter=None, **charges):
    """A 1st, planned for some hours. The battery buys 4 kWh by 02:00, and covers 4 of the 9 kW at 18:00."""
    site, day = home(step_minutes=60, pv=None, battery=IDEAL, tariff=CHEAP_NIGHTS | charges), DAY.replace(day=1)
    history = history_of(site, load_kw=load_kw, pv_kw=0.0, **meter or {})
    time_grid = TimeGrid.of_days(history.sites[0], day)
    power_kw = [2.0, 2.0, *[0.0] * 16, -4.0, *[0.0] * 5]
    columns = dict.fromkeys(PLAN_COLUMNS, pl.Series([None] * 24, dtype=pl.Float64))
    plans = pl.DataFrame(
        {"site_id": "home", "time": time_grid.times}
        | columns
        | {"battery_min_kw": power_kw, "battery_max_kw": power_kw}
    )
    row = settle(history, day, day, plans.head(hours), pl.DataFrame({"site_id": []})).row(0, named=True)
    return row["complete"], row["cost_without_battery"] - row["cost"], row["counted_saving"]


@pytest.mark.parametrize("hours", [23, 24])
def test_a_day_that_lacks_an_hour_at_most_counts_in_full(hours):
    assert settled(hours) == (True, pytest.approx(1.2), pytest.approx(1.2))


def test_a_battery_that_the_other_meters_show_to_have_idled_saved_nothing():
    assert settled(24, {"import_kw": load_kw, "export_kw": 0.0}) == (True, 0, 0)


def test_energy_that_is_bought_but_not_used_yet_is_no_loss():
    assert settled(12) == (False, pytest.approx(-0.4), 0)


def test_part_of_a_day_counts_with_its_demand_charge():
    """Later days pay only for what they add to the peak, so leaving this out would lose it for good."""
    assert settled(20, peak_per_kw=10, vat=0.25) == (False, pytest.approx(1.25 * 41.2), pytest.approx(1.25 * 40))


def test_the_peak_of_part_of_a_day_counts_once_a_complete_day_follows(tmp_path):
    """A morning's charging raises the peak before the evening's peak is avoided. Two of the days predate `complete`."""
    with transaction(workspace_of(tmp_path)) as db:
        db.execute(
            """INSERT INTO site_rows BY NAME SELECT 'old' AS site_id, true AS in_fleet, 0 AS latitude, 0 AS longitude,
                'UTC' AS timezone, 60 AS step_minutes, 0 AS grid_offset_minutes, '14:00' AS issue_time,
                true AS simulated;
            INSERT INTO settlement_rows BY NAME
            SELECT 'old' AS site_id, DATE '2025-05-01' + n AS day, 'EUR' AS currency, 'metered' AS basis, settled_steps,
                10 AS cost, 13 AS cost_without_battery, 11 AS cost_self_consumption, complete, counted_saving,
                counted_saving / 2 AS counted_saving_over_self_consumption
            FROM (VALUES (0, 9, NULL, NULL), (1, 24, NULL, NULL), (2, 9, false, 8), (3, 24, true, 3), (4, 9, false, -6))
                AS days (n, settled_steps, complete, counted_saving)"""
        )
        rows = frame(db, "SELECT complete, COLUMNS('counted_') FROM savings ORDER BY day").rows()
    assert rows == [(False, 0, 0), (True, 3, 1), (False, 8, 4), (True, 3, 1), (False, 0, 0)]
