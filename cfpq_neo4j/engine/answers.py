"""From a plan and a graph to an answer, which comes in slices."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Ints
from ..budget import Budget
from ..errors import Warnings, collecting_warnings, warn
from ..graph.graph import ArrayGraph, Rows
from ..modes import Mode
from ..plan import Goal, Plan
from ..plan.formula import PathRule
from ..tuning import TUNING
from .grouping import joined_rows
from .moves.context import Context
from .moves.store import store_of
from .paths.answer import Paths
from .solve.pairs import Pairs
from .solve.sets import SetSolver, borrowed, choose_start

# For the index of a node column, the positions of the nodes that it may hold.
Given = Mapping[int, Ints]


@dataclass(frozen=True)
class Task:
    plan: Plan
    given: Given


class Answer(Protocol):
    def count(self) -> int: ...

    def slices(self) -> Iterator[Rows]:
        """For a rule without given targets, in ascending order of the sources."""


class Executor(Protocol):
    """Who computes the slices: this thread in turn, or a Dask cluster."""

    def answer(self, task: Task, graph: ArrayGraph, budget: Budget) -> Answer: ...


class InTurn:
    def answer(self, task: Task, graph: ArrayGraph, budget: Budget) -> Answer:
        plan, rule = task.plan, task.plan.rule
        if rule is None:
            from .queries.answer import QueryAnswer

            return QueryAnswer(plan, graph, task.given, budget)
        if plan.goal is Goal.ROWS and rule.max_length is None:
            return _Pairs(rule, Context(graph, budget), task.given)
        return paths_of(plan, graph, task.given, budget)


IN_TURN = InTurn()


def evaluate(
    plan: Plan, graph: ArrayGraph, given: Given, budget: Budget, executor: Executor = IN_TURN
) -> Answer:
    """Where the plan's goal is a rule's paths, each pair comes with the length of a shortest one."""
    return executor.answer(Task(plan, given), with_hops(plan, graph, budget), budget)


def best_paths(
    plan: Plan, graph: ArrayGraph, given: Given, budget: Budget, executor: Executor, limit: int | None
) -> Iterator[Rows]:
    """Each row once with its paths, the cheapest first. With a `limit`, later rows may be left out."""
    if plan.rule:
        return paths_of(plan, graph, given, budget).best(wants_few=limit is not None)
    return _shortest_first(evaluate(plan, graph, given, budget, executor), limit, budget)


def all_paths(
    plan: Plan, graph: ArrayGraph, given: Given, budget: Budget, wants_few: bool, mode: Mode
) -> Iterator[Rows]:
    """A row for every choice of paths, the cheapest first. One search finds them, in this process."""
    if plan.rule:
        return paths_of(plan, graph, given, budget).all(wants_few, mode)
    from .queries.answer import QueryAnswer

    return QueryAnswer(plan, with_hops(plan, graph, budget), given, budget).choices(mode)


def paths_of(plan: Plan, graph: ArrayGraph, given: Given, budget: Budget) -> Paths:
    assert plan.rule
    return Paths(plan.rule, Context(with_hops(plan, graph, budget), budget), given)


def _shortest_first(answer: Answer, limit: int | None, budget: Budget) -> Iterator[Rows]:
    """By the total length of their paths, and then by their nodes."""
    best: list[Rows] = []
    for rows in answer.slices():
        budget.tick("collecting the paths")
        # A head without a key has its one row even where nothing matches.
        best.append(joined_rows([rows], np.flatnonzero(rows.paths[0].starts >= 0)))
        if limit is not None:
            best = [_first_rows(best, limit)]
    return iter([_first_rows(best, limit)] if best else [])


def _first_rows(slices: list[Rows], limit: int | None) -> Rows:
    lengths = np.concatenate([sum(walks.lengths for walks in rows.paths) for rows in slices])
    nodes = np.concatenate([rows.nodes for rows in slices])
    return joined_rows(slices, np.lexsort([*nodes.T[::-1], lengths])[:limit])


def with_hops(plan: Plan, graph: ArrayGraph, budget: Budget) -> ArrayGraph:
    """With the rows of the queries that paths use, as relationships and labels. Walks refer to it."""
    if all(graph.has_rows_of(name) for name, _ in plan.consulted):
        return graph
    from .queries.answer import Strata

    # The last one stays with the graph, so that a series of small questions shares it and its indexes.
    last: list[tuple[object, ArrayGraph, Warnings]] = store_of(graph).once("with hops", list)
    if not (found := [each for each in last if each[0] == plan.strata[:-1]]):
        last.clear()
        with collecting_warnings() as warnings:
            last[:] = found = [(plan.strata[:-1], Strata(plan, graph, budget, {}).with_consulted(), warnings)]
    for warning in dict.fromkeys(found[0][2]):
        warn(*warning)
    return found[0][1]


class _Pairs:
    """The operator for a rule's bare pairs. A worker of a cluster asks about some `starts` at a time."""

    def __init__(self, rule: PathRule, context: Context, given: Given) -> None:
        self._context = context
        self._start = start = choose_start(rule, context, given, crossings=False)
        self.starts, self._solver = start.starts, None
        # A small question can borrow a solver from an earlier one.
        if len(start.starts) > TUNING.few_starts or not start.network.few_sources:
            solver = SetSolver(start.network, context, start.fallback)
            self._solver, self.starts = Pairs(solver, start.for_many), solver.code.worth_starting(self.starts)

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
        if self._solver:
            yield self._solver
        else:
            with borrowed(self._start.network, self._context) as solver:
                yield Pairs(solver, self._start.for_many)
