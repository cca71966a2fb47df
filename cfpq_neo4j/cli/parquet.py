"""Tables as Parquet, one row group for each batch."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ..api.table import Cells, Table


def write_parquet(table: Table, file: BinaryIO) -> None:
    # The types are settled before the first row, so they must suit every value that may follow.
    types = [pa.string() if domain is None else domain.to_arrow().type for domain in table.domains()]
    schema = pa.schema(zip(table.header, types, strict=True))
    with pq.ParquetWriter(file, schema) as writer:
        for batch in table.batches():
            columns = [
                _typed(cells, kind) if isinstance(cells, Cells) else pa.array(map(str, cells), kind)
                for cells, kind in zip(batch.columns, types, strict=True)
            ]
            writer.write_batch(pa.record_batch(columns, schema=schema))


def _typed(cells: Cells, kind: pa.DataType) -> pa.Array:
    return cells.values.to_arrow().cast(kind).take(cells.indexes)
