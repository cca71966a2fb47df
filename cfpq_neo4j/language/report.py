"""The mistakes and warnings found in one program, and their places in its text."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate

from ..errors import CfpqError, Position, ProgramError, nearest
from ..values.conditions import quote_name
from . import limits

# Each kind of quote or comment runs to the end of the text if it is never closed.
_COMMENT = r"//[^\n]*|/\*.*?(?:\*/|\Z)"
_QUOTED = r"""'(?:[^'\\]|\\.)*+'?|"(?:[^"\\]|\\.)*+"?|`[^`]*`?"""
_PIECE = re.compile(rf"(?P<comment>{_COMMENT})|{_QUOTED}|;", re.DOTALL)
_BLANK = re.compile(r"(?:\s|//[^\n]*|/\*.*?\*/)*+", re.DOTALL)
# The parentheses of a head, with up to the three levels of `min(sum(nodes(p).w))` inside them.
COLUMNS = r"\((?:[^():]|" * 3 + r"\([^():]*+\)" + r")*+\)" * 3
# An excerpt in a message must not be able to move the terminal's cursor.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Report:
    def __init__(self, silent: bool = False) -> None:
        self._room = 0 if silent else limits.MISTAKES
        self.errors: list[CfpqError] = []
        self.warnings: list[ProgramError] = []

    @property
    def full(self) -> bool:
        return len(self.errors) >= self._room

    def add(self, error: CfpqError) -> None:
        if not self.full:
            self.errors.append(error)

    def error(self, message: str, position: Position | None, hint: str | None = None) -> None:
        self.add(ProgramError(message, position, hint))

    def exceeded(self, message: str, position: Position | None) -> None:
        self.add(limits.exceeded(message, position))

    def warning(self, message: str, position: Position | None, hint: str | None = None) -> None:
        if len(self.warnings) < self._room:
            self.warnings.append(ProgramError(message, position, hint))


def did_you_mean(name: str, known: Iterable[str]) -> str | None:
    other = nearest(name, known)
    return other and f"Did you mean {quote_name(other)}?"


class ProgramText:
    """Text without a byte-order mark, and with `\\n` at the end of its lines however it was saved."""

    def __init__(self, text: str, file: str | None = None) -> None:
        self.text = re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))
        self.file = file or "<program>"
        self._lines = _UNPRINTABLE.sub("\ufffd", self.text).split("\n")
        self._starts = list(accumulate((len(line) + 1 for line in self._lines), initial=0))

    def position(self, offset: int) -> Position:
        line = bisect_right(self._starts, offset) - 1
        return Position(self.file, line + 1, offset - self._starts[line] + 1, self._lines[line])

    def statements(self) -> Iterator[tuple[int, int]]:
        """Where each statement starts and ends, without its semicolon."""
        start = 0
        semicolons = [piece.start() for piece in _PIECE.finditer(self.text) if piece[0] == ";"]
        for end in [*semicolons, len(self.text)]:
            if (first := self.skip_blank(start, end)) < end:
                yield first, end
            start = end + 1

    def skip_blank(self, start: int, end: int) -> int:
        """Where the white space and comments from `start` on end."""
        blank = _BLANK.match(self.text, start, end)
        return blank.end() if blank else start


def skeleton(text: str) -> str:
    """The text at the same length, with comments blanked and the inside of quotes filled with `x`."""

    def blanked(piece: re.Match[str]) -> str:
        if piece["comment"]:
            return " " * len(piece[0])
        return piece[0] if len(piece[0]) < 2 else piece[0][0] + "x" * (len(piece[0]) - 2) + piece[0][0]

    return _PIECE.sub(blanked, text)
