"""Arrays that grow within a budget."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..budget import Budget
from .kernels.runner import Array

# Pages that were never written cost no memory, so storage grows in large jumps and is rarely copied.
GROWTH = 16


class Arena:
    """`array` is the first lines of a larger storage. New lines have any content."""

    def __init__(self, dtype: DTypeLike = np.int32, columns: int | None = None) -> None:
        self._shape = () if columns is None else (columns,)
        self._storage: Array = np.empty((0, *self._shape), dtype)
        self.array = self._storage
        self.line_bytes = self._storage.itemsize * (columns or 1)

    def resize(self, lines: int, used: int, budget: Budget, what: Callable[[], str]) -> None:
        """Show `lines` lines, of which the first `used` keep their content."""
        if lines > len(self._storage):
            if used * self.line_bytes > max(budget.memory_left(), 1 << 20):
                raise budget.exhausted(what())
            storage = self._allocate(lines, budget.memory // self.line_bytes)
            if storage is None:
                raise budget.exhausted(what())
            storage[:used] = self._storage[:used]
            self._storage = storage
        self.array = self._storage[:lines]

    def _allocate(self, lines: int, affordable: int) -> Array | None:
        # Near the limit there would be no room for another copy, so take all that may ever be used.
        ample = affordable if lines * GROWTH * 4 > affordable else lines * GROWTH
        for size in (max(ample, lines), 2 * lines):
            try:
                return np.empty((size, *self._shape), self._storage.dtype)
            except MemoryError:  # The system limits the address space.
                continue
        return None
