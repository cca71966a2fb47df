"""Answers whose slices are computed on a cluster."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ...graph.graph import Graph
from ...plan import Goal, Plan, RulePlan
from ...relation import Ints, Rows, Walks
from ..context import Context
from ..paths import Paths
from .connection import ClusterBudget
from .tasks import Tasks
from .worker import Question, Solving, candidates, divide

# Several slices for each worker even out their sizes. A query gets fewer, as its slices share no rows.
RULE_SLICES = 8
QUERY_SLICES = 2
# The numbers in one task's result, such as two for each pair.
MOST_NUMBERS = 1 << 22


class ClusterAnswer:
    def __init__(self, plan: Plan, graph: Graph, given: Mapping[int, Ints], budget: ClusterBudget) -> None:
        self._question = Question(plan, given, _divided_column(plan, given))
        self._graph = graph
        self._budget = budget

    def count(self) -> int:
        total: int = sum(self._tasks.results(Solving.count, [(part,) for part in self._parts()], large=False))
        self._tasks.release()
        return total

    def slices(self) -> Iterator[Rows]:
        # Only one result at a time is in this process, but copies of it are made on its way in.
        most = min(MOST_NUMBERS, self._budget.memory // 200)
        for found in self._tasks.results(Solving.rows, [(part, most) for part in self._parts()], large=True):
            yield from found
        # Witnesses may follow, and need the same rows.
        if self._question.plan.goal is Goal.ROWS:
            self._tasks.release()

    def walks(self, sources: Ints, targets: Ints) -> Walks:
        pieces = max(min(self._tasks.workers, len(sources)), 1)
        calls = zip(np.array_split(sources, pieces), np.array_split(targets, pieces), strict=True)
        parts: list[Walks] = list(self._tasks.results(Solving.walks, calls, large=False))
        lengths = np.concatenate([np.diff(part.offsets) for part in parts])
        return Walks(
            sources,
            np.concatenate([[0], np.cumsum(lengths)]),
            np.concatenate([part.edges for part in parts]),
            np.concatenate([part.forward for part in parts]),
        )

    @cached_property
    def _tasks(self) -> Tasks:
        return Tasks(self._question, self._graph, self._budget)

    def _parts(self) -> list[range]:
        each = RULE_SLICES if isinstance(self._question.plan.body, RulePlan) else QUERY_SLICES
        pieces = self._budget.slices or each * max(self._tasks.workers, 1)
        return divide(candidates(self._question, self._graph), pieces)


def _divided_column(plan: Plan, given: Mapping[int, Ints]) -> int | None:
    """The column that evaluation starts from."""
    if isinstance(plan.body, RulePlan):
        return int(plan.body.backward)
    return min(given, key=lambda column: len(given[column]), default=0 if plan.columns else None)


class ClusterPaths(Paths):
    """Lengths and batches of witnesses come from the cluster. The rest is worked out here."""

    def __init__(
        self, plan: Plan, context: Context, given: Mapping[int, Ints], budget: ClusterBudget
    ) -> None:
        assert isinstance(plan.body, RulePlan)
        super().__init__(plan.body, context, given, plan.max_length)
        self._remote = ClusterAnswer(plan, context.graph, given, budget)

    def slices(self, some: Ints | None = None) -> Iterator[Rows]:
        return self._remote.slices() if some is None else super().slices(some)

    def walks(self, sources: Ints, targets: Ints) -> Walks:
        return self._remote.walks(sources, targets)
