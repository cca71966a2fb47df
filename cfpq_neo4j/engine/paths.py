"""The paths that match a rule: their lengths, a shortest one for each pair, or all of them."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ..plan import RulePlan
from ..relation import Ints, Mask, Production, Rows, Span, Walk, Walks
from .context import Context
from .crossings import arrivals
from .ends import choose_ends
from .enumeration import all_paths
from .forest import Forest
from .kernels.machine import ORIGIN, ROW
from .lengths import LengthSolver
from .matching import matches
from .nesting import shortest_derivation, spans_of
from .stretches import productions_of

# Nobody reads how the rules nest in a longer path.
LONGEST_WITH_SPANS = 5000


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
            more_offsets, more_crossings = self._spell(self._solver.find(rows, ends[part]))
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
        roots = self._roots()
        for fact in roots[np.argsort(self._solver.lengths(roots), kind="stable")]:
            self._context.budget.tick("building paths")
            crossings = self._spell(np.array([fact]))[1]
            derivation = (
                shortest_derivation(self._solver, int(fact)) if len(crossings) <= LONGEST_WITH_SPANS else None
            )
            spans = spans_of(derivation, self._solver.code, self._ends.backward) if derivation else ()
            yield self._walk(int(self._sources(np.array([fact]))[0]), crossings, spans)

    def all(self) -> Iterator[Walk]:
        """Every matching path once, shortest first. There may be no end to them."""
        forest, backward = self._forest, self._ends.backward
        for source, crossings, derivation in all_paths(forest, self._sources(forest.roots), backward):
            spans = spans_of(derivation, self._solver.code, backward)
            yield self._walk(source, np.array(crossings, np.int32), spans)

    def subgraph(self) -> Ints:
        """The relationships that lie on any matching path, in ascending order."""
        return np.unique(self._forest.crossings() >> 1)

    def productions(self) -> list[Production]:
        """The grammar of all matching paths. Those of the asked pairs come first."""
        return productions_of(self._forest)

    @cached_property
    def _forest(self) -> Forest:
        return Forest(self._solver, self._roots())

    def _roots(self) -> Ints:
        """The facts of the answer."""
        rows = self._solver.rows(self._ends.starts)
        self._context.budget.reserve(
            32 * int(self._solver.sizes_of(rows).sum()), "the pairs in order of length"
        )
        facts = self._solver.contents(rows)
        return facts[self._ends.keeps(self._solver.targets(facts))]

    def _sources(self, facts: Ints) -> Ints:
        if self._ends.backward:
            return self._solver.targets(facts)
        return self._solver.machine.rows[self._solver.facts.splits[facts, ROW], ORIGIN]

    def _spell(self, facts: Ints) -> tuple[Ints, Ints]:
        if not self._ends.backward:
            return self._solver.spell(facts)[:2]
        offsets, crossings, _ = self._solver.spell(facts[::-1])
        return offsets[-1] - offsets[::-1], crossings[::-1] ^ 1

    def _walk(self, source: int, crossings: Ints, spans: tuple[Span, ...]) -> Walk:
        nodes = np.concatenate([np.array([source], np.int32), arrivals(self._context.graph, crossings)])
        return Walk(nodes, crossings >> 1, crossings & 1 == 0, spans)
