"""The mistakes and warnings found in one program."""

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
