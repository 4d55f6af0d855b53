"""A cache for functions of arrays, which `functools.lru_cache` cannot hash."""

import hashlib
import pickle
from collections.abc import Callable
from threading import Lock
from typing import ParamSpec, TypeVar

from cachetools import LRUCache, cached

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def cached_by_content(maxsize: int) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """A decorator that keeps the latest results by a digest of the arguments. Callers must not change a result."""
    return lambda function: cached(LRUCache(maxsize), key=_digest, lock=Lock())(function)


def _digest(*arguments: object) -> bytes:
    return hashlib.sha1(pickle.dumps(arguments), usedforsecurity=False).digest()
