"""Tables that come in batches, and their formats: aligned for people, or CSV, JSON and Parquet.

Each distinct value of a batch is written out once, with what follows it on the line. The batch is
then one join of those pieces, so no Python code runs for each row.
"""

import html
import io
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Protocol

import numpy as np
import pyarrow as pa

from ..arrays import Ints
from ..errors import InputError
from ..graph.column import Column, Dictionary, Numbers
from ..graph.tabular import to_arrow, to_arrow_text
from ..text import csv_cell
from ..values import Value, to_json, to_text
from .escapes import one_line
from .witness import Witness

# In cells between NULs: whatever may need a second look. It saves looking at ordinary cells one by one.
_SUSPECT = re.compile(r"""[",\r\n]|\0[-=+@'#%/`\s\u200b\ufeff]|[\s\u200b]\0""")

# A longer cell pushes the rest of its own row aside, and leaves the other rows narrow.
WIDEST = 60


@dataclass(frozen=True)
class Cells:
    """A column of a batch. Row `i` holds `values[indexes[i]]`, so a value is converted only once."""

    values: Column
    indexes: Ints

    @staticmethod
    def of(column: Column) -> "Cells":
        """Numbers are left as they come, since finding the distinct ones takes longer than it saves."""
        if isinstance(column.encoding, Numbers):
            return Cells(column, np.arange(len(column)))
        codes, distinct = column.codes()
        return Cells(distinct.decode(np.arange(-1, len(distinct))), codes + 1)


@dataclass(frozen=True)
class Batch:
    size: int
    columns: Sequence[Cells | list[Witness | None]]


class Listing(Protocol):
    header: tuple[str, ...]
    size: int
    cut: bool

    def batches(self) -> Iterator[Batch]: ...

    def domains(self) -> list[Column | None]:
        """For each column, all the values that it may come to hold, or `None` for paths."""


@dataclass
class Table:
    """A listing of a few rows."""

    header: tuple[str, ...]
    rows: Sequence[Sequence[Value]]
    size = 0
    cut = False

    def batches(self) -> Iterator[Batch]:
        if self.rows:
            yield Batch(
                len(self.rows), [Cells.of(Column.of(cells)) for cells in zip(*self.rows, strict=True)]
            )

    def domains(self) -> list[Column | None]:
        return [None] * len(self.header)

    def as_html(self, notes: Sequence[str]) -> str:
        def line(tag: str, cells: Sequence[Value]) -> str:
            texts = ("" if cell is None else html.escape(to_text(cell)) for cell in cells)
            return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>{below}"


class Export:
    """A table in a format. Iterating gives it in pieces: text or, for Parquet, bytes.

    After that, `size` is the number of rows given, and `cut` tells whether a limit held some back.
    """

    def __init__(self, table: Listing, format: str) -> None:
        self._table = table
        self._format = format

    def __iter__(self) -> Iterator[str | bytes]:
        if self._format == "parquet":
            return as_parquet(self._table)
        if not self._table.header:  # As for a statement that only writes.
            return iter(["[]\n"] * (self._format == "json"))
        return {"table": as_aligned, "csv": as_csv, "json": as_json}[self._format](self._table)

    @property
    def size(self) -> int:
        return self._table.size

    @property
    def cut(self) -> bool:
        return self._table.cut


def as_csv(table: Listing) -> Iterator[str]:
    ends = [","] * (len(table.header) - 1) + ["\n"]
    header = ",".join(map(csv_cell, table.header)) + "\n"
    for batch in table.batches():
        columns = [_csv_cells(_texts(cells)) for cells in batch.columns]
        if len(columns) == 1:
            # An empty line would be no row at all.
            columns = [[text or '""' for text in columns[0]]]
        yield header + _join(
            batch, [[text + end for text in c] for c, end in zip(columns, ends, strict=True)]
        )
        header = ""
    yield header


def as_json(table: Listing) -> Iterator[str]:
    """A list of objects, one on each line."""
    starts = [f"{', ' if i else '{'}{_json(name)}: " for i, name in enumerate(table.header)]
    starts[0] = ",\n " + starts[0]
    ends = [""] * (len(starts) - 1) + ["}"]
    empty = True
    for batch in table.batches():
        columns = [
            [f"{start}{text}{end}" for text in _each(cells, _json, lambda path: _dumps(path.to_dict()))]
            for cells, start, end in zip(batch.columns, starts, ends, strict=True)
        ]
        text = _join(batch, columns)
        yield "[" + text.removeprefix(",\n ") if empty else text
        empty = False
    yield "[]\n" if empty else "]\n"


def as_aligned(table: Listing) -> Iterator[str]:
    """Columns as wide as the first batch needs."""
    from rich.cells import cell_len

    def padded(columns: list[list[str]]) -> list[list[str]]:
        inner = [
            [text + " " * max(2, width + 2 - cell_len(text)) for text in texts]
            for texts, width in zip(columns[:-1], widths, strict=False)
        ]
        return [*inner, [text + "\n" for text in columns[-1]]]

    batches = ((batch, [list(map(one_line, _texts(c))) for c in batch.columns]) for batch in table.batches())
    first = next(batches, None)
    header = [[one_line(name)] for name in table.header]
    sample = [name + texts for name, texts in zip(header, first[1], strict=True)] if first else header
    widths = [min(WIDEST, max(map(cell_len, texts))) for texts in sample]
    for line in header, [["-" * width] for width in widths]:
        yield "".join(chain(*padded(line)))
    for batch, columns in chain([first] if first else [], batches):
        yield _join(batch, padded(columns))


def _join(batch: Batch, columns: list[list[str]]) -> str:
    pieces = np.empty((batch.size, len(columns)), object)
    for index, (cells, texts) in enumerate(zip(batch.columns, columns, strict=True)):
        distinct = np.array(texts, object)
        pieces[:, index] = distinct[cells.indexes] if isinstance(cells, Cells) else distinct
    return "".join(pieces.ravel().tolist())


def _each(
    cells: Cells | list[Witness | None], of_value: Callable[[Value], str], of_path: Callable[[Witness], str]
) -> list[str]:
    if isinstance(cells, Cells):
        return list(map(of_value, cells.values.tolist()))
    return [of_value(None) if path is None else of_path(path) for path in cells]


def _texts(cells: Cells | list[Witness | None]) -> list[str]:
    return _each(cells, lambda value: "" if value is None else to_text(value), str)


def _csv_cells(texts: list[str]) -> list[str]:
    return list(map(csv_cell, texts)) if _SUSPECT.search("\0".join(["", *texts, ""])) else texts


def _json(value: Value) -> str:
    return _dumps(value if isinstance(value, str) else to_json(value))


_dumps = json.JSONEncoder().encode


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
