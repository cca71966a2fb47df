"""Tables as Arrow batches, and as Parquet with one row group for each."""

import io
from collections.abc import Iterator

import pyarrow as pa

from ..errors import InputError
from ..graph.column import Column
from ..graph.encodings import Dictionary
from ..graph.tabular import to_arrow, to_arrow_text
from .listing import Batch, Cells, Listing
from .witness import Witness


def as_arrow(table: Listing) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    # The types are settled before the first row, so they must suit every value that may follow.
    types = [pa.string() if domain is None else to_arrow(domain).type for domain in table.domains()]
    schema = pa.schema(zip(table.header, types, strict=True))

    def converted(batch: Batch) -> pa.RecordBatch:
        if not types:
            # The answer of `Name()` has a row and no column.
            return pa.record_batch([pa.nulls(batch.size)], names=[""]).select([])
        return pa.record_batch(list(map(_array, batch.columns, types)), schema=schema)

    return schema, map(converted, table.batches())


def as_parquet(table: Listing) -> Iterator[bytes]:
    from pyarrow.parquet import ParquetWriter

    (schema, batches), written = as_arrow(table), io.BytesIO()
    with ParquetWriter(written, schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
            yield written.getvalue()
            written.seek(0)
            written.truncate()
    yield written.getvalue()


def _array(cells: Cells | list[Witness | None], kind: pa.DataType) -> pa.Array:
    if not isinstance(cells, Cells):
        return pa.array([path and str(path) for path in cells], kind)
    if not cells.values.present.any():
        return pa.nulls(len(cells.indexes), kind)
    return _as_kind(cells.values, kind).take(cells.indexes)


def _as_kind(values: Column, kind: pa.DataType) -> pa.Array:
    """A batch may have fewer kinds than its column. Arrow's casts would misspell values, or misread times."""
    if kind == pa.large_string():
        return to_arrow_text(values)
    array = to_arrow(Column.of(values.tolist()) if isinstance(values.encoding, Dictionary) else values)
    if kind == pa.float64():
        # A large integer among floats is rounded, as Cypher would.
        return array.cast(kind, safe=False)
    if array.type != kind:
        raise InputError(f"A value does not fit its column of Arrow's type {kind}. Ask for CSV or JSON.")
    return array
