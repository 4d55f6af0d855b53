"""Fleet-file settings for training."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from sunplan.schemas.base import Settings

ModelName = Literal["persistence", "physical", "linear", "forest", "xgboost", "blend", "network", "chronos"]
FAMILY_NAMES: tuple[ModelName, ...] = get_args(ModelName)
_WITHOUT_EXTRAS = tuple(name for name in FAMILY_NAMES if name != "chronos")


class Training(Settings):
    """The `training` section of the fleet file: which models are trained, on what data, and how one is chosen."""

    models: tuple[ModelName, ...] = Field(default=_WITHOUT_EXTRAS, min_length=1)
    history_days: Annotated[int, Field(ge=14, le=3660)] = 730
    holdout_days: Annotated[int, Field(ge=3, le=366)] = 28  # at most a quarter of the days that there are
    max_rows: Annotated[int, Field(ge=1000)] = 200_000  # for each target; larger fleets are sampled
    search_trials: Annotated[int, Field(ge=0, le=200)] = 0
    significance: Annotated[float, Field(gt=0, le=0.5)] = 0.05  # the p-value that a challenger must stay below
    plots: bool | Literal["all"] = True  # true is for the winner alone, since they take longer than the training
    drift_ratio: Annotated[float, Field(gt=1)] = 1.5  # recent error over usual error at which a site is flagged
    dfl_moves: Literal["best", "pv", "pv-and-load"] = "best"  # which forecasts a decision-focused model may shift
    dfl_rounds: Annotated[int, Field(ge=1, le=1000)] = 30  # the most boosting rounds of a decision-focused model
    # Registered models are called NAME-pv and so on. Fleets that share an MLflow server need a name each.
    registry_name: str = Field(default="sunplan", pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")
