"""Finds out which kinds of values an answer holds, for a format that must say so before its first row."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

from ..graph.column import Column
from ..graph.encodings import Numbers
from ..graph.rows import Rows
from ..values import DateTime, Value
from ..values.model import SECOND


def sampled(slices: Iterable[Rows], columns: int) -> tuple[Iterator[Rows], list[Column]]:
    """The same slices, which have waited in a temporary file, and a value of each kind in each column."""
    kinds: list[dict[object, Value]] = [{} for _ in range(columns)]
    file, count = tempfile.TemporaryFile(), 0  # noqa: SIM115 - it lives as long as the iterator
    try:
        for rows in slices:
            pickle.dump(rows, file)
            count += 1
            for seen, column in zip(kinds, rows.values, strict=True):
                seen |= _by_kind(column)
    except BaseException:
        file.close()
        raise
    return _read(file, count), [_as_one(list(seen.values())) for seen in kinds]


def _by_kind(column: Column) -> dict[object, Value]:
    values = column.take(column.present)
    is_uniform = isinstance(column.encoding, Numbers) or column.encoding.kind == "text"
    some = values.take(slice(1)) if is_uniform else values.codes()[1]
    return {(type(value), _zone(value), _is_far(value)): value for value in some.tolist()}


def _is_far(value: Value) -> bool:
    """Whether it is a time that does not fit in 64 bits of nanoseconds, and so needs another type."""
    return abs(getattr(value, "seconds", 0)) >= 2**63 // SECOND


def _zone(value: Value) -> object:
    return value.zone or value.offset if isinstance(value, DateTime) else None


def _as_one(values: list[Value]) -> Column:
    return Column.of([0.0] if {type(value) for value in values} == {int, float} else values)


def _read(file: IO[bytes], count: int) -> Iterator[Rows]:
    with file:
        file.seek(0)
        for _ in range(count):
            yield pickle.load(file)
