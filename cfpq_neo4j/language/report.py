"""The mistakes and warnings found in one program."""

import difflib
from collections.abc import Iterable

from ..errors import CfpqError, Position, ProgramError
from . import limits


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


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    by_folded = {other[:100].casefold(): other for other in known if abs(len(other) - len(name)) <= 3}
    folded = name[:100].casefold()
    if folded in by_folded:
        return by_folded[folded]
    matches = difflib.get_close_matches(folded, list(by_folded)[:500], n=1, cutoff=0.75)
    return by_folded[matches[0]] if matches else None


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"
