"""Arrays that grow within a budget."""

import mmap
import sys
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from ...budget import Budget, charges_untouched_memory, refused
from ..kernels.marks import Array

# Where pages cost nothing until they are written, storage grows in large jumps and is rarely copied.
GROWTH = 16
MAPPED_BYTES = 1 << 18
# Huge pages make random access quicker. They start after `MAPPED_BYTES`, which is all that most jobs use.
HUGE_PAGE_BYTES = 1 << 22
# Elsewhere this makes a mapping private. Windows would charge twice for it, and shares no unnamed one anyway.
ACCESS = mmap.ACCESS_WRITE if sys.platform == "win32" else mmap.ACCESS_COPY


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
            storage = self._allocate(lines, used, budget.memory // self.line_bytes)
            if storage is None:
                raise refused(what())
            storage[:used] = self._storage[:used]
            self._storage = storage
        self.array = self._storage[:lines]

    def _allocate(self, lines: int, used: int, affordable: int) -> Array | None:
        sizes = [lines + used, lines + used // 8]
        if not charges_untouched_memory():
            # Near the limit there would be no room for another copy, so take all that may ever be used.
            sizes.insert(0, max(affordable, lines) if lines * GROWTH * 4 > affordable else lines * GROWTH)
        for size in sizes:
            try:
                memory = _untouched(size * self.line_bytes)
            except (MemoryError, OSError):
                continue
            return memory.view(self._storage.dtype).reshape(size, *self._shape)
        return None


def scattered_zeros(count: int) -> Array:
    """Integers of which few may be written, far apart. NumPy would spend a huge page on each."""
    return np.frombuffer(mmap.mmap(-1, 4 * count, access=ACCESS), np.int32)


def _untouched(size: int) -> Array:
    """Bytes that go back to the system when they are dropped, which those from `malloc` may not."""
    if size < MAPPED_BYTES:
        return np.empty(size, np.uint8)
    memory = mmap.mmap(-1, size, access=ACCESS)
    if size >= HUGE_PAGE_BYTES and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE, MAPPED_BYTES, size - MAPPED_BYTES)
    return np.frombuffer(memory, np.uint8)
