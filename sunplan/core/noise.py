"""Deterministic noise that is looked up by name and time, so that it does not depend on the period simulated."""

import zlib

import numpy as np
from scipy.special import ndtri

from sunplan.core.arrays import Floats, Seconds


def uniform(name: str, counters: Seconds) -> Floats:
    """A pseudo-random number between 0 and 1 for each of `counters`, (n,), by the SplitMix64 hash."""
    bits = (counters.astype(np.uint64) + np.uint64(zlib.crc32(name.encode()) << 32)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52


def smooth_noise(name: str, seconds: Seconds, hours: float) -> Floats:
    """Standard normal noise at `seconds`, (steps,), in Unix time, which is correlated over about `hours`."""
    knots, rest = np.divmod(seconds, int(hours * 3600))
    turn = rest / (hours * 3600) * np.pi / 2
    return np.cos(turn) * ndtri(uniform(name, knots)) + np.sin(turn) * ndtri(uniform(name, knots + 1))


def fixed_uniform(name: str, low: float, high: float) -> float:
    """A pseudo-random number between `low` and `high` that depends only on `name`."""
    return low + (high - low) * float(uniform(name, np.zeros(1, np.int64))[0])
