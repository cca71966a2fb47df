"""The constraints on named paths, and regular ones as actions that watch the paths move."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from ...automata.building import automaton_of
from ...grammar.model import Grammar, RuleStep, TupleStep
from ...grammar.traversal import parts_of
from ...plan.lockstep import (
    Alike,
    AllRuns,
    Branch,
    Follow,
    Moved,
    Rejected,
    Reread,
    Switch,
    crossing_of,
    head_of,
)
from ...plan.network import Action, Assign
from ...values.conditions import Literal
from ..translate import action_of, take_step

Transitions = Iterable[tuple[int, tuple[Action, ...], int]]


@dataclass(frozen=True)
class Constraint:
    """`language` is a grammar, or else `eq`, `el` or `prefix`. `paths` are indexes into the group's."""

    text: str
    paths: tuple[int, ...]
    language: Grammar | str
    aligned: bool = False
    negated: bool = False

    def has_grammar(self, test: Callable[[Grammar], bool]) -> bool:
        """Whether it has a grammar that passes the test."""
        return isinstance(self.language, Grammar) and test(self.language)

    def rewritten(self, change: Callable[[Grammar], Grammar]) -> "Constraint":
        return replace(self, language=change(self.language)) if isinstance(self.language, Grammar) else self

    @property
    def can_drive(self) -> bool:
        """Whether the paths that it allows are those that its grammar derives."""
        return isinstance(self.language, Grammar) and not self.negated

    @property
    def lets_wait(self) -> bool:
        if isinstance(self.language, str):
            return self.language == "prefix" or self.negated
        return any(
            isinstance(part, TupleStep) and None in part.components for part in parts_of(self.language)
        )


@dataclass(frozen=True)
class Watcher:
    """A regular constraint as an automaton, with its state in `register` and its `variables` in others.

    `on_move` follows the crossings of its paths, and `at_rest` takes a transition without a step.
    """

    paths: tuple[int, ...]
    register: str
    variables: tuple[str, ...]
    on_move: Action
    at_rest: Switch
    at_end: Action


def watcher_of(constraint: Constraint, number: int, waits: bool) -> Watcher:
    """With `waits`, all the paths of the constraint may wait while others move."""
    crossings = [crossing_of(path) for path in constraint.paths]
    moving: list[tuple[int, tuple[Action, ...], int]] = []
    resting: list[tuple[int, tuple[Action, ...], int]] = []
    if isinstance(constraint.language, str):
        variables: tuple[str, ...] = ()
        accepting = frozenset({int(constraint.negated)})
        moving += (_violated if constraint.negated else _kept)(constraint.language, crossings)
    else:
        automaton = automaton_of(constraint.language, f"{number}:")
        variables, accepting = automaton.variables, automaton.accepting
        for transition in automaton.transitions:
            label, forgetting = transition.label, unset(transition.forgotten)
            assert label is not None
            if isinstance(label, RuleStep | TupleStep):
                actions = tuple(map(reread, crossings, components_of(label)))
                moving.append((transition.start, actions + forgetting, transition.end))
            else:
                action = (
                    label if isinstance(label, Assign) else action_of(label, head_of(constraint.paths[0]))
                )
                resting.append((transition.start, (action, *forgetting), transition.end))
    if waits and len(crossings) > 1:
        states = {0, *(end for _, _, end in moving + resting)}
        moving += [(state, tuple(reread(each, None) for each in crossings), state) for state in states]
    ending = [(state, (), state) for state in accepting]
    register = f"#state{number}"
    on_move, rest, end = (switch(register, each) for each in (moving, resting, ending))
    if isinstance(constraint.language, str) or not constraint.negated:
        return Watcher(constraint.paths, register, variables, on_move, rest, end)
    runs = AllRuns(register, head_of(constraint.paths[0]), variables, unset(variables), on_move, rest, end)
    return Watcher(
        constraint.paths, register, (), Follow(runs, crossings[0]), switch(register, ()), Rejected(runs)
    )


def _kept(relation: str, crossings: list[str]) -> Transitions:
    """Each round keeps to a built-in relation."""
    alike = [Alike(*pair) for pair in pairwise(crossings) if relation != "el"]
    yield 0, (*map(Moved, crossings), *alike), 0
    if relation == "prefix":
        yield 0, (Moved(crossings[0], negated=True), Moved(crossings[1])), 0


def _violated(relation: str, crossings: list[str]) -> Transitions:
    """Some round breaks a built-in relation, and leads to state 1."""
    yield from ((state, (), state) for state in (0, 1))
    for left, right in pairwise(crossings):
        yield 0, (Moved(left), Moved(right, negated=True)), 1
        if relation != "prefix":
            yield 0, (Moved(left, negated=True), Moved(right)), 1
        if relation != "el":
            yield 0, (Moved(left), Moved(right), Alike(left, right, negated=True)), 1


def switch(register: str, transitions: Transitions) -> Switch:
    pairs = defaultdict(list)
    for start, actions, end in transitions:
        pairs[actions].append((start, end))
    return Switch(register, tuple(Branch(actions, tuple(sorted(found))) for actions, found in pairs.items()))


def components_of(symbol: RuleStep | TupleStep) -> tuple[RuleStep | None, ...]:
    return symbol.components if isinstance(symbol, TupleStep) else (symbol,)


def reread(crossing: str, step: RuleStep | None) -> Action:
    return Moved(crossing, negated=True) if step is None else Reread(crossing, take_step(step))


def unset(variables: tuple[str, ...]) -> tuple[Action, ...]:
    """Points that differ only in values that nothing will read should be one point."""
    return (Assign(tuple((name, Literal(None)) for name in variables)),) if variables else ()
