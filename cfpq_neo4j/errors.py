"""Every error and warning that the package raises."""

import difflib
import logging
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Position:
    """A place in a program. Lines and columns count from 1, and `text` is the whole line."""

    file: str
    line: int
    column: int
    text: str

    def point_at(self, message: str) -> str:
        """The message with this place before it, and the line with a caret after it."""
        start = max(0, self.column - 80)
        excerpt = self.text[start : start + 160].replace("\t", " ")
        caret = " " * (self.column - 1 - start) + "^"
        return f"{self.file}:{self.line}:{self.column}: {message}\n  {excerpt}\n  {caret}"


class CfpqError(Exception):
    """The root of all errors. The command line ends with `exit_code`."""

    exit_code = 2


class InputError(CfpqError):
    """A mistake in the arguments or files."""


class ProgramError(InputError):
    """A mistake in a program, with its place and the likely fix where they are known."""

    def __init__(self, message: str, position: Position | None = None, hint: str | None = None) -> None:
        super().__init__(message, position, hint)
        self.message = message
        self.position = position
        self.hint = hint

    def __str__(self) -> str:
        text = self.position.point_at(self.message) if self.position else self.message
        return f"{text}\n  {self.hint}" if self.hint else text


class StrictError(InputError):
    """A warning, where the caller wants none."""


class DatabaseError(CfpqError):
    """The database or cluster is unreachable or refuses, or another sync holds the program."""

    exit_code = 3


class LimitError(CfpqError):
    """A limit was reached, or the question cannot be decided."""

    exit_code = 4


class MemoryLimitError(LimitError):
    """The memory limit was reached."""


class CfpqWarning(UserWarning):
    """Something that looks unintended and leaves the result alone."""


_strict = ContextVar("strict", default=False)


@contextmanager
def strictly(on: bool) -> Iterator[None]:
    """Within the block, `warn` raises `StrictError`. A filter of `warnings` would hit other threads."""
    token = _strict.set(on)
    try:
        yield
    finally:
        _strict.reset(token)


Warnings = list[tuple[str, Position | None]]
collected_warnings: ContextVar[Warnings | None] = ContextVar("collected_warnings", default=None)


@contextmanager
def collecting_warnings() -> Iterator[Warnings]:
    """Within the block, `warn` only adds to the list."""
    found: Warnings = []
    token = collected_warnings.set(found)
    try:
        yield found
    finally:
        collected_warnings.reset(token)


def warn(message: str, position: Position | None = None) -> None:
    if (found := collected_warnings.get()) is not None:
        found.append((message, position))
        return
    text = position.point_at(message) if position else message
    if _strict.get():
        raise StrictError(text)
    warnings.warn(text, CfpqWarning, stacklevel=2)


def note(message: str) -> None:
    """Something worth knowing that is no sign of a mistake, so `strictly` lets it pass."""
    logging.getLogger("cfpq_neo4j").warning("%s", message, extra={"is_note": True})


def node_text(position: int) -> str:
    """Stands for a node in an error's message, until `naming_nodes` puts its key there."""
    return f"\0{position}\0"


@contextmanager
def naming_nodes(name_of: Callable[[int], str]) -> Iterator[None]:
    try:
        yield
    except (InputError, LimitError) as error:
        named = re.sub(r"\0(\d+)\0", lambda match: name_of(int(match[1])), error.args[0])
        if named == error.args[0]:
            raise
        raise type(error)(named) from None


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    by_folded = {other[:100].casefold(): other for other in known if abs(len(other) - len(name)) <= 3}
    folded = name[:100].casefold()
    if folded in by_folded:
        return by_folded[folded]
    matches = difflib.get_close_matches(folded, list(by_folded)[:500], n=1, cutoff=0.75)
    return by_folded[matches[0]] if matches else None


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' if count != 1 else ''}"


def suggestion(name: str, known: Collection[str]) -> str:
    """A sentence to append that offers the nearest name, if one is near.

    >>> suggestion("knows", ["KNOWS", "LIKES"])
    ' Did you mean `KNOWS`?'
    """
    other = nearest(name, sorted(known))
    return f" Did you mean `{other}`?" if other else ""
