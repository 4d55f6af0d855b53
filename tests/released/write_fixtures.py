"""Write one release's fixtures, from simulated data. Run it with that release's Python; see docs/releasing.md."""

import argparse
import contextlib
import getpass
import io
import json
import lzma
import os
import re
import shutil
import socket
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import time
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import time_machine

import sunplan

HERE = Path(__file__).resolve().parent
RELEASE = Path(sunplan.__file__).parents[1]
# Last on the path, so that only `tests.released` comes from this checkout.
sys.path.append(str(HERE.parents[1]))

from tests.released import surface, usage  # noqa: E402
from tests.released.simulated_inputs import simulated_inputs  # noqa: E402

SCRATCH = Path(tempfile.gettempdir()).resolve() / "sunplan-fixtures"
PLACEHOLDER = "/placeholder"  # stands for SCRATCH in the absolute paths that MLflow stores
FIRST_JOBS = datetime(2025, 6, 1, 12, 5, tzinfo=UTC)
LATER_INPUTS_END = datetime(2025, 6, 8, 22, tzinfo=UTC)
FAMILIES = ("persistence", "physical", "linear", "forest", "xgboost", "blend")


def main():
    """Write the fixtures in a scratch folder, check them, and move them here."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="the release's tag or short commit hash, which names its folder")
    name = parser.parse_args().name
    if (HERE / name).exists() or SCRATCH.exists():
        sys.exit(f"Neither {HERE / name} nor {SCRATCH} may exist yet.")
    fixtures, workspace = SCRATCH / "fixtures", SCRATCH / "workspace"
    fixtures.mkdir(parents=True)
    with prefect_server():
        operate(workspace, fixtures)
        write_models(workspace, fixtures)
        record_answers(fixtures)
    check_for_private_names(fixtures)
    shutil.move(fixtures, HERE / name)
    shutil.rmtree(SCRATCH)


def operate(workspace, fixtures):
    """Run the fleet for a week as its operator would, and keep the workspace and a backup of it."""
    workspace.mkdir()
    shutil.copy(HERE / "simulated_fleet.yaml", workspace / "fleet.yaml")

    def run(*arguments):
        usage.succeed(command, "-w", workspace, *arguments)

    loaded_until = datetime(2025, 1, 1, tzinfo=UTC)
    for day in range((usage.LAST_JOBS - FIRST_JOBS).days + 1):
        now = FIRST_JOBS + timedelta(days=day)
        with travel_to(now - timedelta(minutes=4)):
            for kind, files in write_inputs(SCRATCH / "inputs", loaded_until, now).items():
                run("ingest", kind, *files)
            loaded_until = now
            if day == 0:
                run("train", "--models", "xgboost")
                run("pin", "pv")  # so the weekly training, due on the next day, replaces all champions but this one
            if day == 5:
                run("pause", "barn", "--reason", "inverter service")
        with travel_to(now):
            usage.run_jobs(workspace, now)
    with travel_to(usage.LAST_JOBS + timedelta(minutes=10)):
        run("backtest", "--from", "2025-06-05", "--to", "2025-06-06", "--strategies", "self-consumption,day-ahead")
        run("train-sizing", "--models", "polynomial")
        usage.size_from_a_bill(command, workspace)
        run("backup", SCRATCH / "backup.zip")
    pack_backup(SCRATCH / "backup.zip", fixtures / "backup.zip")
    copy = shutil.copytree(workspace, SCRATCH / "packed")
    hide_scratch_folder(copy / "state" / "mlflow.db")
    # These views name the folder too, and sunplan writes them anew in a workspace that has moved.
    (copy / "published" / "sunplan.duckdb").unlink()
    # Prefect's history, the report and the plots are large, and sunplan reads none of them.
    for folder in ("state/prefect", "published/report", "reports"):
        shutil.rmtree(copy / folder, ignore_errors=True)
    pack(copy, fixtures / "workspace.tar.xz")
    write_inputs(fixtures / "later", usage.LAST_JOBS, LATER_INPUTS_END)


def pack_backup(backup, archive):
    """Copy a backup entry by entry, without the scratch folder's name."""
    with zipfile.ZipFile(backup) as original, zipfile.ZipFile(archive, "w") as copy:
        for entry in original.infolist():
            file = Path(original.extract(entry, SCRATCH / "backup"))
            if file.name == "mlflow.db":
                hide_scratch_folder(file)
            copy.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED, compresslevel=9)


def hide_scratch_folder(mlflow_file):
    """Rewrite MLflow's absolute paths, as if the workspace had been made in the folder PLACEHOLDER."""
    query = """SELECT tables.name, columns.name FROM sqlite_master AS tables, pragma_table_info(tables.name) AS columns
        WHERE tables.type = 'table'"""
    with contextlib.closing(sqlite3.connect(mlflow_file, isolation_level=None)) as db:
        for table, column in db.execute(query).fetchall():
            update = f'UPDATE "{table}" SET "{column}" = replace("{column}", :old, :new) WHERE instr("{column}", :old)'
            db.execute(update, {"old": str(SCRATCH), "new": PLACEHOLDER})
        db.execute("VACUUM")  # or the old text would stay in free pages


def write_inputs(folder, after, until):
    """Write the rows that became known between two moments as CSV. Returns the files by kind."""
    folder.mkdir(exist_ok=True)
    files = {}
    for kind, rows in simulated_inputs():
        new = rows.filter(pl.col("known_at").is_between(after, until, closed="right")).drop("known_at")
        file = folder / f"{kind}-{new['zone' if kind == 'prices' else 'site_id'][0].lower()}.csv"
        new.write_csv(file, datetime_format="%Y-%m-%dT%H:%M:%SZ")
        files.setdefault(kind, []).append(file)
    return files


def write_models(workspace, fixtures):
    """Keep a model of each family for each target, and the dfl and sizing champions, each with its predictions."""
    models, copy = SCRATCH / "models", usage.unpack(fixtures / "workspace.tar.xz", SCRATCH / "training")
    for kind in ("dfl", "sizing"):
        shutil.copytree(champion_folders(workspace, "sunplan")[kind], models / kind)
    fleet = (copy / "fleet.yaml").read_text().replace(", control: dfl", "")
    for family in FAMILIES:
        # Under a name of its own, a family meets no champion that could beat it.
        (copy / "fleet.yaml").write_text(fleet.replace("max_rows: 2000", f"max_rows: 1000, registry_name: {family}"))
        with travel_to(usage.LAST_JOBS):
            usage.succeed(command, "-w", copy, "train", "--models", family)
        for target, folder in champion_folders(copy, family).items():
            shutil.copytree(folder, models / f"{target}-{family}")
    for folder in models.iterdir():
        inputs = varied_inputs(folder)
        inputs.write_csv(folder / "inputs.csv")
        usage.predict(folder, inputs).write_csv(folder / "predictions.csv")
    pack(models, fixtures / "models.tar.xz")


def champion_folders(workspace, registry_name):
    """The folder of each champion, by the last word of its registered name."""
    client = usage.mlflow_client(workspace)
    names = [model.name for model in client.search_registered_models(f"name LIKE '{registry_name}-%'")]
    sources = {name: client.get_model_version_by_alias(name, "champion").source for name in names}
    return {name.rpartition("-")[2]: Path(source.removeprefix("file://")) for name, source in sources.items()}


def varied_inputs(folder, rows=30):
    """Rows around those of the model's own input example. A forecast model's last rows lack some features."""
    example, random = json.loads((folder / "input_example.json").read_text()), np.random.default_rng(0)
    values = random.choice(np.array(example["data"], dtype=float), rows)
    values = values * random.uniform(0.6, 1.4, values.shape) if values.any() else random.uniform(-1, 1, values.shape)
    if "scale_kw" in example["columns"]:
        is_feature = np.array(example["columns"]) != "scale_kw"
        values[-5:][(random.random(values[-5:].shape) < 0.3) & is_feature] = np.nan
    return pl.DataFrame(values.round(4), example["columns"], orient="row")


def record_answers(fixtures):
    """Take the steps that the tests will take, on copies and at the real time, and keep what comes of them."""
    expected = SCRATCH / "expected"
    (expected / "views").mkdir(parents=True)

    def keep(name, rows):
        rows.write_parquet(expected / f"{name}.parquet", compression="uncompressed")  # xz does better

    workspace = usage.unpack(fixtures / "workspace.tar.xz", SCRATCH / "copy")
    for name in usage.view_names(workspace):
        keep(f"views/{name}", usage.view(workspace, name))
    keep("registered_models", usage.registered_models(workspace))
    keep("sizing", usage.size_from_a_bill(command, workspace))
    usage.load_later_inputs(command, workspace, fixtures)
    keep("later_savings", usage.view(workspace, "savings"))
    forecasts, plans = usage.plan_next_day(command, workspace)
    keep("next_forecasts", forecasts)
    keep("next_plans", plans)
    pack(expected, fixtures / "expected.tar.xz")

    usage.succeed(command, "restore", fixtures / "backup.zip", restored := SCRATCH / "restored")
    surfaces = {
        "code": surface.of_code(),
        "outputs": surface.of_outputs(command, restored),
        "mlflow": surface.of_mlflow(command, usage.unpack(fixtures / "workspace.tar.xz", SCRATCH / "logging")),
    }
    for name, lines in surfaces.items():
        (fixtures / f"surface-of-{name}.txt").write_text("".join(f"{line}\n" for line in lines))


def command(*arguments):
    """Run `sunplan` in this process, where the time can be set."""
    from cli.main import main

    print("sunplan", *arguments, file=sys.stderr)
    sys.argv, code = ["sunplan", *map(str, arguments)], 0
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return subprocess.CompletedProcess(arguments, code, output.getvalue(), "")


@contextlib.contextmanager
def travel_to(moment):
    """Let Python's time and DuckDB's `now()` run on from a past moment, so that nothing stored is dated today."""
    connect = duckdb.connect

    def connect_in_the_past(*arguments, **options):
        db = connect(*arguments, **options)
        # The table of migrations has now() as a default, which may not refer to a temporary macro.
        if db.sql("FROM duckdb_tables() WHERE table_name = 'schema_migrations'").fetchall():
            db.execute(f"CREATE TEMP MACRO now() AS TIMESTAMPTZ '{datetime.now(UTC)}'")
        return db

    duckdb.connect = connect_in_the_past
    try:
        with time_machine.travel(moment):
            yield
    finally:
        duckdb.connect = connect


@contextlib.contextmanager
def prefect_server():
    """One server for all commands, with its state outside the workspace."""
    from deployments.prefect_server import PREFECT_DEFAULTS, answers, free_port, send_the_rest

    url = f"http://127.0.0.1:{(port := free_port())}/api"
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    os.environ |= PREFECT_DEFAULTS | {"PREFECT_HOME": str(SCRATCH / "prefect"), "PREFECT_API_URL": url}
    os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "OMP_NUM_THREADS": "1"}
    start = [sys.executable, "-P", Path(__file__).parents[1] / "temporary_server.py", str(port)]
    with subprocess.Popen(start, stdin=subprocess.PIPE) as server:  # it ends when that pipe closes
        while server.poll() is None and not answers(url):
            time.sleep(0.5)
        yield
        send_the_rest()


def pack(folder, archive):
    """Write a folder as a tar archive, without lock files and without the files' owner."""

    def without_owner(entry):
        entry.uid, entry.gid, entry.uname, entry.gname, entry.mtime = 0, 0, "", "", int(usage.LAST_JOBS.timestamp())
        return None if entry.name.endswith(".lock") else entry

    with tarfile.open(archive, "w:xz", preset=9 | lzma.PRESET_EXTREME) as tar:
        for path in sorted(folder.iterdir()):
            tar.add(path, path.name, filter=without_owner)


def check_for_private_names(fixtures):
    """Stop if a file names this machine's folders, user or host, or a package index."""
    folders = {str(path) for path in (Path.home(), HERE.parents[1], RELEASE, SCRATCH, sys.prefix)}
    # A very short name would be found by chance among binary numbers.
    words = [word for word in (getpass.getuser(), socket.gethostname()) if len(word) > 3]
    private = "|".join([*map(re.escape, folders), *(rf"\b{re.escape(word)}\b" for word in words), "index-url"])
    found = {
        f"{name}: {match.decode()}"
        for file in fixtures.rglob("*")
        if file.is_file()
        for name, content in contents(file.name, file.read_bytes())
        for match in re.findall(private.encode(), content)
    }
    if found:
        sys.exit("\n".join(["The fixtures tell of this machine:", *sorted(found)]))


def contents(name, content):
    """The names and bytes of a file and of all that is compressed within it."""
    if not name.endswith(".parquet"):  # every Parquet schema is called "root", as a user may be
        yield name, content
    if name.endswith(".tar.xz"):
        with tarfile.open(fileobj=io.BytesIO(content)) as tar:
            for entry in filter(tarfile.TarInfo.isfile, tar):
                yield from contents(f"{name}/{entry.name}", tar.extractfile(entry).read())
    elif name.endswith(".zip"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for entry in archive.namelist():
                yield from contents(f"{name}/{entry}", archive.read(entry))
    elif name.endswith(".parquet"):
        yield name, repr(pl.read_parquet(content).rows()).encode()
    elif name.endswith(".duckdb"):
        (file := SCRATCH / "inspected.duckdb").write_bytes(content)
        with contextlib.closing(duckdb.connect(file, read_only=True)) as db:
            for (table,) in db.sql("SELECT table_name FROM duckdb_tables()").fetchall():
                yield f"{name}/{table}", repr(db.sql(f"FROM {table}").pl().rows()).encode()


if __name__ == "__main__":
    main()
