"""The plan of one path rule: a network of symbols that lead from points to points.

A point is a tuple of *registers*, and a space is the tuple of their names. A register whose name
starts with `@` holds a node. One that starts with `#` holds a plain number, such as a state of an
automaton. Any other is a variable of the program and holds a value.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..conditions import Binding, Condition, Direction, Literal, Names, Property, This, TypeName, Variable

Space = tuple[str, ...]

HERE = "@"
NODES: Space = (HERE,)


@dataclass(frozen=True)
class Cross:
    """Move `head` along one relationship."""

    types: Names
    direction: Direction = Direction.FORWARD
    condition: Condition | None = None
    bindings: tuple[Binding, ...] = ()
    head: str = HERE


@dataclass(frozen=True)
class Inspect:
    """Go on only if the node at `head` passes."""

    labels: Names
    condition: Condition | None = None
    bindings: tuple[Binding, ...] = ()
    head: str = HERE


@dataclass(frozen=True)
class Consult:
    """Test `head` with a query of one node column, or move it with a query of two."""

    query: str
    columns: int
    backward: bool = False
    head: str = HERE


@dataclass(frozen=True)
class Assign:
    """Set several variables at once."""

    values: tuple[tuple[str, Variable | Literal], ...]


Action = Cross | Inspect | Consult | Assign


@dataclass(frozen=True)
class Step:
    """A table of moves: do the actions, then keep the registers of `target`.

    At most one action is a `Cross`. `key` is set on both ends of a bracket.
    """

    actions: tuple[Action, ...] = ()
    source: Space = NODES
    target: Space = NODES
    key: Property | This | TypeName | None = None


@dataclass(frozen=True)
class Ref:
    symbol: str


@dataclass(frozen=True)
class Union:
    options: tuple[Node, ...]


@dataclass(frozen=True)
class Then:
    parts: tuple[Node, ...]


@dataclass(frozen=True)
class Call:
    """`enter`, `inner`, `leave`, with something kept from one end to the other.

    If the ends have keys, they must agree on them. Otherwise the call keeps the registers that
    `leave.target` has and `leave.source` lacks, as they were before `enter`.
    """

    enter: Step
    inner: Node
    leave: Step


@dataclass(frozen=True)
class Reverse:
    """`inner` from its end to its start. `inner` stays in `space` and changes only the node."""

    inner: Node
    space: Space = NODES


Node = Step | Ref | Union | Then | Call | Reverse

STAY = Step()


@dataclass(frozen=True)
class Symbol:
    """`origin` is the name of the user's rule that this is, and `within` the one that it is a part of."""

    body: Node
    source: Space = NODES
    target: Space = NODES
    origin: str | None = None
    within: str | None = None


@dataclass(frozen=True)
class Network:
    start: str
    symbols: Mapping[str, Symbol]
