"""Why a target was not trained, or not on weather: which input is missing, and how to get it."""

from collections.abc import Sequence

import numpy as np

from sunplan.core.sites import is_planned, largest_kwp
from sunplan.forecast.features.base import lacks_weather
from sunplan.forecast.features.context import LEAST_HISTORY_DAYS
from sunplan.forecast.training.dataset import LEAST_DAYS, TrainingData
from sunplan.forecast.training.selection import families_for
from sunplan.schemas.base import TARGETS, Target
from sunplan.schemas.fleet import Site
from sunplan.schemas.training import Training

# The first days of readings only feed the features of the later ones.
_DAYS_NEEDED = LEAST_DAYS + LEAST_HISTORY_DAYS + 1
_READINGS = {"pv": "PV readings", "load": "load or grid readings", "net": "grid readings"}
_GET_READINGS = "Load readings with `sunplan ingest meter FILE --site ID`, or set a meter source and `sunplan fetch`."


def shortfalls(training_data: TrainingData, sites: Sequence[Site], settings: Training) -> dict[Target, str]:
    """A message for each target that the fleet needs, and that cannot be trained as it should be."""
    has_pv = any(map(largest_kwp, sites))
    needs_load = not has_pv or any(is_planned(config) for site in sites for config in site.configs)
    # A site that meters only its grid connection needs neither PV nor load readings.
    is_net = "net" in training_data.datasets
    needed = {"pv": has_pv and not is_net, "load": needs_load and not is_net, "net": False}
    messages: dict[Target, str] = {}
    for target in TARGETS:
        dataset, masked = training_data.datasets.get(target), training_data.masked[target]
        if dataset is None and not needed[target]:
            continue
        if not families_for(target, settings):
            messages[target] = f"not trained, as none of the models {', '.join(settings.models)} can forecast it."
        elif not (dataset and dataset.suffices):
            messages[target] = f"not trained: {_too_few(target, training_data, settings)}"
            if +masked:
                left_out = ", ".join(f"{steps:,} {reason}" for reason, steps in (+masked).items())
                messages[target] += f" Steps left out: {left_out}."
        elif lacks_weather(target, dataset.names):
            messages[target] = f"trained on readings alone, which is less accurate. {_get_weather(dataset.day.min())}"
    return messages


def _too_few(target: Target, training_data: TrainingData, settings: Training) -> str:
    dataset = training_data.datasets.get(target)
    if not training_data.masked[target]:  # it has a count, if only of zero, for any target with readings
        return f"there are no {_READINGS[target]}. {_GET_READINGS}"
    if target == "pv" and not set(settings.models) - {"persistence", "physical"}:
        return f"these models need {_DAYS_NEEDED} days with both readings and weather. {_get_weather('DATE')}"
    missing = max(LEAST_DAYS - len(np.unique(dataset.day)), 1) if dataset else f"at least {LEAST_DAYS}"
    return f"it needs {_DAYS_NEEDED} days of usable {_READINGS[target]}, and lacks {missing}. {_GET_READINGS}"


def _get_weather(since: object) -> str:
    return (
        f"The weather is missing for the days of the readings: get it with `sunplan fetch --since {since}`, "
        "or load it with `sunplan ingest weather FILE`."
    )
