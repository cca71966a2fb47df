"""A grammar: path rules with expression parameters expanded and `^` pushed down.

Scopes are settled. Within a rule no name is bound twice or shadows a parameter, and a binding is
read only by later items of the `Sequence` that holds its step directly. No `$parameter` is left.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..values import conditions as c


@dataclass(frozen=True)
class RuleStep(c.Located):
    """One relationship. The condition is tested before the bindings are made."""

    types: c.Names
    direction: c.Direction = c.Direction.FORWARD
    condition: c.Condition | None = None
    bindings: tuple[c.Binding, ...] = ()


@dataclass(frozen=True)
class RuleTest(c.Located):
    """A test of the current node."""

    labels: c.Names
    condition: c.Condition | None = None
    bindings: tuple[c.Binding, ...] = ()


@dataclass(frozen=True)
class TupleStep(c.Located):
    """A symbol of a tuple rule: a step for each path, or `None` where that path waits."""

    components: tuple[RuleStep | None, ...]


@dataclass(frozen=True)
class Use(c.Located):
    """A rule of this grammar, with a value for each of its parameters: a term of variables and literals."""

    rule: str
    arguments: tuple[c.Term, ...] = ()


@dataclass(frozen=True)
class UseQuery(c.Located):
    """A query of the program: a test if it has one node column, a hop if it has two."""

    query: str
    columns: int
    backward: bool = False


@dataclass(frozen=True)
class Bracket:
    """`open middle close`, where the two ends agree on one value and nothing else reads it.

    No part reads a variable from outside, and the ends bind none. `variable` is only for messages.
    """

    open: RuleStep | RuleTest
    open_key: c.Property | c.This | c.TypeName
    middle: Expression
    close: RuleStep | RuleTest
    close_key: c.Property | c.This | c.TypeName
    variable: str = field(default="v", compare=False)


@dataclass(frozen=True)
class Sequence:
    """Without items, the empty path."""

    items: tuple[Expression, ...]


@dataclass(frozen=True)
class Choice:
    """Without options, no path at all."""

    options: tuple[Expression, ...]


@dataclass(frozen=True)
class Repeat:
    inner: Expression
    least: int
    most: int | None


@dataclass(frozen=True)
class Backwards:
    """`^inner`, left only around what must be walked in written order: bindings and counters."""

    inner: Expression


Expression = (
    RuleStep | RuleTest | TupleStep | Use | UseQuery | Bracket | Sequence | Choice | Repeat | Backwards
)

EMPTY = Sequence(())
NOTHING = Choice(())


@dataclass(frozen=True)
class Rule:
    """`origin` is the name of the user's rule that this one came from, or `None` for a bare expression."""

    parameters: tuple[str, ...]
    body: Expression
    origin: str | None = None


@dataclass(frozen=True)
class Grammar:
    """Rules by names that a user recognises, such as `Nested<:L, :R>` and `^Peer`.

    The start rule has no parameters.
    """

    start: str
    rules: Mapping[str, Rule]
