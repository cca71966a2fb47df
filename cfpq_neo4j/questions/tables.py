"""Answers as tables of named nodes, in batches, so that none has to fit in memory."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, TYPE_CHECKING

import numpy as np

from ..arrays import LONGEST, Ints, Walks
from ..budget import Budget, reserve_import
from ..engine.grouping import batches
from ..errors import InputError
from ..graph.column import INTEGER, Column, Numbers
from ..graph.graph import Rows
from ..graph.reader import EdgeRecord
from ..plan.needs import ELEMENT_ID
from ..render.paths import PRINTED_CHARACTER_BYTES, reserve_printing
from ..render.tables import Batch, Cells, Listing, as_arrow
from ..render.witness import PathCell, Witness
from ..tuning import TUNING
from ..values import DateTime, Value
from ..values.model import SECOND
from .request import Request
from .witnesses import Namer, NodeValues, distinct_nodes, edge_records, node_keys, warn_about_keys

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

BATCH_PATHS = 1 << 12
# Long texts and long paths make a batch end sooner.
BATCH_CHARACTERS = 1 << 24
BATCH_STEPS = 1 << 15
# What a cell counts for beside its text.
CELL_CHARACTERS = 8
PATH, VALUE = "path", "value"

PANDAS_BYTES = 40_000_000
# Asking for the size of a frame takes longer than making one with this many rows.
FEW_ROWS = 1000


class AnswerListing:
    """The rows of a rule or query. A rule's `length`, and then the properties to `show`, follow the head.

    After `batches`, `size` is the number of rows given, and `cut` tells whether `limit` held some back.
    """

    def __init__(
        self, request: Request, show: Sequence[str] = (), limit: int | None = None, with_length: bool = False
    ) -> None:
        self.request = request
        self._keys = node_keys(request)
        self.size = 0
        self.cut = False
        self._rows = self._limited(_with_lengths(request) if with_length else request.slices(), limit)
        head = request.question.head
        values = ("length",) if with_length else head.values
        # For each column: what it holds, and its index among the nodes, the paths or the values.
        own: dict[str, tuple[NodeValues | str, int]] = {
            name: (self._keys, at) for at, name in enumerate(head.nodes)
        }
        own |= {name: (PATH, at) for at, name in enumerate(head.paths)}
        own |= {name: (VALUE, at) for at, name in enumerate(values)}
        self._layout = {name: own[name] for name in (*head.columns, *values)}
        properties = {name: node_keys(request, name) for name in show}
        for index, column in enumerate(head.nodes):
            for name, shown in properties.items():
                self._layout[f"{column}.{'elementId' if name == ELEMENT_ID else name}"] = shown, index
        self.header = tuple(self._layout)

    def batches(self) -> Iterator[Batch]:
        for rows in self._rows:
            yield from _fitted(self._named(rows), self.request.budget)
        warn_about_keys(self._keys.fetched())

    def domains(self) -> list[Column | None]:
        request = self.request
        samples: list[Column] = []
        if request.question.head.values:
            self._rows, samples = sampled(self._rows, len(request.question.head.values))
        # Apart from `_keys`, which is to warn only about the nodes of the answer.
        keys = request.reader.values(request.graph.node_ids, request.key, request.budget)

        def domain(kind: NodeValues | str, index: int) -> Column | None:
            if isinstance(kind, NodeValues):
                return keys if kind is self._keys else kind.of(np.arange(request.graph.node_count))
            # The one value that is not sampled is a rule's length.
            return None if kind == PATH else samples[index] if samples else Column.of([0])

        return [domain(*column) for column in self._layout.values()]

    def _limited(self, slices: Iterable[Rows], limit: int | None) -> Iterator[Rows]:
        for rows in _pieces(slices):
            if limit is not None and self.size + len(rows) > limit:
                rows, self.cut = rows.between(0, limit - self.size), True
            self.request.budget.tick(f"naming the nodes, after {self.size:,} rows")
            self.size += len(rows)
            if len(rows):
                yield rows
            if self.cut:
                break

    def _named(self, rows: Rows) -> Batch:
        ends = [distinct_nodes(column, self.request.graph.node_count) for column in rows.nodes.T]

        def cells(kind: NodeValues | str, index: int) -> Cells | list[Witness | None]:
            if isinstance(kind, NodeValues):
                return Cells(kind.of(ends[index][0]), ends[index][1])
            return self._witnesses(rows.paths[index]) if kind == PATH else Cells.of(rows.values[index])

        return Batch(len(rows), [cells(*column) for column in self._layout.values()])

    def _witnesses(self, walks: Walks) -> list[Witness | None]:
        request = self.request
        if (walks.starts < 0).any():  # The one row of a head without a key, where nothing matches.
            return [None] * len(walks)
        cells = [PathCell(**vars(witness)) for witness in Namer(request).witnesses(walks)]
        reserve_printing(cells, request.budget)
        return [*cells]


class EdgeListing:
    """Relationships with all their properties, in the columns of an edge file.

    `places` says where in `keys` the key of each source is, and then that of each target. For the `format` of
    a file that can be read again, a heading carries a type that the cells would lose.
    """

    @staticmethod
    def of_paths(request: Request, format: str | None = None) -> EdgeListing:
        """Those on any matching path."""
        graph, edges = request.graph, request.rule_paths().subgraph()
        nodes, places = distinct_nodes(
            np.concatenate([graph.sources[edges], graph.targets[edges]]), graph.node_count
        )
        warn_about_keys(keys := node_keys(request).of(nodes))
        return EdgeListing(edge_records(request, edges), keys, places, request.budget, format)

    def __init__(
        self,
        records: Sequence[EdgeRecord],
        keys: Column,
        places: Ints,
        budget: Budget,
        format: str | None = None,
    ) -> None:
        from ..files import id_heading, written_property

        self._budget = budget
        self.size, self.cut = len(records), False
        is_file, types = format in ("csv", "parquet"), [record.type for record in records]
        source, target = (
            id_heading(role, keys, set(types)) if is_file else role for role in ("source", "target")
        )
        each = np.arange(self.size)
        self._columns = {
            source: Cells(keys, places[: self.size]),
            "type": Cells(Column.of(types), each),
            target: Cells(keys, places[self.size :]),
        }
        for name in sorted({name for record in records for name in record.properties}):
            budget.tick("listing the relationships")
            values = Column.of([record.properties.get(name) for record in records])
            heading, values = written_property(name, values, format == "csv") if is_file else (name, values)
            while heading in self._columns:
                heading = f"property.{heading}"
            self._columns[heading] = Cells(values, each)
        self.header = tuple(self._columns)

    def batches(self) -> Iterator[Batch]:
        if self.size:
            yield from _fitted(Batch(self.size, list(self._columns.values())), self._budget)

    def domains(self) -> list[Column | None]:
        return [cells.values for cells in self._columns.values()]


def _with_lengths(request: Request) -> Iterator[Rows]:
    for rows in request.slices():
        assert rows.lengths is not None
        if rows.lengths.max(initial=0) == LONGEST:
            raise InputError(
                f"The length of a path of {request.question.name} overflows an integer of 64 bits."
            )
        yield Rows(rows.nodes, values=(Column(INTEGER, rows.lengths),))


def _pieces(slices: Iterable[Rows]) -> Iterator[Rows]:
    for rows in slices:
        if rows.paths:
            steps = np.sum([walks.lengths for walks in rows.paths], axis=0)
            parts = batches(np.maximum(steps, BATCH_STEPS // BATCH_PATHS), BATCH_STEPS)
        else:
            parts = (
                slice(start, start + TUNING.batch_rows) for start in range(0, len(rows), TUNING.batch_rows)
            )
        for part in parts:
            yield rows.between(part.start, min(part.stop, len(rows)))


def _fitted(batch: Batch, budget: Budget) -> Iterator[Batch]:
    """The batch, in parts if it has much text. Raises `LimitError` at a part that cannot be written out."""
    columns = [(c.values.text_sizes(), c.indexes) for c in batch.columns if isinstance(c, Cells)]
    longest = CELL_CHARACTERS * len(columns) + sum(int(sizes.max(initial=0)) for sizes, _ in columns)
    most = max(min(BATCH_CHARACTERS, budget.memory_left() // (4 * PRINTED_CHARACTER_BYTES)), 1 << 20)
    if longest * batch.size <= most:
        yield batch
        return
    characters = np.sum([CELL_CHARACTERS + sizes[indexes] for sizes, indexes in columns], axis=0)
    for part in batches(characters, most):
        budget.tick("listing the answer")
        budget.reserve(PRINTED_CHARACTER_BYTES * int(characters[part].sum()), "the text of the answer")
        cut = [_between(cells, part) if isinstance(cells, Cells) else cells[part] for cells in batch.columns]
        yield Batch(len(characters[part]), cut)


def _between(cells: Cells, rows: slice) -> Cells:
    used, indexes = distinct_nodes(cells.indexes[rows], len(cells.values))
    return Cells(cells.values.take(used), indexes)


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

    schema, batches = as_arrow(listing)
    parts = []
    for batch in batches:
        parts.append(batch)
        budget.reserve(batch.nbytes, "the answer as one table (`query_batches` gives it in parts)")
    return pa.Table.from_batches(parts, schema)


def whole_frame(listing: Listing, budget: Budget) -> pd.DataFrame:
    parts, size = [], 0
    for frame in frames(listing, budget):
        parts.append(frame)
        size += int(frame.memory_usage(index=False).sum()) if len(frame) > FEW_ROWS else 0
        # Joining the parts copies them.
        budget.reserve(size, "the answer as one DataFrame (`query_batches` gives it in parts)")
    import pandas as pd

    if parts:
        return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
    return pd.DataFrame({name: pd.Series([], dtype=object) for name in listing.header})


def named_frame(listing: Listing, request: Request) -> pd.DataFrame:
    """Without rows, the keys have the type of another node's, so that the frame still merges with others."""
    frame = whole_frame(listing, request.budget)
    if len(frame) or not request.graph.node_count:
        return frame
    from ..graph.tabular import to_pandas

    keys = to_pandas(node_keys(request).of(np.arange(1)))
    return frame.astype(dict.fromkeys(request.question.head.nodes, keys.dtype))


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
