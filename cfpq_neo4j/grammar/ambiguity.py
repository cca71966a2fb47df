"""A proof that a grammar matches no path in two ways. In general that is undecidable, so it may find none.

Two matches of one path go alike up to some choice, and from there both reach the end over the same steps. If
that cannot happen even where a call may return to any caller, it cannot happen (after Schmitz 2007).
"""

from collections import defaultdict
from itertools import combinations, product

from ..budget import checkpoint
from ..values import compare
from ..values import conditions as c
from .automaton import written_out
from .minimising import Transition
from .model import Grammar, RuleStep

# In place of a transition's number: the match has ended.
ENDED = -1


def is_unambiguous(grammar: Grammar) -> bool:
    """The grammar has neither brackets, `Backwards` nor guesses."""
    transitions, end, returns = written_out(grammar)
    leaving = defaultdict(list, {end: [ENDED]})
    for number, transition in enumerate(transitions):
        leaving[transition.start].append(number)
    # Each pair is of the transitions that two matches take next.
    choices = (options for state, options in leaving.items() if state not in returns)
    todo = [pair for options in choices for pair in combinations(options, 2)]
    seen = set(todo)
    for pair in todo:
        checkpoint()
        later = set(_next_pairs(pair, transitions, leaving)) - seen
        seen |= later
        todo += later
    return (ENDED, ENDED) not in seen


def _next_pairs(
    pair: tuple[int, int], transitions: list[Transition], leaving: dict[int, list[int]]
) -> list[tuple[int, int]]:
    for moving, waiting in pair, pair[::-1]:
        if moving != ENDED and not isinstance(transitions[moving].label, RuleStep):
            return [(later, waiting) for later in leaving[transitions[moving].end]]
    one, other = (transitions[number] for number in pair)
    if ENDED in pair or not _overlap(one.label, other.label):
        return []
    return list(product(leaving[one.end], leaving[other.end]))


def _overlap(one: object, other: object) -> bool:
    """Whether two steps might take the same crossing."""
    assert isinstance(one, RuleStep) and isinstance(other, RuleStep)
    if {one.direction, other.direction} == {c.Direction.FORWARD, c.Direction.BACKWARD}:
        return False
    fixed = _fixed_properties(other)
    if any(
        not compare("=", value.value, fixed.get(name, value).value)
        for name, value in _fixed_properties(one).items()
    ):
        return False
    if one.types.query or other.types.query:
        return one.types == other.types
    named, rest = sorted((one.types, other.types), key=lambda types: types.negated)
    return named.negated or any((name in rest.names) != rest.negated for name in named.names)


def _fixed_properties(step: RuleStep) -> dict[str, c.Literal]:
    """Steps such as `:EDGE[kind = 'call']` and `:EDGE[kind = 'return']` differ as two types do."""
    found = {}
    for part in c.conjuncts(step.condition):
        match part:
            case c.Compare("=", c.Property(name), c.Literal() as value):
                found[name] = value
    return found
