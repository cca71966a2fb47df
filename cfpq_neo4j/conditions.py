"""Conditions on relationships and nodes, as plain data that every stage shares.

Two conditions are equal when they say the same, wherever they were written.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING

from .errors import Position

if TYPE_CHECKING:
    from .values import Value


@dataclass(frozen=True)
class Located:
    position: Position | None = field(default=None, compare=False, repr=False, kw_only=True)


class Direction(Enum):
    """Which way a step goes along a relationship. The value is its prefix in a program."""

    FORWARD = ""
    BACKWARD = "^"
    BOTH = "~"

    def reversed(self) -> Direction:
        turned = {Direction.FORWARD: Direction.BACKWARD, Direction.BACKWARD: Direction.FORWARD}
        return turned.get(self, self)


@dataclass(frozen=True)
class Names(Located):
    """Any of these types or labels or, if negated, none of them.

    A negated set of types never matches a relationship that `sync` wrote.
    """

    names: tuple[str, ...]
    negated: bool = False


ANY = Names((), negated=True)


@dataclass(frozen=True, eq=False)
class Literal(Located):
    value: Value

    # Python holds 1, 1.0 and True equal, and Cypher must be able to tell them apart.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Literal) and repr(self.value) == repr(other.value)

    def __hash__(self) -> int:
        return hash(repr(self.value))


@dataclass(frozen=True)
class Parameter(Located):
    """`$name`. Expansion replaces it with a literal."""

    name: str


@dataclass(frozen=True)
class Variable(Located):
    name: str


@dataclass(frozen=True)
class Property(Located):
    """A property of the current relationship or node or, in a formula, of the node variable `owner`."""

    name: str
    owner: str | None = None


@dataclass(frozen=True)
class This(Located):
    """The current node itself."""


@dataclass(frozen=True)
class TypeName(Located):
    """The type of the current relationship as text, which `:?t` binds or compares."""


@dataclass(frozen=True)
class ListOf(Located):
    items: tuple[Term, ...]


@dataclass(frozen=True)
class Negative(Located):
    operand: Term


@dataclass(frozen=True)
class Arithmetic(Located):
    """`operator` is `+`, `-` or `*`."""

    operator: str
    left: Term
    right: Term


Term = Literal | Parameter | Variable | Property | This | TypeName | ListOf | Negative | Arithmetic


@dataclass(frozen=True)
class Compare(Located):
    """`operator` is `=`, `<>`, `<`, `<=`, `>`, `>=`, `IN`, `STARTS WITH`, `ENDS WITH` or `CONTAINS`."""

    operator: str
    left: Term
    right: Term


@dataclass(frozen=True)
class IsNull(Located):
    operand: Term
    negated: bool = False


@dataclass(frozen=True)
class Not(Located):
    operand: Condition


@dataclass(frozen=True)
class And(Located):
    operands: tuple[Condition, ...]


@dataclass(frozen=True)
class Or(Located):
    operands: tuple[Condition, ...]


Condition = Compare | IsNull | Not | And | Or


@dataclass(frozen=True)
class Binding(Located):
    """`term AS variable`, which fails where the term is null."""

    term: Property | This | TypeName
    variable: str
