"""Loading the models that may be used at a moment, and finding those that are missing."""

import logging
from collections.abc import Iterable
from datetime import datetime, timedelta

from sunplan.decision.days import uses_dfl
from sunplan.dispatch.problem_builder import ForecastAdjuster, NoAdjustment
from sunplan.forecast.features.context import LEAST_HISTORY_DAYS
from sunplan.forecast.missing_inputs import MissingInput
from sunplan.forecast.model import Model, Models
from sunplan.forecast.training.dataset import LEAST_DAYS
from sunplan.schemas.base import TARGETS, Target
from sunplan.schemas.fleet import Site
from sunplan.store.decision_registry import DecisionRegistry
from sunplan.store.model_files import ModelFileError
from sunplan.store.registry import load_model
from sunplan.store.time_spans import span_of_values
from sunplan.store.tracking import RegistryError, has_store, registry_errors, tracking
from sunplan.store.versions import model_name, read_versions, usable_version
from sunplan.workspace import Workspace

log = logging.getLogger("sunplan.models")

# The least that a training needs. The first and the last of its days may be partial.
_WEATHER_SPAN = timedelta(days=LEAST_DAYS - 2)
_METER_SPAN = _WEATHER_SPAN + timedelta(days=LEAST_HISTORY_DAYS)


def load_models(workspace: Workspace, as_of: datetime) -> Models:
    """Load the forecast models that may be used at `as_of`.

    A model that cannot be loaded is left out, and `problems` says why. Its target is then forecast by a fallback.
    """
    prefix = workspace.fleet().training.registry_name
    models: dict[Target, Model] = {}
    problems: dict[Target, str] = {}
    try:
        with registry_errors(workspace):
            for target in TARGETS:
                if version := usable_version(read_versions(workspace, target), as_of):
                    try:
                        models[target] = load_model(version)
                    except ModelFileError as error:
                        problems[target] = f"model version {version.number} unusable, {error}"
                        log.warning("%s: %s", model_name(prefix, target), problems[target])
    except RegistryError as error:
        log.warning("%s", error)
        return Models(problems=dict.fromkeys(TARGETS, MissingInput.REGISTRY))
    return Models(models, problems)


def targets_to_train(workspace: Workspace, models: Models, as_of: datetime) -> list[Target]:
    """The targets that have no model although there may be enough data. It looks only at how long the data spans.

    PV is among them too if its model was trained without weather, and its sites have weather now.
    """
    if any(problem is MissingInput.REGISTRY for problem in models.problems.values()):
        return []

    def has_readings(column: str) -> bool:
        return span_of_values(workspace, "meter", [column], as_of) >= _METER_SPAN

    def has_weather(site_ids: list[str]) -> bool:
        columns = ["ghi_wm2", "dhi_wm2", "cloud_pct"]
        return span_of_values(workspace, "weather", columns, as_of, site_ids) >= _WEATHER_SPAN

    loaded, wanted = set(models.by_target), set(models.problems)
    if (pv := models.by_target.get("pv")) and pv.lacks_weather and has_weather(list(pv.sites)):
        loaded.remove("pv")
    if "pv" not in loaded and has_readings("pv_kw"):
        wanted.add("pv")
    if "load" not in loaded and (has_readings("load_kw") or ("net" not in loaded and has_readings("import_kw"))):
        wanted.update(("load", "net"))
    return [target for target in TARGETS if target in wanted and target not in loaded]


def load_adjuster(workspace: Workspace, sites: Iterable[Site], as_of: datetime) -> ForecastAdjuster | None:
    """Load the decision-focused model that may be used at `as_of`, or return None if no site asks for it.

    Without a usable model the result is a `NoAdjustment` that says why, and plans are made against scenarios.
    """
    if not any(map(uses_dfl, sites)):
        return None
    if not has_store(workspace):
        return NoAdjustment()
    try:
        with tracking(workspace) as client:
            registry = DecisionRegistry(client, workspace.fleet().training.registry_name)
            return registry.load(version) if (version := registry.usable(as_of)) else NoAdjustment()
    except ModelFileError as error:
        return NoAdjustment(f"decision-focused model unusable, {error}")
    except RegistryError as error:
        log.warning("%s", error)
        return NoAdjustment(MissingInput.REGISTRY)


def lacks_decision_model(workspace: Workspace, as_of: datetime) -> bool:
    """Whether a site asks for a decision-focused model that is missing, and that a training could supply."""
    adjuster = load_adjuster(workspace, workspace.fleet().sites, as_of)
    return isinstance(adjuster, NoAdjustment) and adjuster.reason is not MissingInput.REGISTRY
