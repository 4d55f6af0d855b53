"""Decision-focused models in MLflow. Stored models name this module, so it must keep its place."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sunplan.decision.basis import FEATURES
from sunplan.decision.model import DecisionModel
from sunplan.store.model_files import ModelFileError, read_stored
from sunplan.store.pyfunc import save_as_pyfunc
from sunplan.store.registry import Version, Versions


@dataclass(frozen=True)
class DecisionRegistry(Versions):
    target: str = "dfl"

    def load(self, version: Version) -> DecisionModel:
        with self.files(version) as folder:
            model = _read(folder)
        if not set(model.features) <= set(FEATURES):
            raise ModelFileError("it needs inputs that this version of sunplan lacks")
        return replace(model, version=str(version.number))

    def register(self, model: DecisionModel, run_id: str, fingerprint: str, reason: str) -> int:
        example = pd.DataFrame(0.0, [0], model.features)
        with tempfile.TemporaryDirectory() as scratch:
            save_as_pyfunc(model, __name__, example, Shifter(model).predict(example), folder := Path(scratch) / "model")
            return self.add(folder, run_id, model.label, model.trained_until, fingerprint, reason)


@dataclass(frozen=True)
class Shifter:
    model: DecisionModel

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """From a row of features for each step, the shift of the net load in standard deviations."""
        columns = {name: model_input[name].to_numpy(dtype=float) for name in self.model.features}
        return pd.DataFrame({"shift": self.model.shift(columns)}, model_input.index)


def _read(folder: Path) -> DecisionModel:
    return read_stored(folder, lambda model: model.shift(dict.fromkeys(model.features, np.zeros(1))))


def _load_pyfunc(path: str) -> Shifter:
    return Shifter(_read(Path(path)))
