"""Measures on a rule's network: by the loop on costs or, where that cannot tell, by folding the forest."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Ints, Mask, Walks
from ...errors import MemoryLimitError
from ...graph.column import Column
from ...plan.projections import Measured
from ...tuning import TUNING
from ..grouping import joined_walks
from ..kernels.machine import NONE, STATE
from ..moves.context import Context
from ..moves.weights import Weights, weights_of
from ..paths.answer import spell_forwards
from ..paths.folding import fold, needs_folding
from ..paths.refusals import Refusals
from ..solve.costs import CostSolver
from ..solve.starts import are_few
from .pairs import AskedPairs

# A forest takes more starts at a time until it has about this many facts.
FACTS_AT_ONCE = 1 << 18


class _Found(NamedTuple):
    """The pairs that have a fact, which the solver keeps until the next are found.

    `edges` gives the relationship that each of the solver's graph stands for, if it is one of copies.
    """

    rows: Ints
    words: Ints
    facts: Ints
    solver: CostSolver
    backward: bool
    edges: Ints | None = None


class NetworkMeasurer:
    def __init__(self, measured: Measured, context: Context, weights: Weights | None = None) -> None:
        self._measured = measured
        self._context = context
        self.weights = weights or weights_of(measured.measure, context)
        self._solvers: dict[tuple[bool, bool], CostSolver] = {}
        self._asked: Counter[bool] = Counter()

    def measure(self, sources: Ints, targets: Ints) -> tuple[Column, Ints]:
        """Each pair's value, which is null beyond the bound, and the steps of a path that attains it."""
        words, present, steps = self.words(sources, targets)
        values = self.weights.values(words)
        return Column(values.encoding, values.data, values.present & present), steps

    def words(self, sources: Ints, targets: Ints) -> tuple[Ints, Mask, Ints]:
        """As `measure`, but with the word of each value, and whether it is within the bound."""
        words, steps = np.zeros((2, len(sources)), np.int64)
        present = np.zeros(len(sources), np.bool_)
        for found in self._best(sources, targets):
            words[found.rows], present[found.rows] = found.words, True
            steps[found.rows] = found.solver.steps(found.facts)
        return words, present, steps

    def solved(self, sources: Ints, targets: Ints) -> tuple[CostSolver, Ints, Ints, bool]:
        """One solver for all the pairs, their facts, the word of every fact, and its direction."""
        pairs = AskedPairs.of(sources, targets, {way for way, _ in self._measured.networks})
        solver, pairs, facts = self._solve_at_once(pairs)
        words = self.weights.turned(solver.facts.costs)
        if needs_folding(self.weights, solver.costs(facts)):
            words = fold(solver, facts, self._refusals(pairs))
        return solver, facts[np.argsort(pairs.rows)], words, pairs.backward

    def walks(self, sources: Ints, targets: Ints) -> Walks:
        parts, places, count = [], np.empty(len(sources), np.int64), 0
        for found in self._best(sources, targets):
            offsets, crossings = spell_forwards(found.solver, found.facts, found.backward)
            edges = crossings >> 1 if found.edges is None else found.edges[crossings >> 1]
            parts.append(Walks(sources[found.rows], offsets, edges, crossings & 1 == 0))
            places[found.rows], count = count + np.arange(len(found.rows)), count + len(found.rows)
        return joined_walks(parts, places)

    def _best(self, sources: Ints, targets: Ints) -> Iterator[_Found]:
        """Where a pair is found twice, the later counts."""
        valueless = np.zeros(len(sources), np.bool_)
        for found in self._search(sources, targets):
            valueless[found.rows] = found.words == 0
            yield found
        # The `min` of no values is null, which the aggregate leaves out. Another path may have a value.
        if self.weights.levels is not None and len(rows := np.flatnonzero(valueless)):
            layered, edges = self._layered
            for found in layered._search(sources[rows], targets[rows] + self._context.graph.node_count):
                yield found._replace(rows=rows[found.rows], edges=edges)

    def _search(self, sources: Ints, targets: Ints) -> Iterator[_Found]:
        pairs = AskedPairs.of(sources, targets, {way for way, _ in self._measured.networks})
        if not self.weights.is_regular:
            yield from self._folded(pairs)
            return
        solver = self._solver(pairs)
        for part, reaches in solver.sliced_reaches(solver.points(pairs.distinct)):
            some, facts = _with_facts(pairs.from_starts(part), solver, reaches)
            if needs_folding(self.weights, costs := solver.costs(facts)):
                yield from self._folded(pairs.from_starts(part))
            else:
                words = self._refusals(some).completed(self.weights.turned(costs))
                yield _Found(some.rows, words, facts, solver, pairs.backward)

    def _solver(self, pairs: AskedPairs) -> CostSolver:
        networks, way, bound = self._measured.networks, pairs.backward, self._measured.bound
        self._asked[way] += len(pairs.firsts) - 1
        few = are_few(self._asked[way], self._context.graph) or (way, False) not in networks
        if (way, few) not in self._solvers:
            limit = None if bound is None else self.weights.limit(bound)
            fallback = None if few else networks[way, True]
            self._solvers[way, few] = CostSolver(
                networks[way, few], self._context, limit, fallback, self.weights
            )
        return self._solvers[way, few]

    def _folded(self, pairs: AskedPairs) -> Iterator[_Found]:
        done, size, may_grow = 0, TUNING.few_starts, True
        while done < len(pairs.firsts) - 1:
            try:
                found = self._fold(pairs.from_starts(slice(done, done + size)))
            except MemoryLimitError:
                if size == 1:
                    raise
                size, may_grow = size // 2, False
                continue
            yield found
            done += size
            if may_grow and found.solver.machine.state[STATE.FACTS_USED] < FACTS_AT_ONCE:
                size *= 4

    def _solve_at_once(self, pairs: AskedPairs) -> tuple[CostSolver, AskedPairs, Ints]:
        solver = CostSolver(
            self._measured.networks[pairs.backward, True], self._context, weights=self.weights
        )
        return solver, *_with_facts(pairs, solver, solver.reaches(solver.points(pairs.distinct)))

    def _fold(self, pairs: AskedPairs) -> _Found:
        solver, pairs, facts = self._solve_at_once(pairs)
        refusals = self._refusals(pairs)
        words = refusals.completed(fold(solver, facts, refusals)[facts])
        return _Found(pairs.rows, words, facts, solver, pairs.backward)

    def _refusals(self, pairs: AskedPairs) -> Refusals:
        return Refusals(self.weights, self._context.graph, pairs.starts, pairs.ends, pairs.backward)

    @cached_property
    def _layered(self) -> tuple["NetworkMeasurer", Ints]:
        """Two copies of the graph, with only the relationships that have a value between them."""
        graph, weights, count = self._context.graph, self.weights, self._context.graph.node_count
        self._context.budget.reserve(400 * graph.edge_count, f"the paths with a value for {self._measured}")
        valued = np.flatnonzero(weights.words.reshape(-1, 2).any(axis=1))
        groups = [(np.arange(graph.edge_count), 0, 0), (np.arange(graph.edge_count), count, count)]
        groups += [(valued, 0, count), (valued, count, 0)]
        nodes = np.tile(np.arange(count), 2)
        copies, edges = graph.unfold(
            nodes,
            np.concatenate([own for own, _, _ in groups]),
            np.concatenate([graph.sources[own] + shift for own, shift, _ in groups]),
            np.concatenate([graph.targets[own] + shift for own, _, shift in groups]),
        )
        context = self._context.on_copies(copies, nodes)
        return NetworkMeasurer(self._measured, context, weights.of_copies(nodes, edges)), edges


def _with_facts(pairs: AskedPairs, solver: CostSolver, reaches: Ints) -> tuple[AskedPairs, Ints]:
    """The pairs that have a fact in the reaches of their starts, and those facts."""
    facts = solver.find(np.repeat(reaches, np.diff(pairs.firsts)), solver.points(pairs.ends, at_end=True))
    if (kept := facts != NONE).all():
        return pairs, facts
    pairs = replace(pairs, rows=pairs.rows[kept], starts=pairs.starts[kept], ends=pairs.ends[kept])
    return pairs, facts[kept]
