"""Text files: reading them, and writing the cells of CSV."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from .errors import InputError, LimitError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
# Far more than any program may have.
LONGEST_FILE = 10**7

# Without quotes, a reader would trim the blanks around a cell, and take some lines for comments.
_NEEDS_QUOTES = re.compile(r'[",\r\n]|^(?:[\s\u200b\ufeff#%]|//|```)|[\s\u200b]$')
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Text that looks protected already gets another mark, because reading takes one off.
_FORMULA = re.compile(r"'*[-=+@\t\r]")


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, with `\\n` for every line end. Raises `InputError` if it cannot be read."""
    with opened(path) as file:
        data = file.read(LONGEST_FILE + 1)
    if len(data) > LONGEST_FILE:
        raise LimitError(f"{path} has more than {LONGEST_FILE:,} bytes, too many for a program or settings.")
    return decode(data, str(path)).replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    try:
        with open(path, "rb") as file:
            yield file
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def decode(data: bytes, name: str, encoding: str | None = None, fix: str = "Save it as UTF-8.") -> str:
    """A byte-order mark names the encoding. No message quotes the text, which may hold a password."""
    encoding = next((named for named, marks in MARKS.items() if data.startswith(marks)), encoding or "utf-8")
    try:
        # DOS ends a text with this mark.
        text = data.decode(encoding).rstrip("\x1a")
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding. Try cp1252, utf-16 or shift_jis.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}, line {line}: this is not {encoding.upper()} text. {fix}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line} holds a NUL, so it is no text, or is in utf-16-le. {fix}")
    # Files that were joined have a byte-order mark at the start of each part.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")


def csv_cell(text: str) -> str:
    """A cell that a spreadsheet takes for text or a number, never for a formula.

    >>> [csv_cell(text) for text in ("a", "-5", "=1+1", "a,b")]
    ['a', '-5', "'=1+1", '"a,b"']
    """
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
