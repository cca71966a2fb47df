"""Quotes and comments, which decide where the cells and rows of a text end."""

from __future__ import annotations

import csv
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pyarrow.compute as pc

from ..budget import checkpoint
from ..errors import note, warn
from ..graph.buffers import text_array

BLANKS = " \t\u00a0\u200b"
# A blank must follow the mark, since `#tag` and `//build:target` are ids.
COMMENT = r"(?:#+|%+|//+)(?: [^\r\n]*|(?![^\r\n]))"
LINE_END = re.compile(r"\r\n|\r|\n|\Z")
# Stands inside the quotes of a cell whose blanks must outlast trimming. No text file holds it.
GUARD = "\0"
# What keeps a spreadsheet from running a cell as a formula, as our own CSV output has it.
PROTECTED = "^'('*[=+@\t\r-])"
# The memory that Python takes for a cell apart from its text.
CELL_OBJECT_BYTES = 80


@dataclass(frozen=True)
class Dialect:
    """`quote` is empty where no character quotes."""

    delimiter: str
    quote: str

    def reader(self, lines: Iterable[str], strict: bool = False, padded: bool = False) -> Any:
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote or None,
            quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
            skipinitialspace=padded or self.delimiter == " ",
            strict=strict,
        )

    def split(self, line: str) -> list[str]:
        """The trimmed cells of a line by itself, or none if it cannot be split."""
        checkpoint(16 * len(line) + 4 * CELL_OBJECT_BYTES * line.count(self.delimiter))
        if self.delimiter == " ":
            line = line.replace("\t", " ")
        try:
            cells = next(self.reader([line.strip(" ")], padded=True))
        except csv.Error:
            return []
        return [re.sub(PROTECTED, r"\1", cell.strip(BLANKS)) for cell in cells]

    def quotes_in(self, text: str) -> bool:
        return bool(self.quote) and self.quote in text


class Tidier:
    """Rewrites rows as plain CSV: no comments, no blanks outside quotes, no quotes that only seem to open.

    Every line keeps its number.
    """

    def __init__(self, text: str, dialect: Dialect, width: int, name: str, lines_before: int) -> None:
        self._text, self._dialect, self._width = text, dialect, width
        self._name, self._lines_before = name, lines_before
        self._blanks = BLANKS.replace(dialect.delimiter, "")
        self._in_cell = f"[^{re.escape(dialect.delimiter)}\r\n]"
        self._said: set[str] = set()

    def tidy(self) -> str:
        if self._dialect.delimiter == " " and not self._dialect.quotes_in(self._text):
            self._text = _squeezed(self._text)
        if not (self._has_comments() or self._has_odd_quotes()):
            return self._text
        text, tokens = self._text, self._tokens()
        pieces, done = [], 0
        checkpoint(4 * sys.getsizeof(text) + CELL_OBJECT_BYTES * text.count(self._dialect.quote or "#"))
        while token := tokens.search(text, done):
            replacement, end = self._rewritten(token)
            pieces.append(text[done : token.start()] + replacement)
            done = end
        return "".join([*pieces, text[done:]])

    def _has_comments(self) -> bool:
        text = self._text
        marked = (mark for mark in "#%/" if mark in text)
        return any(text.startswith(mark) or f"\n{mark}" in text or f"\r{mark}" in text for mark in marked)

    def _has_odd_quotes(self) -> bool:
        """Whether a quote stands beside a blank, or opens a cell that it does not close on the same line."""
        text, quote = self._text, self._dialect.quote
        if not self._dialect.quotes_in(text):
            return False
        if any(f"{quote}{blank}" in text or f"{blank}{quote}" in text for blank in self._blanks):
            return True
        # Arrow's patterns take a fraction of the time of Python's on a text that is all in quotes.
        q, d = (f"\\x{ord(character):02x}" for character in (quote, self._dialect.delimiter))
        unclosed = rf"(^|[{d}\r\n]){q}([^{q}\r\n]|{q}{q})*({q}[^{q}{d}\r\n]|[\r\n]|$)"
        return bool(pc.match_substring_regex(text_array([text]), pattern=unclosed)[0].as_py())

    def _tokens(self) -> re.Pattern[str]:
        comment = rf"(?<![^\r\n])(?P<comment>{COMMENT})"
        if not self._dialect.quote:
            return re.compile(comment)
        q, blanks = re.escape(self._dialect.quote), f"[{self._blanks}]*+"
        closed = f"{q}{blanks}(?!{self._in_cell})"
        insides = (
            rf"(?P<plain>(?:[^{q}\r\n]++|{q}{q})*+){closed}",
            rf"(?P<lines>(?:[^{q}]++|{q}{q})*+){closed}",
            # This comes after those two, so that a cell which is valid CSV is always read as that.
            rf"(?P<backslashed>(?:[^{q}\\\r\n]++|\\[^\r\n])*+){closed}",
            "(?P<stray>)",
        )
        return re.compile(f"{comment}|(?<!{self._in_cell}){blanks}{q}(?:{'|'.join(insides)})")

    def _rewritten(self, token: re.Match[str]) -> tuple[str, int]:
        """What stands for a comment or for a cell that starts with a quote, and where that ends."""
        kind, quote, tabs = token.lastgroup or "", self._dialect.quote, self._dialect.delimiter == "\t"
        inside = token[kind]
        if kind == "comment":
            if self._is_row(inside):
                self._say(token, "the line starts like a comment, and is left out. Quotes would keep it.")
            return "", token.end()
        if kind == "lines" and self._width > 1:
            are_rows = list(map(self._is_row, self._lines_of(token)))
            if tabs and all(are_rows):
                return self._literal(token)
            if all(are_rows) or (tabs and any(are_rows[1:-1])):
                message = "a quoted value holds lines that look like rows. If they are, give --quote none."
                self._say(token, message, doubt=True)
        if kind == "stray":
            return self._literal(token)
        if kind == "backslashed":
            inside = re.sub(rf"\\([\\{re.escape(quote)}])", r"\1", inside).replace(quote, 2 * quote)
        guard = GUARD * (inside != inside.strip(BLANKS))
        return f"{quote}{guard}{inside}{guard}{quote}", token.end()

    def _literal(self, token: re.Match[str]) -> tuple[str, int]:
        """The cell with its quotes as text. Most writers of tabs never quote, but in CSV that is a fault."""
        quote = self._dialect.quote
        cell = next(re.compile(f"{self._in_cell}+").finditer(self._text, token.start()))
        if cell[0].count(quote) % 2:
            if self._dialect.delimiter != "\t":
                return cell[0], cell.end()
            self._say(token, "a cell starts with a quote that it does not close, so the quote is text.")
        return quote + cell[0].replace(quote, 2 * quote) + quote, cell.end()

    def _lines_of(self, token: re.Match[str]) -> list[str]:
        """The whole lines that a value touches."""
        start = self._text.rfind("\n", 0, token.start()) + 1
        start = self._text.rfind("\r", start, token.start()) + 1 or start
        end = next(LINE_END.finditer(self._text, token.end())).start()
        return re.split(r"[\r\n]+", self._text[start:end])

    def _is_row(self, line: str) -> bool:
        return line.count(self._dialect.delimiter) == self._width - 1

    def _say(self, token: re.Match[str], message: str, doubt: bool = False) -> None:
        if message not in self._said:
            self._said.add(message)
            before = self._text[: token.start()]
            line = self._lines_before + 1 + before.count("\n") + before.count("\r") - before.count("\r\n")
            (warn if doubt else note)(f"{self._name}, line {line}: {message}")


def _squeezed(text: str) -> str:
    """With one blank between cells and none around a row, which Arrow can read."""
    checkpoint(2 * sys.getsizeof(text))
    text = text.replace("\t", " ")
    while "  " in text:
        text = text.replace("  ", " ")
    for end in "\r\n":
        text = text.replace(f" {end}", end).replace(f"{end} ", end)
    return text.strip(" ")
