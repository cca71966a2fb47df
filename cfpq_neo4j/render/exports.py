"""Tables as text: aligned for people, or CSV and JSON for programs.

Each distinct value of a batch is written out once, with what follows it on the line. The batch is
then one join of those pieces, so no Python code runs for each row.
"""

import json
import re
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from ..text import csv_cell
from ..values import Value, to_json, to_text
from .escapes import one_line
from .listing import Batch, Cells, Listing
from .witness import Witness

# In cells between NULs: whatever may need a second look. It saves looking at ordinary cells one by one.
_SUSPECT = re.compile(r"""[",\r\n]|\0[-=+@'#%/`\s\u200b\ufeff]|[\s\u200b]\0""")

# A longer cell pushes the rest of its own row aside, and leaves the other rows narrow.
WIDEST = 60


class Export:
    """A table in a format. Iterating gives it in pieces: text or, for Parquet, bytes.

    After that, `size` is the number of rows given, and `cut` tells whether a limit held some back.
    """

    def __init__(self, table: Listing, format: str) -> None:
        self._table = table
        self._format = format

    def __iter__(self) -> Iterator[str | bytes]:
        if self._format == "parquet":
            from .parquet import as_parquet

            return as_parquet(self._table)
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
