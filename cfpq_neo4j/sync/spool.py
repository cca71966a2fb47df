"""Records that come in any order and are read back by key, from disk if memory is short."""

import hashlib
import pickle
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Mask
from ..errors import LimitError
from ..graph.column import FLOATS, INTEGERS, OTHERS, Column, from_bits, to_bits
from ..tuning import TUNING
from ..values import Value
from ..values.model import items_of

Records = NDArray[Any]

# Of a sorted run, every so many keys stay in memory, to tell where a range of keys lies in the file.
STRIDE = 512
LAST_KEY = 2**63 - 1

CELL = np.dtype([("kind", np.int8), ("bits", np.int64), ("place", np.int64), ("size", np.uint32)])


@dataclass(frozen=True)
class _Sorted:
    offset: int
    count: int
    marks: Ints


class Spool:
    """Records with a non-negative field `key`, of which at most about `allowance` bytes stay in memory.

    The rest goes in sorted runs to a temporary file. That has no name, so even a killed process
    leaves nothing behind.
    """

    def __init__(self, dtype: np.dtype[Any], allowance: int) -> None:
        self.dtype = dtype
        self._capacity = max(1, allowance // dtype.itemsize)
        self._held: list[Records] = [np.empty(0, dtype)]
        self._held_count = 0
        self._held_keys: Ints | None = None
        self._runs: list[_Sorted] = []
        self._file: IO[bytes] | None = None

    def __len__(self) -> int:
        return self._held_count + sum(run.count for run in self._runs)

    def add(self, **fields: Any) -> None:
        """Add a record for each entry of the array `key`. Other fields are arrays like it, or constants."""
        records = np.zeros(len(fields["key"]), self.dtype)
        for name, values in fields.items():
            records[name] = values
        self._held.append(records)
        self._held_count += len(records)
        self._held_keys = None
        if self._held_count > self._capacity:
            self._spill()

    def between(self, low: int, high: int) -> Records:
        """The records with `low <= key < high`, ascending."""
        held, keys = self._in_memory()
        parts = [held[np.searchsorted(keys, low) : np.searchsorted(keys, high)]]
        parts += [self._read(run, low, high) for run in self._runs]
        return _sorted(parts)

    def chunks(self, size: int) -> Iterator[Records]:
        """All records, ascending, about `size` at a time."""
        for low, high in ranges([self], size):
            if len(records := self.between(low, high)):
                yield records

    def marks(self) -> Ints:
        """A key for each `STRIDE` records."""
        return np.concatenate([self._in_memory()[1][::STRIDE], *(run.marks for run in self._runs)])

    def _in_memory(self) -> tuple[Records, Ints]:
        if self._held_keys is None:
            self._held = [_sorted(self._held)]
            self._held_keys = np.ascontiguousarray(self._held[0]["key"])
        return self._held[0], self._held_keys

    def _spill(self) -> None:
        records, keys = self._in_memory()
        with _writing():
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0, prefix="cfpq-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            records.tofile(self._file)
        self._runs.append(_Sorted(offset, len(records), keys[::STRIDE].copy()))
        self._held, self._held_count, self._held_keys = [np.empty(0, self.dtype)], 0, None

    def _read(self, run: _Sorted, low: int, high: int) -> Records:
        assert self._file
        first = max(int(np.searchsorted(run.marks, low)) - 1, 0) * STRIDE
        end = min(int(np.searchsorted(run.marks, high)) * STRIDE, run.count)
        self._file.seek(run.offset + first * self.dtype.itemsize)
        records = np.fromfile(self._file, self.dtype, max(end - first, 0))
        return records[np.searchsorted(records["key"], low) : np.searchsorted(records["key"], high)]


class Shelf:
    """Holds the parts of records that vary in size. The records hold their places."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(TUNING.shelf_bytes, prefix="cfpq-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, data: bytes) -> int:
        with _writing():
            place = self._file.seek(0, 2)
            self._file.write(data)
            self._file.flush()
        return place

    def get(self, place: int, size: int) -> bytes:
        self._file.seek(place)
        return self._file.read(size)


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LimitError(
            f"The differences do not fit in memory, nor in {tempfile.gettempdir()} ({error}). "
            "Raise --memory, or set TMPDIR to a folder with more room."
        ) from None


def fields_of(records: Records) -> dict[str, Any]:
    """As `Spool.add` takes them."""
    return {name: records[name] for name in records.dtype.names or ()}


def ranges(spools: Sequence[Spool], size: int) -> Iterator[tuple[int, int]]:
    """Ranges that cover all keys, each with about `size` records. None parts a key `2k` from `2k + 1`."""
    step = max(1, size // STRIDE)
    cuts = np.sort(np.concatenate([spool.marks() for spool in spools]))[step::step] & ~1
    return pairwise(sorted({0, *cuts.tolist(), LAST_KEY}))


def _sorted(parts: list[Records]) -> Records:
    parts = [part for part in parts if len(part)] or parts[:1]
    records = parts[0] if len(parts) == 1 else np.concatenate(parts)
    keys = np.ascontiguousarray(records["key"])
    return records if (keys[:-1] <= keys[1:]).all() else records.take(np.argsort(keys))


# Values as cells of a fixed size, so that they fit in records and compare as arrays.
# A cell has a `kind` and 64 `bits`: those of a number, or a hash of any other value. A value of that last
# kind which may have to be written lies on a shelf, where it takes `size` bytes from `place`.


def to_cells(columns: Sequence[Column], shelf: Shelf | None = None) -> Records:
    """A line of cells for each row."""
    cells = np.zeros((len(columns[0]), len(columns)), CELL)
    for own, column in zip(cells.T, columns, strict=True):
        kinds, own["bits"], others = to_bits(column)
        own[kinds == OTHERS] = _cells_of(list(map(_as_stored, others)), shelf)[own["bits"][kinds == OTHERS]]
        own["kind"] = kinds
    return cells


def from_cells(cells: Records, shelf: Shelf) -> Column:
    """The values of one column."""
    kinds, bits = cells["kind"], cells["bits"]
    others = cells[kinds == OTHERS]
    places, firsts, numbers = np.unique(others["place"], return_index=True, return_inverse=True)
    shelved = map(shelf.get, places.tolist(), others["size"][firsts].tolist())
    return from_bits(kinds, bits, Column.of(map(pickle.loads, shelved)).take(numbers))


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


def _cells_of(others: Sequence[Value], shelf: Shelf | None) -> Records:
    cells = np.zeros(len(others), CELL)
    cells["bits"] = np.frombuffer(b"".join(map(_hash, others)), np.int64)
    if shelf is not None and others:
        pickles = list(map(pickle.dumps, others))
        sizes = cells["size"] = np.array(list(map(len, pickles)), np.int64)
        cells["place"] = shelf.put(b"".join(pickles)) + np.cumsum(sizes) - sizes
    return cells


def _as_stored(value: Value) -> Value:
    """A stored list with one float has only floats."""
    if isinstance(value, tuple) and float in map(type, value):
        return tuple(float(item) if isinstance(item, int) else item for item in value)
    return value


def _hash(value: Value) -> bytes:
    if isinstance(value, tuple | bytes):
        value = tuple(items_of(value))
    return hashlib.blake2b(repr(value).encode(), digest_size=8).digest()
