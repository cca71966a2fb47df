"""Passes that keep the matching paths: they remove what has no effect, and find brackets."""

from collections import Counter
from dataclasses import dataclass, replace
from types import UnionType

from ..digraphs import productive, reachable
from ..values import conditions as c
from . import model as g


def flatten(grammar: g.Grammar) -> g.Grammar:
    """Merge sequences into sequences and choices into choices, and settle trivial repetitions."""
    return g.rewrite_rules(grammar, _flat)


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
        grammar.start, {name: grammar.rules[name] for name in reachable([grammar.start], g.uses(grammar))}
    )


def drop_unproductive(grammar: g.Grammar) -> g.Grammar:
    """Put "no path" in place of each call of a rule that has no way out of its recursion."""
    good = rules_that_match(grammar)
    if len(good) == len(grammar.rules):
        return grammar
    return g.rewrite_rules(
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
        results = [can_match(child, known) for child in g.children(part)]
        return not isinstance(part, without) and (any if isinstance(part, g.Choice) else all)(results)

    return productive(g.uses(grammar), lambda name, known: can_match(grammar.rules[name].body, known))


def drop_unread_bindings(grammar: g.Grammar) -> g.Grammar:
    """All that is left of a binding without readers is that it fails on a missing property."""

    def in_body(body: g.Expression) -> g.Expression:
        read = set(g.read_variables(body))

        def change(part: g.Expression) -> g.Expression:
            if not isinstance(part, g.RuleStep | g.RuleTest) or read.issuperset(g.bound_variables(part)):
                return part
            unread = [b.term for b in part.bindings if b.variable not in read]
            present = [c.IsNull(term, negated=True) for term in unread if isinstance(term, c.Property)]
            kept = tuple(b for b in part.bindings if b.variable in read)
            return replace(part, condition=c.conjoin([part.condition, *present]), bindings=kept)

        return g.rewrite(body, change)

    return g.map_bodies(grammar, in_body)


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
    expression: g.Expression
    reads: frozenset[str]


def find_brackets(grammar: g.Grammar) -> g.Grammar:
    return g.rewrite_rules(grammar, lambda part: _fold(part) if isinstance(part, g.Sequence) else part)


def _fold(whole: g.Sequence) -> g.Expression:
    """Each closing end takes the items back to its opening end, so inner brackets come first."""
    if not any(map(g.bound_variables, whole.items)):
        return whole
    unread = Counter(g.read_variables(whole))  # The readings still to come.
    readings = dict(unread)
    binders: dict[str, int] = {}
    done: list[_Item] = []
    for expression in whole.items:
        item = _Item(expression, g.free_variables(expression))
        unread.subtract(g.read_variables(expression))
        if len(item.reads) == 1 and (name := min(item.reads)) in binders and readings[name] == 1:
            start = binders[name]
            if bracket := _bracket(done[start], done[start + 1 :], expression, name, unread):
                del done[start:]
                item = _Item(bracket, frozenset())
        binders.update(dict.fromkeys(g.bound_variables(item.expression), len(done)))
        done.append(item)
    return sequence([item.expression for item in done])


def _bracket(
    first: _Item, middle: list[_Item], close: g.Expression, name: str, unread: Counter[str]
) -> g.Bracket | None:
    open = first.expression
    if not isinstance(open, g.RuleStep | g.RuleTest) or not isinstance(close, g.RuleStep | g.RuleTest):
        return None
    if first.reads or len(open.bindings) > 1 or close.bindings:
        return None
    inside = {variable for item in middle for variable in g.bound_variables(item.expression)}
    if any(not item.reads <= inside for item in middle) or any(unread[variable] for variable in inside):
        return None
    tests = c.conjuncts(close.condition)
    for test in tests:
        match test:
            case c.Compare("=", c.Property() | c.This() | c.TypeName() as key, c.Variable()):
                rest = c.conjoin(other for other in tests if other is not test)
                between = sequence([item.expression for item in middle])
                opening, closing = replace(open, bindings=()), replace(close, condition=rest)
                return g.Bracket(opening, open.bindings[0].term, between, closing, key, name)
    return None


def unfold_brackets(grammar: g.Grammar) -> g.Grammar:
    """Unlike a grammar expanded without brackets, this one has its reversed brackets turned round."""
    return flatten(g.rewrite_rules(grammar, _unfolded))


def _unfolded(part: g.Expression) -> g.Expression:
    """The sequence that a bracket stands for."""
    if not isinstance(part, g.Bracket):
        return part
    same = c.Compare("=", part.close_key, c.Variable(part.variable), position=part.close.position)
    open = replace(part.open, bindings=(c.Binding(part.open_key, part.variable),))
    close = replace(part.close, condition=c.conjoin([same, part.close.condition]))
    return sequence([open, part.middle, close])
