"""What runs on a worker. It keeps graphs and solvers from call to call, so that slices share their reaches.

Calls name what they need by token and depend on no other call, so Dask may run or repeat one anywhere.
"""

from __future__ import annotations

import pickle
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Ints, Walks
from ..budget import Budget
from ..errors import CfpqError, CfpqWarning, LimitError, MemoryLimitError
from ..graph.graph import ArrayGraph, Rows
from .answers import IN_TURN, Task

# What nobody has used for this long is dropped, since its client may be dead. A live one sends it again.
IDLE_SECONDS = 120
# Dask pauses a worker at 80% of its memory limit.
MEMORY_SHARE = 0.7
# A query's slice that proves too large is cut into this many, since nobody knows by how much it is.
QUERY_SPLIT = 8


@dataclass(frozen=True)
class Reply:
    """`lacking` says that the worker has not got the graph or the task, and did nothing."""

    value: Any = None
    warnings: tuple[str, ...] = ()
    error: CfpqError | None = None
    lacking: bool = False


@dataclass(frozen=True)
class Divided:
    """In place of a slice's rows: smaller slices to ask for."""

    parts: list[range]


@dataclass
class _Kept:
    """A pickle at first, then what was made of it."""

    thing: Any
    used: float = field(default_factory=time.monotonic)


_held: dict[str, _Kept] = {}
# Solvers are not made for threads, so a process runs one call at a time.
_working = threading.Lock()


def lacking(tokens: list[str]) -> list[str]:
    return [token for token in tokens if token not in _held]


def hold(token: str, pickled: bytes, dask_worker: Any) -> None:
    _held[token] = _Kept(pickled)
    _expire(token)
    dask_worker.handlers["cfpq_pickle"] = _pickle_of


def _pickle_of(token: str) -> object:
    held = _held.get(token)
    return held.thing if held and isinstance(held.thing, bytes) else None


async def take_from_peer(token: str, peers: dict[str, str], dask_worker: Any) -> None:
    if pickled := await dask_worker.rpc(peers[dask_worker.address]).cfpq_pickle(token=token):
        hold(token, bytes(pickled), dask_worker)


def forget(token: str) -> None:
    """This also stops a call that is working on the task."""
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
    """What Dask runs on a worker: one method of `Solving`."""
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


def _use(token: str) -> _Kept:
    held = _held.get(token)
    if held is None:
        raise _Dropped
    held.used = time.monotonic()
    return held


def _solving(graph_token: str, token: str) -> Solving:
    graph, task = _use(graph_token), _use(token)
    if isinstance(task.thing, bytes):
        budget = _WorkerBudget([graph_token, token])
        if budget.memory_left() < budget.memory / 2:
            for other in [t for t, held in list(_held.items()) if not isinstance(held.thing, bytes)]:
                if other != graph_token:
                    forget(other)
        if isinstance(graph.thing, bytes):
            graph.thing = pickle.loads(graph.thing)
        task.thing = Solving(pickle.loads(task.thing), graph.thing, budget)
    solving: Solving = task.thing
    return solving


class _WorkerBudget(Budget):
    """The client watches the clock, and stops the work by making the worker forget it."""

    def __init__(self, tokens: list[str]) -> None:
        from distributed import get_worker

        worker = get_worker()
        super().__init__(
            memory=int((worker.memory_manager.memory_limit or 0) * MEMORY_SHARE),
            threads=worker.state.nthreads,
        )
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

    def outgrown(self, doing: str) -> MemoryLimitError:
        return self.exhausted(doing)


class Solving:
    """One task on one worker. A `part` is a range of node positions."""

    def __init__(self, task: Task, graph: ArrayGraph, budget: Budget) -> None:
        self._task = task
        self._graph = graph
        self._budget = budget
        self._is_rule = task.plan.rule is not None

    def count(self, part: range) -> int:
        nodes = self._nodes(part)
        return int(self._rule.count(nodes) if self._is_rule else self._query(nodes).count())

    def rows(self, part: range, most: int) -> list[Rows] | Divided:
        """The rows, unless they hold more than `most` numbers and the part can be divided."""
        nodes, found, size = self._nodes(part), [], 0
        for rows in self._rule.slices(nodes) if self._is_rule else self._query(nodes).slices():
            found.append(rows)
            size += rows.nodes.size + 2 * len(rows) * len(rows.values) + sum(len(w.edges) for w in rows.paths)
            if size > most and len(nodes) > 1:
                pieces = 4 * self.count(part) // most + 1 if self._is_rule else QUERY_SPLIT
                return Divided(divide(nodes, pieces))
        return found

    def walks(self, sources: Ints, targets: Ints) -> Walks:
        walks: Walks = self._rule.walks(sources, targets)
        return walks

    @cached_property
    def _rule(self) -> Any:
        return IN_TURN.answer(self._task, self._graph, self._budget)

    def _query(self, nodes: Ints) -> Any:
        column = _divided_column(self._task)
        given = {**self._task.given, **({} if column is None else {column: nodes})}
        return IN_TURN.answer(replace(self._task, given=given), self._graph, self._budget)

    def _nodes(self, part: range) -> Ints:
        nodes: Ints = self._rule.starts if self._is_rule else candidates(self._task, self._graph)
        return nodes[slice(*np.searchsorted(nodes, [part.start, part.stop]))]


def _divided_column(task: Task) -> int | None:
    """The node column that evaluation starts from, if there is one."""
    plan, given = task.plan, task.given
    if plan.rule:
        return int(plan.rule.goes_backward(given))
    return min(given, key=lambda column: len(given[column]), default=0 if plan.answer.variables else None)


def candidates(task: Task, graph: ArrayGraph) -> Ints:
    """The nodes, ascending, that may stand in the divided column. Without one, a single stand-in."""
    if (column := _divided_column(task)) is None:
        return np.zeros(1, np.int32)
    given = task.given.get(column)
    return np.arange(graph.node_count) if given is None else np.unique(given)


def divide(nodes: Ints, pieces: int) -> list[range]:
    """Ranges that each hold about as many of the ascending nodes."""
    groups = np.array_split(nodes, max(min(pieces, len(nodes)), 1))
    return [range(int(group[0]), int(group[-1]) + 1) if len(group) else range(0) for group in groups]
