"""A model as a folder: `model.json` and XGBoost's own files. Nothing is pickled, and reading runs no stored code."""

import json
from collections.abc import Callable
from dataclasses import is_dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from sunplan.decision.model import DecisionModel
from sunplan.errors import WorkspaceError
from sunplan.forecast.model import Model
from sunplan.store.model_tags import tag_named, tag_of

# Raise it when a stored model would be misread by an earlier release, and go on reading the earlier formats.
FORMAT = 1
StoredModel = Model | DecisionModel


class ModelFileError(WorkspaceError):
    """A stored model is damaged, or is from a newer release."""


def write_model(model: StoredModel, folder: Path) -> None:
    """Write a forecast model or a decision-focused model into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    document = {"format": FORMAT, "model": _plain(model, folder)}
    (folder / "model.json").write_text(json.dumps(document, allow_nan=False), "utf-8")


def read_model(folder: Path) -> Model:
    """The forecast model in `folder`. Raises ModelFileError if it cannot be used."""
    return read_stored(folder, lambda model: model.predict_kw(dict.fromkeys(model.features, np.zeros(1)), np.ones(1)))


def read_stored(folder: Path, try_out: Callable[[Any], object]) -> Any:
    """The model of any kind in `folder`. Raises ModelFileError if it cannot be used.

    `try_out` makes a prediction with it, so that damage shows here and not in a plan.
    """
    try:
        document = json.loads((folder / "model.json").read_text("utf-8"))
        if document["format"] > FORMAT:
            raise ModelFileError(f"it was stored by a newer sunplan (format {document['format']})")
        model = _restored(document["model"], folder)
        try_out(model)
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise ModelFileError("its files are missing or damaged") from error
    return model


def _plain(value: Any, folder: Path) -> Any:
    """JSON for `value`. Every object has one key, which says what it holds."""
    import xgboost as xgb

    match value:
        case xgb.Booster():
            name = f"trees-{len(list(folder.glob('*.ubj'))) + 1}.ubj"
            (folder / name).write_bytes(value.save_raw("ubj"))
            return {"trees": name}
        case np.ndarray():
            return {"array": value.tolist()}
        case datetime():
            return {"time": value.isoformat()}
        case dict():
            return {"mapping": {key: _plain(item, folder) for key, item in value.items()}}
        case list():
            return [_plain(item, folder) for item in value]
        case _ if is_dataclass(value):
            tag = tag_of(value)
            return {tag.name: {key: _plain(item, folder) for key, item in tag.stored(value).items()}}
    return value


def _restored(value: Any, folder: Path) -> Any:
    """The inverse of `_plain`."""
    import xgboost as xgb

    if isinstance(value, list):
        return [_restored(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    [(kind, content)] = value.items()
    match kind:
        case "trees":
            if not (raw := (folder / Path(content).name).read_bytes()):
                raise ValueError(f"{content} is empty")
            # Shards are forecast side by side, so each prediction keeps to one core.
            return xgb.Booster({"nthread": 1}, model_file=bytearray(raw))
        case "array":
            return np.array(content, dtype=float)
        case "time":
            return datetime.fromisoformat(content)
    parts = {key: _restored(item, folder) for key, item in content.items()}
    return parts if kind == "mapping" else tag_named(kind).restored(parts)
