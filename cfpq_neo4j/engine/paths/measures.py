"""The best value of a measure between given pairs of nodes, and the paths that have it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import LONGEST, Ints, Mask, Walks
from ...errors import MemoryLimitError
from ...graph.column import Column
from ...plan.named_paths import Measured
from ...tuning import TUNING
from ..grouping import joined_walks
from ..kernels.folding import MULTIPLY, MULTIPLY_REALS, PART, neutral
from ..kernels.machine import NONE, STATE
from ..moves.context import Context
from ..moves.weights import ROUNDING, Weights, weights_of
from ..solve.costs import AskedPairs, CostSolver
from ..solve.sets import are_few
from .answer import spell_forwards
from .folding import Refusals, fold, needs_folding, value_of_each
from .forest import Forest, ForestRules, Goal

# A forest takes more starts at a time until it has about this many facts.
FACTS_AT_ONCE = 1 << 18

# In place of a bound on each step: the pair's best paths are those whose parts are best paths too.
OF_BEST_PARTS = -1


class _Found(NamedTuple):
    """The pairs that have a fact, which the solver keeps until the next are found.

    `edges` gives the relationship that each of the solver's graph stands for, if it is one of copies.
    """

    rows: Ints
    scores: Ints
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
        scores, present, steps = self.scores(sources, targets)
        values = self.weights.values(scores)
        return Column(values.encoding, values.data, values.present & present), steps

    def scores(self, sources: Ints, targets: Ints) -> tuple[Ints, Mask, Ints]:
        """As `measure`, but with the score of each value, and whether it is within the bound."""
        scores, steps = np.zeros((2, len(sources)), np.int64)
        present = np.zeros(len(sources), np.bool_)
        for found in self._best(sources, targets):
            scores[found.rows], present[found.rows] = found.scores, True
            steps[found.rows] = found.solver.steps(found.facts)
        return scores, present, steps

    def solved(self, sources: Ints, targets: Ints) -> tuple[CostSolver, Ints, Ints, bool]:
        """One solver for all the pairs, their facts, the score of every fact, and its direction."""
        pairs = AskedPairs.of(sources, targets, {way for way, _ in self._measured.networks})
        solver, pairs, facts = self._solve_at_once(pairs)
        scores = self.weights.turned(solver.facts.costs)
        if needs_folding(self.weights, solver.costs(facts)):
            scores = fold(solver, facts, self._refusals(pairs))
        return solver, facts[np.argsort(pairs.rows)], scores, pairs.backward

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
            valueless[found.rows] = found.scores == 0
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

        def found(solver: CostSolver, part: slice, reaches: Ints) -> tuple[slice, _Found | None]:
            some, facts = pairs.from_starts(part).with_facts(solver, reaches)
            if needs_folding(self.weights, costs := solver.costs(facts)):
                return part, None
            scores = self._refusals(some).completed(self.weights.turned(costs))
            return part, _Found(some.rows, scores, facts, solver, pairs.backward)

        shared = self._solver(pairs)
        for part, own in shared.solved(shared.points(pairs.distinct), found):
            yield from [own] if own else self._folded(pairs.from_starts(part))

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
        return solver, *pairs.with_facts(solver, solver.reaches(solver.points(pairs.distinct)))

    def _fold(self, pairs: AskedPairs) -> _Found:
        solver, pairs, facts = self._solve_at_once(pairs)
        refusals = self._refusals(pairs)
        scores = refusals.completed(fold(solver, facts, refusals)[facts])
        return _Found(pairs.rows, scores, facts, solver, pairs.backward)

    def _refusals(self, pairs: AskedPairs) -> Refusals:
        return Refusals(self.weights, self._context.graph, pairs.starts, pairs.ends, pairs.backward)

    @cached_property
    def _layered(self) -> tuple[NetworkMeasurer, Ints]:
        """A measurer for the paths that have a value, and the relationship that each copy stands for.

        It works on two copies of the graph, which only the relationships with a value connect.
        """
        graph, weights, count = self._context.graph, self.weights, self._context.graph.node_count
        self._context.budget.reserve(400 * graph.edge_count, f"the paths with a value for {self._measured}")
        valued = np.flatnonzero(weights.scores.reshape(-1, 2).any(axis=1))
        groups = [(np.arange(graph.edge_count), 0, 0), (np.arange(graph.edge_count), count, count)]
        groups += [(valued, 0, count), (valued, count, 0)]
        nodes = np.tile(np.arange(count), 2)
        copies, edges = graph.unfold(
            nodes,
            np.concatenate([own for own, _, _ in groups]),
            np.concatenate([graph.sources[own] + shift for own, shift, _ in groups]),
            np.concatenate([graph.targets[own] + shift for own, _, shift in groups]),
        )
        context = self._context.on(copies)
        return NetworkMeasurer(self._measured, context, weights.of_copies(nodes, edges)), edges


def attaining_rules(
    measured: Measured, context: Context, sources: Ints, targets: Ints
) -> tuple[Callable[[int], Goal], Ints]:
    """For each pair, which must have a path: the goal of its best paths, and the fewest steps of one."""
    measurer = NetworkMeasurer(measured, context)
    weights, levels = measurer.weights, _levels(measurer, sources, targets)
    solver, facts, scores, backward = measurer.solved(sources, targets)
    whole, rules, lengths = Forest(solver, facts), {}, np.zeros(len(facts), np.int64)
    parts, starts = whole.parts(whole.splits), targets if backward else sources
    for level in np.unique(levels).tolist():
        if level == OF_BEST_PARTS:
            kept = _are_best(whole, scores, weights)
        else:
            kept = (_scores_at(weights.scores, parts[:, : PART.FIRST], 0) <= level).all(axis=1)
        own = np.flatnonzero(levels == level)
        forest = whole.narrowed(kept, facts[own])
        if weights.levels is not None and level:
            # A path without any value is within the level too, but does not attain it.
            lacking = weights.from_firsts(starts[own], np.zeros(len(own), np.int64)) == 0
            facts[own[lacking]] += forest.add_twins(weights.scores != 0)
        steps = forest.fewest_steps()
        lengths[own] = steps[facts[own]]
        rules[level] = ForestRules(forest, steps, steps, lambda _: measured.path.column or 0)
    return lambda pair: Goal(rules[int(levels[pair])], int(facts[pair]), backward), lengths


def _levels(measurer: NetworkMeasurer, sources: Ints, targets: Ints) -> Ints:
    """For each pair, the worst score that a step of its best paths may have, or `OF_BEST_PARTS`.

    A cheapest path is made of cheapest parts. A widest path is not: only its narrowest step counts.
    """
    weights, scores = measurer.weights, measurer.scores(sources, targets)[0]
    if weights.levels is not None:
        return scores
    # Where the greatest product is 0, every path has it.
    is_zero = (weights.values(scores).data == 0) & (weights.operation in (MULTIPLY, MULTIPLY_REALS))
    return np.where(is_zero, LONGEST, OF_BEST_PARTS)


def _are_best(forest: Forest, scores: Ints, weights: Weights) -> Mask:
    """Which splits have the value of their fact."""
    crossings, facts = np.split(forest.parts(forest.splits), [PART.FIRST], axis=1)
    nothing = neutral(weights.operation)
    lines = np.hstack([_scores_at(weights.scores, crossings, nothing), _scores_at(scores, facts, nothing)])
    found, best = weights.of_lines(lines), scores[forest.heads]
    if not weights.is_real:
        return np.asarray(found == best)
    found, best = found.view(np.float64), best.view(np.float64)
    scale = best if weights.operation == MULTIPLY_REALS else np.abs(lines.view(np.float64)).sum(axis=1)
    return np.asarray((found == best) | (np.abs(found - best) <= ROUNDING * scale))


def _scores_at(scores: Ints, places: Ints, nothing: int) -> Ints:
    found = np.full(places.shape, nothing, np.int64)
    found[places != NONE] = scores[places[places != NONE]]
    return found


def further_values(measured: Measured, walks: Walks, context: Context) -> dict[str, Column]:
    """The value of each further measure along these walks, by the text of the measure."""
    return {
        each.show(measured.path.name): value_of_each(walks, weights_of(each, context), context.graph)
        for each in measured.further
    }
