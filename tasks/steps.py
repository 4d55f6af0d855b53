"""How sunplan declares Prefect flows and tasks."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE

P = ParamSpec("P")
R = TypeVar("R")


def step(function: Callable[P, R]) -> Task[P, R]:
    """A task whose inputs are not hashed: they are large, and the warehouse is what remembers results."""
    return Task(function, cache_policy=NO_CACHE, persist_result=False)
