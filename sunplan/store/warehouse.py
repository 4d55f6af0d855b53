"""Access to the warehouse. DuckDB lets one process hold the file, so every use is short and takes a lock."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from sunplan.core.atomic import atomic_write
from sunplan.errors import FleetError, InputError, WarehouseBusyError, WorkspaceError
from sunplan.store.connection import Database, attached, connect, fingerprints, set_fingerprint
from sunplan.store.definitions import derived_views, fingerprint, migrations, stored_views, views_fingerprint
from sunplan.store.sites import register_sites
from sunplan.workspace import Workspace

WAIT_SECONDS = 900
_BOOKKEEPING = """
CREATE TABLE IF NOT EXISTS schema_migrations (version INTEGER NOT NULL, applied_at TIMESTAMPTZ DEFAULT now());
CREATE TABLE IF NOT EXISTS fingerprints (name VARCHAR NOT NULL, fingerprint VARCHAR NOT NULL);
"""


@contextmanager
def transaction(workspace: Workspace) -> Iterator[Database]:
    """A connection for one write, of which all is stored or nothing. Never train or solve inside it."""
    with locked(workspace), _up_to_date(workspace, read_only=False) as db:
        db.begin()
        yield db
        db.commit()


@contextmanager
def read_connection(workspace: Workspace, wait_seconds: float = WAIT_SECONDS) -> Iterator[Database]:
    """A read-only connection. Raises WarehouseBusyError if the warehouse is not free within `wait_seconds`."""
    with locked(workspace, wait_seconds), _up_to_date(workspace) as db:
        yield db


@contextmanager
def locked(workspace: Workspace, wait_seconds: float = WAIT_SECONDS) -> Iterator[None]:
    """Keep all other users of the warehouse out. The system frees the lock if its holder dies."""
    workspace.state.mkdir(exist_ok=True)
    file = workspace.warehouse_file
    try:
        with FileLock(workspace.state / "warehouse.lock").acquire(wait_seconds, poll_interval=0.01):
            yield
    except Timeout:
        raise WarehouseBusyError(f"{file} has been in use for {wait_seconds:g} s. Try again later.") from None
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        if _is_held_by_another_process(file):
            raise WarehouseBusyError(
                f"{file} is open in another program. Close it there, and query published/sunplan.duckdb instead."
            ) from None
        raise WorkspaceError(f"{file} could not be used, and nothing was stored. {error}") from None


def _is_held_by_another_process(file: Path) -> bool:
    """Whether DuckDB's own lock on the file is taken. DuckDB raises the same error for other faults."""
    try:
        with file.open("rb+") as opened:
            if sys.platform != "win32":
                import fcntl

                fcntl.lockf(opened, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except PermissionError:
        return sys.platform == "win32"  # where DuckDB's lock keeps others from opening the file
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def _up_to_date(workspace: Workspace, read_only: bool = True) -> Iterator[Database]:
    """A connection, once new migrations, views and sites are in. A newer warehouse is never written to."""
    file = workspace.warehouse_file
    if not file.exists():
        _create(workspace)
    if not read_only and file.with_name(f"{file.name}.wal").exists():
        with _up_to_date(workspace):  # a writer would take in that log before it could refuse a newer warehouse
            pass
    fleet_fingerprint = fingerprint(workspace.fleet_file.read_bytes().decode("latin-1"))
    with attached(file, read_only=read_only) as db:
        pending, built_from = _pending_migrations(workspace, db), fingerprints(db)
        new_views = bool(pending) or built_from.get("views") != views_fingerprint()
        if not new_views and built_from.get("fleet") == fleet_fingerprint:
            yield db
            return
    with attached(file) as db:
        db.begin()
        for version in pending:
            db.execute(migrations()[version])
            db.execute("INSERT INTO schema_migrations (version) VALUES (?)", [version])
        if new_views:
            for view in stored_views() + derived_views():
                db.execute(view.create)
            set_fingerprint(db, "views", views_fingerprint())
        # Stored data stays readable while the fleet file is broken; commands that need the file say so.
        with suppress(FleetError, InputError):
            register_sites(db, workspace.fleet())
            set_fingerprint(db, "fleet", fleet_fingerprint)
        db.commit()
    with attached(file, read_only=read_only) as db:
        yield db


def _create(workspace: Workspace) -> None:
    """Make a warehouse that has only the tables by which `_up_to_date` builds the rest."""
    with atomic_write(workspace.warehouse_file) as draft, closing(connect(draft)) as db:
        db.execute(_BOOKKEEPING)


def _pending_migrations(workspace: Workspace, db: Database) -> list[int]:
    try:
        applied = {version for (version,) in db.execute("SELECT version FROM schema_migrations").fetchall()}
    except duckdb.CatalogException:
        raise WorkspaceError(f"{workspace.warehouse_file} is not a sunplan warehouse.") from None
    if applied - set(migrations()):
        raise WorkspaceError(
            f"{workspace.warehouse_file} was made by a newer sunplan (format {max(applied)}; this one reads up to "
            f"{max(migrations())}). It is untouched. Upgrade sunplan to use it."
        )
    return sorted(set(migrations()) - applied)
