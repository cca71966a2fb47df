"""Pushing `^` down to the steps. The reverse of the rule `Name` is called `^Name`."""

from dataclasses import dataclass, replace

from ..digraphs import components
from ..errors import LimitError
from ..values.conditions import ANY, Compare, Names, Variable, conjoin, is_calculated
from . import model as g
from .simplify import flatten


def push_reversal(grammar: g.Grammar) -> g.Grammar:
    """Leave `Backwards` only around bindings and counters, and keep the rules that are reached."""
    return _Reversal(grammar).run(backward=False)


def reverse(grammar: g.Grammar) -> g.Grammar:
    """The grammar of the same paths, walked from their ends."""
    return _Reversal(grammar).run(backward=True)


def reversed_name(name: str) -> str:
    return name[1:] if name.startswith("^") else f"^{name}"


def counters(grammar: g.Grammar) -> set[str]:
    """The rules with parameters that lead to a recursive call with a calculated argument.

    They are walked only in written order, since the test that ends the recursion must come before the call.
    """
    if not any(rule.parameters for rule in grammar.rules.values()):
        return set()
    called, found = g.uses(grammar), set[str]()
    for group in map(set, components(called)):
        calls = [use for name in group for use in g.calls(grammar.rules[name].body, called)]
        calculates = any(is_calculated(term) for use in calls if use.rule in group for term in use.arguments)
        if calculates or any(use.rule in found for use in calls):
            found.update(name for name in group if grammar.rules[name].parameters)
    return found


class _Reversal:
    def __init__(self, grammar: g.Grammar) -> None:
        self._grammar = grammar
        self._counters = counters(grammar)
        self._wanted: list[str] = []
        self._seen: set[str] = set()

    def run(self, backward: bool) -> g.Grammar:
        start = self._want(self._grammar.start, backward)
        rules = {name: self._rule(name) for name in self._wanted}  # Each may want further ones.
        return flatten(g.Grammar(start, rules))

    def _want(self, name: str, backward: bool) -> str:
        name = reversed_name(name) if backward else name
        if name not in self._seen:
            self._seen.add(name)
            self._wanted.append(name)
        return name

    def _rule(self, name: str) -> g.Rule:
        backward = name not in self._grammar.rules
        rule = self._grammar.rules[reversed_name(name) if backward else name]
        return replace(rule, body=self._push(rule.body, backward))

    def _push(self, part: g.Expression, backward: bool) -> g.Expression:
        match part:
            case g.Backwards(inner):
                return self._push(inner, not backward)
            case g.Use(rule) if backward and rule in self._counters:
                return g.Backwards(self._push(part, False))
            case g.Use(rule):
                return replace(part, rule=self._want(rule, backward))
            case g.RuleStep() if backward:
                return replace(part, direction=part.direction.reversed())
            case g.Sequence(items) if backward and self._counters and g.calls(part, self._counters):
                return self._turn(items)
            case g.Sequence(items) if backward:
                return g.Sequence(tuple([self._turn(scope) for scope in reversed(scopes_of(items))]))
            case g.Bracket(open, open_key, middle, close, close_key) if backward:
                part = g.Bracket(close, close_key, middle, open, open_key, part.variable)
        return g.with_children(part, [self._push(child, backward) for child in g.children(part)])

    def _turn(self, scope: tuple[g.Expression, ...]) -> g.Expression:
        if len(scope) == 1:
            return self._push(scope[0], True)
        return g.Backwards(self._push(g.Sequence(scope), False))


def scopes_of(items: tuple[g.Expression, ...]) -> list[tuple[g.Expression, ...]]:
    """Cut a sequence wherever none of its own bindings is still to be read."""
    if not any(map(g.bound_variables, items)):
        return [(item,) for item in items]
    last_reader = {name: index for index, item in enumerate(items) for name in g.read_variables(item)}
    scopes, start, end = [], 0, 0
    for index, item in enumerate(items):
        end = max(end, index, *(last_reader.get(name, 0) for name in g.bound_variables(item)))
        if end == index:
            scopes.append(items[start : index + 1])
            start = index + 1
    return scopes


# Removes `Backwards` from a grammar, because paths that move together can only be read from start to end.
# Read that way, a reversed sequence meets the readers of a variable before its binding. So the value is
# guessed first, and the binding becomes a test that the guess was right.


@dataclass(frozen=True)
class Guessed(g.RuleTest):
    """Makes its one binding from any relationship of these `types` or, without them, from any node."""

    types: Names | None = None


def goes_backwards(grammar: g.Grammar) -> bool:
    return any(isinstance(part, g.Backwards) for part in g.parts_of(grammar))


def straighten(grammar: g.Grammar) -> g.Grammar:
    """Raises `LimitError` for a reversed counter, whose last value could be any of infinitely many."""
    counting = counters(grammar)
    for part in (part for part in g.parts_of(grammar) if isinstance(part, g.Backwards)):
        if name := next((name for name in sorted(counting) if g.calls(part, {name})), None):
            raise LimitError(
                f"{name} calculates its arguments, and so cannot be followed step by step under ^ or ~. "
                "Swap the ends of the pattern, or write the rule for the other direction."
            )
    while goes_backwards(grammar):
        grammar = push_reversal(g.rewrite_rules(grammar, _guess_first))
    return grammar


def _guess_first(part: g.Expression) -> g.Expression:
    if not isinstance(part, g.Backwards) or not isinstance(part.inner, g.Sequence):
        return part
    guesses: list[g.Expression] = []

    def tested(symbol: g.Expression) -> g.Expression:
        if not isinstance(symbol, g.RuleStep | g.RuleTest):
            return symbol
        types = symbol.types if isinstance(symbol, g.RuleStep) else None
        guesses.extend(Guessed(ANY, None, (binding,), types) for binding in symbol.bindings)
        tests = [Compare("=", binding.term, Variable(binding.variable)) for binding in symbol.bindings]
        return replace(symbol, condition=conjoin([symbol.condition, *tests]), bindings=())

    turned: list[g.Expression] = []
    for item in reversed(part.inner.items):
        if isinstance(item, Guessed):
            guesses.append(item)
        else:
            turned.append(
                g.Backwards(g.rewrite(item, tested) if isinstance(item, g.TupleStep) else tested(item))
            )
    return g.Sequence((*guesses, *turned))
