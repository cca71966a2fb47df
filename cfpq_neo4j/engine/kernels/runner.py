"""Runs a kernel as plain Python while jobs are small, and compiled from then on.

Loading Numba takes longer than a small job does. Kernels keep all their state in arrays, so a job
that turns out large changes over between two calls.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ...budget import reserve_import
from ...tuning import TUNING
from .primitives import Array

# Plain Python gets about as much time as it takes to load the compiled code.
PLAIN_SECONDS = 0.25
PLAIN_WORK = 30_000
NUMBA_BYTES = 75_000_000

_plain_seconds = 0.0


def quota() -> int:
    """How much work a resumable kernel may do in one call, so that it returns many times a second."""
    return TUNING.quota[not _is_plain(0)]


def run(function: Callable[..., int], *arguments: Any, work: int = 0) -> int:
    """Call a kernel. `work` is about how many items it handles before it returns."""
    global _plain_seconds
    if not _is_plain(work):
        reserve_import("numba", NUMBA_BYTES)
        from .compiler import run_compiled

        _plain_seconds = PLAIN_SECONDS
        return run_compiled(function, arguments)
    started = time.perf_counter()
    result = function(*map(_plain, arguments))
    _plain_seconds += time.perf_counter() - started
    return result


def int32(values: Array) -> Array:
    """The one kind of array that kernels are compiled for."""
    return np.require(values, np.int32, ["C", "W"])


def _is_plain(work: int) -> bool:
    if TUNING.kernels == "auto":
        return work < PLAIN_WORK and _plain_seconds < PLAIN_SECONDS
    return TUNING.kernels == "python"


def _plain(argument: Any) -> Any:
    # A memoryview yields Python integers, which are quicker than NumPy's and do not wrap at 32 bits.
    if isinstance(argument, np.ndarray):
        return argument.data
    if isinstance(argument, tuple):
        return type(argument)(*map(_plain, argument))
    return argument
