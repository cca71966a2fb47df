"""Answers whose slices are computed on a cluster."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Ints, Walks
from ...budget import Budget
from ...graph.graph import ArrayGraph
from ...graph.rows import Rows
from ...plan import Goal
from ...tuning import TUNING
from ..answers import Answer, Task
from ..grouping import joined_walks
from .calls import Calls
from .connection import check_versions, connect
from .worker import Solving, candidates, divide

if TYPE_CHECKING:
    from distributed import Client

# Several slices for each worker even out their sizes. A query gets fewer, as its slices share no reaches.
RULE_SLICES = 8
QUERY_SLICES = 2


class Cluster:
    """An executor, given by its scheduler's address or by a client. Raises `DatabaseError` if it cannot work.

    `slices` is how many parts the sources start in, by default a few for each worker.
    """

    def __init__(self, scheduler: str | Client, slices: int | None = None) -> None:
        self.scheduler = scheduler
        self.slices = slices
        check_versions(connect(scheduler))

    def answer(self, task: Task, graph: ArrayGraph, budget: Budget) -> Answer:
        return _RemoteAnswer(self, task, graph, budget)


class _RemoteAnswer:
    def __init__(self, cluster: Cluster, task: Task, graph: ArrayGraph, budget: Budget) -> None:
        self._cluster = cluster
        self._task = task
        self._graph = graph
        self._budget = budget

    def count(self) -> int:
        total: int = sum(self._calls.results(Solving.count, [(part,) for part in self._parts()], large=False))
        self._calls.release()
        return total

    def slices(self) -> Iterator[Rows]:
        # Only one result at a time is in this process, but copies of it are made on its way in.
        most = min(TUNING.call_numbers, self._budget.memory // 200)
        for found in self._calls.results(Solving.rows, [(part, most) for part in self._parts()], large=True):
            yield from found
        # Witnesses may follow, and need the same reaches.
        if self._task.plan.goal is Goal.ROWS:
            self._calls.release()

    def walks(self, sources: Ints, targets: Ints) -> Walks:
        pieces = max(min(self._calls.workers, len(sources)), 1)
        calls = zip(np.array_split(sources, pieces), np.array_split(targets, pieces), strict=True)
        parts: list[Walks] = list(self._calls.results(Solving.walks, calls, large=False))
        return joined_walks(parts, np.arange(len(sources)))

    @cached_property
    def _calls(self) -> Calls:
        return Calls(connect(self._cluster.scheduler), self._task, self._graph, self._budget)

    def _parts(self) -> list[range]:
        each = RULE_SLICES if self._task.plan.rule else QUERY_SLICES
        pieces = self._cluster.slices or each * max(self._calls.workers, 1)
        return divide(candidates(self._task, self._graph), pieces)
