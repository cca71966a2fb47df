"""The time and memory that a job may use, and where it reports its progress."""

import os
import time
from collections.abc import Callable
from functools import cache

import psutil

from .errors import LimitError, MemoryLimitError

# The share of the free memory that a job takes when the caller names no limit.
DEFAULT_SHARE = 0.8


class Budget:
    """Long work calls `tick` several times a second, and `reserve` before it allocates much."""

    def __init__(
        self,
        seconds: float | None = None,
        memory: int | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.seconds = seconds
        self.memory = memory or _resident() + int(psutil.virtual_memory().available * DEFAULT_SHARE)
        self._started = time.monotonic()
        self._progress = progress

    def seconds_left(self) -> float | None:
        return None if self.seconds is None else self.seconds - (time.monotonic() - self._started)

    def memory_left(self) -> int:
        """The bytes by which the whole process may still grow."""
        return self.memory - _resident()

    def tick(self, doing: str) -> None:
        """Report what is going on, such as "reading :KNOWS". Raises `LimitError` once the time is up."""
        if self._progress:
            self._progress(doing)
        left = self.seconds_left()
        if left is not None and left <= 0:
            raise LimitError(f"The time limit of {self.seconds:g} s was reached while {doing}.")

    def reserve(self, size: int, what: str) -> None:
        """Raise `LimitError`, naming `what` grew, unless `size` more bytes fit."""
        if size > 1 << 20 and size > self.memory_left():
            raise self.exhausted(what)

    def exhausted(self, what: str) -> MemoryLimitError:
        return MemoryLimitError(
            f"The memory limit of {self.memory / 1e6:,.0f} MB is too small for {what}. "
            "Ask about fewer nodes, or raise --memory."
        )


def _resident() -> int:
    return _process(os.getpid()).memory_info().rss


@cache
def _process(pid: int) -> psutil.Process:
    return psutil.Process(pid)
