"""The strategies that a backtest can compare. A new one is a function of this type, listed here."""

from collections.abc import Callable
from datetime import timedelta

from sunplan.evaluate.hindsight import perfect
from sunplan.evaluate.installer_rule import installer_rule
from sunplan.evaluate.period import BacktestPeriod
from sunplan.evaluate.replay import Planner, night_timer, no_battery, self_consumption
from sunplan.evaluate.simulation_result import SimulationResult

STRATEGIES: dict[str, Callable[[BacktestPeriod], SimulationResult]] = {
    "none": no_battery,
    "perfect": perfect,
    "self-consumption": self_consumption,
    "installer-rule": installer_rule,
    "fixed": Planner("fixed"),  # on the median, since a bill grows with the error, not with its square
    "stochastic": Planner("stochastic"),
    "dfl": Planner("dfl"),
    "day-ahead": Planner("policy"),
    "mpc": Planner("policy", every=timedelta(hours=1)),
    "mpc-learned": Planner("policy", every=timedelta(hours=1), targets_are_stated=False),
    "night-timer": night_timer,
    "modes": Planner("modes", every=timedelta(hours=1)),
}
REFERENCES = ("none", "perfect", "self-consumption")  # always run: the indicators are relative to them


def model_of(name: str) -> str | None:
    """The forecast model that a strategy plans on."""
    strategy = STRATEGIES[name]
    return strategy.model if isinstance(strategy, Planner) else None


def plans_made(name: str, period: BacktestPeriod) -> int:
    """About how many plans a strategy makes in a period, as a measure of its work."""
    if not isinstance(strategy := STRATEGIES[name], Planner):
        return 0
    return len(period.history.sites) * (
        (period.time_grid.end - period.time_grid.start) // (strategy.every or timedelta(1))
    )


# Without `dfl`, which has a training of its own, `modes`, which is for a kind of inverter, and those for cars.
DEFAULT_STRATEGIES = tuple(name for name in STRATEGIES if name not in ("dfl", "modes", "mpc-learned", "night-timer"))
