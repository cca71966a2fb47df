"""What was built for a graph and serves later questions too. Its tables of moves are in one array."""

import mmap
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Ints
from ...budget import Budget, charges_untouched_memory, refused
from ...forks import Lock
from ...graph.graph import ArrayGraph
from ...tuning import TUNING
from ..kernels.machine import NONE
from ..kernels.primitives import Array

Built = TypeVar("Built")

# Where pages cost nothing until they are written, storage grows in large jumps and is rarely copied.
GROWTH = 16
MAPPED_BYTES = 1 << 18
# Huge pages make random access quicker. They start after `MAPPED_BYTES`, which is all that most jobs use.
HUGE_PAGE_BYTES = 1 << 22
# This makes a mapping private. Windows needs no flag for that, and would count the memory twice.
ACCESS = mmap.ACCESS_WRITE if sys.platform == "win32" else mmap.ACCESS_COPY


@dataclass(frozen=True)
class Table:
    """Offsets in the store, as `kernels.machine` describes them, for `size` moves in `groups` groups."""

    groups: int
    size: int
    starts: int
    ends: int
    tags: int = NONE
    crossings: int = NONE


class Store:
    """Threads share it. Whoever appends holds `lock` until all is filled in, as `moves` may be replaced."""

    def __init__(self) -> None:
        self.lock = Lock()
        # The entries of 32 bits in its tables, and about as many as its other arrays would fill.
        self.size = 0
        self.spares: dict[int, tuple[Any, Any]] = {}
        self._arena = Arena()
        self._built: dict[Hashable, Any] = {}

    @property
    def moves(self) -> Ints:
        return self._arena.array

    def once(self, key: Hashable, build: Callable[[], Built]) -> Built:
        with self.lock:
            if key not in self._built:
                self._built[key] = build()
                self.size += _bytes_in(self._built[key]) // 4
            built: Built = self._built[key]
            return built

    def put(self, values: Ints | None, budget: Budget) -> int:
        """Append the values, and return their offset."""
        if values is None:
            return NONE
        offset = self.extend(len(values), budget)
        self.moves[offset:] = values
        return offset

    def extend(self, size: int, budget: Budget) -> int:
        """Append room for the caller to fill, and return its offset."""
        what = "the index of the relationships"
        budget.reserve(4 * size, what)
        offset = len(self.moves)
        self._arena.resize(offset + size, offset, budget, lambda: what)
        self.size += size
        return offset

    def starts(self, table: Table) -> Ints:
        return self.moves[table.starts : table.starts + table.groups + 1]

    def column(self, table: Table, offset: int) -> Ints:
        return self.moves[offset : offset + table.size]

    def groups(self, table: Table) -> Ints:
        """The group of each move."""
        return np.repeat(np.arange(table.groups, dtype=np.int32), np.diff(self.starts(table)))


def _bytes_in(built: object) -> int:
    """Of an array, of an object's own arrays, or of a tuple of either."""
    if isinstance(built, tuple):
        return sum(map(_bytes_in, built))
    parts = [built, *getattr(built, "__dict__", {}).values()]
    return sum(part.nbytes for part in parts if isinstance(part, np.ndarray))


_stores: WeakKeyDictionary[ArrayGraph, Store] = WeakKeyDictionary()


def store_of(graph: ArrayGraph) -> Store:
    """The graph's store. It is freed with the graph, so nothing in it may refer to the graph."""
    store = _stores.setdefault(graph, Store())
    if store.size > TUNING.most_store_growth * (graph.node_count + len(graph.sources) + 1000):
        store = _stores[graph] = Store()
    return store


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
