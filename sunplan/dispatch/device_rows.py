"""The column `devices` of a stored plan: each step's flexible loads, as a JSON list with an object for each.

Kept in the plan's own rows, they are revised, thinned and handed off with it. The view `device_schedules` unpacks them.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

_DECIMALS = 6


def pack_devices(devices: Mapping[str, Mapping[str, Any]], steps: int) -> list[str | None]:
    """The text for each step, from a plan's `devices`. What is missing is left out."""
    if not devices:
        return [None] * steps
    rows: list[list[dict[str, Any]]] = [[] for _ in range(steps)]
    for name, columns in devices.items():
        lists = {key: _as_list(values, steps) for key, values in {"device": name, **columns}.items()}
        for row, values in zip(rows, zip(*lists.values(), strict=True), strict=True):
            row.append({key: value for key, value in zip(lists, values, strict=True) if not _is_missing(value)})
    return [json.dumps(row, separators=(",", ":")) for row in rows]


def unpack_devices(texts: Iterable[str | None]) -> dict[str, dict[str, list[Any]]]:
    """By name, each device's columns, with a value or None for each of the texts."""
    rows = [json.loads(text) if text else () for text in texts]
    devices: dict[str, dict[str, list[Any]]] = {}
    for step, row in enumerate(rows):
        for values in row:
            columns = devices.setdefault(values.pop("device"), {})
            for key, value in values.items():
                if key not in columns:
                    columns[key] = [None] * len(rows)
                columns[key][step] = value
    return devices


def _as_list(values: Any, steps: int) -> list[Any]:
    if not isinstance(values, np.ndarray):
        return [values] * steps
    return list((values.round(_DECIMALS) + 0.0 if values.dtype == float else values).tolist())


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and np.isnan(value))
