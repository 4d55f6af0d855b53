"""The self-consumption model in MLflow. Stored models name this module, so it must keep its place."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import polars as pl

from sunplan.sizing.estimator import INPUTS, SelfConsumptionModel
from sunplan.store.definitions import fingerprint
from sunplan.store.model_files import ModelFileError
from sunplan.store.registry import Versions
from sunplan.store.tracking import experiment_id, has_store, log_to_run, open_run, tracking
from sunplan.store.versions import Version
from sunplan.studies.self_consumption.training import Scores
from sunplan.workspace import Workspace

EXPERIMENT = "sizing"


@dataclass(frozen=True)
class SizingRegistry(Versions[SelfConsumptionModel]):
    """The versions of the self-consumption model."""

    target: str = "sizing"
    data_name: ClassVar[str] = "self_consumption.json"

    @property
    def description(self) -> str:
        return "Self-consumption from annual load, PV and battery size"

    def load(self, version: Version) -> SelfConsumptionModel:
        with self.files(version) as file:
            return _read(file)

    def champion(self) -> SelfConsumptionModel | None:
        """The model that has the alias `champion`, if one does."""
        return next((self._load_or_explain(version) for version in self.versions() if version.champion), None)

    def register(self, model: SelfConsumptionModel, run_id: str, trained_at: datetime) -> int:
        """Add a model as the next version, and return its number. It does not become the champion."""
        document = model.model_dump_json()
        return self.add(
            SelfConsumptionPredictor(model),
            pd.DataFrame([[4500.0, 5000.0, 5.0]], columns=list(INPUTS)),
            lambda file: file.write_text(document, "utf-8"),
            run_id=run_id,
            family=model.regression,
            trained_until=trained_at,
            fingerprint=fingerprint(document),
            reason=f"{model.regression} was chosen by its error on unseen buildings",
        )

    def _trained_until(self, entry: Any) -> datetime:
        """The first release did not tag its sizing models with this, so the time of registration stands in."""
        return super()._trained_until(entry) or datetime.fromtimestamp(entry.creation_timestamp / 1000, UTC)


def log_training(
    workspace: Workspace, scores: dict[str, Scores], model: SelfConsumptionModel, model_scores: Scores
) -> str:
    """Log a run for each regression, and register `model` as the new champion. Returns its name and version."""
    now = datetime.now(UTC)
    training = f"{now:%Y-%m-%d %H:%M}"
    params = {"measured_buildings": model.measured_buildings, "simulated_buildings": model.simulated_buildings}
    with tracking(workspace) as client:
        experiment = experiment_id(client, workspace, EXPERIMENT)
        # The UI lists the newest run on top, so the winner comes last.
        for regression in sorted(scores, key=lambda each: (each == model.regression, -scores[each]["mae"])):
            won = regression == model.regression
            metrics = scores[regression] | {f"registered_{key}": value for key, value in model_scores.items() if won}
            tags = {"training": training, "winner": str(won).lower(), "mlflow.source.name": "sunplan train-sizing"}
            with open_run(client, experiment, f"{regression}{' (winner)' * won}", tags) as run_id:
                # Metric names hold building types, which are users' text.
                plain = {re.sub(r"[^\w -]", "_", key)[:200]: value for key, value in metrics.items()}
                log_to_run(client, run_id, params | {"model": regression}, plain)
        registry = SizingRegistry(client, workspace.fleet().training.registry_name)
        registry.promote(number := registry.register(model, run_id, now))
        return f"{registry.name} version {number}"


def load_sizing_model(workspace: Workspace) -> SelfConsumptionModel | None:
    """The workspace's champion self-consumption model; None if it has trained none."""
    if not has_store(workspace):
        return None
    with tracking(workspace) as client:
        return SizingRegistry(client, workspace.fleet().training.registry_name).champion()


@dataclass(frozen=True)
class SelfConsumptionPredictor:
    """The self-consumption model for programs that load it through MLflow."""

    model: SelfConsumptionModel

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """From annual load, annual PV output and battery size in kWh, self-consumption with its 80 % band."""
        rows = pl.DataFrame({name: model_input[name].to_numpy(dtype=float) for name in INPUTS})
        return self.model.predict(rows).to_pandas().set_axis(model_input.index)


def _read(file: Path) -> SelfConsumptionModel:
    try:
        return SelfConsumptionModel.model_validate_json(file.read_bytes())
    except (OSError, ValueError) as error:
        raise ModelFileError("its files are missing or damaged") from error


def _load_pyfunc(path: str) -> SelfConsumptionPredictor:
    """MLflow calls this by its name."""
    return SelfConsumptionPredictor(_read(Path(path)))
