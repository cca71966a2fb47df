"""The moves that words are made of: steps, tests, and uses of queries."""

from dataclasses import replace
from typing import TypeVar

from ..grammar.model import RuleStep, RuleTest, UseQuery
from ..values.conditions import Direction

Move = RuleStep | RuleTest | UseQuery
M = TypeVar("M", bound=Move | None)


def one_way(move: M) -> list[M]:
    """A step in both directions is two."""
    if isinstance(move, RuleStep) and move.direction is Direction.BOTH:
        return [replace(move, direction=way) for way in (Direction.FORWARD, Direction.BACKWARD)]
    return [move]


def turned(move: M) -> M:
    if isinstance(move, RuleStep):
        return replace(move, direction=move.direction.reversed())
    if isinstance(move, UseQuery) and move.columns == 2:
        return replace(move, backward=not move.backward)
    return move
