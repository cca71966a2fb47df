"""The atoms of a formula on one graph: which nodes pass them, and where they lead."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Ints, Mask
from ...graph.column import Column
from ...graph.evaluate import Lookup, passes
from ...graph.graph import ArrayGraph
from ...plan.formula import Formula, Holds, Labelled, PathRule, Related
from ...plan.network import without_ends
from ...values.conditions import Direction, Names, Property, Variable, quote_name
from ..grouping import cycles, grouped
from ..moves.context import Context
from ..moves.crossings import ends_of
from ..moves.weights import weights_of
from ..solve.costs import CheapPairs
from ..solve.pairs import Pairs
from ..solve.sets import SetSolver
from ..solve.starts import are_few
from .assignments import Assignments, distinct, join

# Guesses about a path of unknown length: how many of its steps branch, and at how many depths it may end.
BRANCHING_STEPS = 4
DEPTHS = 8


@dataclass(frozen=True, eq=False)
class Among(Formula):
    """The caller gave these nodes, in ascending order, for a column."""

    variable: str
    nodes: Ints

    @property
    def mentions(self) -> tuple[str, ...]:
        return (self.variable,)

    def __str__(self) -> str:
        return f"the nodes given for {quote_name(self.variable)}"


NodeFilter = Among | Labelled | Holds


def properties_in(graph: ArrayGraph, table: Assignments) -> Lookup:
    def lookup(leaf: object) -> Column:
        if isinstance(leaf, Variable):
            return table.values[leaf.name]
        assert isinstance(leaf, Property) and leaf.owner
        return graph.node_values(leaf, table[leaf.owner])

    return lookup


class Atoms:
    """Keeps one solver for each rule and direction, so that all its atoms share the reaches."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._graph = context.graph
        self._solvers: dict[tuple[PathRule, bool, bool, bool], Pairs] = {}
        self._on_cycles: dict[PathRule, Atoms] = {}
        self._asked: Counter[tuple[PathRule, bool]] = Counter()
        self._nodes: dict[Formula, Ints] = {}

    def nodes(self, atom: NodeFilter) -> Ints:
        """The nodes that pass an atom over one variable."""
        if isinstance(atom, Among):
            return atom.nodes
        if atom not in self._nodes:
            if isinstance(atom, Labelled):
                passing = self._graph.nodes_with(atom.labels)
            else:
                passing = passes(atom.condition, self._whole_column, self._graph.node_count)
            self._nodes[atom] = np.flatnonzero(passing).astype(np.int32)
        return self._nodes[atom]

    def _whole_column(self, leaf: object) -> Column:
        assert isinstance(leaf, Property)
        return self._graph.node_values(leaf, slice(None))

    def passing(self, atom: NodeFilter, table: Assignments) -> Mask:
        match atom:
            case Among():
                return np.isin(table[atom.variable], atom.nodes)
            case Labelled():
                return self._graph.nodes_with(atom.labels)[table[atom.variable]]
        return passes(atom.condition, properties_in(self._graph, table), table.size)

    def contains(self, atom: Related, table: Assignments) -> Mask:
        """Whether each row's ends are related, found from the end that promises less work."""
        ends = (table[atom.source], table[atom.target])
        starts = [len(distinct(nodes)) for nodes in ends]
        if atom.source == atom.target and not are_few(starts[0], self._graph) and not atom.rule.hops:
            return self._within_cycles(atom.rule)._solver(atom.rule, False, starts[0]).contains(*ends)
        work = [starts[way] * self.fanout(atom.rule, way) for way in (False, True)]
        backward = work[True] < work[False]
        solver = self._solver(atom.rule, backward, starts[backward])
        return solver.contains(ends[backward], ends[not backward])

    def sizes(self, rule: PathRule, backward: bool, nodes: Ints) -> Ints:
        """How many nodes each of these leads to."""
        starts = distinct(nodes)
        return self._solver(rule, backward, len(starts)).sizes(starts)[np.searchsorted(starts, nodes)]

    def leads_anywhere(self, rule: PathRule, backward: bool, nodes: Ints) -> Mask:
        starts = distinct(nodes)
        sizes = self._solver(rule, backward, len(starts), with_ends=False).sizes(starts)
        return np.asarray(sizes[np.searchsorted(starts, nodes)] > 0)

    def follow(self, atom: Related, table: Assignments) -> Iterator[Assignments]:
        """The table with the atom's other end, in pieces that share no node at the end that it had."""
        backward = atom.source not in table
        near, far = (atom.target, atom.source) if backward else (atom.source, atom.target)
        table = table.take(np.argsort(table[near], kind="stable"))
        starts = distinct(table[near])
        for sources, targets in self._solver(atom.rule, backward, len(starts)).pairs(starts):
            pairs = Assignments(len(sources), {near: sources, far: targets})
            if len(table.columns) == 1 and table.lengths is None:
                yield pairs
            elif pairs.size:
                first, last = np.searchsorted(table[near], [sources[0], sources[-1] + 1])
                yield from join(pairs, table.take(slice(first, last)))

    def _solver(self, rule: PathRule, backward: bool, sources: int, with_ends: bool = True) -> Pairs:
        self._asked[rule, backward] += sources
        few = are_few(self._asked[rule, backward], self._graph)
        if (key := (rule, backward, few, with_ends or few)) not in self._solvers:
            self._solvers[key] = self._new_solver(*key)
        return self._solvers[key]

    def _new_solver(self, rule: PathRule, backward: bool, few: bool, with_ends: bool) -> Pairs:
        network, for_many = rule.networks[backward, few], rule.networks[backward, False]
        if rule.bound is not None and (weights := weights_of(rule.cost, self._context)).is_regular:
            return Pairs(CheapPairs(network, self._context, weights.limit(rule.bound), weights=weights))
        if not with_ends:
            network = for_many = without_ends(for_many)
        return Pairs(SetSolver(network, self._context), for_many)

    def _within_cycles(self, rule: PathRule) -> Atoms:
        """On just the relationships that lie on a cycle of the rule's steps, as all of a closed path's do."""
        if rule not in self._on_cycles:
            graph, nodes = self._graph, np.arange(self._graph.node_count)
            steps = (ends_of(graph, graph.edges_of(types), direction) for types, direction in rule.steps)
            sources, targets = np.hstack([np.empty((2, 0), np.int32), *steps])
            found = cycles(*grouped(sources, len(nodes), targets))
            leaders = nodes if found is None else found[0]
            edges = np.flatnonzero(leaders[graph.sources] == leaders[graph.targets])
            part, _ = graph.unfold(nodes, edges, graph.sources[edges], graph.targets[edges])
            self._on_cycles[rule] = Atoms(Context(part, self._context.budget, self._context.queries))
        return self._on_cycles[rule]

    def fanout(self, rule: PathRule, backward: bool) -> float:
        """A guess at how many nodes a node leads to, if it leads anywhere."""
        if backward and not rule.reversible:
            return self._graph.node_count
        degrees = [edges / max(starts, 1) for edges, starts in self._step_sizes(rule, backward)]
        branching = max(1.0, sum(degrees) / max(len(degrees), 1))
        if rule.longest is None:
            return min(DEPTHS * branching**BRANCHING_STEPS, self._graph.node_count)
        return min(branching ** min(rule.longest, BRANCHING_STEPS), self._graph.node_count)

    def starts(self, rule: PathRule, backward: bool) -> int:
        """A guess at how many nodes lead anywhere."""
        if rule.reflexive or not rule.steps:
            return self._graph.node_count
        return min(sum(starts for _, starts in self._step_sizes(rule, backward)), self._graph.node_count)

    def _step_sizes(self, rule: PathRule, backward: bool) -> Iterator[tuple[int, int]]:
        """For each step of the rule: its relationships, and the nodes that they leave."""
        for types, direction in rule.steps:
            edges, sources, targets = self._context.store.once(
                ("census", types), partial(_census, self._graph, types)
            )
            if direction is Direction.BOTH:
                yield 2 * edges, max(sources, targets)
            else:
                yield edges, targets if (direction is Direction.BACKWARD) != backward else sources


def _census(graph: ArrayGraph, types: Names) -> tuple[int, int, int]:
    """The number of these relationships, of their sources and of their targets."""
    edges = graph.edges_of(types)
    sources, targets = (
        int(np.count_nonzero(np.bincount(ends[edges]))) for ends in (graph.sources, graph.targets)
    )
    return len(graph.sources[edges]), sources, targets
