from sunplan.operate.retention import thin_replans
from sunplan.publish.query import query
from tests.builders import home, utc, workspace_of
from tests.results import store_plan

STEPS = "SELECT strftime(issued_at, '%d %H:%M'), count(*) FROM schedules WHERE site_id = ? GROUP BY ALL ORDER BY ALL"


def test_old_replans_keep_the_steps_that_were_in_force_or_are_the_latest(tmp_path):
    workspace = workspace_of(tmp_path, home("a"), home("b"), keep_replans="7d")
    store_plan(workspace, "2026-03-01T13:00", "2026-03-01T23:00", [1.0] * 8, "a", "b")  # the day-ahead plan
    store_plan(workspace, "2026-03-01T23:00", "2026-03-01T23:00", [2.0] * 8, "a", "b")
    store_plan(workspace, "2026-03-01T23:31", "2026-03-01T23:30", [3.0] * 6, "a")
    store_plan(workspace, "2026-03-02T00:10", "2026-03-02T00:00", [4.0] * 4, "a")  # too late for its first step
    latest, whole = query(workspace, "FROM latest_schedules ORDER BY ALL"), query(workspace, STEPS, "a").rows()

    for early in (utc("2026-03-02T01:00"), utc("2026-03-08T23:59")):
        thin_replans(workspace, early)
        assert query(workspace, STEPS, "a").rows() == whole
    for settings in ({}, {"keep_replans": "999999d"}):
        thin_replans(workspace_of(tmp_path, home("a"), home("b"), **settings), utc("2027-01-01"))
        assert query(workspace, STEPS, "a").rows() == whole

    thin_replans(workspace_of(tmp_path, home("a"), home("b"), keep_replans="7d"), utc("2026-03-09"))
    assert query(workspace, STEPS, "a").rows() == [("01 13:00", 8), ("01 23:00", 2), ("01 23:31", 3), ("02 00:10", 4)]
    assert query(workspace, STEPS, "b").rows() == [("01 13:00", 8), ("01 23:00", 8)]
    assert query(workspace, "FROM latest_schedules ORDER BY ALL").equals(latest)
