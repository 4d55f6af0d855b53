"""Decision-focused models in MLflow. Stored models name this module, so it must keep its place."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sunplan.decision.base_forecast import FEATURES
from sunplan.decision.model import DecisionModel
from sunplan.store.model_files import ModelFileError, read_stored, write_model
from sunplan.store.registry import Versions
from sunplan.store.versions import Version


@dataclass(frozen=True)
class DecisionRegistry(Versions[DecisionModel]):
    """The versions of the decision-focused model."""

    target: str = "dfl"

    def load(self, version: Version) -> DecisionModel:
        with self.files(version) as folder:
            model = _read(folder)
        if not set(model.features) <= set(FEATURES):
            raise ModelFileError("it needs inputs that this version of sunplan lacks")
        return replace(model, version=str(version.number))

    def register(self, model: DecisionModel, run_id: str, fingerprint: str, reason: str) -> int:
        """Add a model as the next version, and return its number. It does not become the champion."""
        example = pd.DataFrame(0.0, [0], model.features)
        return self.add(
            Shifter(model),
            example,
            partial(write_model, model),
            run_id=run_id,
            family=model.label,
            trained_until=model.trained_until,
            fingerprint=fingerprint,
            reason=reason,
        )


@dataclass(frozen=True)
class Shifter:
    """A decision-focused model for programs that load it through MLflow."""

    model: DecisionModel

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """From a row of features for each step, the shift of the net load in standard deviations."""
        columns = {name: model_input[name].to_numpy(dtype=float) for name in self.model.features}
        return pd.DataFrame({"shift": self.model.shift(columns)}, model_input.index)


def _read(folder: Path) -> DecisionModel:
    return read_stored(folder, lambda model: model.shift(dict.fromkeys(model.features, np.zeros(1))))


def _load_pyfunc(path: str) -> Shifter:
    """MLflow calls this by its name."""
    return Shifter(_read(Path(path)))
