"""Model selection: candidates are fitted on older days and compared on the newest; the winner is refitted on all."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from sunplan.errors import InputError
from sunplan.forecast.features.base import lacks_weather
from sunplan.forecast.learners.base import HyperParams
from sunplan.forecast.learners.families import CHAMPION, FAMILIES, MODEL_NAMES, ModelSpec
from sunplan.forecast.metrics import ForecastEvaluation
from sunplan.forecast.model import Model, Models
from sunplan.forecast.training import without_weather
from sunplan.forecast.training.dataset import Dataset, TrainingData, build_training_data
from sunplan.forecast.training.fitting import ModelTrainer, calibrated, evaluation_of
from sunplan.forecast.training.promotion import PromotionDecision, decide, paired_test
from sunplan.forecast.training.search import search
from sunplan.forecast.training.threads import side_by_side
from sunplan.history.snapshot import History
from sunplan.schemas.base import Target
from sunplan.schemas.training import Training

# A stored champion that is this much better than any new fit shows that the training data has gone bad.
_BAD_DATA_LEAD = 0.25
# Load has most of the rows, and its families rank alike on a quarter of them, if that is at least so many.
_CONTEST_ROWS = 12_000


@dataclass(frozen=True)
class Candidate:
    """A candidate as fitted without the holdout, and how it did there."""

    model: Model
    evaluation: ForecastEvaluation


@dataclass(frozen=True)
class ModelSelection:
    """The outcome of model selection for one target, with the data and the candidates behind it."""

    target: Target
    until: datetime  # when the last of the data became available
    training: Dataset
    holdout: Dataset
    candidates: dict[ModelSpec, Candidate]
    trials: dict[HyperParams, float]  # the search's cross-validated losses; empty if there was no search
    decision: PromotionDecision
    model: Model | None  # the winner refitted; None if the stored champion should stay as it is


def train_models(
    histories: Iterable[History],
    as_of: datetime,
    settings: Training,
    name: str = CHAMPION,
    previous: Models | None = None,
) -> Models:
    """Train a model for each target on the data available at `as_of`, from one history per shard.

    `name` is a family, or `champion` to select among the families of `settings`. `previous` are the champions so far.
    """
    if name not in MODEL_NAMES:
        raise InputError(f"There is no model called {name!r}. Choose from: {', '.join(MODEL_NAMES)}.")
    if name != CHAMPION:
        settings, previous = Training.model_validate(dict(settings) | {"models": (name,)}), None
    training_data = build_training_data(histories, as_of, settings)
    champions, targets = (previous or Models()).by_target, trainable(training_data, settings)

    def winner(target: Target) -> Model:
        return select_model(target, training_data, settings, champions.get(target)).model or champions[target]

    with side_by_side(winner, targets) as results:
        models = dict(results)
    return Models({**champions, **{target: models[target] for target in targets}})


def trainable(training_data: TrainingData, settings: Training) -> list[Target]:
    """The targets that have enough data to train on, and a family to train."""
    return [
        target
        for target, dataset in training_data.datasets.items()
        if dataset.suffices and families_for(target, settings)
    ]


def select_model(
    target: Target,
    training_data: TrainingData,
    settings: Training,
    champion: Model | None,
    report: Callable[[str], object] = lambda step: None,
) -> ModelSelection:
    """Compare the candidates for `target` on a holdout of the newest days, then refit and calibrate the winner.

    The champion takes part as a new fit of its `ModelSpec`, so that it has not seen the holdout either. `report`
    is told of each fit as it begins.
    """
    dataset = training_data.datasets[target]
    days = np.unique(dataset.day)
    held_out = dataset.day >= days[-min(settings.holdout_days, max(len(days) // 4, 2))]
    training, holdout = dataset[~held_out], dataset[held_out]
    if target != "pv":
        training = training.sample(max(_CONTEST_ROWS, len(training) // 4))
    readings_alone = lacks_weather(target, dataset.names)
    if champion and champion.lacks_weather != readings_alone:  # it answers another question
        champion = None
    specs = [without_weather.SPEC] if readings_alone else list(map(ModelSpec, families_for(target, settings)))
    tunable = [spec for spec in specs if FAMILIES[spec.family].tunable] if settings.search_trials else []
    trials = search(target, training, training_data.until, settings.search_trials) if tunable else {}
    specs += [replace(spec, hyperparams=min(trials, key=trials.__getitem__)) for spec in tunable]
    specs += [champion.spec] if champion else []
    trainer = ModelTrainer(target, training, training_data.until)
    specs, candidates = list(dict.fromkeys(specs)), {}
    for number, spec in enumerate(specs, 1):
        report(f"{spec.label}, {number} of {len(specs)}")
        candidates[spec] = Candidate(model := trainer.fit(spec), evaluation_of(model, holdout))
    errors = {spec: candidate.evaluation.daily_pinball() for spec, candidate in candidates.items()}
    decision = decide(errors, champion.spec if champion else None, settings.significance)
    winner = candidates[decision.winner]
    selection = ModelSelection(
        target=target,
        until=training_data.until,
        training=training,
        holdout=holdout,
        candidates=candidates,
        trials=trials,
        decision=decision,
        model=None,
    )
    # A champion from an earlier release may need features of load that the holdout lacks.
    stored = champion if champion and (target == "pv" or set(champion.features) <= set(dataset.names)) else None
    if stored and (reason := _reason_to_keep_champion(stored, winner.model, holdout, settings.significance)):
        return replace(selection, decision=replace(decision, reason=reason))
    report(f"{decision.winner.label} on all days")
    if readings_alone:
        model = without_weather.fit(dataset, training_data.until)
    else:
        model = calibrated(ModelTrainer(target, dataset, training_data.until).fit(decision.winner), winner.evaluation)
        if target == "pv" and training_data.pv_without_weather:
            stand_in = without_weather.fit(training_data.pv_without_weather, training_data.until)
            model = replace(model, without_weather=stand_in)
    return replace(selection, model=replace(model, sites=training_data.sites[target]))


def families_for(target: Target, settings: Training) -> list[str]:
    """The families in `settings` that can forecast `target`."""
    return [family for family in settings.models if target in FAMILIES[family].targets]


def _reason_to_keep_champion(champion: Model, winner: Model, holdout: Dataset, significance: float) -> str | None:
    """Why the stored champion should stay as it is, judged on the days since it was trained."""
    unseen = holdout[holdout.seconds >= champion.trained_until.timestamp()]
    if not len(unseen):
        return None
    uncalibrated = replace(champion, conformal_scale=winner.conformal_scale)  # as the winner still is
    test = paired_test(*(evaluation_of(model, unseen).daily_pinball() for model in (uncalibrated, winner)))
    if test.improvement > _BAD_DATA_LEAD and test.p_value < significance:
        return f"the stored champion beat every new fit ({test}), so it stays as it is; check the latest imports"
    return None
