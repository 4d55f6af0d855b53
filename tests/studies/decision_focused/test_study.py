from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from sunplan.studies.decision_focused.noise import Noise
from tests.builders import home, simulate, utc, workspace_of

LOAD = 1 + 0.5 * np.sin(np.arange(24 * 400) * np.pi / 12)


def test_noise_is_skewed_low_stays_within_what_was_measured_and_grows_with_its_scale():
    small, large = (Noise(scale).added_to(LOAD, 1) for scale in (0.25, 1))
    assert small.mean() < LOAD.mean() and np.abs(small - LOAD).mean() < np.abs(large - LOAD).mean()
    assert large.min() >= 0 and large.max() <= LOAD.max() + 1e-9
    assert (Noise(0, 0, 0, 0, 0).added_to(LOAD, 1) == LOAD).all()


def test_noise_mistimes_a_share_of_the_steps_by_a_few_hours():
    ramp = np.arange(20_000.0)
    shifts = Noise(scale=0, shift_chance=0.1, shift_hours=2, smoothing_hours=0).added_to(ramp, 0.25) - ramp
    assert np.abs(shifts).max() == 8 and (shifts != 0).mean() == pytest.approx(0.1 * 16 / 17, abs=0.01)


def test_without_the_extra_the_command_says_how_to_install_it(sunplan, monkeypatch):
    monkeypatch.setattr("cli.dfl_study.find_spec", lambda name: None)
    done = sunplan("dfl-study", "--from", "2025-05-01", "--to", "2025-05-02", "--lstm")
    assert done.returncode == 1 and 'pip install ".[lstm]"' in done.stderr


@pytest.mark.trial
def test_the_study_runs_as_one_command(tmp_path, sunplan):
    now, settings = utc("2025-05-20T12:00"), {"models": ["linear"], "dfl_rounds": 2, "dfl_moves": "pv-and-load"}
    simulate(workspace_of(tmp_path, home(step_minutes=60), training=settings), now, 33)
    first, last = (f"{now - timedelta(days):%Y-%m-%d}" for days in (6, 2))
    done = sunplan(
        "dfl-study", "--from", first, "--to", last, "--noise", "0", "-w", tmp_path, "--out", tmp_path / "out"
    )
    assert done.returncode == 0, done.stderr

    results, hours, sweep = (
        pl.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("results", "gain_by_hour", "sweep")
    )
    pooled = {row["strategy"]: row for row in results.filter(pl.col("site_id").is_null()).to_dicts()}
    assert {"persistence", "cold", "warm", "stochastic", "day-ahead", "day-ahead-trained", "mpc"} < set(pooled)
    bills = {name: row["bill"] for name, row in pooled.items()}
    # No plan on a forecast can beat hindsight, and a battery that is re-planned hourly must pay.
    assert bills.pop("perfect") < min(bills.values())
    assert bills["mpc"] < bills["none"]
    assert (
        pooled["perfect"]["scaled_rmse"]
        == 0
        < pooled["two-phase"]["scaled_rmse"]
        < pooled["persistence"]["scaled_rmse"]
    )
    assert pooled["none"]["dm_statistic"] > 0 and pooled["warm"]["training_seconds"] > 0
    saved = pooled["two-phase"]["bill"] - pooled["stochastic"]["bill"]
    assert hours.filter(strategy="stochastic")["gain"].sum() == pytest.approx(saved, abs=1e-4)
    assert sweep.filter(strategy="two-phase")["bill"].item() < pooled["two-phase"]["bill"]  # the load is known
