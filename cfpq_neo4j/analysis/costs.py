"""What drives the cost of each rule: its class, its live values, and how bindings nest under loops."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..digraphs import components
from ..grammar import free_variables, rule_classes
from ..grammar.model import (
    Bracket,
    Expression,
    Grammar,
    Repeat,
    Sequence,
    Use,
    bound_variables,
    children,
    uses,
    walk,
)
from ..grammar.reversal import reversed_name, scopes_of


@dataclass(frozen=True)
class RuleCost:
    """`kind` is "regular", "linear" or "general".

    `live_values` is the most that the rule holds at once, beside those of its `brackets`, which cost
    next to nothing. `level` is "F0", "E1", "F1", "E2" and so on, or "unbounded".
    """

    rule: str
    kind: str
    live_values: int
    brackets: int
    level: str


def rule_costs(grammar: Grammar) -> list[RuleCost]:
    """The cost of each rule of the grammar.

    >>> from cfpq_neo4j.grammar import expand
    >>> from cfpq_neo4j.language import parse, tree
    >>> rule_costs(expand(parse("S = (:A[v AS x] :A[v = x]+)+;"), tree.Call("S"), {}))
    [RuleCost(rule='S', kind='regular', live_values=1, brackets=0, level='F1')]
    """
    classes, levels = rule_classes(grammar), _levels(grammar)
    return [
        RuleCost(
            name,
            (classes.get(name) or classes[reversed_name(name)]).value,
            _most_live(rule.body, frozenset()),
            sum(isinstance(part, Bracket) for part in walk(rule.body)),
            _level_name(levels[name]),
        )
        for name, rule in grammar.rules.items()
    ]


def _most_live(part: Expression, later: frozenset[str]) -> int:
    """`later` holds the variables that are read after this part."""
    most = len(later | free_variables(part))
    if isinstance(part, Repeat) and part.most != 1:
        later |= free_variables(part)
    for child in reversed(children(part)):
        if isinstance(part, Sequence):
            # What the child binds is not live before it.
            bound = frozenset(bound_variables(child))
            most = max(most, len(later), _most_live(child, later - bound))
            later = (later - bound) | free_variables(child)
        else:
            most = max(most, _most_live(child, later))
    return most


# The levels of regular expressions with binding are F0 < E1 < F1 < E2 < …, numbered here from 0.
# A binding lifts its scope to the next E, which is odd, and a loop lifts its body to the next F.


def _levels(grammar: Grammar) -> dict[str, float]:
    """Recursion counts as a loop. A recursive call in the scope of a binding nests without bound."""
    called = uses(grammar)
    levels: dict[str, float] = {}
    for group in components(called):
        level: float = 0
        recursive = len(group) > 1 or group[0] in called[group[0]]
        for again in (False, True) if recursive else (False,):
            levels.update(dict.fromkeys(group, level))
            found = max(_level(grammar.rules[name].body, levels) for name in group)
            level = math.inf if again and found > level else _lifted(found, 0) if recursive else found
        levels.update(dict.fromkeys(group, level))
    return levels


def _level(part: Expression, levels: Mapping[str, float]) -> float:
    if isinstance(part, Use):
        return levels[part.rule]
    if isinstance(part, Sequence):
        found: float = 0
        for scope in scopes_of(part.items):
            level = max([_level(item, levels) for item in scope])
            found = max(found, _lifted(level, 1) if len(scope) > 1 else level)
        return found
    level = max([_level(child, levels) for child in children(part)], default=0)
    if isinstance(part, Bracket) or bound_variables(part):
        return _lifted(level, 1)
    return _lifted(level, 0) if isinstance(part, Repeat) and part.most is None else level


def _lifted(level: float, parity: int) -> float:
    return level if level == math.inf or level % 2 == parity else level + 1


def _level_name(level: float) -> str:
    return "unbounded" if level == math.inf else f"{'FE'[int(level) % 2]}{(int(level) + 1) // 2}"
