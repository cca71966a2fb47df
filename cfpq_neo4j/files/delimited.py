"""From the bytes of a CSV file to columns of text."""

from __future__ import annotations

import csv
import io
import sys
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from ..arrays import Mask
from ..budget import checkpoint, room
from ..errors import InputError, warn
from ..graph.buffers import arrow_file, from_numpy, text_array, to_numpy
from ..text import decode
from .assembly import Place
from .cells import all_match
from .header import find_roles
from .layout import find_layout, own_header
from .options import FileFormat
from .quoting import BLANKS, CELL_OBJECT_BYTES, GUARD, LINE_END, PROTECTED, Dialect, Tidier
from .unpack import BLOCK_BYTES, Part

# How a comment of one cell starts, and the fence around a table that was copied from Markdown.
NOTES = ("#", "//", "```")
BLOCK_CHARACTERS = 1 << 18
# The memory that Arrow takes for a column in a block of a file.
CHUNK_BYTES = 2000


@dataclass(frozen=True)
class Sheet:
    """Trimmed cells under their header, null where they are empty.

    `comments` are the lines above a list without a header, and `None` where there is one.
    """

    names: list[str]
    columns: list[pa.ChunkedArray]
    place: Place
    delimiter: str
    comments: str | None = None

    def only(self, rows: Mask, places: slice = slice(None)) -> Sheet:
        names, columns = self.names[places], self.columns[places]
        if rows.all():
            return replace(self, names=names, columns=columns)
        checkpoint(8 * len(rows) + 2 * sum(column.nbytes for column in columns))
        kept, place = np.flatnonzero(rows), self.place
        columns = [column.take(from_numpy(kept)) for column in columns]
        return replace(self, names=names, columns=columns, place=lambda row: place(kept[row]))


def text_of(part: Part, options: FileFormat) -> str:
    return decode(part.data, part.name, options.encoding, "name its encoding with --encoding", checkpoint)


def read_sheet(parts: list[Part], roles: tuple[str, ...], options: FileFormat) -> Sheet:
    """The first part holds the header. Empty rows, and repeats of the header, are left out."""
    texts = [text_of(part, options) for part in parts]
    layout = find_layout(texts[0], parts[0].name, roles, options)
    dialect, names = layout.dialect, layout.names
    places = [at for at, role in find_roles(names, roles, options.columns).items() if role != "labels"]
    bodies: list[_Body] = []
    for part, text in zip(parts, texts, strict=True):
        lines, start = own_header(text, part.name, layout, places) if bodies else layout.top
        checkpoint(sys.getsizeof(text))
        bodies.append(_Body(part.name, text[start:], lines, dialect, len(names)))
    tables = [body.cells() for body in bodies]
    columns = [
        pa.chunked_array([c for t in tables for c in t[i].chunks], pa.string()) for i in range(len(names))
    ]
    starts = [0, *accumulate(len(table[0]) for table in tables)]

    def place(row: int) -> str:
        part = bisect_right(starts, row) - 1
        return bodies[part].place(row - starts[part])

    comments = None if layout.has_header else texts[0][: layout.start]
    sheet = Sheet(names, columns, place, dialect.delimiter, comments)
    checkpoint(12 * starts[-1])
    filled = np.logical_or.reduce([to_numpy(column.is_valid(), np.bool_) for column in columns])
    sheet = sheet.only(filled & ~_repeated_headers(sheet))
    if dialect.quote == '"' and any("'" in text for text in texts):
        _warn_of_single_quotes(sheet)
    return sheet


def _repeated_headers(sheet: Sheet) -> Mask:
    """Where files were joined, the header comes again, perhaps in another case."""
    named = [at for at, name in enumerate(sheet.names) if name]
    names = [sheet.names[at].lower() for at in named]
    repeats = np.zeros(len(sheet.columns[0]), np.bool_)
    if len(sheet.columns) < 2 or not named:
        return repeats
    headings, rows = text_array(names).cast(pa.string()), None
    for at in named:
        cells = sheet.columns[at] if rows is None else sheet.columns[at].take(from_numpy(rows))
        checkpoint(2 * cells.nbytes)
        found = np.flatnonzero(to_numpy(pc.is_in(pc.utf8_lower(cells), value_set=headings), np.bool_))
        rows = found if rows is None else rows[found]
        if not len(rows):
            return repeats
    for row in () if rows is None else rows.tolist():
        checkpoint()
        own = [sheet.columns[at][row].as_py().lower() for at in named]
        if own != names and sorted(own) == sorted(names):
            raise InputError(
                f"{sheet.place(row)}: the header comes again in another order. "
                "Give the rows below it a file of their own."
            )
        repeats[row] = own == names
    return repeats


def _warn_of_single_quotes(sheet: Sheet) -> None:
    for name, column in zip(sheet.names, sheet.columns, strict=True):
        if all_match(column, "^'.*'$"):
            warn(
                f"{sheet.place(0)}: each cell of {name!r} stands in single quotes, which are read as text. "
                'If they only enclose it, give --quote "\'".'
            )
            return


class _Body:
    """The rows of one file. Arrow reads them where they are regular, and Python's `csv` explains the rest."""

    def __init__(self, name: str, text: str, lines_before: int, dialect: Dialect, width: int) -> None:
        self._name = name
        self._lines_before = lines_before
        self._dialect = dialect
        self._delimiter = dialect.delimiter
        self._width = width
        self._text = Tidier(text, dialect, width, name, lines_before).tidy()

    def cells(self) -> list[pa.ChunkedArray]:
        columns = self._read_regular(self._width) or self._read_irregular(self._width)
        if any(character in self._text for character in (BLANKS + GUARD + "'=").replace(self._delimiter, "")):
            columns = list(map(_trimmed, columns))
        return columns

    def place(self, row: int) -> str:
        line, _ = next(islice(self._rows(strict=False), row, None))
        return f"{self._name}, line {line}"

    def _read_regular(self, width: int) -> list[pa.ChunkedArray] | None:
        quoted = self._dialect.quotes_in(self._text)
        if quoted and (self._delimiter == " " or self._text.count(self._dialect.quote) % 2):
            return None
        names = list(map(str, range(width)))
        checkpoint(2 * sys.getsizeof(self._text))
        data = self._text.encode()
        # A cell has its text and an offset, and takes at least one byte of the file.
        cells = len(data) if 6 * len(data) < room() else data.count(self._delimiter.encode()) * 3 // 2
        checkpoint(2 * len(data) + 4 * cells + CHUNK_BYTES * width * (1 + len(data) // BLOCK_BYTES))
        file = arrow_file(data)
        del data
        try:
            table = arrow_csv.read_csv(
                file,
                arrow_csv.ReadOptions(column_names=names, block_size=BLOCK_BYTES),
                arrow_csv.ParseOptions(
                    delimiter=self._delimiter,
                    quote_char=self._dialect.quote or False,
                    newlines_in_values=quoted,
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
                ),
            )
        except pa.ArrowInvalid:
            return None
        # A cell of several lines may come from stray quotes, which Arrow lets swallow the rows between them.
        if quoted and any(pc.any(pc.match_substring_regex(c, "[\r\n]")).as_py() for c in table.columns):
            return None
        return list(table.columns)

    def _read_irregular(self, width: int) -> list[pa.ChunkedArray]:
        rows, short = [], []
        for line, cells in self._rows(strict=True):
            if cells[0].startswith(NOTES) and len(cells) == 1 < width:
                cells = [""] * width
            if any(cell.strip(BLANKS) for cell in cells[width:]):
                raise InputError(
                    f"{self._name}, line {line}: the row has {len(cells)} cells, but the header has {width}. "
                    f"Put quotes around a value that holds {self._delimiter!r}, or name them with --quote."
                )
            if len(cells) < width:
                checkpoint()
                if any(cell.strip(BLANKS) for cell in cells):
                    short.append(line)
            rows.append(cells[:width] + [""] * (width - len(cells)))
        if short:
            more = f", as do {len(short) - 1:,} more" if len(short) > 1 else ""
            warn(f"{self._name}, line {short[0]}: the row ends early{more}. The last cells count as empty.")
        columns = (text_array([row[i] for row in rows]).cast(pa.string()) for i in range(width))
        return [_empty_as_null(pa.chunked_array([column])) for column in columns]

    def _rows(self, strict: bool) -> Iterator[tuple[int, list[str]]]:
        """Each row with the number of its first line."""
        csv.field_size_limit(max(csv.field_size_limit(), min(len(self._text), 2**31 - 1)))
        reader = self._dialect.reader(chain.from_iterable(self._blocks()), strict)
        line = self._lines_before + 1
        try:
            for cells in reader:
                if cells:
                    yield line, cells
                line = self._lines_before + reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{self._name}, line {line}: a quoted value does not end where its cell does. "
                'Close the quote, and write a quote inside the value as "". '
                "If quotes are text here, give --quote none."
            ) from None

    def _blocks(self) -> Iterator[io.StringIO]:
        """Whole lines, some at a time, because a `StringIO` takes four bytes for each character."""
        start = 0
        while start < len(self._text):
            end = next(LINE_END.finditer(self._text, start + BLOCK_CHARACTERS)).end()
            # A quoted cell may go on through all blocks, and is copied at its end.
            cells = self._text.count(self._delimiter, start, end)
            checkpoint(sys.getsizeof(self._text) + 16 * (end - start) + CELL_OBJECT_BYTES * cells)
            yield io.StringIO(self._text[start:end], newline="")
            start = end


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    checkpoint(3 * column.nbytes)
    column = pc.utf8_trim(pc.utf8_trim(column, characters=BLANKS), characters=GUARD)
    if pc.any(pc.starts_with(column, pattern="=")).as_py():
        # ="007" is how people keep a spreadsheet from dropping the zeros.
        column = pc.replace_substring_regex(column, pattern='^="([^"]*)"$', replacement=r"\1")
    if pc.any(pc.starts_with(column, pattern="'")).as_py():
        column = pc.replace_substring_regex(column, pattern=PROTECTED, replacement=r"\1")
    return _empty_as_null(column)


def _empty_as_null(column: pa.ChunkedArray) -> pa.ChunkedArray:
    checkpoint(2 * column.nbytes + 16 * len(column))
    filled = to_numpy(pc.binary_length(column), np.int32) > 0
    return column if filled.all() else column.take(from_numpy(np.arange(len(column)), filled))
