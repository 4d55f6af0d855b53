"""kill -9 at random moments. SUNPLAN_KILL_ROUNDS=10 makes a thorough run of it."""

import json
import os
import random
import shutil
import signal
import time
from datetime import timedelta

import duckdb
import polars as pl
import pytest

from sunplan.publish.query import query
from sunplan.simulate import simulated_batches
from sunplan.store.registry import Registry
from sunplan.store.tracking import tracking, tracking_uri
from sunplan.workspace import Workspace
from tests.builders import home, simulate, utc, workspace_of
from tests.operate import victim
from tests.results import store_plan

ROUNDS = int(os.environ.get("SUNPLAN_KILL_ROUNDS", "1"))
NOW = utc("2025-06-10T12:00")
SITES = [home(name, step_minutes=60, sources={"weather": "none", "prices": "none"}) for name in "abc"]
QUICK = {"plots": False, "models": ["linear"]}

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL and fork")


@pytest.fixture(scope="module", autouse=True)
def warm():
    victim.finish(victim.start(int))


def copy_of(workspace, name):
    return Workspace(shutil.copytree(workspace.root, workspace.root.with_name(name)))


def killed_copies(workspace, target, *arguments):
    """A copy on which the work ran to its end, and then copies on which it was killed."""
    whole, began = copy_of(workspace, "whole"), time.monotonic()
    assert victim.finish(victim.start(target, whole.root, *arguments)) == 0
    seconds, chance = time.monotonic() - began, random.Random(1)
    yield whole
    for number in range(ROUNDS):
        delay, exit_code = seconds * (number + chance.uniform(0.3, 1)) / ROUNDS, 0
        while exit_code != -signal.SIGKILL:  # it may have been quicker this time
            killed = copy_of(workspace, f"killed-{number}-{delay:.3f}")  # MLflow keeps a path's database open
            process = victim.start(target, killed.root, *arguments)
            process.join(delay)
            process.kill()
            delay, exit_code = 0.8 * delay, victim.finish(process)
            assert exit_code in (0, -signal.SIGKILL)
        yield killed


def published(workspace):
    """The content of every published file. Reading one that is half written raises."""
    files = {file: json.loads(file.read_bytes()) for file in workspace.published.glob("*/*.json")}
    for file in workspace.published.glob("*/*.parquet"):
        files[file] = sorted(map(str, pl.read_parquet(file).drop("loaded_at", strict=False).rows()))
    return {file.relative_to(workspace.published): content for file, content in files.items()}


def fill_inbox(workspace, now, days):
    for batch in simulated_batches(workspace.fleet(), now - timedelta(days), now):
        (workspace.inbox / batch.kind).mkdir(parents=True)
        batch.rows.drop("step_minutes").write_parquet(file := workspace.inbox / batch.kind / "new.parquet")
        os.utime(file, (1000, 1000))
    return workspace


@pytest.mark.trial
def test_ingestion_loses_and_doubles_nothing(tmp_path):
    copies = killed_copies(fill_inbox(workspace_of(tmp_path / "start", *SITES), NOW, 10), victim.command, "fetch")
    expected = published(whole := next(copies))
    assert query(whole, "SELECT count(*) FROM readings").item() == 3 * 240
    for killed in copies:
        assert published(killed).items() <= expected.items()
        assert victim.finish(victim.start(victim.command, killed.root, "fetch")) == 0
        assert published(killed) == expected
        assert [file.relative_to(killed.inbox).parts[0] for file in killed.inbox.rglob("*.parquet")] == ["done"] * 3


@pytest.mark.trial
def test_publishing_leaves_each_file_old_or_new(tmp_path):
    workspace = simulate(workspace_of(tmp_path / "start", *SITES), NOW, 5)
    store_plan(workspace, "2025-06-10T11:00", "2025-06-10T12:00", [1.0], *"abc")
    victim.publish(workspace.root)
    old = published(workspace)
    store_plan(simulate(workspace, NOW + timedelta(2), 15), "2025-06-10T12:00", "2025-06-10T12:00", [2.0], *"abc")
    copies = killed_copies(workspace, victim.publish)
    new = published(next(copies))
    for killed in copies:
        left = published(killed)
        assert old.keys() <= left.keys()
        assert all(content in (old.get(file), new[file]) for file, content in left.items())
        victim.publish(killed.root)
        assert published(killed) == new
        assert not list(killed.published.glob("*/*.draft"))


def champions(workspace):
    with tracking(workspace) as client:
        registries = [Registry(client, workspace.fleet().training.registry_name, name) for name in ("pv", "load")]
        versions = [[(one.champion, one.fingerprint) for one in registry.versions()] for registry in registries]
        assert all(registry.load(version) for registry in registries for version in registry.versions())
    return versions


@pytest.mark.trial
def test_training_ends_with_one_whole_champion_for_each_target(tmp_path):
    workspace = simulate(workspace_of(tmp_path / "start", SITES[0], training=QUICK), NOW, 30)
    if ROUNDS == 1:  # making the store takes seconds, so only thorough runs kill that too
        tracking_uri(workspace)
    copies = killed_copies(workspace, victim.command, "train")
    expected = champions(next(copies))
    assert [[is_champion for is_champion, _ in versions] for versions in expected] == [[True], [True]]
    for killed in copies:
        assert victim.finish(victim.start(victim.command, killed.root, "train")) == 0
        assert champions(killed) == expected


@pytest.mark.trial
def test_two_flows_write_at_once_while_an_analyst_reads(tmp_path):
    workspace = simulate(workspace_of(tmp_path / "ws", *SITES), NOW, 3)
    victim.publish(fill_inbox(workspace, NOW + timedelta(4), 4).root)
    counts = "SELECT (SELECT count(*) FROM readings), (SELECT count(*) FROM schedules)"
    with duckdb.connect(workspace.published / "sunplan.duckdb") as analyst:
        seen = [analyst.execute(counts).fetchone()]
        commands = (["fetch"], ["run", "--day", "2025-06-11"])
        writers = [victim.start(victim.command, workspace.root, *arguments) for arguments in commands]
        while any(writer.is_alive() for writer in writers):
            seen.append(analyst.execute(counts).fetchone())
            time.sleep(0.1)
        assert [victim.finish(writer) for writer in writers] == [0, 0]
        assert (seen[0], analyst.execute(counts).fetchone()) == ((3 * 72, 0), (3 * 7 * 24, 3 * 24))
    assert {plans for _, plans in seen} <= {0, 3 * 24}
