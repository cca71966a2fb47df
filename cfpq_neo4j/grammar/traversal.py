"""Walking and rebuilding expressions, and the variables that they bind and read."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from ..budget import checkpoint
from ..values import conditions as c
from . import model as g


def children(expression: g.Expression) -> tuple[g.Expression, ...]:
    """The parts directly inside, in written order. The ends of a bracket and a tuple's steps count."""
    checkpoint()
    match expression:
        case g.Sequence(parts) | g.Choice(parts):
            return parts
        case g.Repeat(inner) | g.Backwards(inner):
            return (inner,)
        case g.Bracket(open, _, middle, close, _):
            return (open, middle, close)
        case g.TupleStep(components):
            return tuple(step for step in components if step is not None)
    return ()


def walk(expression: g.Expression) -> Iterator[g.Expression]:
    """The expression and all its parts, in written order."""
    pending = [expression]
    while pending:
        expression = pending.pop()
        yield expression
        pending.extend(reversed(children(expression)))


def parts_of(grammar: g.Grammar) -> Iterator[g.Expression]:
    return (part for rule in grammar.rules.values() for part in walk(rule.body))


def depth(expression: g.Expression) -> int:
    levels, level = 0, [expression]
    while level := [child for part in level for child in children(part)]:
        levels += 1
    return levels


def with_children(expression: g.Expression, parts: list[g.Expression]) -> g.Expression:
    """A copy with other `children`. The ends of a bracket, and a tuple's steps, must stay of their kinds."""
    match expression:
        case g.Sequence():
            return g.Sequence(tuple(parts))
        case g.Choice():
            return g.Choice(tuple(parts))
        case g.Repeat() | g.Backwards():
            return replace(expression, inner=parts[0])
        case g.Bracket():
            open, middle, close = parts
            assert isinstance(open, g.RuleStep | g.RuleTest) and isinstance(close, g.RuleStep | g.RuleTest)
            return replace(expression, open=open, middle=middle, close=close)
        case g.TupleStep(components):
            steps = (part for part in parts if isinstance(part, g.RuleStep))
            return replace(expression, components=tuple(old and next(steps) for old in components))
    return expression


def rewrite(expression: g.Expression, change: Callable[[g.Expression], g.Expression]) -> g.Expression:
    """Apply `change` to every part, inner parts first and otherwise in written order."""
    parts = [rewrite(child, change) for child in children(expression)]
    return change(with_children(expression, parts) if parts else expression)


def map_bodies(grammar: g.Grammar, change: Callable[[g.Expression], g.Expression]) -> g.Grammar:
    rules = {name: replace(rule, body=change(rule.body)) for name, rule in grammar.rules.items()}
    return g.Grammar(grammar.start, rules)


def rewrite_rules(grammar: g.Grammar, change: Callable[[g.Expression], g.Expression]) -> g.Grammar:
    return map_bodies(grammar, lambda body: rewrite(body, change))


def uses(grammar: g.Grammar) -> dict[str, list[str]]:
    """For each rule, the rules that it calls."""
    return {
        name: list(dict.fromkeys(part.rule for part in walk(rule.body) if isinstance(part, g.Use)))
        for name, rule in grammar.rules.items()
    }


def bound_variables(item: g.Expression) -> tuple[str, ...]:
    """What this item of a sequence binds for the later ones."""
    symbols = children(item) if isinstance(item, g.TupleStep) else (item,)
    return tuple(
        b.variable
        for symbol in symbols
        if isinstance(symbol, g.RuleStep | g.RuleTest)
        for b in symbol.bindings
    )


def read_variables(expression: g.Expression) -> Iterator[str]:
    """Every reading of a variable, in written order, wherever it is bound."""
    for part in walk(expression):
        if isinstance(part, g.RuleStep | g.RuleTest | g.Use):
            for read in part.arguments if isinstance(part, g.Use) else (part.condition,):
                yield from (leaf.name for leaf in c.leaves(read) if isinstance(leaf, c.Variable))


def free_variables(expression: g.Expression) -> frozenset[str]:
    """The variables that it reads and does not bind."""
    bound = (name for part in walk(expression) for name in bound_variables(part))
    return frozenset(read_variables(expression)).difference(bound)


def rename(expression: g.Expression, free: Mapping[str, str], fresh: Callable[[str], str]) -> g.Expression:
    """A copy in which `free` renames what is read from outside, and each binding gets a `fresh` name."""
    names = dict(free)

    def renamed(leaf: c.Leaf) -> c.Leaf:
        return replace(leaf, name=names.get(leaf.name, leaf.name)) if isinstance(leaf, c.Variable) else leaf

    def change(part: g.Expression) -> g.Expression:
        if isinstance(part, g.Use):
            return replace(part, arguments=tuple(c.substitute(value, renamed) for value in part.arguments))
        if not isinstance(part, g.RuleStep | g.RuleTest):
            return part
        condition = c.substitute(part.condition, renamed)
        names.update((binding.variable, fresh(binding.variable)) for binding in part.bindings)
        bindings = tuple(replace(binding, variable=names[binding.variable]) for binding in part.bindings)
        return replace(part, condition=condition, bindings=bindings)

    return rewrite(expression, change)
