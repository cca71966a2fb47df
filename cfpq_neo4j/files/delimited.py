"""From the text of a CSV file to its cells. Quotes and comments decide where those and the rows end."""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from ..budget import checkpoint, room
from ..errors import InputError, note, warn
from ..graph.buffers import arrow_file, text_array
from .cells import are_filled, only
from .formats import BLOCK_BYTES

BLANKS = " \t\u00a0\u200b"
# A blank must follow the mark, since `#tag` and `//build:target` are ids.
COMMENT = r"(?:#+|%+|//+)(?: [^\r\n]*|(?![^\r\n]))"
LINE = re.compile(r"([^\r\n]*)(?:\r\n|\r|\n|\Z)")
LINE_END = re.compile(r"\r\n|\r|\n")
# What keeps a spreadsheet from running a cell as a formula, as our own CSV output has it.
PROTECTED = "^'('*[=+@\t\r-])"
# How a comment of one cell starts, and the fence around a table that was copied from Markdown.
NOTES = ("#", "//", "```")
ROWS_AT_ONCE, COMMENTS_CHECKED = 10_000, 20
# The memory that Python takes for a cell apart from its text, and Arrow for a column in a block of a file.
CELL_BYTES, CHUNK_BYTES = 80, 2000

# An empty cell is `None`, unless it has quotes.
Row = list[str | None]


@dataclass(frozen=True)
class Dialect:
    """`quote` is empty where no character quotes. With `is_trusted`, no quote is taken for a slip.

    Only a plain file has comments, and cells that are guarded against a spreadsheet.
    """

    delimiter: str
    quote: str
    is_plain: bool = True
    is_trusted: bool = False

    def split(self, line: str) -> list[str]:
        """The cells of a line by itself, or none if it cannot be split."""
        try:
            cells, _ = self.row(line, 0, 0)
        except ValueError:
            return []
        return [re.sub(PROTECTED, r"\1", cell or "") for cell in cells]

    def has_comments(self, text: str) -> bool:
        """Whether it may. This is much quicker than a pattern."""
        marks = (mark for mark in "#%/" if self.is_plain and mark in text)
        return any(text.startswith(mark) or f"\n{mark}" in text or f"\r{mark}" in text for mark in marks)

    def for_arrow(self, text: str) -> str | None:
        """The same rows in the plain form that Arrow splits as `row` does, if they have one."""
        is_quoted = bool(self.quote) and self.quote in text
        if self.has_comments(text):
            return None if is_quoted else self._squeezed(re.sub(rf"(?<![^\r\n]){COMMENT}", "", text))
        if is_quoted:
            return None if self.delimiter == " " or self._has_odd_quotes(text) else text
        return self._squeezed(text)

    def _squeezed(self, text: str) -> str:
        """Where blanks part the cells: with one between them, and none around a row."""
        if self.delimiter != " ":
            return text
        text = text.replace("\t", " ")
        while "  " in text:
            text = text.replace("  ", " ")
        for end in "\r\n":
            text = text.replace(f" {end}", end).replace(f"{end} ", end)
        return text.strip(" ")

    def _has_odd_quotes(self, text: str) -> bool:
        """Whether a quote stands beside a blank, or opens a cell that it does not close on the same line."""
        if any(f"{self.quote}{blank}" in text or f"{blank}{self.quote}" in text for blank in self._blanks):
            return True
        # Arrow's patterns take a fraction of the time of Python's on a text that is all in quotes.
        q, d = (f"\\x{ord(character):02x}" for character in (self.quote, self.delimiter))
        unclosed = rf"(^|[{d}\r\n]){q}([^{q}\r\n]|{q}{q})*({q}[^{q}{d}\r\n]|[\r\n]|$)"
        return bool(pc.match_substring_regex(text_array([text]), pattern=unclosed)[0].as_py())

    def row(self, text: str, start: int, width: int) -> tuple[Row, int]:
        """The cells of the row that starts here, and where the next starts. Raises `ValueError`."""
        line = _line_at(text, start)
        checkpoint(8 * len(line[0]) + CELL_BYTES * line[0].count(self.delimiter))
        if not self.quote or self.quote not in line[0]:
            bare = re.findall("[^ \t]+", line[1]) if self.delimiter == " " else line[1].split(self.delimiter)
            return [cell.strip(BLANKS) or None for cell in bare], line.end()
        cells: Row = []
        at = start
        while True:
            cell = next(self._cell.finditer(text, at))
            if cell["lines"] is not None and self._swallows_rows(text, start, cell.end("lines"), width):
                cell = next(self._pattern("").finditer(text, at))
            cells.append(self._value(cell))
            at = cell.end()
            if cell["last"] is not None:
                return cells, at

    def _value(self, cell: re.Match[str]) -> str | None:
        quote, found = self.quote, cell.groupdict()
        if (text := found["bare"]) is not None:
            text = text.strip(BLANKS)
            # Most writers of tabs never quote, so there a quote that is not closed is text.
            if text.startswith(quote) and text.count(quote) % 2 and self.delimiter != "\t":
                raise ValueError(
                    "a quoted value does not end where its cell does. Close the quote, and write a quote "
                    'inside the value as "". If quotes are text here, give --quote none.'
                )
            return text or None
        if (text := found["backslashed"]) is not None:
            return re.sub(rf"\\([\\{re.escape(quote)}])", r"\1", text)
        return (found["plain"] or found["lines"] or "").replace(2 * quote, quote)

    def _swallows_rows(self, text: str, start: int, end: int, width: int) -> bool:
        """Whether a value of several lines comes from stray quotes. Raises `ValueError` if that is open."""
        lines = re.split(r"[\r\n]+", text[start : _line_at(text, end).end(1)])
        are_rows = [width > 1 and line.count(self.delimiter) == width - 1 for line in lines]
        has_tabs = self.delimiter == "\t"
        if self.is_trusted or not ((are_rows[0] and are_rows[-1]) or (has_tabs and any(are_rows[1:-1]))):
            return False
        if has_tabs and all(are_rows):
            return True
        raise ValueError(
            "a quoted value holds lines that look like rows. If they are, give --quote none. "
            f"If it is one value, give --quote '{self.quote}'."
        )

    @cached_property
    def _blanks(self) -> str:
        return BLANKS if self.delimiter == " " else BLANKS.replace(self.delimiter, "")

    @cached_property
    def _cell(self) -> re.Pattern[str]:
        q = re.escape(self.quote)
        insides = (
            rf"(?P<plain>(?:[^{q}\r\n]++|{q}{q})*+)",
            rf"(?P<lines>(?:[^{q}]++|{q}{q})*+)",
            # This comes after those two, so that a cell which is valid CSV is always read as that.
            rf"(?P<backslashed>(?:[^{q}\\\r\n]++|\\[^\r\n])*+)",
        )
        return self._pattern(f"{q}(?:{'|'.join(insides)}){q}|")

    def _pattern(self, quoted: str) -> re.Pattern[str]:
        """A cell with the blanks around it, and the delimiter or line end after it."""
        blanks, ends = f"[{self._blanks}]*", " \t" if self.delimiter == " " else re.escape(self.delimiter)
        bare = rf"(?P<bare>[^{ends}\r\n]*+)"
        return re.compile(rf"{blanks}+(?:{quoted}{bare}){blanks}(?:(?P<last>\r\n|\r|\n|\Z)|[{ends}])")


def _line_at(text: str, start: int) -> re.Match[str]:
    return next(LINE.finditer(text, start))


@dataclass(frozen=True)
class Body:
    """The rows of one file. Arrow reads them where they are regular, and the dialect where they are not."""

    name: str
    text: str
    first_line: int
    dialect: Dialect
    width: int
    has_header: bool

    def columns(self) -> list[pa.ChunkedArray]:
        """Trimmed cells, null where they are empty and have no quotes."""
        self._check_comments()
        columns = self._read_regular() or self._read_irregular()
        is_guarded = self.dialect.is_plain and ("'" in self.text or "=" in self.text)
        return list(map(_unprotected, columns)) if is_guarded else columns

    def place(self, row: int) -> str:
        line, _ = next(islice(self._rows(), row, None))
        return f"{self.name}, line {line}"

    def _check_comments(self) -> None:
        """A spreadsheet does not quote an id such as `# 5 bolt`, so its row looks like a comment."""
        if self.dialect.delimiter == " " or self.width == 1 or not self.dialect.has_comments(self.text):
            return
        comments = re.finditer(rf"(?<![^\r\n]){COMMENT}", self.text)
        for comment in islice(comments, COMMENTS_CHECKED):
            if len(cells := self.dialect.split(comment[0])) == self.width and cells[0].strip("#%/"):
                line = self.first_line + len(LINE_END.findall(self.text, 0, comment.start()))
                where = f"{self.name}, line {line} starts like a comment"
                if f"{self.dialect.delimiter}{cells[0]}" in self.text:
                    raise InputError(f"{where}, but {cells[0]!r} is also a cell. Quote it or delete it.")
                note(f"{where}, and is skipped. If it is a row, quote its first cell.")

    def _rows(self) -> Iterator[tuple[int, Row]]:
        """Each with the number of its first line."""
        text, start, line, comment = self.text, 0, self.first_line, re.compile(COMMENT)
        while start < len(text):
            if text[start] in "\r\n" or (self.dialect.is_plain and comment.match(text, start)):
                end = _line_at(text, start).end()
            else:
                try:
                    cells, end = self.dialect.row(text, start, self.width)
                except ValueError as error:
                    raise InputError(f"{self.name}, line {line}: {error}") from None
                if cells:
                    yield line, cells
            start, line = end, line + len(LINE_END.findall(text, start, end))

    def _read_regular(self) -> list[pa.ChunkedArray] | None:
        dialect, names = self.dialect, list(map(str, range(self.width)))
        checkpoint(3 * sys.getsizeof(self.text))
        if (text := dialect.for_arrow(self.text)) is None:
            return None
        file = arrow_file(text.encode())
        # A cell has its text and an offset, and takes at least one byte of the file.
        cells = file.size() if 6 * file.size() < room() else text.count(dialect.delimiter) * 3 // 2
        checkpoint(file.size() + 4 * cells + CHUNK_BYTES * len(names) * (1 + file.size() // BLOCK_BYTES))
        try:
            table = arrow_csv.read_csv(
                file,
                arrow_csv.ReadOptions(column_names=names, block_size=BLOCK_BYTES),
                arrow_csv.ParseOptions(delimiter=dialect.delimiter, quote_char=dialect.quote or False),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    quoted_strings_can_be_null=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        has_blanks = any(blank in text for blank in BLANKS if blank != dialect.delimiter)
        return list(map(_trimmed, table.columns) if has_blanks else table.columns)

    def _read_irregular(self) -> list[pa.ChunkedArray]:
        chunks: list[list[pa.Array]] = [[] for _ in range(self.width)]
        rows = self._full_rows()
        while block := list(islice(rows, ROWS_AT_ONCE)):
            for own, cells in zip(chunks, zip(*block, strict=True), strict=True):
                texts = text_array([cell or "" for cell in cells]).cast(pa.string())
                own.append(only(texts, np.array([cell is not None for cell in cells])))
        return [pa.chunked_array(own, pa.string()) for own in chunks]

    def _full_rows(self) -> Iterator[Row]:
        """Each with a cell for every column."""
        width, short, line = self.width, [], 0
        for line, cells in self._rows():
            if len(cells) == 1 < width and (cells[0] or "").startswith(NOTES):
                cells = []
            if any(cells[width:]):
                raise InputError(
                    f"{self.name}, line {line}: the row has {len(cells)} cells, but the header has {width}. "
                    f"Quote each value that holds {self.dialect.delimiter!r}, or name the quote with --quote."
                )
            if len(cells) < width and any(cells):
                short.append(line)
            yield cells[:width] + [None] * (width - len(cells))
        # A list without a header may have rows of several lengths.
        is_ragged = not self.has_header and len(short) > 1
        if short[-1:] == [line] and not self.text.endswith(("\n", "\r")) and not is_ragged:
            raise InputError(
                f"{self.name}, line {line}: the file ends in the middle of this row, so it seems to be cut. "
                "If the row is whole, put a line end after it."
            )
        if short and self.has_header:
            more = f", as do {len(short) - 1:,} more" if len(short) > 1 else ""
            warn(f"{self.name}, line {short[0]}: the row ends early{more}. The last cells count as empty.")


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    checkpoint(3 * column.nbytes)
    trimmed = pc.utf8_trim(column, characters=BLANKS)
    return only(trimmed, are_filled(trimmed) | ~are_filled(column))


def _unprotected(column: pa.ChunkedArray) -> pa.ChunkedArray:
    checkpoint(3 * column.nbytes)
    if pc.any(pc.starts_with(column, pattern="=")).as_py():
        # ="007" is how people keep a spreadsheet from dropping the zeros.
        column = pc.replace_substring_regex(column, pattern='^="([^"]*)"$', replacement=r"\1")
    if pc.any(pc.starts_with(column, pattern="'")).as_py():
        column = pc.replace_substring_regex(column, pattern=PROTECTED, replacement=r"\1")
    return column
