"""The MLflow model registry. Each model has versions, of which the one with the alias `champion` is used live."""

import logging
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pandas as pd
from filelock import FileLock, Timeout

from sunplan.errors import InputError
from sunplan.forecast.model import Model
from sunplan.forecast.training.dataset import Dataset
from sunplan.schemas.base import TARGETS, Target
from sunplan.store.model_files import ModelFileError, read_model, write_model
from sunplan.store.pyfunc import Forecaster, Predictor, example_input, save_as_pyfunc
from sunplan.store.tracking import outside_uri
from sunplan.store.versions import CHAMPION, PINNED, Version, list_versions, model_name, training_end, usable_version
from sunplan.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger("sunplan.models")

M = TypeVar("M")


@dataclass(frozen=True)
class Versions(ABC, Generic[M]):
    """The versions of one registered model. A subclass says how its kind of model is stored and loaded."""

    client: "MlflowClient"
    prefix: str  # `training.registry_name` in the fleet file
    target: str
    data_name: ClassVar[str] = "sunplan"  # of the model's own files, under `data/` in each version

    @property
    def name(self) -> str:
        """The model's name in MLflow."""
        return model_name(self.prefix, self.target)

    @property
    def description(self) -> str:
        """What MLflow's UI says of the registered model."""
        return f"sunplan's pooled {self.target} forecast"

    def versions(self) -> list[Version]:
        """All versions, by the end of their training data, the oldest first."""
        return list_versions(self.client, self.name, self._trained_until)

    def usable(self, as_of: datetime) -> Version | None:
        """The version to use for an issue at `as_of`."""
        return usable_version(self.versions(), as_of)

    @abstractmethod
    def load(self, version: Version) -> M:
        """The model of a version. Raises ModelFileError if it cannot be used."""

    def files(self, version: Version) -> AbstractContextManager[Path]:
        """A version's own file or folder, to be read within the block."""
        return version_files(version, self.data_name)

    def add(
        self,
        predictor: Predictor,
        example: pd.DataFrame,
        write_data: Callable[[Path], object],
        *,
        run_id: str,
        family: str,
        trained_until: datetime,
        fingerprint: str,
        reason: str,
    ) -> int:
        """Store a model in an MLflow run and register it as the next version, whose number is returned.

        The first three arguments are those of `save_as_pyfunc`, and the last four become fields of its `Version`. The
        version appears with its tags in one transaction, and only once its files are whole.
        """
        with tempfile.TemporaryDirectory() as scratch:
            save_as_pyfunc(folder := Path(scratch) / "model", predictor, example, self.data_name, write_data)
            self.client.log_artifacts(run_id, str(folder), "model")
        if not self.client.search_registered_models(f"name = '{self.name}'"):
            self.client.create_registered_model(self.name, description=self.description)
        tags = {"model": family, "trained_until": trained_until.isoformat(), "fingerprint": fingerprint}
        source = f"{self.client.get_run(run_id).info.artifact_uri}/model"
        return int(self.client.create_model_version(self.name, source, run_id, tags, description=reason).version)

    def promote(self, number: int) -> None:
        """Make a version the champion."""
        self.client.set_model_version_tag(self.name, str(number), "standing", "served")
        self.client.set_registered_model_alias(self.name, CHAMPION, str(number))

    def pin(self, number: int | None) -> Version:
        """Make a version the champion, by default the present one, and keep trainings from replacing it."""
        versions = self.versions()
        chosen = next((v for v in versions if v.number == number or (number is None and v.champion)), None)
        if chosen is None:
            numbers = ", ".join(str(n) for n in sorted(v.number for v in versions)) or "none; run `sunplan train`"
            raise InputError(
                f"{self.name} has no {'champion' if number is None else f'version {number}'}. Its versions: {numbers}."
            )
        self._load_or_explain(chosen)
        self.client.set_registered_model_alias(self.name, PINNED, str(chosen.number))
        self.promote(chosen.number)
        return chosen

    def unpin(self) -> bool:
        """Let trainings replace the champion again. Returns whether it was pinned."""
        if pinned := any(version.pinned for version in self.versions()):
            self.client.delete_registered_model_alias(self.name, PINNED)
        return pinned

    def predecessor(self) -> Version | None:
        """The version that a rollback returns to: the champion before this one, else the next older."""
        versions = self.versions()
        position = next((index for index, version in enumerate(versions) if version.champion), 0)
        earlier = [version for version in versions[:position] if not version.withdrawn]
        return max(earlier, key=lambda version: (version.has_served, version.age_order), default=None)

    def roll_back(self) -> Version:
        """Withdraw the champion and all that is newer than its predecessor, for past days too."""
        if (previous := self.predecessor()) is None:
            raise InputError(f"{self.name} has no earlier version to roll back to. See `sunplan models`.")
        self._load_or_explain(previous)
        versions = self.versions()
        self.promote(previous.number)
        for version in versions:
            if version.age_order > previous.age_order:
                self.client.set_model_version_tag(self.name, str(version.number), "standing", "withdrawn")
            if version.pinned:
                self.client.set_registered_model_alias(self.name, PINNED, str(previous.number))
        return previous

    def _trained_until(self, entry: Any) -> datetime | None:
        """The end of the training data of an MLflow model version; None if sunplan did not register it."""
        return training_end(entry)

    def _load_or_explain(self, version: Version) -> M:
        """As `load`, with an error that names the version."""
        try:
            return self.load(version)
        except ModelFileError as error:
            raise ModelFileError(f"{self.name} version {version.number} cannot be used: {error}.") from None


@dataclass(frozen=True)
class Registry(Versions[Model]):
    """The forecast models of one target."""

    target: Target

    def load(self, version: Version) -> Model:
        return load_model(version)

    def register(self, model: Model, dataset: Dataset, run_id: str, fingerprint: str, reason: str) -> int:
        """Add a model as the next version, and return its number. It does not become the champion."""
        return self.add(
            Forecaster(model),
            example_input(model, dataset),
            partial(write_model, model),
            run_id=run_id,
            family=model.spec.family,
            trained_until=model.trained_until,
            fingerprint=fingerprint,
            reason=reason,
        )


def load_model(version: Version) -> Model:
    """The forecast model of a version. Raises ModelFileError if it cannot be used."""
    with version_files(version, Registry.data_name) as folder:
        return replace(read_model(folder), version=str(version.number))


@contextmanager
def version_files(version: Version, data_name: str) -> Iterator[Path]:
    """A version's file or folder `data_name`: in place if it is on this machine, and else as a temporary copy."""
    uri = f"{version.source}/data/{data_name}"
    if uri.startswith("file:///"):
        yield Path(url2pathname(urlsplit(uri).path))
        return
    from mlflow.artifacts import download_artifacts
    from mlflow.exceptions import MlflowException

    with tempfile.TemporaryDirectory() as scratch:
        try:
            folder = download_artifacts(uri, dst_path=scratch, tracking_uri=outside_uri())
        except (OSError, MlflowException) as error:
            raise ModelFileError("its files are missing or damaged") from error
        yield Path(folder)


def registries(client: "MlflowClient", prefix: str) -> list[Registry]:
    """The registry of each forecast target."""
    return [Registry(client, prefix, target) for target in TARGETS]


def promote_if_eligible(registry: Versions, number: int, live: bool) -> str:
    """Make a version the champion if it may be, and return a phrase for the log that says where it stands.

    It may not if it was rolled back, if another is pinned, or if there is a champion and the training is not `live`.
    """
    versions = {version.number: version for version in registry.versions()}
    champion = next((version for version in versions.values() if version.champion), None)
    if versions[number].withdrawn:
        return "which was rolled back"
    if champion and champion.number != number and champion.pinned:
        return f"not in use while version {champion.number} is pinned"
    if champion and champion.number != number and not live:
        return f"for past days; version {champion.number} stays the champion"
    registry.promote(number)
    return "the champion"


@contextmanager
def training_lock(workspace: Workspace) -> Iterator[None]:
    """The lock for training and for moving an alias, so that two processes never undo each other."""
    workspace.state.mkdir(exist_ok=True)
    lock = FileLock(workspace.state / "training.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        log.info("Waiting for another training to end")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
