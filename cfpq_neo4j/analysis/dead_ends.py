"""How far matching gets from a node, and what stops it.

The engine keeps no record of failures, so this walks the grammar again, one state at a time and
nearest first, in the manner of a GLL parser. It stops after a fixed number of states.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Ints
from ..budget import Budget
from ..grammar import model as g
from ..grammar.simplify import unfold_brackets
from ..graph.column import Column
from ..graph.evaluate import passes
from ..graph.graph import ArrayGraph
from ..tuning import TUNING
from ..values import Value
from ..values import conditions as c
from ..values.functions import constant
from .fold import Move, one_way, turned

Values = tuple[tuple[str, c.Literal], ...]


class Trail(NamedTuple):
    """The nodes that were stepped to, as nested pairs, which are cheap to join."""

    length: int = 0
    nodes: Any = ()

    def then(self, other: "Trail") -> "Trail":
        return Trail(self.length + other.length, (self.nodes, other.nodes)) if other.length else self

    def last(self, most: int) -> list[int]:
        found: list[int] = []
        pending = [self.nodes]
        while pending and len(found) < most:
            part = pending.pop()
            if isinstance(part, tuple):
                pending.extend(part)
            else:
                found.append(part)
        return found[::-1]


@dataclass(frozen=True)
class DeadEnd:
    """`part` failed at `node`, where `trail` leads from `start`.

    For a step, `candidates` relationships had its type. `failed` is the part of the condition that one
    of them, which leads to `towards`, or the node did not pass; `values` are what that part read.
    """

    part: Move
    node: int
    start: int
    trail: Trail
    candidates: int = 0
    towards: int | None = None
    failed: c.Condition | None = None
    values: tuple[tuple[c.Leaf, Value], ...] = ()


@dataclass
class Findings:
    """`ends` has the length of a match for each node where one ends.

    Without `complete`, the search was cut short. Without `exact`, conditions on variables were skipped
    under a `^`, where the walk meets them before their bindings.
    """

    dead_ends: list[DeadEnd] = field(default_factory=list)
    ends: dict[int, int] = field(default_factory=dict)
    complete: bool = True
    exact: bool = True


@dataclass(eq=False)
class _Call:
    """A rule at a node. `trail` is how its first caller got there from `start`."""

    start: int
    trail: Trail
    callers: list["_State"] = field(default_factory=list)
    results: dict[int, Trail] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Rest:
    """What is left of a rule: `part`, perhaps walked backwards, and then `after`."""

    part: g.Expression
    backward: bool
    after: "_Rest | None"


class _State(NamedTuple):
    rest: _Rest | None
    node: int
    values: Values
    call: _Call
    trail: Trail


class Walker:
    """`goals` are the nodes of interest."""

    def __init__(self, grammar: g.Grammar, graph: ArrayGraph, goals: Ints, budget: Budget) -> None:
        self._grammar = unfold_brackets(grammar)
        self._graph, self._goals, self._budget = graph, goals, budget
        self._findings = Findings()
        self._heap: list[tuple[int, int, _State]] = []
        self._order = count()
        self._rests: dict[object, _Rest] = {}
        self._calls: dict[object, _Call] = {}
        self._nodes_with = cache(graph.nodes_with)
        self._adjacency = cache(partial(_adjacency, graph))

    def run(self, starts: Ints) -> Findings:
        whole = self._rest(g.Use(self._grammar.start), False, None)
        tops = {node: _Call(node, Trail()) for node in starts[: TUNING.most_partial_matches // 10].tolist()}
        for node, call in tops.items():
            self._push(_State(whole, node, (), call, Trail()))
        seen: set[object] = set()
        while self._heap and len(seen) < TUNING.most_partial_matches:
            state = heapq.heappop(self._heap)[2]
            if state[:4] not in seen:
                seen.add(state[:4])
                if len(seen) % 500 == 0:
                    self._budget.tick("finding out why there is no path")
                self._advance(state)
        self._findings.complete &= not self._heap and len(tops) == len(starts)
        for call in tops.values():
            for node, trail in call.results.items():
                self._findings.ends[node] = min(trail.length, self._findings.ends.get(node, trail.length))
        return self._findings

    def _push(self, state: _State) -> None:
        if len(self._heap) > 10 * TUNING.most_partial_matches:
            self._findings.complete = False
        else:
            heapq.heappush(
                self._heap, (state.call.trail.length + state.trail.length, next(self._order), state)
            )

    def _rest(self, part: g.Expression, backward: bool, after: _Rest | None) -> _Rest:
        """One object for equal rests, so that states compare quickly."""
        same = (id(part.inner), part.least, part.most) if isinstance(part, g.Repeat) else id(part)
        return self._rests.setdefault((same, backward, after), _Rest(part, backward, after))

    def _advance(self, state: _State) -> None:
        if state.rest is None:
            if state.node not in state.call.results:
                state.call.results[state.node] = state.trail
                for caller in state.call.callers:
                    self._push(caller._replace(node=state.node, trail=caller.trail.then(state.trail)))
            return
        part, backward, onwards = state.rest.part, state.rest.backward, state._replace(rest=state.rest.after)
        if isinstance(part, g.Use):
            self._call(part, backward, onwards)
        elif isinstance(part, g.RuleStep):
            self._step(turned(part) if backward else part, backward, onwards)
        elif isinstance(part, g.RuleTest):
            self._test(part, backward, onwards)
        else:
            for rest in self._unfolded(part, backward, onwards.rest):
                self._push(state._replace(rest=rest))

    def _unfolded(self, part: g.Expression, backward: bool, after: _Rest | None) -> Iterator[_Rest | None]:
        match part:
            case g.Sequence(items):
                for item in items if backward else reversed(items):
                    after = self._rest(item, backward, after)
                yield after
            case g.Choice(options):
                yield from (self._rest(option, backward, after) for option in options)
            case g.Backwards(inner):
                yield self._rest(inner, not backward, after)
            case g.Repeat(inner, least, most):
                if not least:
                    yield after
                if most != 0:
                    again = g.Repeat(inner, max(least - 1, 0), most and most - 1)
                    yield self._rest(inner, backward, self._rest(again, backward, after))

    def _call(self, use: g.Use, backward: bool, caller: _State) -> None:
        rule, known = self._grammar.rules[use.rule], dict(caller.values)
        passed = [_passed(term, known, backward) for term in use.arguments]
        values = tuple((name, value) for name, value in zip(rule.parameters, passed, strict=True) if value)
        key = (use.rule, backward, caller.node, values)
        if key not in self._calls:
            self._calls[key] = _Call(caller.call.start, caller.call.trail.then(caller.trail))
            self._push(
                _State(self._rest(rule.body, backward, None), caller.node, values, self._calls[key], Trail())
            )
        self._calls[key].callers.append(caller)
        for node, trail in self._calls[key].results.items():
            self._push(caller._replace(node=node, trail=caller.trail.then(trail)))

    def _test(self, test: g.RuleTest, backward: bool, state: _State) -> None:
        here = np.array([state.node])
        if self._nodes_with(test.labels)[state.node]:
            self._go_on(test, backward, state, here, here)
        else:
            self._fail(test, state)

    def _step(self, move: g.RuleStep, backward: bool, state: _State) -> None:
        starts, edges, ends = self._adjacency(g.RuleStep(move.types, move.direction))
        first, last = np.searchsorted(starts, np.array([state.node, state.node + 1], starts.dtype))
        if first == last:
            self._fail(move, state)
        else:
            self._go_on(move, backward, state, edges[first:last], ends[first:last])

    def _go_on(
        self, part: g.RuleStep | g.RuleTest, backward: bool, state: _State, owners: Ints, ends: Ints
    ) -> None:
        """`owners` are the relationships or the node that the condition is about."""
        known = dict(state.values)
        is_step = isinstance(part, g.RuleStep)

        def lookup(leaf: Any) -> Column:
            if isinstance(leaf, c.Variable):
                return Column.constant(known[leaf.name].value, len(owners))
            return self._graph.edge_values(leaf, owners) if is_step else self._graph.node_values(leaf, owners)

        present = [c.IsNull(binding.term, negated=True) for binding in part.bindings]
        every = [*c.conjuncts(part.condition), *present]
        tests = [test for test in every if c.variables(test) <= known.keys()]
        self._findings.exact &= len(tests) == len(every)
        results = [passes(test, lookup, len(owners)) for test in tests]
        passed = np.logical_and.reduce([np.ones(len(owners), np.bool_), *results])
        if not passed.all():
            to_goal = ~passed & np.isin(ends, self._goals)
            if to_goal.any() or not passed.any():
                one = int(to_goal.argmax())
                failed = next(test for test, result in zip(tests, results, strict=True) if not result[one])
                read = dict.fromkeys(leaf for leaf in c.leaves(failed) if not isinstance(leaf, c.Literal))
                values = tuple((leaf, lookup(leaf).take(slice(one, one + 1)).tolist()[0]) for leaf in read)
                self._fail(part, state, len(owners), int(ends[one]), failed, values)
        # Walking backwards, a binding comes after its readers, and could only mislead a later turn.
        bound = [] if backward else [(b.variable, lookup(b.term).tolist()) for b in part.bindings]
        for index in np.flatnonzero(passed)[: TUNING.most_partial_matches].tolist():
            own = known | {name: c.Literal(column[index]) for name, column in bound}
            trail = state.trail.then(Trail(1, int(ends[index]))) if is_step else state.trail
            self._push(state._replace(node=int(ends[index]), values=tuple(sorted(own.items())), trail=trail))

    def _fail(self, part: Move, state: _State, *details: Any) -> None:
        trail = state.call.trail.then(state.trail)
        self._findings.dead_ends.append(DeadEnd(part, state.node, state.call.start, trail, *details))


def _passed(argument: c.Term, known: dict[str, c.Literal], backward: bool) -> c.Literal | None:
    """Walking backwards, the test that bounds a counter comes too late, so its value is left open."""
    if not c.variables(argument) <= known.keys() or (backward and c.is_calculated(argument)):
        return None
    return c.Literal(
        constant(c.substitute(argument, lambda v: known[v.name] if isinstance(v, c.Variable) else v))
    )


def _adjacency(graph: ArrayGraph, move: g.RuleStep) -> tuple[Ints, Ints, Ints]:
    """Where each possible step starts, ascending, its relationship, and where it ends."""
    edges = np.arange(graph.edge_count)[graph.edges_of(move.types)]
    along = graph.sources[edges], edges, graph.targets[edges]
    ways = [along if way.direction is c.Direction.FORWARD else along[::-1] for way in one_way(move)]
    starts, edges, ends = (np.concatenate(arrays) for arrays in zip(*ways, strict=True))
    order = np.argsort(starts, kind="stable")
    return starts[order], edges[order], ends[order]
