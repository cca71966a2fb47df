"""The rows of a plan on a graph."""

from collections.abc import Iterator, Mapping
from typing import Protocol

from ..budget import Budget
from ..graph.graph import Graph
from ..plan import Goal, Plan, RulePlan
from ..relation import Ints, Rows
from .cluster import ClusterBudget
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
    if isinstance(budget, ClusterBudget):
        from .cluster.answers import ClusterAnswer

        return ClusterAnswer(plan, graph, given, budget)
    if not isinstance(plan.body, RulePlan):
        from .queries import QueryAnswer

        return QueryAnswer(plan.body, graph, given, budget)
    if plan.goal is Goal.ROWS:
        return _Pairs(plan.body, _context(plan.body, graph, budget), given)
    return find_paths(plan, graph, given, budget)


def find_paths(plan: Plan, graph: Graph, given: Mapping[int, Ints], budget: Budget) -> Paths:
    assert isinstance(plan.body, RulePlan)
    context = _context(plan.body, graph, budget)
    if isinstance(budget, ClusterBudget):
        from .cluster.answers import ClusterPaths

        return ClusterPaths(plan, context, given, budget)
    return Paths(plan.body, context, given, plan.max_length)


def _context(rule: RulePlan, graph: Graph, budget: Budget) -> Context:
    if not rule.queries:
        return Context(graph, budget)
    from .queries import context_with

    return context_with(rule.queries, graph, budget)


class _Pairs:
    """A worker of a cluster asks about some of the `starts` at a time."""

    def __init__(self, rule: RulePlan, context: Context, given: Mapping[int, Ints]) -> None:
        self._ends = choose_ends(rule, context, given, crossings=False)
        self._solver = SetSolver(self._ends.network, context, self._ends.frugal)
        self.starts = self._solver.code.worth_starting(self._ends.starts)

    def count(self, some: Ints | None = None) -> int:
        if self._ends.wanted is None:
            return int(self._solver.sizes(self.starts if some is None else some).sum())
        return sum(map(len, self.slices(some)))

    def slices(self, some: Ints | None = None) -> Iterator[Rows]:
        for starts, ends in self._solver.pairs(self.starts if some is None else some):
            kept = self._ends.keeps(ends)
            yield Rows(self._ends.as_columns(starts[kept], ends[kept]))
