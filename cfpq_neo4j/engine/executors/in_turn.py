"""Computes the slices of an answer one after the other, in the caller's thread."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ...arrays import Ints
from ...budget import Budget
from ...graph.graph import ArrayGraph
from ...graph.rows import Rows
from ...plan import LENGTH, RulePlan
from ..moves.context import Context
from ..paths import Paths
from ..solve.pairs import Pairs
from ..solve.sets import SetSolver
from ..solve.spares import borrowed
from ..solve.starts import FEW, choose_start
from .task import Answer, Task


class InTurn:
    def answer(self, task: Task, graph: ArrayGraph, budget: Budget) -> Answer:
        plan = task.plan
        if not isinstance(plan.body, RulePlan):
            from ..queries import QueryAnswer

            return QueryAnswer(plan.body, graph, task.given, budget)
        context = context_of(plan.body, graph, budget)
        if task.measure is None and plan.max_length is None:
            return _Pairs(plan.body, context, task.given)
        return Paths(plan.body, context, task.given, plan.max_length, task.measure or LENGTH)


IN_TURN = InTurn()


def context_of(rule: RulePlan, graph: ArrayGraph, budget: Budget) -> Context:
    if not rule.queries:
        return Context(graph, budget)
    from ..queries import UsedQueries

    return UsedQueries(rule.queries, graph, budget).context


class _Pairs:
    """A worker of a cluster asks about some of the `starts` at a time."""

    def __init__(self, rule: RulePlan, context: Context, given: Mapping[int, Ints]) -> None:
        self._start = choose_start(rule, context, given, crossings=False)
        network, self.starts, self._pairs = self._start.network, self._start.starts, None
        self._context, self._for_many = context, rule.for_many
        if rule.queries or len(self.starts) > FEW or not network.few_sources:
            solver = SetSolver(network, context, self._start.fallback)
            self._pairs, self.starts = Pairs(solver, rule.for_many), solver.code.worth_starting(self.starts)

    def count(self, some: Ints | None = None) -> int:
        if self._start.wanted is not None:
            return sum(map(len, self.slices(some)))
        with self._solving() as found:
            return found.count(self.starts if some is None else some)

    def slices(self, some: Ints | None = None) -> Iterator[Rows]:
        with self._solving() as found:
            for pairs in found.pairs(self.starts if some is None else some):
                yield Rows(self._start.as_columns(pairs[:, self._start.keeps(pairs[1])]))

    @contextmanager
    def _solving(self) -> Iterator[Pairs]:
        if self._pairs:
            yield self._pairs
        else:
            with borrowed(self._start.network, self._context) as solver:
                yield Pairs(solver, self._for_many)
