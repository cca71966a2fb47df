"""A finite automaton for a rule: exact if the rule is regular and has no variables, else for part of it."""

from collections import defaultdict
from dataclasses import dataclass, field

from ... import conditions as c
from ...grammar.model import Check, Choice, Expression, Grammar, Move, Repeat, Sequence, Use, UseQuery
from ...grammar.regularity import linear_side
from ...grammar.traversal import uses
from ...language.components import components, reachable
from ..work import Work

Letter = Move | Check | UseQuery
# How deeply a rule that is not regular is unfolded within itself.
UNFOLDINGS = 3


@dataclass(frozen=True)
class Automaton:
    """It starts in state 0. Sets of states are bit masks."""

    size: int
    transitions: dict[Letter, dict[int, int]]
    finals: int


@dataclass(frozen=True)
class _Visit:
    """One call of a set of mutually recursive rules, all of whose rules share the state `shared`.

    That is their end if they are right-linear, and their start if they are left-linear.
    """

    group: int
    shared: int
    depth: int
    states: dict[str, int] = field(default_factory=dict)


def automaton(grammar: Grammar, work: Work) -> Automaton:
    """Thompson's construction, with Nederhof's for one-sided recursion."""
    return _Builder(grammar, work).build()


class _Builder:
    def __init__(self, grammar: Grammar, work: Work) -> None:
        self._grammar = grammar
        self._work = work
        groups = components(uses(grammar))
        self._groups = {name: index for index, group in enumerate(groups) for name in group}
        self._left_linear = [linear_side([grammar.rules[n].body for n in g], set(g)) == 0 for g in groups]
        self._states = 2
        self._free: dict[int, list[int]] = defaultdict(list)
        self._moves: dict[int, list[tuple[Letter, int]]] = defaultdict(list)
        # Each adds no edge into its start or out of its end, so that parts can share those states.
        self._tasks: list[tuple[Expression, int, int, _Visit | None]] = [(Use(grammar.start), 0, 1, None)]

    def build(self) -> Automaton:
        while self._tasks:
            self._work.spend(10)
            self._add(*self._tasks.pop())
        numbers, order, finals = {0: 0}, [0], 0
        transitions: dict[Letter, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        for number, state in enumerate(order):
            for near in reachable([state], self._free):
                self._work.spend(3 + 5 * len(self._moves[near]))
                finals |= (near == 1) << number
                for letter, target in self._moves[near]:
                    if numbers.setdefault(target, len(order)) == len(order):
                        order.append(target)
                    transitions[letter][number] |= 1 << numbers[target]
        return Automaton(len(order), transitions, finals)

    def _state(self) -> int:
        self._work.spend(20)
        self._states += 1
        return self._states - 1

    def _add(self, part: Expression, start: int, end: int, visit: _Visit | None) -> None:
        """Whatever binds or reads a variable adds nothing."""
        match part:
            case Sequence(items):
                states = [start, *(self._state() for _ in items[1:]), end]
                self._tasks += [(item, states[i], states[i + 1], visit) for i, item in enumerate(items)]
                if not items:
                    self._free[start].append(end)
            case Choice(options):
                self._tasks += [(option, start, end, visit) for option in options]
            case Repeat():
                self._repeat(part, start, end, visit)
            case Use(rule):
                self._call(rule, start, end, visit)
            case Check(labels, bindings=()) if _is_compound(part):
                # The other rule may establish a test's parts in several tests of its own.
                tests = [Check(labels), *(Check(c.ANY, test) for test in c.conjuncts(part.condition))]
                self._add(Sequence(tuple(tests)), start, end, visit)
            case Move(condition=condition, bindings=()) | Check(condition=condition, bindings=()):
                if not c.variables(condition):
                    self._moves[start].append((part, end))
            case UseQuery():
                self._moves[start].append((part, end))

    def _repeat(self, part: Repeat, start: int, end: int, visit: _Visit | None) -> None:
        copies = max(part.least, 1) if part.most is None else part.most
        for index in range(copies):
            if index >= part.least:
                self._free[start].append(end)
            after = end if index + 1 == part.most else self._state()
            if part.most is None and index + 1 == copies:
                before, start = start, self._state()
                self._free[before].append(start)
                self._free[after] += [start, end]
            self._tasks.append((part.inner, start, after, visit))
            start = after

    def _call(self, rule: str, start: int, end: int, visit: _Visit | None) -> None:
        group = self._groups[rule]
        left_linear = self._left_linear[group]
        shared = start if left_linear else end
        if visit is None or (visit.group, visit.shared) != (group, shared):
            depth = visit.depth + 1 if visit and visit.group == group else 0
            if depth > UNFOLDINGS:
                return
            visit = _Visit(group, shared, depth)
        if rule not in visit.states:
            own = visit.states[rule] = self._state()
            first, last = (shared, own) if left_linear else (own, shared)
            self._tasks.append((self._grammar.rules[rule].body, first, last, visit))
        if left_linear:
            self._free[visit.states[rule]].append(end)
        else:
            self._free[start].append(visit.states[rule])


def _is_compound(test: Check) -> bool:
    return (test.labels != c.ANY) + len(c.conjuncts(test.condition)) > 1
