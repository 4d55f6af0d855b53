"""Which versions of a model are registered, and which of them may be used.

Importing MLflow takes longer than most commands do, so the workspace's own store is read here with SQLite. All writing
goes through MLflow.
"""

import sqlite3
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

from sunplan.store.tracking import has_store, outside_uri, registry_errors, tracking, tracking_uri
from sunplan.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

CHAMPION, PINNED = "champion", "pinned"
# Today's forecast was issued yesterday, so a moment this recent still counts as live.
_LIVE = timedelta(days=2)


@dataclass(frozen=True)
class Version:
    """One version of a registered model."""

    number: int
    family: str
    trained_until: datetime  # the end of its training data
    fingerprint: str  # of what it was trained on, so that an identical training registers nothing
    reason: str  # why it was chosen
    source: str  # the URI of its files
    champion: bool
    pinned: bool
    has_served: bool  # it is or was the champion
    withdrawn: bool  # by a rollback

    @property
    def status(self) -> str:
        """Its roles as text, such as `champion, pinned`; empty if it has none."""
        flags = {"champion": self.champion, "pinned": self.pinned, "rolled back": self.withdrawn}
        return ", ".join(name for name, holds in flags.items() if holds)

    @property
    def age_order(self) -> tuple[datetime, int]:
        """A key that sorts versions by the end of their training data, the oldest first."""
        return self.trained_until, self.number


class _Entry(NamedTuple):
    """The fields of MLflow's `ModelVersion` that a `Version` is made from."""

    version: int
    description: str | None
    source: str
    tags: dict[str, str]


def read_versions(workspace: Workspace, target: str) -> list[Version]:
    """The versions of a target's model, as `list_versions` gives them. Raises RegistryError if the store fails."""
    if not has_store(workspace):
        return []
    name = model_name(workspace.fleet().training.registry_name, target)
    if outside_uri():
        with tracking(workspace) as client:
            return list_versions(client, name, training_end)
    with registry_errors(workspace):
        tracking_uri(workspace)  # mends the paths in a workspace that has moved
        with closing(sqlite3.connect(workspace.mlflow_file, timeout=30)) as db:
            db.execute("BEGIN")  # so that the three tables are read as of one moment
            found = db.execute(
                """SELECT version, description, source FROM model_versions
                WHERE name = ? AND current_stage IS NOT 'Deleted_Internal'""",
                [name],
            )
            entries = {row[0]: _Entry(row[0], row[1], row[2], {}) for row in found}
            for number, key, value in db.execute(
                "SELECT version, key, value FROM model_version_tags WHERE name = ?", [name]
            ):
                if number in entries:
                    entries[number].tags[key] = value
            aliases = dict(db.execute("SELECT alias, version FROM registered_model_aliases WHERE name = ?", [name]))
        return _versions(entries.values(), aliases, training_end)


def list_versions(client: "MlflowClient", name: str, trained_until: Callable[[Any], datetime | None]) -> list[Version]:
    """All versions of the model `name`, by the end of their training data, the oldest first.

    `trained_until` gives that end for one of MLflow's model versions, or None to leave it out.
    """
    query = f"name = '{name}'"
    if not (registered := client.search_registered_models(query)):
        return []
    aliases = client.get_registered_model(registered[0].name).aliases
    return _versions(client.search_model_versions(query), aliases, trained_until)


def model_name(prefix: str, target: str) -> str:
    """A model's name in MLflow. `prefix` is `training.registry_name` in the fleet file."""
    return f"{prefix}-{target}"


def training_end(entry: Any) -> datetime | None:
    """The end of the training data of an MLflow model version; None if sunplan did not register it."""
    return datetime.fromisoformat(entry.tags["trained_until"]) if "trained_until" in entry.tags else None


def usable_version(versions: Sequence[Version], as_of: datetime) -> Version | None:
    """The version to use for an issue at `as_of`, never one that was trained on later data.

    That is the champion for a live issue, or if it is pinned. Otherwise it is the newest that was not rolled back.
    """
    eligible = [version for version in versions if version.trained_until <= as_of]
    live = as_of > datetime.now(UTC) - _LIVE
    for version in eligible:
        if version.champion and (live or version.pinned):
            return version
    return next((version for version in reversed(eligible) if not version.withdrawn), None)


def _versions(
    entries: Iterable[Any], aliases: Mapping[str, Any], trained_until: Callable[[Any], datetime | None]
) -> list[Version]:
    versions = [_version(entry, until, aliases) for entry in entries if (until := trained_until(entry))]
    return sorted(versions, key=lambda version: version.age_order)


def _version(entry: Any, trained_until: datetime, aliases: Mapping[str, Any]) -> Version:
    return Version(
        number=int(entry.version),
        family=entry.tags.get("model", ""),
        trained_until=trained_until,
        fingerprint=entry.tags.get("fingerprint", ""),
        reason=entry.description or "",
        source=entry.source,
        champion=str(aliases.get(CHAMPION)) == str(entry.version),
        pinned=str(aliases.get(PINNED)) == str(entry.version),
        has_served=entry.tags.get("standing") == "served",
        withdrawn=entry.tags.get("standing") == "withdrawn",
    )
