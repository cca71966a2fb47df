"""A grammar: path rules with expression parameters expanded and `^` pushed down.

Scopes are settled. Within a rule no name is bound twice or shadows a parameter, and a binding is
read only by later items of the `Sequence` that holds its step directly. No `$parameter` is left.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from ..budget import checkpoint
from ..values import conditions as c


@dataclass(frozen=True)
class RuleStep(c.Located):
    """One relationship or hop. The condition is tested before the bindings are made."""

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


Expression = RuleStep | RuleTest | TupleStep | Use | Bracket | Sequence | Choice | Repeat | Backwards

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


def children(expression: Expression) -> tuple[Expression, ...]:
    """The parts directly inside, in written order. The ends of a bracket and a tuple's steps count."""
    checkpoint()
    match expression:
        case Sequence(parts) | Choice(parts):
            return parts
        case Repeat(inner) | Backwards(inner):
            return (inner,)
        case Bracket(open, _, middle, close, _):
            return (open, middle, close)
        case TupleStep(components):
            return tuple(step for step in components if step is not None)
    return ()


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and all its parts, in written order."""
    pending = [expression]
    while pending:
        expression = pending.pop()
        yield expression
        pending.extend(reversed(children(expression)))


def parts_of(grammar: Grammar) -> Iterator[Expression]:
    return (part for rule in grammar.rules.values() for part in walk(rule.body))


def depth(expression: Expression) -> int:
    levels, level = 0, [expression]
    while level := [child for part in level for child in children(part)]:
        levels += 1
    return levels


def with_children(expression: Expression, parts: list[Expression]) -> Expression:
    """A copy with other `children`. The ends of a bracket, and a tuple's steps, must stay of their kinds."""
    match expression:
        case Sequence():
            return Sequence(tuple(parts))
        case Choice():
            return Choice(tuple(parts))
        case Repeat() | Backwards():
            return replace(expression, inner=parts[0])
        case Bracket():
            open, middle, close = parts
            assert isinstance(open, RuleStep | RuleTest) and isinstance(close, RuleStep | RuleTest)
            return replace(expression, open=open, middle=middle, close=close)
        case TupleStep(components):
            steps = (part for part in parts if isinstance(part, RuleStep))
            return replace(expression, components=tuple(old and next(steps) for old in components))
    return expression


def rewrite(expression: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """Apply `change` to every part, inner parts first and otherwise in written order."""
    parts = [rewrite(child, change) for child in children(expression)]
    return change(with_children(expression, parts) if parts else expression)


def map_bodies(grammar: Grammar, change: Callable[[Expression], Expression]) -> Grammar:
    rules = {name: replace(rule, body=change(rule.body)) for name, rule in grammar.rules.items()}
    return Grammar(grammar.start, rules)


def rewrite_rules(grammar: Grammar, change: Callable[[Expression], Expression]) -> Grammar:
    return map_bodies(grammar, lambda body: rewrite(body, change))


def uses(grammar: Grammar) -> dict[str, list[str]]:
    """For each rule, the rules that it calls."""
    return {
        name: list(dict.fromkeys(part.rule for part in walk(rule.body) if isinstance(part, Use)))
        for name, rule in grammar.rules.items()
    }


def calls(expression: Expression, rules: Collection[str]) -> list[Use]:
    """Its calls of these rules."""
    return [part for part in walk(expression) if isinstance(part, Use) and part.rule in rules]


def bound_variables(item: Expression) -> tuple[str, ...]:
    """What this item of a sequence binds for the later ones."""
    symbols = children(item) if isinstance(item, TupleStep) else (item,)
    return tuple(
        b.variable for symbol in symbols if isinstance(symbol, RuleStep | RuleTest) for b in symbol.bindings
    )


def read_variables(expression: Expression) -> Iterator[str]:
    """Every reading of a variable, in written order, wherever it is bound."""
    for part in walk(expression):
        if isinstance(part, RuleStep | RuleTest | Use):
            for read in part.arguments if isinstance(part, Use) else (part.condition,):
                yield from (leaf.name for leaf in c.leaves(read) if isinstance(leaf, c.Variable))


def free_variables(expression: Expression) -> frozenset[str]:
    """The variables that it reads and does not bind."""
    bound = (name for part in walk(expression) for name in bound_variables(part))
    return frozenset(read_variables(expression)).difference(bound)


def rename(expression: Expression, free: Mapping[str, str], fresh: Callable[[str], str]) -> Expression:
    """A copy in which `free` renames what is read from outside, and each binding gets a `fresh` name."""
    names = dict(free)

    def renamed(leaf: c.Leaf) -> c.Leaf:
        return replace(leaf, name=names.get(leaf.name, leaf.name)) if isinstance(leaf, c.Variable) else leaf

    def change(part: Expression) -> Expression:
        if isinstance(part, Use):
            return replace(part, arguments=tuple(c.substitute(value, renamed) for value in part.arguments))
        if not isinstance(part, RuleStep | RuleTest):
            return part
        condition = c.substitute(part.condition, renamed)
        names.update((binding.variable, fresh(binding.variable)) for binding in part.bindings)
        bindings = tuple(replace(binding, variable=names[binding.variable]) for binding in part.bindings)
        return replace(part, condition=condition, bindings=bindings)

    return rewrite(expression, change)
