"""What was built for a graph and serves later questions too. Its tables of moves are in one array."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...forks import Lock
from ...graph.graph import ArrayGraph
from ...tuning import TUNING
from ..kernels.machine import NONE
from .arena import Arena

Built = TypeVar("Built")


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


def _bytes_in(built: object) -> int:
    """Of an array, of an object's own arrays, or of a tuple of either."""
    if isinstance(built, tuple):
        return sum(map(_bytes_in, built))
    parts = [built, *getattr(built, "__dict__", {}).values()]
    return sum(part.nbytes for part in parts if isinstance(part, np.ndarray))


_stores: WeakKeyDictionary[ArrayGraph, Store] = WeakKeyDictionary()


def store_of(graph: ArrayGraph) -> Store:
    """It goes with its graph, so nothing in it may refer to that."""
    store = _stores.setdefault(graph, Store())
    if store.size > TUNING.most_store_growth * (graph.node_count + len(graph.sources) + 1000):
        store = _stores[graph] = Store()
    return store
