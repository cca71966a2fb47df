"""How large a program may be. docs/language.md states the same figures."""

from ..errors import LimitError, Position

CHARACTERS = 500_000
# Every later stage may recurse over an expression, so this keeps them all inside Python's stack.
NESTING = 120
REPETITIONS = 1_000_000
VARIABLES_IN_SCOPE = 32
# Queries that use queries, directly or through rules.
QUERY_NESTING = 40
# The steps, tests and operators that expression parameters and `~` may add to what a name reaches.
EXPANDED_SIZE = 30_000
# More messages than this help nobody, and looking for each one's likely fix takes time.
MISTAKES = 100


class TooLarge(LimitError):
    """A fault of the program itself, unlike a limit of time or memory."""


def exceeded(message: str, position: Position | None) -> TooLarge:
    return TooLarge(position.point_at(message) if position else message)
