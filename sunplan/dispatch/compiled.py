"""Compiling the planner's inner loops with Numba. Importing this takes half a second, so do it only where needed."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache notices a change in a function's own file, but not in a file whose functions it calls. So all cached
# names carry a digest of the compiled files.
_FILES = ("physics.py", "policy/cost_table.py", "policy/backward_pass.py", "policy/forward_pass.py")
_DIGEST = zlib.crc32(b"".join((Path(__file__).parent / name).read_bytes() for name in _FILES))


def compiled(function: Function) -> Function:
    """The function as machine code, which is kept on disk."""
    function.__qualname__ += f"_{_DIGEST:08x}"
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder that a cache could be written to
        return numba.njit(nogil=True, error_model="numpy")(function)


def inlined(function: Function) -> Function:
    """A small function for compiled ones to call."""
    return numba.njit(error_model="numpy", forceinline=True)(function)
