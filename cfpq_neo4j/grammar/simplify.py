"""Passes that keep the matching paths: they remove what has no effect, and find brackets."""

from collections import Counter
from dataclasses import dataclass, replace
from types import UnionType

from ..digraphs import productive, reachable
from ..values import conditions as c
from . import model as g
from .model import (
    Bracket,
    Expression,
    Grammar,
    RuleStep,
    RuleTest,
    Sequence,
    bound_variables,
    children,
    free_variables,
    map_bodies,
    read_variables,
    rewrite,
    rewrite_rules,
    uses,
)


def flatten(grammar: g.Grammar) -> g.Grammar:
    """Merge sequences into sequences and choices into choices, and settle trivial repetitions."""
    return rewrite_rules(grammar, _flat)


def sequence(items: list[g.Expression]) -> g.Expression:
    """The flat sequence of these flat items."""
    items = [part for item in items for part in (item.items if isinstance(item, g.Sequence) else [item])]
    if g.NOTHING in items:
        return g.NOTHING
    return items[0] if len(items) == 1 else g.Sequence(tuple(items))


def _flat(part: g.Expression) -> g.Expression:
    match part:
        case g.Sequence(items):
            return sequence(list(items))
        case g.Choice(options):
            merged = [
                one
                for option in options
                for one in (option.options if isinstance(option, g.Choice) else [option])
            ]
            distinct = tuple(dict.fromkeys(merged))
            return distinct[0] if len(distinct) == 1 else g.Choice(distinct)
        case (
            g.Repeat(_, _, 0)
            | g.Repeat(g.Sequence(()))
            | g.Repeat(g.Choice(()), 0)
            | g.Backwards(g.Sequence(()))
        ):
            return g.EMPTY
        case g.Repeat(g.Choice(())) | g.Backwards(g.Choice(())) | g.Bracket(middle=g.Choice(())):
            return g.NOTHING
        case g.Repeat(inner, 1, 1) | g.Backwards(g.Backwards(inner)):
            return inner
    return part


def drop_unreachable(grammar: g.Grammar) -> g.Grammar:
    """Keep the rules that the start rule reaches, nearest first."""
    return g.Grammar(
        grammar.start, {name: grammar.rules[name] for name in reachable([grammar.start], uses(grammar))}
    )


def drop_unproductive(grammar: g.Grammar) -> g.Grammar:
    """Put "no path" in place of each call of a rule that has no way out of its recursion."""
    good = rules_that_match(grammar)
    if len(good) == len(grammar.rules):
        return grammar
    return rewrite_rules(
        grammar, lambda part: g.NOTHING if isinstance(part, g.Use) and part.rule not in good else _flat(part)
    )


def rules_that_match(grammar: g.Grammar, without: type | UnionType | tuple[()] = ()) -> set[str]:
    """The rules that have a match in which no part is of these kinds."""

    def can_match(part: g.Expression, known: set[str]) -> bool:
        match part:
            case g.Use(rule):
                return rule in known
            case g.Repeat(least=0):
                return True
        results = [can_match(child, known) for child in children(part)]
        return not isinstance(part, without) and (any if isinstance(part, g.Choice) else all)(results)

    return productive(uses(grammar), lambda name, known: can_match(grammar.rules[name].body, known))


def drop_unread_bindings(grammar: g.Grammar) -> g.Grammar:
    """All that is left of a binding without readers is that it fails on a missing property."""

    def in_body(body: g.Expression) -> g.Expression:
        read = set(read_variables(body))

        def change(part: g.Expression) -> g.Expression:
            if not isinstance(part, g.RuleStep | g.RuleTest) or all(
                b.variable in read for b in part.bindings
            ):
                return part
            unread = [b.term for b in part.bindings if b.variable not in read]
            present = [c.IsNull(term, negated=True) for term in unread if isinstance(term, c.Property)]
            kept = tuple(b for b in part.bindings if b.variable in read)
            return replace(part, condition=c.conjoin([part.condition, *present]), bindings=kept)

        return rewrite(body, change)

    return map_bodies(grammar, in_body)


def start_at_rule(grammar: g.Grammar) -> g.Grammar:
    """If the expression that was asked for is just a rule, make that the start rule."""
    start = grammar.rules[grammar.start]
    if start.origin is None and isinstance(start.body, g.Use) and not start.body.arguments:
        return g.Grammar(
            start.body.rule, {name: rule for name, rule in grammar.rules.items() if rule is not start}
        )
    return grammar


@dataclass(frozen=True)
class _Item:
    expression: Expression
    reads: frozenset[str]


def find_brackets(grammar: Grammar) -> Grammar:
    return rewrite_rules(grammar, lambda part: _fold(part) if isinstance(part, Sequence) else part)


def _fold(whole: Sequence) -> Expression:
    """Each closing end takes the items back to its opening end, so inner brackets come first."""
    if not any(map(bound_variables, whole.items)):
        return whole
    unread = Counter(read_variables(whole))  # The readings still to come.
    readings = dict(unread)
    binders: dict[str, int] = {}
    done: list[_Item] = []
    for expression in whole.items:
        item = _Item(expression, free_variables(expression))
        unread.subtract(read_variables(expression))
        if len(item.reads) == 1 and (name := min(item.reads)) in binders and readings[name] == 1:
            start = binders[name]
            if bracket := _bracket(done[start], done[start + 1 :], expression, name, unread):
                del done[start:]
                item = _Item(bracket, frozenset())
        binders.update(dict.fromkeys(bound_variables(item.expression), len(done)))
        done.append(item)
    return sequence([item.expression for item in done])


def _bracket(
    first: _Item, middle: list[_Item], close: Expression, name: str, unread: Counter[str]
) -> Bracket | None:
    open = first.expression
    if not isinstance(open, RuleStep | RuleTest) or not isinstance(close, RuleStep | RuleTest):
        return None
    if first.reads or len(open.bindings) > 1 or close.bindings:
        return None
    inside = {variable for item in middle for variable in bound_variables(item.expression)}
    if any(not item.reads <= inside for item in middle) or any(unread[variable] for variable in inside):
        return None
    tests = c.conjuncts(close.condition)
    for test in tests:
        match test:
            case c.Compare("=", c.Property() | c.This() | c.TypeName() as key, c.Variable()):
                rest = c.conjoin(other for other in tests if other is not test)
                between = sequence([item.expression for item in middle])
                opening, closing = replace(open, bindings=()), replace(close, condition=rest)
                return Bracket(opening, open.bindings[0].term, between, closing, key, name)
    return None


def unfold(bracket: Bracket) -> Expression:
    """The sequence that a bracket stands for."""
    same = c.Compare("=", bracket.close_key, c.Variable(bracket.variable), position=bracket.close.position)
    open = replace(bracket.open, bindings=(c.Binding(bracket.open_key, bracket.variable),))
    close = replace(bracket.close, condition=c.conjoin([same, bracket.close.condition]))
    return sequence([open, bracket.middle, close])


def unfold_brackets(grammar: Grammar) -> Grammar:
    """Unlike a grammar expanded without brackets, this one has its reversed brackets turned round."""
    return flatten(rewrite_rules(grammar, lambda part: unfold(part) if isinstance(part, Bracket) else part))
