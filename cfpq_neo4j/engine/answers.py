"""The rows of a plan on a graph."""

from collections.abc import Iterator, Mapping
from typing import Protocol

from ..budget import Budget
from ..graph.graph import Graph
from ..plan import Goal, Plan, RulePlan
from ..relation import Ints, Rows
from .context import Context
from .ends import choose_ends
from .paths import Paths
from .sets import SetSolver


class Answer(Protocol):
    def count(self) -> int: ...

    def slices(self) -> Iterator[Rows]:
        """For a rule without given targets, in ascending order of the sources."""


def evaluate(plan: Plan, graph: Graph, given: Mapping[int, Ints], budget: Budget) -> Answer:
    """`given` maps the index of a node column to the positions of the nodes that it may hold."""
    if not isinstance(plan.body, RulePlan):
        from .queries import QueryAnswer

        return QueryAnswer(plan.body, graph, given, budget)
    if plan.goal is Goal.ROWS:
        return _Pairs(plan.body, _context(plan.body, graph, budget), given)
    return find_paths(plan, graph, given, budget)


def find_paths(plan: Plan, graph: Graph, given: Mapping[int, Ints], budget: Budget) -> Paths:
    assert isinstance(plan.body, RulePlan)
    return Paths(plan.body, _context(plan.body, graph, budget), given, plan.max_length)


def _context(rule: RulePlan, graph: Graph, budget: Budget) -> Context:
    if not rule.queries:
        return Context(graph, budget)
    from .queries import context_with

    return context_with(rule.queries, graph, budget)


class _Pairs:
    def __init__(self, rule: RulePlan, context: Context, given: Mapping[int, Ints]) -> None:
        self._ends = choose_ends(rule, context, given, crossings=False)
        self._solver = SetSolver(self._ends.network, context)

    def count(self) -> int:
        if self._ends.wanted is None:
            return int(self._solver.sizes(self._ends.starts).sum())
        return sum(map(len, self.slices()))

    def slices(self) -> Iterator[Rows]:
        for starts, ends in self._solver.pairs(self._ends.starts):
            kept = self._ends.keeps(ends)
            yield Rows(self._ends.as_columns(starts[kept], ends[kept]))
