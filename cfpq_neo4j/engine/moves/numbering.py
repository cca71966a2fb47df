"""Numbers for tuples and for computed values, given out on first sight."""

from collections.abc import Hashable

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...graph.column import FLOAT, INTEGER, Column
from ...values import Value, identity_key
from ..kernels import indexes
from ..kernels.runner import int32, run
from .store import Arena

# A value is its kind and 64 bits: those of the number, or its place among the other values.
OF_INTEGERS, OF_FLOATS, OF_OTHERS = range(3)


class TupleNumbers:
    """`what` names the tuples, for when they outgrow the memory."""

    def __init__(self, width: int, budget: Budget, what: str) -> None:
        self.count = 0
        self._budget = budget
        self._what = what
        self._tuples = Arena(columns=width)
        self._slots = np.empty(0, np.int32)

    def intern(self, tuples: Ints) -> Ints:
        most = self.count + len(tuples)
        self._tuples.resize(most, self.count, self._budget, lambda: self._what)
        if 2 * most >= len(self._slots):
            size = 1 << (4 * most).bit_length()
            self._budget.reserve(4 * size, self._what)
            self._slots, known, self.count = np.full(size, -1, np.int32), self.count, 0
            self._number(self._tuples.array[:known])
        return self._number(int32(tuples))

    def lines(self, numbers: Ints) -> Ints:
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
        self._others: list[Value] = [None]
        self._places: dict[Hashable, int] = {}

    def intern(self, column: Column) -> Ints:
        if column.encoding in (INTEGER, FLOAT):
            kinds = np.where(
                column.present, OF_INTEGERS if column.encoding == INTEGER else OF_FLOATS, OF_OTHERS
            )
            data = column.data if column.encoding == INTEGER else _bits(column.data)
            return self._number(kinds, np.where(column.present, data, 0))
        codes, distinct = column.codes()
        parts = np.array([*map(self._parts, distinct.tolist()), (OF_OTHERS, 0)], np.int64)
        return self._number(*parts.T)[codes]

    def alike(self, column: Column) -> Ints:
        """Numbers that are the same for values that Cypher groups together, such as 1 and 1.0."""
        if column.encoding == FLOAT:
            is_whole = (np.abs(column.data) < 2.0**63) & (np.floor(column.data) == column.data)
            whole = np.where(is_whole, column.data, 0).astype(np.int64)
            kinds = np.where(column.present, np.where(is_whole, OF_INTEGERS, OF_FLOATS), OF_OTHERS)
            data = np.where(is_whole, whole, _bits(column.data))
            return self._number(kinds, np.where(column.present, data, 0))
        if column.encoding.kind in (None, "a number", "a list") and column.encoding != INTEGER:
            codes, distinct = column.codes()
            column = Column.of(map(_made_whole, distinct.tolist())).decode(codes)
        return self.intern(column)

    def values(self, numbers: Ints) -> Column:
        lines = self._tuples.lines(numbers)
        kinds, data = lines[:, 0], np.ascontiguousarray(lines[:, 1:]).view(np.int64).ravel()
        places, others = np.unique(data[kinds == OF_OTHERS], return_inverse=True)
        parts = [
            Column(INTEGER, data[kinds == OF_INTEGERS]),
            Column(FLOAT, data[kinds == OF_FLOATS].view(np.float64)),
            Column.of([self._others[place] for place in places.tolist()]).take(others),
        ]
        if len(filled := [part for part in parts if len(part)]) == 1:
            return filled[0]
        return Column.concat(parts).take(np.argsort(np.argsort(kinds, kind="stable")))

    def _parts(self, value: Value) -> tuple[int, int]:
        if type(value) is int:
            return OF_INTEGERS, value
        if type(value) is float:
            return OF_FLOATS, int(_bits(np.array([value]))[0])
        place = self._places.setdefault(identity_key(value), len(self._others))
        if place == len(self._others):
            self._others.append(value)
        return OF_OTHERS, place

    def _number(self, kinds: Ints, data: Ints) -> Ints:
        halves = np.ascontiguousarray(data, np.int64).view(np.int32).reshape(-1, 2)
        return self._tuples.intern(np.column_stack([kinds.astype(np.int32), halves]))


def _made_whole(value: Value) -> Value:
    if isinstance(value, tuple):
        return tuple(map(_made_whole, value))
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**63 else value


def _bits(floats: np.typing.NDArray[np.float64]) -> Ints:
    """Every NaN has the same."""
    return np.where(np.isnan(floats), np.nan, floats).view(np.int64)
