"""Answers as DataFrames and Arrow tables. Only these functions load pandas, and only if it fits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..budget import Budget, reserve_import
from ..render.listing import Cells, Listing
from .keys import node_keys
from .request import Request

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

PANDAS_BYTES = 40_000_000
# Asking for the size of a frame takes longer than making one with this many rows.
FEW_ROWS = 1000


def frames(listing: Listing, budget: Budget) -> Iterator[pd.DataFrame]:
    """A DataFrame for each batch, with the rows numbered on from one to the next."""
    with budget.during("making DataFrames"):
        reserve_import("pandas", PANDAS_BYTES)
    import pandas as pd

    from ..graph.tabular import to_frame

    start = 0
    for batch in listing.batches():
        columns = {
            name: cells.values.take(cells.indexes)
            if isinstance(cells, Cells)
            else pd.Series(cells, dtype=object)
            for name, cells in zip(listing.header, batch.columns, strict=True)
        }
        yield to_frame(columns, start, batch.size)
        start += batch.size


def whole_table(listing: Listing, budget: Budget) -> pa.Table:
    import pyarrow as pa

    from ..render.parquet import as_arrow

    schema, batches = as_arrow(listing)
    parts = []
    for batch in batches:
        parts.append(batch)
        budget.reserve(batch.nbytes, "the answer as one table (`query_batches` gives it in parts)")
    return pa.Table.from_batches(parts, schema)


def whole_frame(listing: Listing, request: Request) -> pd.DataFrame:
    parts, size = [], 0
    for frame in frames(listing, request.budget):
        parts.append(frame)
        size += int(frame.memory_usage(index=False).sum()) if len(frame) > FEW_ROWS else 0
        # Joining the parts copies them.
        request.budget.reserve(size, "the answer as one DataFrame (`query_batches` gives it in parts)")
    import pandas as pd

    from ..graph.tabular import to_pandas

    if parts:
        return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
    # Without rows, the keys have the type of any other node's, so that the frame still merges with others.
    frame = pd.DataFrame({name: pd.Series([], dtype=object) for name in listing.header})
    if request.graph.node_count:
        keys = to_pandas(node_keys(request).of(np.arange(1)))
        return frame.astype(dict.fromkeys(request.question.head.nodes, keys.dtype))
    return frame
