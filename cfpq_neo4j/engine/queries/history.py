"""When each row of a recursive group was found.

A proof that cites only earlier rows cannot rest on itself.
"""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from ...arrays import Ints
from ...graph.column import Column
from .assignments import Assignments
from .table import Table

# A column of rows that were found at once: each rests only on those of lower levels.
LEVEL = "\0level"


class History:
    """A table keeps its rows in order, so the rows before any time are its first ones."""

    def __init__(self, tables: Mapping[str, Table]) -> None:
        self.now = 0
        self._tables = tables
        self._parts: dict[str, list[Ints]] = {name: [np.empty(0, np.int64)] for name in tables}
        self._times = cache(lambda name: np.concatenate(self._parts[name]))
        # From each of some times on, how many rows of each member the paths could use.
        self._hops: list[tuple[int, Mapping[str, int]]] = [(0, {})]

    def add(self, found: Iterable[tuple[str, Assignments]]) -> None:
        """Add rows that rest on nothing later than what the tables have now, apart from their levels."""
        highest = 0
        for name, rows in (each for each in found if each[1].size):
            rows = rows.sorted_by([LEVEL]) if LEVEL in rows else rows
            levels = rows[LEVEL] if LEVEL in rows else np.zeros(rows.size, np.int64)
            table, own = self._tables[name], self._tables[name].relation
            known = table.size
            table.add([rows])
            cells = [rows[each] for each in own.variables], [rows.values[each] for each in own.results]
            places, firsts = np.unique(table.places(*cells, rows.size), return_index=True)
            self._parts[name].append(self.now + levels[firsts[places >= known]].astype(np.int64))
            highest = max(highest, int(levels.max()))
        self.now += highest + 1

    def add_hops(self, sizes: Mapping[str, int]) -> None:
        self._hops.append((self.now, sizes))

    def times_of(self, name: str, nodes: Sequence[Ints], values: Sequence[Column], count: int) -> Ints:
        """Ask only once the group is solved."""
        times: Ints = self._times(name)[self._tables[name].places(nodes, values, count)]
        return times

    def tables_before(self, time: int) -> dict[str, Table]:
        sizes = {name: int(self._times(name).searchsorted(time)) for name in self._tables}
        return {name: self._tables[name].as_it_was(size) for name, size in sizes.items()}

    def hops_at(self, time: int) -> Mapping[str, int]:
        return self._hops[bisect_right(self._hops, time, key=lambda each: each[0]) - 1][1]
