"""Pushing `^` down to the steps. The reverse of the rule `Name` is called `^Name`."""

from dataclasses import replace

from ..digraphs import components
from ..values.conditions import is_calculated
from .model import Backwards, Bracket, Expression, Grammar, Rule, RuleStep, Sequence, Use, UseQuery
from .simplify import flatten
from .traversal import bound_variables, children, read_variables, uses, walk, with_children


def push_reversal(grammar: Grammar) -> Grammar:
    """Leave `Backwards` only around bindings and counters, and keep the rules that are reached."""
    return _Reversal(grammar).run(backward=False)


def reverse(grammar: Grammar) -> Grammar:
    """The grammar of the same paths, walked from their ends."""
    return _Reversal(grammar).run(backward=True)


def reversed_name(name: str) -> str:
    return name[1:] if name.startswith("^") else f"^{name}"


def counters(grammar: Grammar) -> set[str]:
    """The rules with parameters that lead to a recursive call with a calculated argument.

    They are walked only in written order, since the test that ends the recursion must come before the call.
    """
    if not any(rule.parameters for rule in grammar.rules.values()):
        return set()
    called, found = uses(grammar), set[str]()
    for group in map(set, components(called)):
        calls = [part for name in group for part in walk(grammar.rules[name].body) if isinstance(part, Use)]
        if any(
            use.rule in found or (use.rule in group and any(map(is_calculated, use.arguments)))
            for use in calls
        ):
            found.update(name for name in group if grammar.rules[name].parameters)
    return found


def calls_any(part: Expression, rules: set[str]) -> bool:
    return bool(rules) and any(isinstance(inner, Use) and inner.rule in rules for inner in walk(part))


class _Reversal:
    def __init__(self, grammar: Grammar) -> None:
        self._grammar = grammar
        self._counters = counters(grammar)
        self._wanted: list[str] = []
        self._seen: set[str] = set()

    def run(self, backward: bool) -> Grammar:
        start = self._want(self._grammar.start, backward)
        rules = {name: self._rule(name) for name in self._wanted}  # Each may want further ones.
        return flatten(Grammar(start, rules))

    def _want(self, name: str, backward: bool) -> str:
        name = reversed_name(name) if backward else name
        if name not in self._seen:
            self._seen.add(name)
            self._wanted.append(name)
        return name

    def _rule(self, name: str) -> Rule:
        backward = name not in self._grammar.rules
        rule = self._grammar.rules[reversed_name(name) if backward else name]
        return replace(rule, body=self._push(rule.body, backward))

    def _push(self, part: Expression, backward: bool) -> Expression:
        match part:
            case Backwards(inner):
                return self._push(inner, not backward)
            case Use(rule) if backward and rule in self._counters:
                return Backwards(self._push(part, False))
            case Use(rule):
                return replace(part, rule=self._want(rule, backward))
            case RuleStep() if backward:
                return replace(part, direction=part.direction.reversed())
            case UseQuery(columns=2) if backward:
                return replace(part, backward=not part.backward)
            case Sequence(items) if backward and calls_any(part, self._counters):
                return self._turn(items)
            case Sequence(items) if backward:
                return Sequence(tuple([self._turn(scope) for scope in reversed(scopes_of(items))]))
            case Bracket(open, open_key, middle, close, close_key) if backward:
                part = Bracket(close, close_key, middle, open, open_key, part.variable)
        return with_children(part, [self._push(child, backward) for child in children(part)])

    def _turn(self, scope: tuple[Expression, ...]) -> Expression:
        if len(scope) == 1:
            return self._push(scope[0], True)
        return Backwards(self._push(Sequence(scope), False))


def scopes_of(items: tuple[Expression, ...]) -> list[tuple[Expression, ...]]:
    """Cut a sequence wherever none of its own bindings is still to be read."""
    if not any(map(bound_variables, items)):
        return [(item,) for item in items]
    last_reader = {name: index for index, item in enumerate(items) for name in read_variables(item)}
    scopes, start, end = [], 0, 0
    for index, item in enumerate(items):
        end = max(end, index, *(last_reader.get(name, 0) for name in bound_variables(item)))
        if end == index:
            scopes.append(items[start : index + 1])
            start = index + 1
    return scopes
