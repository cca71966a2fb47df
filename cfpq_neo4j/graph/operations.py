"""Cypher's operators on whole columns. A column of one value stands for that value in every row.

Each operator has NumPy paths for the usual kinds, and leaves the rest to the functions of `values`.
"""

from __future__ import annotations

import operator as python
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .. import values
from ..arrays import Ints, Mask
from ..budget import checkpoint
from ..values import Date, DateTime, Duration, LocalDateTime, Value, equality_key, functions, kind_of
from ..values.comparison import ORDERINGS, TEXT_TESTS, match_all
from ..values.model import DAY, DAYS, SECOND
from .column import DATE, FLOAT, INTEGER, Array, Column, Dictionary, Numbers

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {"=": python.eq, "<>": python.ne, **ORDERINGS}
ON_TEXT = COMPARISONS | {name: np.frompyfunc(test, 2, 1) for name, test in TEXT_TESTS.items()}
ON_NUMBERS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.fmod}
# Below this many rows, looking for repeated values costs more than it saves.
FEW = 32


class Truth(NamedTuple):
    """Where a condition is true and where it is false. In the other rows it is unknown."""

    true: Mask
    false: Mask


def column_kinds(column: Column) -> set[str]:
    """The kinds of its values, other than null."""
    if column.encoding.kind:
        return {column.encoding.kind} if column.present.any() else set()
    return set(map(kind_of, column.codes()[1].tolist()))


def compare(operator: str, left: Column, right: Column) -> Truth:
    holds = _compare_numbers(operator, left, right)
    if holds is None:
        holds = _compare_texts(operator, left, right)
    if holds is not None:
        known = left.present & right.present
        return Truth(holds & known, ~holds & known)
    rows, index = distinct_rows([left, right])
    outcomes = [values.compare(operator, a, b) for a, b in rows]
    true = np.array([outcome is True for outcome in outcomes], np.bool_)
    return Truth(true[index], np.array([outcome is False for outcome in outcomes], np.bool_)[index])


def _compare_numbers(operator: str, left: Column, right: Column) -> Mask | None:
    if operator not in COMPARISONS or not isinstance(left.encoding, Numbers):
        return None
    holds: Mask | None = None
    if left.encoding == right.encoding:
        holds = COMPARISONS[operator](left.data, right.data)
    elif left.floats is not None and right.floats is not None:
        holds = COMPARISONS[operator](left.floats, right.floats)
    elif isinstance(right.encoding, Numbers) and left.encoding.type is right.encoding.type is DateTime:
        holds = COMPARISONS[operator](left.data, right.data)
        # The zones differ, and they decide only between equal instants.
        for row in np.flatnonzero(left.data == right.data).tolist():
            a, b = (column.take(np.array([row % len(column)])).tolist()[0] for column in (left, right))
            holds[row] = bool(values.compare(operator, a, b))
    return holds


def _compare_texts(operator: str, left: Column, right: Column) -> Mask | None:
    a, b = left.encoding, right.encoding
    if not a.kind == b.kind == "text" or operator == "IN":
        return None
    assert isinstance(a, Dictionary) and isinstance(b, Dictionary)
    if operator == "=~":
        return _match(a, left.data, right)
    test = ON_TEXT[operator]
    if a is b and operator in ("=", "<>"):
        return np.asarray(test(left.data, right.data), np.bool_)
    if len(right) == 1 and a.size < len(left):
        return np.asarray(test(a.objects, b.objects[right.data]), np.bool_)[left.data]
    return np.asarray(test(a.objects[left.data], b.objects[right.data]), np.bool_)


def _match(texts: Dictionary, codes: Ints, expressions: Column) -> Mask:
    from .buffers import from_numpy, to_numpy

    numbers, distinct = expressions.codes()
    codes, numbers = np.broadcast_arrays(codes, numbers)
    found = np.zeros(len(codes), np.bool_)
    for number, expression in enumerate(distinct.tolist()):
        checkpoint()
        rows = numbers == number
        used, places = np.unique(codes[rows], return_inverse=True)
        matches = match_all(texts.texts.take(from_numpy(used)), str(expression))
        found[rows] = to_numpy(matches, np.bool_)[places]
    return found


class Members:
    """A list of values without inner lists, made ready for many tests with `IN`."""

    def __init__(self, items: Iterable[Value]) -> None:
        self.items = list(items)
        self.kinds = set(map(kind_of, self.items))
        self._keys = set(map(equality_key, self.items)) - {None}

    def test(self, column: Column) -> Truth:
        found = self._found(column) & column.present
        if not self.items:
            return Truth(found, ~found)
        return Truth(found, ~found & column.present & ("null" not in self.kinds))

    def _found(self, column: Column) -> Mask:
        encoding = column.encoding
        if len(column) > max(FEW, len(self.items)) and encoding == INTEGER:
            whole = [int(key) for key in self._keys if isinstance(key, int | float) and key % 1 == 0]
            return np.isin(column.data, np.array([n for n in whole if -(2**63) <= n < 2**63], np.int64))
        if isinstance(encoding, Dictionary) and encoding.in_arrow and len(column) > encoding.size // 8:
            import pyarrow.compute as pc

            from .buffers import text_array, to_numpy

            wanted = text_array([item for item in self.items if isinstance(item, str)])
            return to_numpy(pc.is_in(encoding.texts, value_set=wanted), np.bool_)[column.data]
        rows, index = distinct_rows([column])
        return np.array([equality_key(value) in self._keys for (value,) in rows], np.bool_)[index]


def calculate(operator: str, left: Column, right: Column) -> Column:
    """Raises `InputError` for an overflow or for kinds that the operator does not take."""
    function = ON_NUMBERS[operator]
    present = left.present & right.present
    if operator in "/%" and right.encoding == INTEGER and (present & (right.data == 0)).any():
        pass  # What that gives depends on the operator and the other side.
    elif left.encoding == right.encoding == INTEGER:
        if (whole := _calculate_integers(operator, left, right)) is not None:
            return Column(INTEGER, whole, present)
    elif left.encoding in (INTEGER, FLOAT) and right.encoding in (INTEGER, FLOAT):
        with np.errstate(all="ignore"):
            return Column(FLOAT, function(left.data, right.data), present)
    elif operator in "+-" and len(right) == 1 and (step := _step(left, right.tolist()[0])) is not None:
        return Column(left.encoding, function(left.data, step), present)
    return apply(lambda a, b: values.calculate(operator, a, b), [left, right])


def _calculate_integers(operator: str, left: Column, right: Column) -> Array | None:
    """`None` if it might overflow. A divisor is zero only where the result is null."""
    a, b = left.magnitude, right.magnitude
    if (a * b if operator == "*" else a + b) >= 2**63:
        return None
    result: Array
    if operator in "/%":
        divisors = np.where(right.data == 0, 1, right.data)
        rest = np.fmod(left.data, divisors)
        result = rest if operator == "%" else (left.data - rest) // divisors
    else:
        result = ON_NUMBERS[operator](left.data, right.data)
    return result


def _step(times: Column, duration: Value) -> int | None:
    """The amount by which a duration moves every entry, if it is the same for all and stays in range."""
    encoding = times.encoding
    if not isinstance(duration, Duration) or not isinstance(encoding, Numbers) or duration.months:
        return None
    if encoding.type is Date:
        step, limit = functions.whole_days(duration), -DAYS.start
    elif encoding.type in (DateTime, LocalDateTime) and not (encoding.zone and duration.days):
        step, limit = (duration.days * DAY + duration.seconds) * SECOND + duration.nanoseconds, 2**63
    else:
        return None
    return step if times.magnitude + abs(step) < limit else None


def negate(column: Column) -> Column:
    if column.encoding == FLOAT or (column.encoding == INTEGER and column.magnitude < 2**63):
        return Column(column.encoding, 0 - column.data, column.present)
    return apply(values.negate, [column])


def apply(function: Callable[..., Value], columns: list[Column]) -> Column:
    """A function of plain values, called once for each distinct row."""
    rows, index = distinct_rows(columns)
    return Column.of([function(*row) for row in rows]).take(index)


def distinct_rows(columns: list[Column]) -> tuple[list[tuple[Value, ...]], Ints | slice]:
    """The rows of values, perhaps without repeats, and the index that makes all rows from them."""
    count = next((len(column) for column in columns if len(column) != 1), 1)
    index: Array | slice = slice(None)
    if count > FEW:
        index = np.zeros(count, np.int64)
        for column in (c for c in columns if len(c) > 1):
            codes, distinct = column.codes()
            index = Column(INTEGER, index * np.int64(len(distinct) + 1) + codes).codes()[0]
        examples = np.empty(index.max() + 1, np.intp)
        examples[index] = np.arange(count)
        columns = [column.take(examples) if len(column) > 1 else column for column in columns]
        count = len(examples)
    lists = [column.tolist() * (count if len(column) == 1 else 1) for column in columns]
    return list(zip(*lists, strict=True)), index


def call(name: str, arguments: list[Column]) -> Column:
    """Raises `InputError` as `values.functions.call` does."""
    if name == "coalesce":
        return reduce(coalesce, arguments)
    column = arguments[0]
    data, present = column.data, column.present
    if column.encoding == FLOAT or (column.encoding == INTEGER and column.magnitude < 2**63):
        if name == "abs":
            return Column(column.encoding, np.abs(data), present)
        if name == "tofloat":
            return Column(FLOAT, data.astype(np.float64), present)
        if name == "tointeger" and (np.abs(data := np.where(present, data, 0)) < 2**63).all():
            return Column(INTEGER, data.astype(np.int64), present)
    return apply(partial(functions.call, name), arguments)


def coalesce(first: Column, second: Column) -> Column:
    if first.present.all():
        return first
    if not first.present.any():
        return second
    missing = np.flatnonzero(~first.present)
    rows = np.arange(len(first))
    rows[missing] = len(first) + np.arange(len(missing))
    return Column.concat([first, second.take(missing % len(second))]).take(rows)


def part_of(column: Column, name: str) -> Column:
    """Raises `InputError` as `values.functions.part_of` does."""
    encoding, part = column.encoding, name.lower()
    if (
        isinstance(encoding, Numbers)
        and encoding.type in (DateTime, LocalDateTime)
        and not encoding.zone
        and column.magnitude < 2**63 - DAY * SECOND
    ):
        days, clock = np.divmod(column.data + encoding.offset * SECOND, DAY * SECOND)
        if part in functions.OF_CLOCK:
            return Column(INTEGER, functions.OF_CLOCK[part](clock), column.present)
        if part in functions.OF_DAYS:  # There are far fewer days than moments.
            column = Column(DATE, days, column.present)
    return apply(lambda value: functions.part_of(value, name), [column])
