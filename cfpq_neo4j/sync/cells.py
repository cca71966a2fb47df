"""Values as cells of a fixed size, so that they fit in records and compare as arrays.

A cell has a `kind` and 64 `bits`: those of a number, or a hash of any other value. A value of that last
kind which may have to be written lies on a shelf, where it takes `size` bytes from `place`.
"""

import hashlib
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Mask
from ..graph.column import Column
from ..graph.encodings import FLOAT, INTEGER
from ..values import Value
from ..values.model import items_of
from .spool import Records, Shelf

CELL = np.dtype([("kind", np.int8), ("bits", np.int64), ("place", np.int64), ("size", np.uint32)])
NULLS, INTEGERS, FLOATS, OTHERS = range(4)


def to_cells(columns: Sequence[Column], shelf: Shelf | None = None) -> Records:
    """A line of cells for each row."""
    cells = np.zeros((len(columns[0]), len(columns)), CELL)
    for own, column in zip(cells.T, columns, strict=True):
        if column.encoding in (INTEGER, FLOAT):
            own["kind"] = np.where(column.present, INTEGERS if column.encoding == INTEGER else FLOATS, NULLS)
            own["bits"] = np.where(column.present, _bits(column.data), 0)
        else:
            codes, distinct = column.codes()
            own[:] = _cells_of([*distinct.tolist(), None], shelf)[codes]
    return cells


def from_cells(cells: Records, shelf: Shelf) -> Column:
    """The values of one column."""
    kinds, bits = cells["kind"], cells["bits"]
    others = cells[kinds == OTHERS]
    places, firsts, numbers = np.unique(others["place"], return_index=True, return_inverse=True)
    shelved = map(shelf.get, places.tolist(), others["size"][firsts].tolist())
    parts = [
        Column.missing(int(np.sum(kinds == NULLS))),
        Column(INTEGER, bits[kinds == INTEGERS]),
        Column(FLOAT, bits[kinds == FLOATS].view(np.float64)),
        Column.of(map(pickle.loads, shelved)).take(numbers),
    ]
    return Column.concat(parts).take(np.argsort(np.argsort(kinds, kind="stable")))


def as_numbers(cells: Records) -> NDArray[np.float64]:
    """The cells of one column as floats, with NaN for what is no number."""
    kinds, bits = cells["kind"], cells["bits"]
    return np.select([kinds == INTEGERS, kinds == FLOATS], [bits, bits.view(np.float64)], np.nan)


def are_equal(one: Records, other: Records, tolerance: float) -> Mask:
    """For the cells of one column, whose floats may differ by the share `tolerance`.

    As in Cypher 1 equals 1.0, but null and NaN equal themselves.
    """
    equal: Mask = (one["kind"] == other["kind"]) & (one["bits"] == other["bits"])
    rows = np.flatnonzero(~equal & ((one["kind"] == FLOATS) | (other["kind"] == FLOATS)))
    with np.errstate(over="ignore"):
        equal[rows] = np.isclose(as_numbers(one[rows]), as_numbers(other[rows]), tolerance, 0)
    return equal


def _cells_of(values: Sequence[Value], shelf: Shelf | None) -> Records:
    cells = np.zeros(len(values), CELL)
    cells["kind"] = [{type(None): NULLS, int: INTEGERS, float: FLOATS}.get(type(v), OTHERS) for v in values]
    for kind, dtype in (INTEGERS, np.int64), (FLOATS, np.float64):
        rows = np.flatnonzero(cells["kind"] == kind)
        cells["bits"][rows] = _bits(np.array([values[row] for row in rows.tolist()], dtype))
    rows = np.flatnonzero(cells["kind"] == OTHERS)
    others = [_as_stored(values[row]) for row in rows.tolist()]
    cells["bits"][rows] = np.frombuffer(b"".join(map(_hash, others)), np.int64)
    if shelf is not None:
        pickles = list(map(pickle.dumps, others))
        sizes = cells["size"][rows] = np.array(list(map(len, pickles)), np.int64)
        cells["place"][rows] = shelf.put(b"".join(pickles)) + np.cumsum(sizes) - sizes
    return cells


def _bits(numbers: NDArray[Any]) -> Ints:
    """Every NaN has the same."""
    if numbers.dtype.kind == "f":
        return np.where(np.isnan(numbers), np.nan, numbers).view(np.int64)
    return numbers


def _as_stored(value: Value) -> Value:
    """A stored list with one float has only floats."""
    if isinstance(value, tuple) and float in map(type, value):
        return tuple(float(item) if isinstance(item, int) else item for item in value)
    return value


def _hash(value: Value) -> bytes:
    if isinstance(value, tuple | bytes):
        value = tuple(items_of(value))
    return hashlib.blake2b(repr(value).encode(), digest_size=8).digest()
