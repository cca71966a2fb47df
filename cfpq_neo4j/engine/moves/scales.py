"""Ranks for values of any kinds, so that a comparison becomes a range of integers."""

from bisect import bisect_left, bisect_right
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Ints
from ...graph.column import ORDERED, Column, comparable_arrays
from ...graph.encodings import FLOAT, Numbers
from ...values import Value, kind_of, order_key


class Passing(NamedTuple):
    """For each limit, a range of ranks. Unless it `is_exact`, some in that range may not pass."""

    low: Ints
    high: Ints
    is_exact: bool


class Scale:
    """`ranks` ascend with the values, kind by kind. Equal values share one, and null and NaN have -1."""

    def __init__(self, values: Column) -> None:
        self.ranks: Ints
        if isinstance(values.encoding, Numbers):
            usable = values.present & (values.data == values.data)
            distinct, ranks = np.unique(values.data[usable], return_inverse=True)
            self._distinct, self.ranks = Column(values.encoding, distinct), np.full(len(values), -1, np.int32)
            self.ranks[usable] = ranks
        else:
            codes, each = values.codes()
            keys = {order_key(value): value for value in each.tolist() if value == value}
            numbers = {key: number for number, key in enumerate(sorted(keys))}
            self._distinct = Column.of([keys[key] for key in numbers])
            of_codes = [numbers.get(order_key(value), -1) for value in each.tolist()]
            self.ranks = np.array([*of_codes, -1], np.int32)[codes]
        self.size = len(self._distinct)

    def passing(self, operator: str, limits: Column) -> Passing | None:
        """`None` if no limit is of a kind that any value has, which deserves the warning of a full test."""
        if isinstance(limits.encoding, Numbers) and (arrays := comparable_arrays(self._distinct, limits)):
            usable = limits.present & ~np.isnan(limits.data) if limits.encoding == FLOAT else limits.present
            equal = (np.searchsorted(*arrays, "left"), np.searchsorted(*arrays, "right"))
            low, high = _between(operator, 0, *equal, self.size)
            return Passing(low * usable, high * usable, is_exact=True)
        codes, distinct = limits.codes()
        values = distinct.tolist()
        if self._kinds.isdisjoint(kinds := set(map(kind_of, values))):
            return None
        ranges = np.array([*(self._range(operator, value) for value in values), (0, 0)])[codes]
        return Passing(ranges[:, 0], ranges[:, 1], kinds <= ORDERED)

    def _range(self, operator: str, limit: Value) -> tuple[int, int]:
        if limit != limit:
            return 0, 0
        keys, key = self._keys, order_key(limit)
        first, end = bisect_left(keys, key[:1]), bisect_left(keys, (key[0] + 1,))
        if operator != "=" and kind_of(limit) not in ORDERED:
            return first, end
        return _between(operator, first, bisect_left(keys, key), bisect_right(keys, key), end)

    @cached_property
    def _keys(self) -> list[tuple[Any, ...]]:
        return list(map(order_key, self._distinct.tolist()))

    @cached_property
    def _kinds(self) -> set[str]:
        return set(map(kind_of, self._distinct.tolist()))


def _between(operator: str, first: Any, equal: Any, above: Any, end: Any) -> tuple[Any, Any]:
    """The ranks of a kind go from `first` to `end`, and those of the limit from `equal` to `above`."""
    ranges = {
        "=": (equal, above),
        "<": (first, equal),
        "<=": (first, above),
        ">": (above, end),
        ">=": (equal, end),
    }
    return ranges[operator]
