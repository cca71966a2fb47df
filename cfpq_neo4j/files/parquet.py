"""Chosen columns of a Parquet table.

A file stores a repeated value once, so its size tells little of the memory that its columns take. They
are read in batches that fit even if every cell holds the longest value.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..budget import checkpoint, room
from ..errors import InputError
from ..graph.buffers import to_numpy
from ..values.model import SECOND
from .formats import Part

if TYPE_CHECKING:
    from pyarrow.parquet import ColumnChunkMetaData, ParquetFile

# A number or an offset, with the levels that tell where nulls and lists are.
CELL_BYTES = 24
# Buffers grow by doubling, and the old one is there until it is copied.
GROWTH = 3


def parquet_names(parts: Sequence[Part]) -> list[str]:
    with _explained(parts[0]):
        schemas = [_open(part).schema_arrow for part in parts]
        schema = pa.unify_schemas(schemas, promote_options="permissive") if parts[1:] else schemas[0]
    return [name for name in schema.names if not name.startswith("__index_level_")]


def parquet_columns(parts: Sequence[Part], chosen: Mapping[int, str]) -> dict[int, pa.ChunkedArray]:
    """`chosen` has the name at each position that is wanted."""
    names = list(dict.fromkeys(chosen.values()))
    with _explained(parts[0]):
        unit = "us" if any(_has_far_times(part, names) for part in parts) else "ns"
        tables = [table for part in parts for table in _tables(part, names, unit)]
        table = pa.concat_tables(tables, promote_options="permissive" if parts[1:] else "none")
    # Two columns may have one name.
    places = {name: iter(table.schema.get_all_field_indices(name)) for name in names}
    return {at: table.column(next(places[name])) for at, name in chosen.items()}


@contextmanager
def _explained(part: Part) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {part.name} as Parquet: {str(error).splitlines()[0]}") from None


def _open(part: Part, **options: object) -> ParquetFile:
    from pyarrow.parquet import ParquetFile

    file = pa.OSFile(os.fsencode(part.name)) if part.on_disk else pa.BufferReader(part.data)
    return ParquetFile(file, **options)


def _has_far_times(part: Part, names: list[str]) -> bool:
    """Spark and Hive store times as INT96. Read as nanoseconds, those after the year 2262 wrap round."""
    file = _open(part)
    leaves = zip(file.reader.column_paths, file.schema, strict=True)
    times = [path[0] for path, leaf in leaves if path[0] in names and leaf.physical_type == "INT96"]
    tables = _tables(part, times, "s") if times else ()
    arrays = (_innermost(chunk) for table in tables for column in table.columns for chunk in column.chunks)
    seconds = (to_numpy(array, np.int64) for array in arrays if pa.types.is_timestamp(array.type))
    return any((np.abs(each) >= 2**63 // SECOND).any() for each in seconds)


def _tables(part: Part, names: list[str], int96_unit: str) -> Iterator[pa.Table]:
    file = _open(part, coerce_int96_timestamp_unit=int96_unit)
    leaves = [leaf for leaf, path in enumerate(file.reader.column_paths) if path[0] in names]
    if not file.metadata.num_rows:
        yield _plain(file.read(names, use_threads=False))
    for group in range(file.num_row_groups):
        rows = file.metadata.row_group(group).num_rows
        chunks = {leaf: file.metadata.row_group(group).column(leaf) for leaf in leaves}
        # The pages as they are stored and unpacked, and the values that they spell out.
        fixed = sum(c.total_compressed_size + GROWTH * c.total_uncompressed_size for c in chunks.values())
        checkpoint(fixed)
        each_row = 1
        for leaf, chunk in chunks.items():
            cell = GROWTH * _repeated_bytes(part, file, group, leaf, chunk) + CELL_BYTES
            if file.schema.column(leaf).max_repetition_level:
                # One row's list may hold all the values.
                fixed += cell * chunk.num_values
            else:
                each_row += cell
        size = max(min((room() - fixed) // 4 // each_row, rows), 1)
        checkpoint(fixed + size * each_row)
        # Arrow's threads must not hold Python's bytes; see `arrow_file`.
        for batch in file.reader.iter_batches(size, [group], leaves, use_threads=part.on_disk):
            yield _plain(batch)
            checkpoint(size * each_row)


def _repeated_bytes(part: Part, file: ParquetFile, group: int, leaf: int, chunk: ColumnChunkMetaData) -> int:
    """The most bytes of one value that the file need not spell out, because it has done so before."""
    if chunk.physical_type != "BYTE_ARRAY":
        return int(file.schema.column(leaf).length)
    largest: int = chunk.total_uncompressed_size
    if "DELTA_BYTE_ARRAY" in chunk.encodings or GROWTH * largest * chunk.num_values < room() // 16:
        return largest
    if not any("DICTIONARY" in encoding for encoding in chunk.encodings):
        return 0
    # Read as a dictionary, the first row brings along all the values that the rows refer to.
    coded = _open(part, metadata=file.metadata, read_dictionary=[chunk.path_in_schema])
    values = _innermost(next(coded.reader.iter_batches(1, [group], [leaf], use_threads=False)).column(0))
    if not pa.types.is_dictionary(values.type) or not len(values.dictionary):
        return largest
    return int(pc.max(pc.binary_length(values.dictionary)).as_py())


def _innermost(values: pa.Array) -> pa.Array:
    while pa.types.is_nested(values.type):
        values = values.field(0) if pa.types.is_struct(values.type) else values.values
    return values


def _plain(table: pa.Table | pa.RecordBatch) -> pa.Table:
    """With the categories of pandas written out, while there is room for them."""
    columns = [c.cast(c.type.value_type) if pa.types.is_dictionary(c.type) else c for c in table.columns]
    return pa.Table.from_arrays(columns, table.column_names)
