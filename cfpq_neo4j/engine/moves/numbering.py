"""Numbers for tuples and for computed values, given out on first sight."""

from collections.abc import Hashable

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...graph.column import FLOAT, FLOATS, INTEGER, INTEGERS, OTHERS, Column, from_bits, to_bits
from ...values import Value, identity_key
from ..kernels import indexes
from ..kernels.runner import int32, run
from .store import Arena


class TupleNumbers:
    """`what` names the tuples, for when they outgrow the memory."""

    def __init__(self, width: int, budget: Budget, what: str) -> None:
        self.count = 0
        self._budget = budget
        self._what = what
        self._tuples = Arena(columns=width)
        self._slots = np.full(2, -1, np.int32)

    def intern(self, tuples: Ints) -> Ints:
        most = self.count + len(tuples)
        self._tuples.resize(most, self.count, self._budget, lambda: self._what)
        if 2 * most >= len(self._slots):
            size = 1 << (4 * most).bit_length()
            self._budget.reserve(4 * size, self._what)
            self._slots, known, self.count = np.full(size, -1, np.int32), self.count, 0
            self._number(self._tuples.array[:known])
        return self._number(int32(tuples))

    def find(self, tuples: Ints) -> Ints:
        """As `intern`, but with -1 for a tuple that has no number."""
        self._tuples.resize(self.count, self.count, self._budget, lambda: self._what)
        return self._number(int32(tuples))

    def lines(self, numbers: Ints | slice) -> Ints:
        return self._tuples.array[numbers]

    def _number(self, tuples: Ints) -> Ints:
        numbers, order = np.empty(len(tuples), np.int32), len(self._slots).bit_length() - 1
        arguments = (self._tuples.array, self.count, self._slots, order, tuples, numbers)
        self.count = run(indexes.number_tuples, *arguments, work=4 * len(tuples))
        return numbers


class ValueNumbers:
    """One number for each value, null too, whatever column it came in. 1 and 1.0 get two."""

    def __init__(self, budget: Budget) -> None:
        self._tuples = TupleNumbers(3, budget, "the values that were computed")
        self._others: list[Value] = []
        self._places: dict[Hashable, int] = {}

    def intern(self, column: Column) -> Ints:
        kinds, bits, others = to_bits(column)
        if others:
            bits[kinds == OTHERS] = np.array(list(map(self._place, others)))[bits[kinds == OTHERS]]
        return self._number(kinds, bits)

    def alike(self, column: Column) -> Ints:
        """Numbers that are the same for values that Cypher groups together, such as 1 and 1.0."""
        if column.encoding == FLOAT:
            kinds, bits, _ = to_bits(column)
            is_whole = (
                (kinds == FLOATS) & (np.abs(column.data) < 2.0**63) & (np.floor(column.data) == column.data)
            )
            kinds[is_whole], bits[is_whole] = INTEGERS, column.data[is_whole]
            return self._number(kinds, bits)
        if column.encoding.kind in (None, "a number", "a list") and column.encoding != INTEGER:
            codes, distinct = column.codes()
            column = Column.of(map(_made_whole, distinct.tolist())).decode(codes)
        return self.intern(column)

    def values(self, numbers: Ints) -> Column:
        lines = self._tuples.lines(numbers)
        kinds, bits = lines[:, 0], np.ascontiguousarray(lines[:, 1:]).view(np.int64).ravel()
        places, others = np.unique(bits[kinds == OTHERS], return_inverse=True)
        return from_bits(kinds, bits, Column.of([self._others[at] for at in places.tolist()]).take(others))

    def _place(self, value: Value) -> int:
        place = self._places.setdefault(identity_key(value), len(self._others))
        if place == len(self._others):
            self._others.append(value)
        return place

    def _number(self, kinds: Ints, data: Ints) -> Ints:
        halves = np.ascontiguousarray(data, np.int64).view(np.int32).reshape(-1, 2)
        return self._tuples.intern(np.column_stack([kinds.astype(np.int32), halves]))


def _made_whole(value: Value) -> Value:
    if isinstance(value, tuple):
        return tuple(map(_made_whole, value))
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**63 else value
