"""Numbers for points and values, given out on first sight."""

from collections.abc import Hashable, Mapping

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...graph.column import Column
from ...plan.network import HERE, NODES, Space
from .calculated import FIRST, Calculated
from .numbering import TupleNumbers

Registers = Mapping[str, Ints]


class NodePoints:
    """The graph's nodes, which are their own numbers."""

    def __init__(self, count: int) -> None:
        self.count = count

    def intern(self, registers: Registers) -> Ints:
        return registers[HERE]

    def registers(self, points: Ints) -> dict[str, Ints]:
        return {HERE: points}


class TuplePoints:
    """The tuples of a space that have come up so far."""

    def __init__(self, space: Space, budget: Budget) -> None:
        self._space = space
        values = ", ".join(name for name in space if name[0] not in "@#")
        what = f"a node with {values}" if values else "nodes on several paths"
        self._numbers = TupleNumbers(len(space), budget, f"the combinations of {what}")

    @property
    def count(self) -> int:
        return self._numbers.count

    def intern(self, registers: Registers) -> Ints:
        """The point for each line of these registers. Those that the space lacks are ignored."""
        tuples = np.empty((len(registers[self._space[0]]), len(self._space)), np.int32)
        for column, name in enumerate(self._space):
            tuples[:, column] = registers[name]
        return self._numbers.intern(tuples)

    def registers(self, points: Ints) -> dict[str, Ints]:
        return dict(zip(self._space, self._numbers.lines(points).T, strict=True))


class Spaces(dict[Space, NodePoints | TuplePoints]):
    def __init__(self, node_count: int, budget: Budget) -> None:
        super().__init__({NODES: NodePoints(node_count)})
        self._budget = budget

    def __missing__(self, space: Space) -> TuplePoints:
        points = self[space] = TuplePoints(space, self._budget)
        return points


class ValuePool:
    """What the numbers in registers stand for: the distinct values of some columns, end to end.

    From `FIRST` on, they stand for calculated values.
    """

    def __init__(self) -> None:
        self._offsets: dict[Hashable, int] = {}
        self._columns: list[Column] = []
        self._calculated: Calculated | None = None

    def calculated(self, budget: Budget, node_count: int) -> Calculated:
        self._calculated = self._calculated or Calculated(budget, node_count)
        return self._calculated

    @property
    def counting_rule(self) -> str | None:
        """The last rule that was called with a calculated argument."""
        return self._calculated.rule if self._calculated else None

    def offset(self, key: Hashable, distinct: Column) -> int:
        """The number of the first of these values. `key` tells whether they are in the pool already."""
        if key not in self._offsets:
            self._offsets[key] = sum(map(len, self._columns))
            self._columns.append(distinct)
        return self._offsets[key]

    def values(self, numbers: Ints) -> Column:
        offsets = np.array([*self._offsets.values(), FIRST])
        owners = np.searchsorted(offsets, numbers, side="right") - 1
        present = np.flatnonzero(np.bincount(owners)).tolist()
        parts = [self._part(owner, offsets[owner], numbers[owners == owner]) for owner in present]
        if len(parts) == 1:
            return parts[0]
        return Column.concat(parts).take(np.argsort(np.argsort(owners, kind="stable")))

    def _part(self, owner: int, offset: int, numbers: Ints) -> Column:
        if self._calculated and offset == FIRST:
            return self._calculated.values(numbers)
        return self._columns[owner].take(numbers - offset)
