"""Text files: reading them in whatever encoding they were saved, and writing the cells of CSV."""

import codecs
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from .errors import InputError, LimitError, warn

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows and old Macs save in, by how common it is. A short text often fits several.
LEGACY = (
    *("cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "big5", "euc_jp", "cp1254", "cp1253"),
    *("cp1255", "cp1256", "cp1257", "cp874", "koi8_r", "mac_roman", "cp850"),
)
# Far more than any program may have.
LONGEST_FILE = 10**7

# Readers trim the blanks around a cell that has no quotes.
_NEEDS_QUOTES = re.compile(r'[",\r\n]|^\s|\s$')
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


def decode(
    data: bytes,
    name: str,
    encoding: str | None = None,
    fix: str = "save it as UTF-8",
    reserve: Callable[[int], None] = lambda size: None,
) -> str:
    """The text in the given encoding, else in the one that it seems to have. A guess gets a warning.

    No message quotes the text, which may hold a password. `reserve` is told of each large allocation.
    """
    encoding = next((named for mark, named in MARKS if data.startswith(mark)), encoding) or _wide(data)
    # One character beyond ASCII can make Python copy the text to four bytes for each character.
    reserve(len(data) * (1 if data.isascii() and not encoding else 6))
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding. Try cp1252, utf-16 or shift_jis.") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = data.count(b"\n", 0, start) + 1
        guess = None if encoding or _partly_utf8(data) else _guess(data, reserve)
        if not guess:
            raise InputError(f"{name}, line {line}: this is not {encoding or 'UTF-8'} text; {fix}.") from None
        warn(f"{name} is not UTF-8 (see line {line}) and was read as {guess}. If that is wrong, {fix}.")
        text = data.decode(guess)
    reserve(2 * sys.getsizeof(text))
    # Padding with NULs, and the end mark of DOS.
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name} is not a text file: line {line} holds a NUL character.")
    # Files that were joined have a byte-order mark at the start of each part.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")


def _wide(data: bytes) -> str | None:
    """UTF-16 without its mark, which would pass as UTF-8. Every other byte of Latin text is zero."""
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _partly_utf8(data: bytes) -> bool:
    """Whether this is UTF-8 with a few stray bytes, which any other encoding would garble."""
    text = data.decode(errors="replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - stray >= 2 * stray


def _guess(data: bytes, reserve: Callable[[int], None]) -> str | None:
    from charset_normalizer import from_bytes

    if b"\0" in data:
        return None
    lines = (bytes(line[0]) for line in re.finditer(rb"[^\r\n]+", data))
    telling = b"\n".join(islice((line for line in lines if not line.isascii()), 2000))
    # Each match holds its own reading.
    reserve(3 * len(LEGACY) * len(telling))
    matches = [m for name in LEGACY if _fits(data, name) for m in from_bytes(telling, cp_isolation=[name])]
    if not matches:
        return "cp1252" if _fits(data, "cp1252") else None
    # The first of the best wins, and small differences in a short text are noise.
    least = min(match.chaos for match in matches)
    calm = [match for match in matches if match.chaos <= least + 0.02]
    most = max(match.coherence for match in calm)
    return next(match.encoding for match in calm if match.coherence >= most - 0.1)


def _fits(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def csv_cell(text: str) -> str:
    """A cell that a spreadsheet takes for text or a number, never for a formula.

    >>> [csv_cell(text) for text in ("a", "-5", "=1+1", "a,b")]
    ['a', '-5', "'=1+1", '"a,b"']
    """
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
