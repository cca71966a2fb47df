"""Columns to and from Arrow and pandas."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache, lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ..budget import checkpoint, room
from ..errors import InputError
from ..values import DateTime, Duration, LocalDateTime, LocalTime, from_python, parse_time, to_python, to_text
from ..values.iso import format_offset
from ..values.model import DAY, SECOND, zone_named
from .buffers import OBJECT_BYTES, from_numpy, text_array, to_numpy, to_objects, valid, whole
from .column import BOOLEAN, DATE, FLOAT, INTEGER, Column, Dictionary, Numbers

if TYPE_CHECKING:
    import pandas as pd

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
COUNTED_ROWS = 1 << 16


def is_text(type: pa.DataType) -> bool:
    return type in (pa.string(), pa.large_string())


def from_arrow(array: pa.Array | pa.ChunkedArray) -> Column:
    """Raises `InputError` for what Cypher has no value for. A time without a zone is taken as UTC."""
    if array.type in (pa.string_view(), pa.binary_view()):
        array = array.cast(pa.large_string() if array.type == pa.string_view() else pa.large_binary())
    if is_text(array.type) and array.null_count < len(array):
        reserve_hashing(array)
        coded = array.dictionary_encode()
        # All chunks share one dictionary.
        chunks = coded.chunks if isinstance(coded, pa.ChunkedArray) else [coded]
        codes = pa.concat_arrays([chunk.indices for chunk in chunks])
        texts = chunks[-1].dictionary.cast(pa.large_string())
        return Column(Dictionary(texts), to_numpy(codes, np.int32), valid(codes))
    array = whole(array)
    checkpoint(20 * len(array))
    type, present = array.type, valid(array)
    if pa.types.is_dictionary(type):
        indexes = to_numpy(array.indices.cast(pa.int64()), np.int64)
        return from_arrow(array.dictionary).decode(np.where(present, indexes, -1))
    if not present.any():
        return Column.missing(len(array))
    if pa.types.is_boolean(type):
        return Column(BOOLEAN, to_numpy(array, np.bool_), present)
    if pa.types.is_integer(type):
        try:
            return Column(INTEGER, to_numpy(array.cast(pa.int64()), np.int64), present)
        except pa.ArrowInvalid:
            raise InputError("An integer is too large: Cypher's integers have 64 bits.") from None
    if pa.types.is_floating(type):
        return Column(FLOAT, to_numpy(array.cast(pa.float64()), np.float64), present)
    if pa.types.is_temporal(type):
        return _from_times(array)
    if isinstance(type, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and not pa.types.is_map(type):
        return _from_lists(array)
    return Column.of(from_python(item, assume_utc=True) for item in to_objects(array))


def reserve_hashing(texts: pa.Array | pa.ChunkedArray) -> None:
    """Check that there is room to number the distinct texts. Only when it is tight are they counted."""
    distinct, size = len(texts), texts.nbytes
    if _table_bytes(distinct, size) > room() // 2:
        distinct = size = 0
        for start in range(0, len(texts), COUNTED_ROWS):
            some = texts.slice(start, COUNTED_ROWS)
            checkpoint(_table_bytes(len(some), some.nbytes))
            own = some.unique()
            distinct, size = distinct + len(own), size + own.nbytes
    checkpoint(_table_bytes(distinct, size) + 10 * len(texts))


def _table_bytes(distinct: int, size: int) -> int:
    """Arrow's hash table has slots of 16 bytes. When half are full, it is copied to four times as many."""
    slots = 32
    while slots <= 2 * distinct:
        slots *= 4
    return 20 * slots + 3 * size


def _from_lists(array: pa.Array) -> Column:
    column = from_arrow(array.flatten())
    checkpoint(OBJECT_BYTES * (len(array) + len(column)))
    items, sizes = iter(column.tolist()), to_objects(array.value_lengths())
    return Column.of(None if size is None else tuple(islice(items, size)) for size in sizes)


def _from_times(array: pa.Array) -> Column:
    """From their numbers, since Python's objects lack nanoseconds and the far years."""
    type = array.type
    if pa.types.is_interval(type):
        return Column.of(s and Duration(s.months, s.days, 0, s.nanoseconds) for s in to_objects(array))
    ticks = Column.of_array(to_numpy(array, np.int64 if type.bit_width == 64 else np.int32), valid(array))
    if pa.types.is_date(type):
        return Column(DATE, ticks.data // (1000 * DAY if type == pa.date64() else 1), ticks.present)
    tick = NANOSECONDS[type.unit]
    encoding = _in_zone(type.tz or "UTC") if pa.types.is_timestamp(type) else None
    if encoding and ticks.magnitude * tick < 2**63:
        return Column(encoding, ticks.data * tick, ticks.present)
    codes, distinct = ticks.codes()
    checkpoint(OBJECT_BYTES * len(distinct))
    nanoseconds = distinct.data.astype(object) * tick
    if encoding:
        return Column.of(encoding.decode(nanoseconds)).decode(codes)
    return Column.of(map(LocalTime if pa.types.is_time(type) else _duration, nanoseconds)).decode(codes)


def _in_zone(zone: str) -> Numbers:
    if zone == "UTC":
        return Numbers(DateTime)
    if re.fullmatch(r"[+-][\d:]+", zone):
        return Numbers(DateTime, offset=parse_time(f"00:00{zone}").offset)
    try:
        zone_named(zone)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    return Numbers(DateTime, zone=zone)


def _duration(nanoseconds: int) -> Duration:
    """With its whole days apart, as a `timedelta` has them."""
    days = abs(nanoseconds) // (DAY * SECOND) * (-1 if nanoseconds < 0 else 1)
    return Duration(0, days, 0, nanoseconds - days * DAY * SECOND)


def to_arrow(column: Column) -> pa.Array:
    """Values of several kinds, or of a kind that Arrow lacks, become text."""
    if (type := _arrow_type(column)) is None:
        return to_arrow_text(column)
    data = column.data.astype(np.int32) if column.encoding == DATE else column.data
    return from_numpy(data, column.present).view(type)


def to_arrow_text(column: Column) -> pa.Array:
    if isinstance(column.encoding, Dictionary) and column.encoding.kind == "text":
        return column.encoding.texts.take(from_numpy(column.data, column.present))
    codes, distinct = column.codes()
    return text_array(list(map(to_text, distinct.tolist()))).take(from_numpy(codes, codes >= 0))


def _arrow_type(column: Column) -> pa.DataType | None:
    match column.encoding:
        case Numbers(type) if type in (int, float, bool):
            return pa.from_numpy_dtype(column.data.dtype)
        case Numbers(type) if type is LocalDateTime:
            return pa.timestamp("ns")
        case Numbers(type, offset, zone) if type is DateTime and offset % 60 == 0:
            return pa.timestamp("ns", zone or (format_offset(offset) if offset else "UTC"))
        case encoding if encoding == DATE and column.magnitude < 2**31:
            return pa.date32()
    return None


def to_pandas(column: Column) -> pd.Series[Any]:
    import pandas as pd

    if column.encoding in (INTEGER, BOOLEAN) and not column.present.all():
        masked = pd.arrays.IntegerArray if column.encoding == INTEGER else pd.arrays.BooleanArray
        return pd.Series(masked(column.data, ~column.present), copy=True)
    if column.encoding in (INTEGER, BOOLEAN, FLOAT):
        return pd.Series(
            column.data if column.present.all() else np.where(column.present, column.data, np.nan)
        )
    if column.encoding.kind == "text" or (column.encoding != DATE and _arrow_type(column)):
        series: pd.Series[Any] = to_arrow(column).to_pandas()
        return series
    codes, distinct = column.codes()
    objects = np.fromiter([*map(to_python, distinct.tolist()), None], object)
    return pd.Series(objects[codes], dtype=object)


def to_frame(columns: Mapping[str, Column | pd.Series[Any]], start: int, size: int) -> pd.DataFrame:
    """With the rows numbered from `start`."""
    import pandas as pd

    index = pd.RangeIndex(start, start + size)
    # The usual way takes longer than answering a small question, and pandas 3 has one that checks nothing.
    from_blocks = getattr(getattr(pd.api, "internals", None), "create_dataframe_from_blocks", None)
    blocks = [_block(each) if from_blocks and isinstance(each, Column) else None for each in columns.values()]
    if from_blocks and blocks and all(block is not None for block in blocks):
        places = (np.array([at]) for at in range(len(blocks)))
        frame: pd.DataFrame = from_blocks(
            list(zip(blocks, places, strict=True)), index, _header(tuple(columns)).view()
        )
        return frame
    series = {name: to_pandas(each) if isinstance(each, Column) else each for name, each in columns.items()}
    return pd.DataFrame({name: each.set_axis(index) for name, each in series.items()}, index, copy=False)


def _block(column: Column) -> Any:
    """The array of `to_pandas`, if the column is of plain numbers or of text."""
    if column.encoding.kind == "text" and (dtype := _text_dtype()) is not None:
        return dtype.construct_array_type()(to_arrow_text(column), dtype=dtype)
    if column.encoding in (INTEGER, BOOLEAN, FLOAT) and column.present.all():
        return column.data[np.newaxis]
    return None


@lru_cache(256)
def _header(names: tuple[str, ...]) -> pd.Index[str]:
    import pandas as pd

    return pd.Index(names)


@cache
def _text_dtype() -> Any:
    """The type that pandas gives to text, if that is kept in Arrow."""
    dtype = text_array([""]).to_pandas().dtype
    return dtype if getattr(dtype, "storage", None) == "pyarrow" else None
