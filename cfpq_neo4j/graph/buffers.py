"""Between NumPy and Arrow, through their buffers.

Arrow's own `array`, `scalar` and `to_numpy` import pandas, which takes longer than a small query.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..arrays import Mask
from ..budget import checkpoint

# What a value takes in Python apart from its text, with its share of the tables that come to hold it.
OBJECT_BYTES = 200


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(array, pa.ChunkedArray):
        return array
    if array.num_chunks == 1:
        return array.chunk(0)
    checkpoint(array.nbytes)
    return pa.concat_arrays(array.chunks or [pa.nulls(0, array.type)])


def to_numpy(array: pa.Array | pa.ChunkedArray, dtype: type) -> NDArray[Any]:
    """The entries of a fixed-width array, which must have the width of `dtype`. Nulls become zeros."""
    array = whole(array)
    if not len(array):
        return np.zeros(0, dtype)
    if dtype is np.bool_:
        data = _bits(array, 1)
    else:
        data = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
    return np.where(valid(array), data, dtype(0)) if array.null_count else data


def valid(array: pa.Array) -> Mask:
    if array.null_count in (0, len(array)):
        return np.full(len(array), not array.null_count)
    return _bits(array, 0)


def _bits(array: pa.Array, buffer: int) -> NDArray[Any]:
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)


def from_numpy(data: NDArray[Any], present: Mask | None = None) -> pa.Array:
    def packed(mask: Mask) -> pa.Buffer:
        return pa.py_buffer(np.packbits(mask, bitorder="little"))

    validity = None if present is None or present.all() else packed(present)
    entries = packed(data) if data.dtype == np.bool_ else pa.py_buffer(np.ascontiguousarray(data))
    return pa.Array.from_buffers(pa.from_numpy_dtype(data.dtype), len(data), [validity, entries])


def arrow_file(data: bytes) -> pa.NativeFile:
    """A copy that Arrow owns, for a reader that uses threads.

    Those may let go of the file after the read has returned. To free Python's bytes they would need the
    interpreter, and if that is just exiting, the process aborts or hangs.
    """
    checkpoint(len(data))
    copy = pa.allocate_buffer(len(data), pa.system_memory_pool())
    memoryview(copy).cast("B")[:] = data
    return pa.BufferReader(copy)


def to_objects(array: pa.Array) -> list[Any]:
    entries, inner = len(array), array
    while hasattr(inner.type, "value_field"):
        inner = inner.values
        entries += len(inner)
    # One wide character gives a text four bytes for each of its characters.
    checkpoint(5 * array.nbytes + OBJECT_BYTES * entries)
    objects: list[Any] = array.to_pylist()
    return objects


def text_array(texts: Sequence[str]) -> pa.Array:
    checkpoint(4 * sum(map(len, texts)) + 64 * len(texts))
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)
