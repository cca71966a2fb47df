"""Makes automata small, since every state and live value multiplies the points of a product."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from ..budget import checkpoint
from ..digraphs import reachable
from ..plan.network import Assign
from ..values import conditions as c
from .model import RuleStep, RuleTest, TupleStep, bound_variables, free_variables
from .reversal import Guessed

T = TypeVar("T", bound=Hashable)

Label = RuleStep | TupleStep | RuleTest | Assign
# Is told of the work as it is done, in about microseconds, and may raise an error to end it.
Spend = Callable[[int], None]


def leaders(uses: Mapping[T, Iterable[T]], shape: Callable[[T, Mapping[T, int]], Hashable]) -> dict[T, T]:
    """For each item, the first that cannot be told from it, however far one follows what they use.

    `shape(item, kinds)` describes an item, naming those that it uses only by their kinds. All start as one
    kind, which is split until the items of each have one shape (Moore 1956). Only the users of an item
    that has changed its kind are looked at again, so a long chain takes linear time.

    >>> loop = {"a": ["b"], "b": ["a"], "c": []}
    >>> leaders(loop, lambda item, kinds: frozenset(kinds[used] for used in loop[item]))
    {'a': 'a', 'b': 'a', 'c': 'c'}
    """
    users = defaultdict(list)
    for item, used in uses.items():
        for other in used:
            users[other].append(item)
    kinds, sizes, changed = dict.fromkeys(uses, 0), [len(uses)], list(uses)
    while changed:
        groups = defaultdict(list)
        for item in changed:
            checkpoint()
            groups[kinds[item], shape(item, kinds)].append(item)
        # A kind's number stays with those that were not looked at or, failing any, with its largest group.
        looked_at = Counter(kinds[item] for item in changed)
        vacant = {kind for kind, count in looked_at.items() if count == sizes[kind]}
        moved = []
        for (kind, _), group in sorted(groups.items(), key=lambda entry: -len(entry[1])):
            if kind in vacant:
                vacant.remove(kind)
                continue
            kinds.update(dict.fromkeys(group, len(sizes)))
            sizes[kind] -= len(group)
            sizes.append(len(group))
            moved += group
        changed = list(dict.fromkeys(user for item in moved for user in users[item]))
    firsts: dict[int, T] = {}
    return {item: firsts.setdefault(kind, item) for item, kind in kinds.items()}


@dataclass(frozen=True)
class Transition:
    """The variables `forgotten` are never read again before they are set anew."""

    start: int
    label: Label | None
    end: int
    forgotten: tuple[str, ...] = ()


@dataclass(frozen=True)
class Automaton:
    """It starts in state 0, and every transition has a label. `variables` are those that outlive one."""

    transitions: tuple[Transition, ...]
    accepting: frozenset[int]
    variables: tuple[str, ...]


def tidy(transitions: list[Transition], start: int, end: int, spend: Spend) -> Automaton:
    useful = set(reachable([end], _neighbours((each.end, each.start) for each in transitions)))
    transitions = [each for each in transitions if each.end in useful]
    live = _live(transitions)
    transitions = [replace(each, label=_effective(each.label, live[each.end])) for each in transitions]
    exits, accepting = _skip_empty(transitions, start, end, spend)
    numbers = _merge_alike(exits, accepting)
    merged = [Transition(numbers[state], label, numbers[to]) for state in exits for label, to in exits[state]]
    merged = list(dict.fromkeys(merged))
    live = _live(merged)
    variables = set().union(*live.values())
    return Automaton(
        tuple(
            replace(
                each,
                forgotten=tuple(sorted((live[each.start] | _sets(each.label)) & variables - live[each.end])),
            )
            for each in merged
        ),
        frozenset(numbers[state] for state in accepting),
        tuple(sorted(variables)),
    )


def _neighbours(pairs: Iterable[tuple[int, int]]) -> dict[int, list[int]]:
    neighbours = defaultdict(list)
    for state, other in pairs:
        neighbours[state].append(other)
    return neighbours


def _sets(label: Label | None) -> set[str]:
    if isinstance(label, Assign):
        return {name for name, _ in label.values}
    return set(bound_variables(label)) if label else set()


def _reads(label: Label | None) -> set[str]:
    if isinstance(label, Assign):
        return {name for _, value in label.values for name in c.variables(value)}
    return set(free_variables(label)) if label else set()


def _live(transitions: list[Transition]) -> dict[int, set[str]]:
    """For each state, the variables whose values may still be read."""
    live: dict[int, set[str]] = defaultdict(set)
    into = defaultdict(list)
    for transition in transitions:
        into[transition.end].append(transition)
    pending = list(transitions)
    while pending:
        checkpoint()
        transition = pending.pop()
        needed = (live[transition.end] - _sets(transition.label)) | _reads(transition.label)
        if not needed <= live[transition.start]:
            live[transition.start] |= needed
            pending += into[transition.start]
    return live


def _effective(label: Label | None, live: set[str]) -> Label | None:
    """The label without guesses and assignments that nothing reads."""
    if isinstance(label, Assign):
        values = tuple(
            (name, value) for name, value in label.values if name in live and value != c.Variable(name)
        )
        return replace(label, values=values) if values else None
    return None if isinstance(label, Guessed) and live.isdisjoint(_sets(label)) else label


Exits = dict[int, list[tuple[Label, int]]]


def _skip_empty(transitions: list[Transition], start: int, end: int, spend: Spend) -> tuple[Exits, set[int]]:
    """The labelled exits of each state that can be reached, the start first, and the accepting states."""
    empty = _neighbours((each.start, each.end) for each in transitions if each.label is None)
    labelled = defaultdict(list)
    for each in transitions:
        if each.label is not None:
            labelled[each.start].append((each.label, each.end))
    exits: Exits = {}
    accepting, pending = set(), [start]
    while pending:
        state = pending.pop()
        if state not in exits:
            closure = reachable([state], empty)
            exits[state] = [exit for other in closure for exit in labelled[other]]
            spend(3 * len(closure) + 10 * len(exits[state]))
            pending += [to for _, to in exits[state]]
            if end in closure:
                accepting.add(state)
    return exits, accepting


def _merge_alike(exits: Exits, accepting: set[int]) -> dict[int, int]:
    """New numbers for the states, from 0 for the start, and equal for those that go on alike."""
    alike = leaders(
        {state: [to for _, to in own] for state, own in exits.items()},
        lambda state, kinds: (
            state in accepting,
            frozenset((label, kinds[to]) for label, to in exits[state]),
        ),
    )
    numbers: dict[int, int] = {}
    return {state: numbers.setdefault(leader, len(numbers)) for state, leader in alike.items()}
