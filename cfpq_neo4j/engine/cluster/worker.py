"""What runs on a worker. It keeps graphs and solvers from task to task, so that slices share their rows.

Tasks name what they need by token and depend on no other task, so Dask may run or repeat one anywhere.
"""

from __future__ import annotations

import pickle
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...budget import Budget
from ...errors import CfpqError, CfpqWarning, LimitError, MemoryLimitError
from ...graph.graph import Graph
from ...plan import Plan, RulePlan
from ...relation import Ints, Rows, Walks
from ..answers import evaluate

# What nobody has used for this long is dropped, since its client may be dead. A live one sends it again.
IDLE_SECONDS = 120
# Dask pauses a worker at 80% of its memory limit.
MEMORY_SHARE = 0.7
# A slice of a query is too large by an unknown factor.
QUERY_SPLIT = 8


@dataclass(frozen=True)
class Question:
    """`column` is the node column that the slices divide, if there is one."""

    plan: Plan
    given: Mapping[int, Ints]
    column: int | None


@dataclass(frozen=True)
class Reply:
    """`lacking` says that the worker has not got the graph or the question, and did nothing."""

    value: Any = None
    warnings: tuple[str, ...] = ()
    error: CfpqError | None = None
    lacking: bool = False


@dataclass(frozen=True)
class TooLarge:
    """In place of a slice's rows: smaller slices to ask for."""

    parts: list[range]


@dataclass
class _Held:
    """A pickle at first, then what was made of it."""

    thing: Any
    used: float = field(default_factory=time.monotonic)


_held: dict[str, _Held] = {}
# Solvers are not made for threads, so a process runs one task at a time.
_working = threading.Lock()


def lacking(tokens: list[str]) -> list[str]:
    return [token for token in tokens if token not in _held]


def hold(token: str, pickled: bytes) -> None:
    _held[token] = _Held(pickled)
    _expire(token)


def forget(token: str) -> None:
    """This also stops a task that is working on the question."""
    _held.pop(token, None)


def _expire(token: str) -> None:
    held = _held.get(token)
    if held and time.monotonic() - held.used >= IDLE_SECONDS:
        forget(token)
    elif held:
        timer = threading.Timer(IDLE_SECONDS / 4, _expire, [token])
        timer.daemon = True
        timer.start()


def run(graph_token: str, token: str, work: Callable[..., Any], *arguments: Any) -> Reply:
    """The task: call a method of `Solving`."""
    with _working, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CfpqWarning)
        try:
            value = work(_solving(graph_token, token), *arguments)
        except _Dropped:
            return Reply(lacking=True)
        except CfpqError as error:
            return Reply(error=error)
        except MemoryError:
            return Reply(error=LimitError("A Dask worker ran out of memory. Ask about fewer nodes."))
    return Reply(value, tuple({str(w.message): None for w in caught if w.category is CfpqWarning}))


class _Dropped(Exception):
    pass


def _use(token: str) -> _Held:
    held = _held.get(token)
    if held is None:
        raise _Dropped
    held.used = time.monotonic()
    return held


def _solving(graph_token: str, token: str) -> Solving:
    graph, question = _use(graph_token), _use(token)
    if isinstance(question.thing, bytes):
        budget = _WorkerBudget([graph_token, token])
        if budget.memory_left() < budget.memory / 2:
            for other in [t for t, held in list(_held.items()) if not isinstance(held.thing, bytes)]:
                if other != graph_token:
                    forget(other)
        if isinstance(graph.thing, bytes):
            graph.thing = pickle.loads(graph.thing)
        question.thing = Solving(pickle.loads(question.thing), graph.thing, budget)
    solving: Solving = question.thing
    return solving


class _WorkerBudget(Budget):
    """The client watches the clock, and stops the work by making the worker forget it."""

    def __init__(self, tokens: list[str]) -> None:
        from distributed import get_worker

        worker = get_worker()
        super().__init__(memory=int((worker.memory_manager.memory_limit or 0) * MEMORY_SHARE))
        self._address = worker.address
        self._tokens = tokens

    def tick(self, doing: str) -> None:
        for token in self._tokens:
            _use(token)

    def exhausted(self, what: str) -> MemoryLimitError:
        return MemoryLimitError(
            f"The {self.memory / 1e6:,.0f} MB that the Dask worker {self._address} may use are too few for "
            f"{what}. Ask about fewer nodes, or raise the worker's --memory-limit."
        )


class Solving:
    """One question on one worker. A `part` is a range of node positions."""

    def __init__(self, question: Question, graph: Graph, budget: Budget) -> None:
        self._question = question
        self._graph = graph
        self._budget = budget
        self._is_rule = isinstance(question.plan.body, RulePlan)

    def count(self, part: range) -> int:
        nodes = self._nodes(part)
        return int(self._rule.count(nodes) if self._is_rule else self._query(nodes).count())

    def rows(self, part: range, most: int) -> list[Rows] | TooLarge:
        """The rows, unless they hold more than `most` numbers and the part can be divided."""
        nodes, found, size = self._nodes(part), [], 0
        for rows in self._rule.slices(nodes) if self._is_rule else self._query(nodes).slices():
            found.append(rows)
            size += rows.nodes.size + sum(len(walks.edges) for walks in rows.paths)
            if size > most and len(nodes) > 1:
                pieces = 4 * self.count(part) // most + 1 if self._is_rule else QUERY_SPLIT
                return TooLarge(divide(nodes, pieces))
        return found

    def walks(self, sources: Ints, targets: Ints) -> Walks:
        walks: Walks = self._rule.walks(sources, targets)
        return walks

    @cached_property
    def _rule(self) -> Any:
        return evaluate(self._question.plan, self._graph, self._question.given, self._budget)

    def _query(self, nodes: Ints) -> Any:
        question = self._question
        own = {} if question.column is None else {question.column: nodes}
        return evaluate(question.plan, self._graph, {**question.given, **own}, self._budget)

    def _nodes(self, part: range) -> Ints:
        nodes: Ints = self._rule.starts if self._is_rule else candidates(self._question, self._graph)
        return nodes[slice(*np.searchsorted(nodes, [part.start, part.stop]))]


def candidates(question: Question, graph: Graph) -> Ints:
    """The nodes, ascending, that may stand in the divided column. Without one, a single stand-in."""
    if question.column is None:
        return np.zeros(1, np.int32)
    given = question.given.get(question.column)
    return np.arange(graph.node_count) if given is None else np.unique(given)


def divide(nodes: Ints, pieces: int) -> list[range]:
    """Ranges that each hold about as many of the ascending nodes."""
    groups = np.array_split(nodes, max(min(pieces, len(nodes)), 1))
    return [range(int(group[0]), int(group[-1]) + 1) if len(group) else range(0) for group in groups]
