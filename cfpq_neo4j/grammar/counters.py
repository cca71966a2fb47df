"""Recursions that count on for ever once they meet a cycle of the graph."""

from collections.abc import Collection, Iterator

from ..digraphs import components
from ..values import conditions as c
from . import model as g
from .traversal import read_variables, uses, walk


def unguarded_counters(grammar: g.Grammar) -> Iterator[str]:
    """The recursive rules whose arguments are only sums, and that test no value on the way to a call.

    If such a rule comes back to a node with other arguments, it does so again and again.
    """
    for group in map(set, components(uses(grammar))):
        bodies = [grammar.rules[name].body for name in group if grammar.rules[name].parameters]
        calls = [call for body in bodies for call in _calls(body, group)]
        is_guarded = any(_guards(part, group) for body in bodies for part in walk(body))
        if calls and not is_guarded and all(_is_sum(term) for call in calls for term in call.arguments):
            yield from group


def _calls(expression: g.Expression, group: Collection[str]) -> list[g.Use]:
    return [part for part in walk(expression) if isinstance(part, g.Use) and part.rule in group]


def _guards(part: g.Expression, group: Collection[str]) -> bool:
    """Whether it reads a value before it calls one of the group."""
    match part:
        case g.Sequence(items):
            last = max((at for at, item in enumerate(items) if _calls(item, group)), default=0)
            return any(read_variables(g.Sequence(items[:last])))
        case g.Repeat(inner, _, most) if most != 1:
            return _guards(g.Sequence((inner, inner)), group)
    return False


def _is_sum(term: c.Term) -> bool:
    """Any other calculation may settle on a value, however late."""
    if isinstance(term, c.Arithmetic):
        return term.operator in "+-" and _is_sum(term.left) and _is_sum(term.right)
    return isinstance(term, c.Variable | c.Literal)
