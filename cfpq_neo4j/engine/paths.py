"""The paths that match a rule: their lengths, a shortest one for each pair, or all of them."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..plan import RulePlan
from ..relation import Ints, Mask, Production, Rows, Walk, Walks
from .context import Context
from .crossings import arrivals
from .ends import choose_ends
from .enumeration import all_paths
from .forest import Forest
from .kernels.machine import ORIGIN, ROW
from .lengths import LengthSolver
from .matching import matches
from .nesting import Derivation, shortest_derivation, spans_of
from .stretches import productions_of

# Nobody reads how the rules nest in a longer path.
LONGEST_WITH_SPANS = 5000
DEPTHS = (4, 16, 64)
# What a step takes once the caller has made Python objects of it.
WITNESS_STEP_BYTES = 150


class Paths:
    def __init__(
        self, rule: RulePlan, context: Context, given: Mapping[int, Ints], max_length: int | None
    ) -> None:
        self._rule = rule
        self._context = context
        self._ends = choose_ends(rule, context, given, crossings=True)
        self._solver = LengthSolver(self._ends.network, context, max_length, self._ends.frugal)
        self.starts = self._ends.starts

    def count(self, some: Ints | None = None) -> int:
        return sum(map(len, self.slices(some)))

    def slices(self, some: Ints | None = None) -> Iterator[Rows]:
        """The pairs, from all `starts` or `some` of them, each with the length of its shortest path."""
        for starts, facts in self._solver.pairs(self.starts if some is None else some):
            ends = self._solver.targets(facts)
            kept = self._ends.keeps(ends)
            yield Rows(self._ends.as_columns(starts[kept], ends[kept]), self._solver.lengths(facts[kept]))

    def walks(self, sources: Ints, targets: Ints) -> Walks:
        """A shortest path for each of these pairs, which must be in the answer."""
        starts, ends = (targets, sources) if self._ends.backward else (sources, targets)
        offsets, crossings = [np.zeros(1, np.int64)], [np.empty(0, np.int32)]
        for part, rows in self._solver.sliced_rows(starts):
            more_offsets, more_crossings = self._spell(self._solver, self._solver.find(rows, ends[part]))
            offsets.append(more_offsets[1:] + offsets[-1][-1])
            crossings.append(more_crossings)
        steps = np.concatenate(crossings)
        return Walks(sources, np.concatenate(offsets), steps >> 1, steps & 1 == 0)

    def matches(self, walks: Walks) -> Mask:
        """Whether each of these is a path of the graph that matches the rule."""
        assert not self._rule.backward
        return matches(self._rule.for_few, self._context, walks)

    def shortest(self) -> Iterator[Walk]:
        """One path for each pair, shortest first. Raises `LimitError` at a path too long to build."""
        wanted = self._ends.wanted
        missing = len(self.starts) * (self._context.graph.node_count if wanted is None else int(wanted.sum()))
        for solver, roots, least in self._deepening():
            roots = roots[solver.lengths(roots) >= least]
            for fact in roots[np.argsort(solver.lengths(roots), kind="stable"), np.newaxis]:
                self._context.budget.tick("building paths")
                crossings = self._spell(solver, fact)[1]
                what = f"a path of {len(crossings):,} steps"
                self._context.budget.reserve(WITNESS_STEP_BYTES * len(crossings), what)
                derivation = (
                    shortest_derivation(solver, fact[0]) if len(crossings) <= LONGEST_WITH_SPANS else None
                )
                yield self._walk(solver, self._sources(solver, fact)[0], crossings, derivation)
            missing -= len(roots)
            if not missing:
                return

    def all(self) -> Iterator[Walk]:
        """Every matching path once, shortest first. There may be no end to them."""
        for solver, roots, least in self._deepening():
            found = all_paths(Forest(solver, roots), self._sources(solver, roots), self._ends.backward)
            for source, crossings, derivation in found:
                if len(crossings) >= least:
                    yield self._walk(solver, source, np.array(crossings, np.int32), derivation)

    def subgraph(self) -> Ints:
        """The relationships that lie on any matching path, in ascending order."""
        return np.unique(Forest(self._solver, self._roots(self._solver)).crossings() >> 1)

    def productions(self) -> list[Production]:
        """The grammar of all matching paths. Those of the asked pairs come first."""
        return productions_of(Forest(self._solver, self._roots(self._solver)))

    def _deepening(self) -> Iterator[tuple[LengthSolver, Ints, int]]:
        """Solvers with ever higher limits, their answers, and the least length that the one before lacked.

        Most callers want only the first few paths, and short ones take far less than all.
        """
        least, limit = 0, self._solver.limit
        for depth in [*(depth for depth in DEPTHS if depth < limit), limit]:
            solver = LengthSolver(self._ends.network, self._context, depth)
            roots = self._roots(solver)
            if not solver.is_cut:
                solver.limit = limit
            yield solver, roots, least
            if solver.limit == limit:
                return
            least = depth + 1

    def _roots(self, solver: LengthSolver) -> Ints:
        """The facts of the answer."""
        rows = solver.rows(self.starts)
        self._context.budget.reserve(32 * int(solver.sizes_of(rows).sum()), "the pairs in order of length")
        facts = solver.contents(rows)
        return facts[self._ends.keeps(solver.targets(facts))]

    def _sources(self, solver: LengthSolver, facts: Ints) -> Ints:
        if self._ends.backward:
            return solver.targets(facts)
        return solver.machine.rows[solver.facts.splits[facts, ROW], ORIGIN]

    def _spell(self, solver: LengthSolver, facts: Ints) -> tuple[Ints, Ints]:
        if not self._ends.backward:
            return solver.spell(facts)[:2]
        offsets, crossings, _ = solver.spell(facts[::-1])
        return offsets[-1] - offsets[::-1], crossings[::-1] ^ 1

    def _walk(
        self, solver: LengthSolver, source: int, crossings: Ints, derivation: Derivation | None
    ) -> Walk:
        nodes = np.concatenate([np.array([source], np.int32), arrivals(self._context.graph, crossings)])
        spans = () if derivation is None else spans_of(derivation, solver.code, self._ends.backward)
        return Walk(nodes, crossings >> 1, crossings & 1 == 0, spans)
