"""The paths that match a rule: their lengths, a cheapest one for each pair, or all of them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import LONGEST, Ints, PathProduction, Spans, Walks
from ...errors import MemoryLimitError
from ...graph.graph import Rows
from ...modes import Mode
from ...plan import LENGTH, Measure
from ...plan.formula import PathRule
from ...tuning import TUNING
from ..grouping import batches, grouped, in_order, joined_walks, spread
from ..kernels.folding import ADD
from ..moves.context import Context
from ..moves.crossings import last_nodes
from ..moves.weights import Weights, weights_of
from ..solve.blocks import Crew, pairs_in
from ..solve.costs import AskedPairs, CostSolver
from ..solve.sets import Start, choose_start
from .enumeration import Beginning, Ends, Guard, all_paths, cheapest_first
from .folding import Refusals, fold, needs_folding, value_of_each
from .forest import Forest, ForestRules, Goal, productions_of
from .nesting import Splits, roles_of, spans_of

# Nobody reads how the rules nest in a longer path.
LONGEST_WITH_SPANS = 5000
PATHS_AT_ONCE, STEPS_AT_ONCE = 4096, 1 << 16
# What a step takes once the caller has made Python objects of it.
WITNESS_STEP_BYTES = 150

# For a caller who wants a few paths from many starts, these limits on the length are tried as well.
SHORT = (0, 1, 2, 3, 8)
# When a search from few starts is heavy, the rule's form for many starts may try this many times its work.
RIVAL_SHARE = 3

_COUNTED = Measure("min", "sum")


class _Round(NamedTuple):
    """A solver, the facts of its answer, the score of every fact, and the least cost that is new."""

    solver: CostSolver
    roots: Ints
    scores: Ints
    least: int


class Paths:
    """The operator for a rule whose paths are wanted, or bounded. They cost what the rule's `cost` says."""

    def __init__(self, rule: PathRule, context: Context, given: Mapping[int, Ints]) -> None:
        self._context = context
        self._start = choose_start(rule, context, given, crossings=True)
        self._weights = None if rule.cost == LENGTH else weights_of(rule.cost, context)
        limit = None if self._weights else rule.max_length
        self._deepening = Deepening(self._start, context)
        self._solver = CostSolver(self._start.network, context, limit, self._start.fallback)
        self.starts = self._start.starts

    def count(self, some: Ints | None = None) -> int:
        return sum(map(len, self.slices(some)))

    def slices(self, some: Ints | None = None) -> Iterator[Rows]:
        """The pairs, from all `starts` or `some` of them, each with the length of its shortest path."""
        if some is None:
            self._solver = self._deepening.quicker(self._solver)
        asked = self.starts if some is None else some

        def rows(solver: CostSolver, part: slice, reaches: Ints) -> Iterator[Rows]:
            block = solver.block(asked[part], reaches)
            for starts, facts in pairs_in([block], self._context.budget, Crew(1)):
                ends = solver.ends(facts)
                kept = self._start.keeps(ends)
                pairs = np.stack([starts[kept], ends[kept]])
                yield Rows(self._start.as_columns(pairs), solver.steps(facts[kept]))

        for each in self._solver.solved(asked, rows):
            yield from each

    def walks(self, sources: Ints, targets: Ints) -> Walks:
        """A shortest path for each of these pairs, which must be in the answer."""
        pairs = AskedPairs.of(sources, targets, [self._start.backward])

        def spelled(solver: CostSolver, part: slice, reaches: Ints) -> Walks:
            some, facts = pairs.from_starts(part).with_facts(solver, reaches)
            return Walks.of(sources[some.rows], *spell_forwards(solver, facts, pairs.backward))

        return joined_walks(list(self._solver.solved(pairs.distinct, spelled)), in_order(pairs.rows)[1])

    def witnesses(self, sources: Ints, targets: Ints) -> Iterator[Walks]:
        """The same in parts, with the rules that nest along them."""
        return (self._spelled(self._solver, facts).paths[0] for facts in self._facts_of(sources, targets))

    def lengths(self, sources: Ints, targets: Ints) -> Ints:
        return np.concatenate([self._solver.steps(facts) for facts in self._facts_of(sources, targets)])

    def _facts_of(self, sources: Ints, targets: Ints) -> Iterator[Ints]:
        starts, ends = (targets, sources) if self._start.backward else (sources, targets)
        return (
            self._solver.find(reaches, ends[part]) for part, reaches in self._solver.sliced_reaches(starts)
        )

    def best(self, wants_few: bool = False) -> Iterator[Rows]:
        """One path for each pair, cheapest first. One that is too long to build is a `LimitError`."""
        wanted, weights, most = self._start.wanted, self._weights, 1
        missing = len(self.starts) * (self._context.graph.node_count if wanted is None else int(wanted.sum()))
        for solver, roots, scores, least in self._rounds(weights, wants_few, in_slices=wants_few):
            roots = roots[scores[roots] >= least]
            costs = weights.values(scores[roots]).data if weights else scores[roots]
            roots, missing = roots[np.lexsort((solver.steps(roots), costs))], missing - len(roots)
            while len(roots):
                # The batches grow, since most callers stop after a few paths.
                part = next(batches(np.minimum(solver.steps(roots[:most]), STEPS_AT_ONCE) + 1, STEPS_AT_ONCE))
                yield self._spelled(solver, roots[part])
                roots, most = roots[part.stop :], min(4 * most, PATHS_AT_ONCE)
            if not missing:
                return

    def all(self, wants_few: bool = False, mode: Mode = "walk") -> Iterator[Rows]:
        """Every matching path of this mode once, cheapest first. There may be no end to the walks."""
        weights, backward = self._weights and self._weights.quantised(), self._start.backward
        graph, budget = self._context.graph, self._context.budget
        steps = weights.scores if weights else np.broadcast_to(1, 2 * graph.edge_count)
        for solver, roots, scores, least in self._rounds(weights, wants_few):
            beginnings, roles = self._beginnings(solver, roots, scores), roles_of(solver.code)
            for found in all_paths(beginnings, steps, solver.limit, Guard(graph, mode), budget):
                if found.cost >= least:
                    (derivation,), walks = found.parts, Walks.one(found.ends.sources[0], found.crossings[0])
                    assert derivation is not None
                    yield self._rows(replace(walks, spans=[spans_of(derivation, roles, backward)]))

    def _beginnings(self, solver: CostSolver, roots: Ints, scores: Ints) -> Iterator[Beginning]:
        rules, backward = ForestRules(Forest(solver, roots), scores, solver.facts.steps), self._start.backward
        sources, targets = self._start.as_columns(np.stack([solver.starts(roots), solver.ends(roots)])).T
        for own in cheapest_first(sources, solver.steps(roots), scores[roots]):
            ends = Ends(0, [int(sources[own[0]])], [set(targets[own].tolist())])
            yield ends, [[Goal(rules, fact, backward)] for fact in roots[own].tolist()]

    def subgraph(self) -> Ints:
        """The relationships that lie on any matching path, in ascending order."""
        return np.unique(Forest(self._solver, self._roots(self._solver)).crossings() >> 1)

    def productions(self) -> list[PathProduction]:
        """The grammar of all matching paths. Those of the asked pairs come first."""
        return productions_of(Forest(self._solver, self._roots(self._solver)))

    def _rounds(self, weights: Weights | None, wants_few: bool, in_slices: bool = False) -> Iterator[_Round]:
        """With `in_slices`, the paths that are as short as any can be come once their start is solved."""
        least, limit = -LONGEST - 1 if weights else 0, self._solver.limit
        is_wide = wants_few and weights is None and len(self.starts) > TUNING.few_starts
        for solver in self._deepening.solvers(limit, weights, is_wide):
            if is_wide and in_slices:
                for _, reaches in solver.sliced_reaches(self.starts):
                    roots = self._facts_in(solver, reaches)
                    yield _Round(solver, roots[solver.costs(roots) == least], solver.facts.costs, least)
                least += 1
            roots, scores = self._roots(solver), solver.facts.costs
            if weights and needs_folding(weights, scores[roots]):
                ends = (solver.starts(roots), solver.ends(roots))
                refusals = Refusals(weights, self._context.graph, *ends, self._start.backward)
                scores = fold(solver, roots, refusals)
                refusals.completed(scores[roots])
            if not solver.is_cut:
                solver.limit = limit
            yield _Round(solver, roots, scores, least)
            if solver.limit == limit:
                return
            least = solver.limit + 1

    def _roots(self, solver: CostSolver) -> Ints:
        """The facts of the answer."""
        return self._facts_in(solver, solver.reaches(self.starts))

    def _facts_in(self, solver: CostSolver, reaches: Ints) -> Ints:
        self._context.budget.reserve(32 * int(solver.sizes_of(reaches).sum()), "the pairs in order of length")
        facts = solver.contents(reaches)
        return facts[self._start.keeps(solver.ends(facts))]

    def _spelled(self, solver: CostSolver, facts: Ints) -> Rows:
        budget, backward = self._context.budget, self._start.backward
        budget.tick("building paths")
        offsets, crossings = spell_forwards(solver, facts, backward)
        budget.reserve(WITNESS_STEP_BYTES * len(crossings), f"a path of {np.diff(offsets).max():,} steps")
        are_short = np.diff(offsets) <= LONGEST_WITH_SPANS
        splits, each = Splits(solver, facts[are_short], backward), zip(facts.tolist(), are_short, strict=True)
        spans = [Spans(partial(splits.spans, fact)) if is_short else () for fact, is_short in each]
        sources = solver.ends(facts) if backward else solver.starts(facts)
        return self._rows(replace(Walks.of(sources, offsets, crossings), spans=spans))

    def _rows(self, walks: Walks) -> Rows:
        """A cost other than the length is their one value."""
        graph = self._context.graph
        costs = (value_of_each(walks, self._weights, graph),) if self._weights else ()
        return Rows(np.column_stack([walks.starts, last_nodes(graph, walks)]), paths=(walks,), values=costs)


def spell_forwards(solver: CostSolver, facts: Ints, backward: bool) -> tuple[Ints, Ints]:
    """The offsets and crossings of the facts' paths, from source to target, whichever way they were found."""
    if not backward:
        return solver.spell(facts)[:2]
    offsets, crossings, _ = solver.spell(facts[::-1])
    return offsets[-1] - offsets[::-1], crossings[::-1] ^ 1


class Deepening:
    def __init__(self, start: Start, context: Context) -> None:
        self._start = start
        self._network, self._for_many = start.network, start.for_many
        self._context = context
        size = context.graph.node_count + context.graph.edge_count
        self._light_work = TUNING.heavy_work + TUNING.heavy_graph_work * size * len(start.starts)

    def solvers(self, limit: int, weights: Weights | None, is_wide: bool) -> Iterator[CostSolver]:
        """Solvers with ever higher limits on the cost, up to `limit`, since short paths are found soonest."""
        depths, done = sorted({*_first_limits(weights), *SHORT * is_wide}), -1
        for depth in [*(depth for depth in depths if depth < limit), limit]:
            solver = CostSolver(self._network, self._context, depth, weights=weights)
            if weights is None and self._is_heavy(solver):
                for narrow in self._in_corridors(done + 1, depth):
                    done = narrow.limit
                    yield self.quicker(narrow)
            if done < depth:
                yield self.quicker(solver)
            done = depth

    def quicker(self, solver: CostSolver) -> CostSolver:
        """From a few starts, the rule's shape for many may do less, if they reach into most of the graph."""
        if solver.code.network is self._for_many or not self._is_heavy(solver):
            return solver
        starts, work = self._start.starts, solver.work
        with suppress(MemoryLimitError):
            rival = CostSolver(self._for_many, self._context, solver.limit, weights=solver.weights)
            while len(solver.reaches(starts, until=work)) < len(starts):
                if len(rival.reaches(starts, until=RIVAL_SHARE * work)) == len(starts):
                    self._network = self._for_many
                    return rival
                work += work // 4 + 1
        return solver

    def _is_heavy(self, solver: CostSolver) -> bool:
        with suppress(MemoryLimitError):
            starts = self._start.starts
            return len(starts) <= TUNING.few_starts and len(
                solver.reaches(starts, until=self._light_work)
            ) < len(starts)
        return False

    def _in_corridors(self, depth: int, deepest: int) -> Iterator[CostSolver]:
        """Solvers that cross only relationships on some walk of at most their limit between the given ends.

        They stop once that leaves out less than half of the graph.
        """
        lengths = np.repeat(self._shortest_walks(), 2)
        depth = min(max(depth, int(lengths.min(initial=TUNING.depths[-1])) - 1), deepest)
        first = depth
        while depth <= min(deepest, TUNING.depths[-1]) and 2 * (lengths <= depth).sum() < len(lengths):
            costs = np.where(lengths <= depth, 1, depth + 1)
            yield CostSolver(
                self._network, self._context, depth, weights=Weights(_COUNTED, ADD, costs, 0 * costs)
            )
            depth += 1 + (depth - first) // 4

    def _shortest_walks(self) -> Ints:
        """For each relationship, the fewest steps of any walk over it from a start to a wanted end."""
        graph, wanted = self._context.graph, self._start.wanted
        ends = np.stack([graph.sources, graph.targets])
        neighbours = grouped(ends.ravel(), graph.node_count, ends[::-1].ravel())
        before = _distances(*neighbours, self._start.starts)
        after = 0 * before if wanted is None else _distances(*neighbours, np.flatnonzero(wanted))
        lengths: Ints = (before[ends] + 1 + after[ends[::-1]]).min(axis=0)
        return lengths


def _distances(starts: Ints, ends: Ints, nodes: Ints) -> Ints:
    """The fewest moves from these nodes to each node. All beyond `TUNING.depths` count as equal."""
    distances = np.full(len(starts) - 1, TUNING.depths[-1], np.int64)
    for distance in range(TUNING.depths[-1]):
        nodes = np.unique(nodes[distances[nodes] > distance])
        distances[nodes] = distance
        nodes = ends[spread(starts[nodes], starts[nodes + 1])[1]]
    return distances


def _first_limits(weights: Weights | None) -> list[int]:
    if weights is None:
        return list(TUNING.depths)
    positive = weights.values(weights.scores[weights.scores > 0]).data
    if not weights.is_regular or not len(positive):
        return []
    return [weights.limit(depth * float(np.median(positive))) for depth in TUNING.depths]
