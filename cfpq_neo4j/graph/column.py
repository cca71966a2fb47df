"""A vector of values, and the two ways in which its array stands for them."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Mask
from ..budget import checkpoint
from ..values import (
    Date,
    DateTime,
    LocalDateTime,
    Node,
    Value,
    equality_key,
    identity_key,
    kind_of,
    order_key,
    text_size,
)
from ..values.model import KINDS, SECOND, offset_at

if TYPE_CHECKING:
    import pyarrow as pa

Array = NDArray[Any]

# Every integer up to this size is also a float.
EXACT = 2**53
# A value as a Python object, in the tables that find the distinct ones.
MERGED_BYTES = 250
# The kinds that Python's `<` orders as Cypher does.
ORDERED = {"a number", "text", "a boolean", "a date", "a datetime", "a local datetime", "a local time"}


@dataclass(frozen=True)
class Numbers:
    """Each entry is a value of `type`: a number, a boolean, a node, days, or nanoseconds since 1970.

    Datetimes share one named `zone` or one `offset`, so that the instant alone tells them apart.
    """

    type: type
    offset: int = 0
    zone: str = ""

    @property
    def kind(self) -> str:
        return KINDS[self.type]

    def decode(self, data: Array) -> list[Value]:
        entries: list[Any] = data.tolist()
        if self.type in (Date, Node):
            return list(map(self.type, entries))
        if self.type is LocalDateTime:
            return [LocalDateTime(*divmod(entry, SECOND)) for entry in entries]
        if self.type is DateTime:
            return [self._datetime(*divmod(entry, SECOND)) for entry in entries]
        return entries

    def _datetime(self, seconds: int, nanoseconds: int) -> DateTime:
        offset = offset_at(self.zone, seconds) if self.zone else self.offset
        return DateTime(seconds, nanoseconds, offset, self.zone)


INTEGER, FLOAT, BOOLEAN, DATE, NODE = map(Numbers, (int, float, bool, Date, Node))


class Dictionary:
    """Each entry is a position among distinct values, of which there is at least one.

    Text from a file stays in Arrow until Python needs much of it. `kind` is `None` for a mixture.
    """

    def __init__(self, values: Sequence[Value] | pa.Array) -> None:
        self.size = len(values)
        self._values = values
        kinds = {KINDS[t] for t in set(map(type, values))} if isinstance(values, Sequence) else {"text"}
        self.kind = kinds.pop() if len(kinds) == 1 else None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Dictionary, (self._values,)

    @property
    def in_arrow(self) -> bool:
        return not isinstance(self._values, Sequence)

    @cached_property
    def objects(self) -> Array:
        if isinstance(self._values, Sequence):
            return np.fromiter(self._values, object, self.size)
        from .buffers import to_objects

        return np.fromiter(to_objects(self._values), object, self.size)

    @cached_property
    def texts(self) -> pa.Array:
        """The values in Arrow, if all are text."""
        from .buffers import text_array

        return text_array(self.objects.tolist()) if isinstance(self._values, Sequence) else self._values

    @cached_property
    def text_sizes(self) -> Array:
        if isinstance(self._values, Sequence):
            return np.fromiter(map(text_size, self.objects), np.int64)
        import pyarrow.compute as pc

        from .buffers import to_numpy

        # An escape has up to three characters for each byte of UTF-8.
        factors = np.where(to_numpy(pc.string_is_ascii(self.texts), np.bool_), 1, 3)
        sizes: Array = factors * to_numpy(pc.binary_length(self.texts), np.int64)
        return sizes

    def decode(self, data: Array) -> list[Value]:
        values: list[Value]
        if self.in_arrow and len(data) < self.size // 100:
            from .buffers import from_numpy, to_objects

            # Many rows may have the same long text.
            distinct, places = np.unique(data, return_inverse=True)
            texts = to_objects(self.texts.take(from_numpy(distinct)))
            values = [texts[place] for place in places.tolist()]
        else:
            values = self.objects[data].tolist()
        return values


Encoding = Numbers | Dictionary


def encode(values: Sequence[Any], type: type) -> tuple[Numbers, Array] | None:
    """Values that are all of this type as numbers, if numbers can hold them."""
    if type in (int, float, bool):
        return Numbers(type), np.array(values, {int: np.int64, float: np.float64, bool: np.bool_}[type])
    if type is Date:
        return DATE, np.array([date.days for date in values], np.int64)
    if type is Node:
        return NODE, np.array([node.position for node in values], np.int64)
    if type is LocalDateTime:
        places = {(0, "")}
    elif type is DateTime:
        places = {(0 if moment.zone else moment.offset, moment.zone) for moment in values}
    else:
        return None
    instants = [moment.seconds * SECOND + moment.nanoseconds for moment in values]
    if len(places) > 1 or max(map(abs, instants)) >= 2**63:
        return None
    return Numbers(type, *places.pop()), np.array(instants, np.int64)


class Column:
    """Values as an array, which `encoding` explains. Nothing changes a column once it is made.

    Where `present` is false the value is null, and `data` holds some entry that can be decoded.

    >>> Column.of([1, None, "a"]).take(np.array([2, 1])).tolist()
    ['a', None]
    """

    def __init__(self, encoding: Encoding, data: Array, present: Mask | None = None) -> None:
        self.encoding = encoding
        self.data = data
        self.present = np.ones(len(data), np.bool_) if present is None else present

    @staticmethod
    def of(values: Iterable[Value]) -> Column:
        values = values if isinstance(values, list) else list(values)
        types = set(map(type, values))
        if not types - {type(None)}:
            return Column.missing(len(values))
        if type(None) in types:
            rows = np.flatnonzero([value is not None for value in values])
            return Column.of([value for value in values if value is not None]).spread(rows, len(values))
        if len(types) == 1 and (encoded := encode(values, type(values[0]))):
            return Column(*encoded)
        keys: Sequence[Hashable] = values if types == {str} else list(map(identity_key, values))
        distinct = dict(zip(keys, values, strict=True))
        numbers = {key: number for number, key in enumerate(distinct)}
        data = np.fromiter(map(numbers.__getitem__, keys), np.int32, len(keys))
        return Column(Dictionary(list(distinct.values())), data)

    @staticmethod
    def of_array(data: Array, present: Mask | None = None) -> Column:
        """A column of the integers, floats or booleans in a NumPy array."""
        encoding = {"i": INTEGER, "u": INTEGER, "f": FLOAT, "b": BOOLEAN}[data.dtype.kind]
        return Column(encoding, data.astype(np.int64 if encoding is INTEGER else encoding.type), present)

    @staticmethod
    def of_nodes(positions: Ints) -> Column:
        """The values of `THIS`."""
        return Column(NODE, positions.astype(np.int64))

    @staticmethod
    def missing(count: int) -> Column:
        return Column(INTEGER, np.zeros(count, np.int64), np.zeros(count, np.bool_))

    @staticmethod
    def constant(value: Value, count: int) -> Column:
        return Column.of([value]).take(np.zeros(count, np.intp))

    @staticmethod
    def concat(columns: Iterable[Column]) -> Column:
        columns = list(columns)
        if len(columns) == 1:
            return columns[0]
        filled = [column for column in columns if column.present.any()]
        if not filled:
            return Column.missing(sum(map(len, columns)))
        if any(column.encoding != filled[0].encoding for column in filled):
            return _concat_unlike(columns)
        encoding, dtype = filled[0].encoding, filled[0].data.dtype
        data = [c.data if c.encoding == encoding else np.zeros(len(c), dtype) for c in columns]
        return Column(encoding, np.concatenate(data), np.concatenate([c.present for c in columns]))

    def __len__(self) -> int:
        return len(self.data)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """What is cached does not travel to a worker."""
        return Column, (self.encoding, self.data, self.present)

    def __repr__(self) -> str:
        return f"Column.of({self.take(slice(10)).tolist()}{' + …' if len(self) > 10 else ''})"

    def take(self, indexes: Ints | Mask | slice) -> Column:
        return Column(self.encoding, self.data[indexes], self.present[indexes])

    def only(self, rows: Mask) -> Column:
        """With null in the other rows."""
        return Column(self.encoding, self.data, self.present & rows)

    def spread(self, rows: Ints | slice, count: int) -> Column:
        """A column of `count` values with these at `rows`, and nulls elsewhere."""
        data, present = np.zeros(count, self.data.dtype), np.zeros(count, np.bool_)
        data[rows], present[rows] = self.data, self.present
        return Column(self.encoding, data, present)

    def decode(self, codes: Ints) -> Column:
        """As `take`, but null for -1: the way back from `codes`."""
        if not len(self):
            return Column.missing(len(codes))
        return Column(self.encoding, self.data[codes], self.present[codes] & (codes >= 0))

    def tolist(self) -> list[Value]:
        values = self.encoding.decode(self.data)
        for row in np.flatnonzero(~self.present).tolist():
            values[row] = None
        return values

    def text_sizes(self) -> Ints:
        """About how long each value is as text. What has a bounded length, such as a number, counts as 0."""
        if isinstance(self.encoding, Dictionary):
            return self.encoding.text_sizes[self.data]
        return np.zeros(len(self), np.int64)

    def codes(self) -> tuple[Ints, Column]:
        """A code for each value (int32, -1 for null), and the value of each code. 1 and 1.0 differ."""
        return self._codes

    @cached_property
    def _codes(self) -> tuple[Ints, Column]:
        full = self.present.all()
        data = self.data if full else self.data[self.present]
        if self.encoding == FLOAT:
            # By their bits, so that NaN is one value and the two zeros are two.
            bits, numbers = _number(_bits(data))
            distinct = bits.view(np.float64)
        else:
            distinct, numbers = _number(data.view(np.uint8) if self.encoding == BOOLEAN else data)
        codes = numbers.astype(np.int32, copy=False)
        if not full:
            codes = np.full(len(self), -1, np.int32)
            codes[self.present] = numbers
        return codes, Column(self.encoding, distinct.astype(self.data.dtype, copy=False))

    def in_order(self) -> tuple[Column, Ints]:
        """The distinct values as Cypher sorts them, and each row's rank among those. None may be null."""
        if isinstance(self.encoding, Numbers):
            ordered, ranks = np.unique(self.data, return_inverse=True)
            return Column(self.encoding, ordered), ranks
        codes, distinct = self.codes()
        keys = list(map(order_key, distinct.tolist()))
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
        return distinct.take(order), np.argsort(order)[codes]

    @cached_property
    def magnitude(self) -> int:
        """The largest absolute entry of an integer array."""
        return max(int(self.data.max(initial=0)), -int(self.data.min(initial=0)))

    @cached_property
    def floats(self) -> Array | None:
        """The values as floats, if they are numbers and none is rounded on the way."""
        if self.encoding == FLOAT or (self.encoding == INTEGER and self.magnitude <= EXACT):
            return self.data.astype(np.float64, copy=False)
        return None

    @cached_property
    def ranking(self) -> tuple[list[Any], Array] | None:
        """The distinct values in order, and each row's rank among them, if all are of one ordered kind."""
        codes, distinct = self.codes()
        values: list[Any] = distinct.tolist()
        kinds = set(map(kind_of, values))
        if len(kinds) > 1 or not kinds <= ORDERED:
            return None
        ordered = sorted({value for value in values if value == value})
        return ordered, _ranks(ordered, values)[codes]


def _number(data: Array) -> tuple[Array, Array]:
    """The distinct integers, ascending, and the position of each entry among them."""
    if len(data) and (span := int(data.max()) - int(data.min())) <= 4 * len(data):
        offsets = data - data.min()
        used = np.zeros(span + 1, np.bool_)
        used[offsets] = True
        return np.flatnonzero(used) + data.min(), (np.cumsum(used, dtype=np.int32) - 1)[offsets]
    return np.unique(data, return_inverse=True)


def _concat_unlike(columns: list[Column]) -> Column:
    values: list[Value] = []
    parts = []
    for column in columns:
        codes, distinct = column.codes()
        checkpoint(2 * int(distinct.text_sizes().sum()) + MERGED_BYTES * len(distinct) + 24 * len(column))
        parts.append(np.where(codes < 0, -1, codes + len(values)))
        values += distinct.tolist()
    return Column.of(values).decode(np.concatenate(parts))


def equality_codes(columns: Sequence[Column]) -> list[Ints]:
    """Codes (int32) on one numbering, equal where `=` is true. What equals nothing, such as null, is -1.

    >>> [codes.tolist() for codes in equality_codes([Column.of([1, "1"]), Column.of([1.0, None])])]
    [[0, 1], [0, -1]]
    """
    joined = Column.concat(columns)
    if joined.encoding == FLOAT:
        present = joined.present & ~np.isnan(joined.data)
        joined = Column(FLOAT, np.where(joined.data == 0, 0.0, joined.data), present)
    codes, distinct = joined.codes()
    if isinstance(joined.encoding, Dictionary) and joined.encoding.kind != "text":
        numbers: dict[Hashable, int] = {}
        keys = map(equality_key, distinct.tolist())
        merged = [-1 if key is None else numbers.setdefault(key, len(numbers)) for key in keys]
        codes = np.array([*merged, -1], np.int32)[codes]
    ends = np.cumsum([len(column) for column in columns])
    return np.split(codes, ends)[:-1]


def comparable_arrays(table: Column, probes: Column) -> tuple[Array, Array] | None:
    """Arrays to sort and search by, or `None` unless both columns hold one ordered kind.

    Between two entries of `table`, or one of each column, NumPy's order and equality are Cypher's.
    Nulls and NaN are left to the caller. What is worked out for `table` stays with it, so that a
    further call costs only the size of `probes`.
    """
    if isinstance(table.encoding, Numbers) and table.encoding == probes.encoding:
        return table.data, probes.data
    if table.floats is not None and probes.floats is not None:
        return table.floats, probes.floats
    if table.ranking is None:
        return None
    ordered, ranks = table.ranking
    codes, distinct = probes.codes()
    values = distinct.tolist()
    if len({*map(kind_of, ordered[:1]), *map(kind_of, values)}) > 1:
        return None
    return ranks, _ranks(ordered, values)[codes]


def _ranks(ordered: list[Any], values: list[Any]) -> Array:
    """Odd ranks for the ordered values and even ones for the gaps, then a spare rank for the code -1."""
    ranks = [bisect_left(ordered, v) + bisect_right(ordered, v) if v == v else np.nan for v in values]
    return np.array([*ranks, np.nan], np.float64)


# A value of fixed size is one of these kinds and 64 bits.
NULLS, INTEGERS, FLOATS, OTHERS = range(4)


def to_bits(column: Column) -> tuple[Ints, Ints, list[Value]]:
    """Each value's kind and bits: those of a number, or else its position in the list of other values."""
    if column.encoding in (INTEGER, FLOAT):
        kind, bits = (INTEGERS, column.data) if column.encoding == INTEGER else (FLOATS, _bits(column.data))
        return np.where(column.present, kind, NULLS), np.where(column.present, bits, 0), []
    codes, distinct = column.codes()
    values = [*distinct.tolist(), None]
    kinds = np.array([{type(None): NULLS, int: INTEGERS, float: FLOATS}.get(type(v), OTHERS) for v in values])
    integers, floats, others = (list(compress(values, kinds == kind)) for kind in (INTEGERS, FLOATS, OTHERS))
    bits = np.zeros(len(values), np.int64)
    bits[kinds == INTEGERS] = np.array(integers, np.int64)
    bits[kinds == FLOATS] = _bits(np.array(floats, np.float64))
    bits[kinds == OTHERS] = np.arange(len(others))
    return kinds[codes], bits[codes], others


def from_bits(kinds: Ints, bits: Ints, others: Column) -> Column:
    """The way back from `to_bits`. `others` has the value of each entry that is of the kind `OTHERS`."""
    parts = [
        Column.missing(int(np.sum(kinds == NULLS))),
        Column(INTEGER, bits[kinds == INTEGERS]),
        Column(FLOAT, bits[kinds == FLOATS].view(np.float64)),
        others,
    ]
    if len(filled := [part for part in parts if len(part)]) == 1:
        return filled[0]
    return Column.concat(parts).take(np.argsort(np.argsort(kinds, kind="stable")))


def _bits(floats: NDArray[np.float64]) -> Ints:
    """Every NaN has the same."""
    return np.where(np.isnan(floats), np.nan, floats).view(np.int64)
