"""Sends a task to the workers, and fetches the results of its calls in order."""

from __future__ import annotations

import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

from ...budget import Budget
from ...errors import DatabaseError, LimitError, warn
from ...graph.graph import ArrayGraph
from ...plan.needs import Needs
from ...tuning import TUNING
from ..answers import Task
from ..moves.store import store_of
from . import worker
from .connection import check_versions, lost, on_workers
from .worker import Divided, Reply

if TYPE_CHECKING:
    from distributed import Client, Future

# Calls that are running or whose results wait, for each worker. This bounds the results in memory.
CALLS_AHEAD = 3
POLL_SECONDS = 0.1
# A result that takes longer to arrive was probably lost with its worker, and is being computed again.
FETCH_SECONDS = 30


@dataclass
class _Call:
    arguments: tuple[Any, ...]
    future: Future[Reply] | None = None


class Calls:
    """The calls of one task. Dask places them, and repeats those of a worker that dies."""

    def __init__(self, client: Client, task: Task, graph: ArrayGraph, budget: Budget) -> None:
        self._client = client
        self._budget = budget
        self._token = uuid.uuid4().hex
        self._graph_token, needed = _needed_part(graph, task.plan.needs)
        self._cargo: dict[str, object] = {self._graph_token: needed, self._token: task}
        self._warned: set[str] = set()
        self._worker_seen = time.monotonic()
        self.workers = 0
        self._supply()
        if not self.workers:
            warn(f"The Dask cluster has no worker. Waiting {TUNING.workerless_seconds} s for one.")

    def results(
        self, work: Callable[..., Any], calls: Iterable[tuple[Any, ...]], large: bool
    ) -> Iterator[Any]:
        """The result of each call of a method of `Solving`. `large` ones are computed only a little ahead."""
        queue = deque(map(_Call, calls))
        try:
            while queue:
                ahead = CALLS_AHEAD * max(self.workers, 1) if large else None
                for call in islice(queue, ahead):
                    call.future = call.future or self._submit(work, call)
                reply = self._wait(queue[0], f"waiting for {len(queue):,} slices on {self.workers} workers")
                call = queue.popleft()
                if reply.lacking:
                    self._supply()
                    queue.appendleft(_Call(call.arguments))
                elif isinstance(reply.value, Divided):
                    queue.extendleft(
                        _Call((part, *call.arguments[1:])) for part in reversed(reply.value.parts)
                    )
                else:
                    yield reply.value
        finally:
            # A future that is dropped takes its call and result with it, but a running call must be told.
            if queue:
                queue.clear()
                self.release()

    def release(self) -> None:
        """Free the workers' reaches. The graph stays a while, for the next task."""
        if self._client.status == "running":
            with suppress(DatabaseError):
                on_workers(self._client, worker.forget, self._token)

    def _supply(self) -> None:
        """Send the graph and the task to each worker that lacks them."""
        check_versions(self._client)
        lacking = on_workers(self._client, worker.lacking, list(self._cargo))
        self.workers = len(lacking)
        for token, cargo in self._cargo.items():
            if needy := [
                name for name, tokens in lacking.items() if isinstance(tokens, list) and token in tokens
            ]:
                self._budget.tick("sending the graph to the workers")
                pickled = pickle.dumps(cargo, protocol=5)
                for name, error in on_workers(self._client, worker.hold, token, pickled, only=needy).items():
                    if error:
                        raise DatabaseError(f"The Dask worker {name} cannot take the graph: {error!r}")

    def _submit(self, work: Callable[..., Any], call: _Call) -> Future[Reply]:
        if self._client.status != "running":
            raise lost()
        key = f"cfpq-{work.__name__}-{uuid.uuid4().hex}"
        return self._client.submit(worker.run, self._graph_token, self._token, work, *call.arguments, key=key)

    def _wait(self, call: _Call, doing: str) -> Reply:
        assert call.future
        reply = None
        while reply is None:
            self._budget.tick(doing)
            reply = self._fetch(call.future)
        if reply.error:
            raise reply.error
        for message in reply.warnings:
            if message not in self._warned:
                self._warned.add(message)
                warn(message)
        return reply

    def _fetch(self, future: Any) -> Reply | None:
        from distributed import KilledWorker

        # `distributed.wait` works only with the default client, which is the caller's to choose.
        deadline = time.monotonic() + POLL_SECONDS
        while not future.done() and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS / 50)
        try:
            if future.done():
                reply: Reply = future.result(FETCH_SECONDS)
                return reply
            self._count_workers()
            return None
        except TimeoutError:
            return None
        except KilledWorker:
            raise DatabaseError(
                "Several Dask workers died on one slice, most likely for lack of memory. See their logs."
            ) from None
        except (CancelledError, OSError):
            raise lost() from None
        except (ImportError, AttributeError, TypeError):
            # A worker of another version may have joined.
            check_versions(self._client)
            raise

    def _count_workers(self) -> None:
        if self._client.status != "running":
            raise lost()
        workers = [info["status"] for info in self._client.scheduler_info(n_workers=-1)["workers"].values()]
        self.workers = workers.count("running")
        if self.workers:
            self._worker_seen = time.monotonic()
        elif time.monotonic() - self._worker_seen > TUNING.workerless_seconds:
            if "paused" in workers:
                raise LimitError(
                    "Dask has paused all workers for lack of memory. Raise their --memory-limit."
                )
            raise DatabaseError(
                f"The Dask cluster has had no worker for {TUNING.workerless_seconds} s. "
                "Start one with `dask worker`."
            )


def _needed_part(graph: ArrayGraph, needs: Needs) -> tuple[str, ArrayGraph]:
    """The graph without the properties that the plan does not read, and a token that stands for it."""
    of_edges = frozenset(name for need in needs.edges for name in need.properties)
    token = store_of(graph).once(("cluster", needs.node_properties, of_edges), lambda: uuid.uuid4().hex)
    return token, replace(
        graph,
        node_properties={
            name: c for name, c in graph.node_properties.items() if name in needs.node_properties
        },
        edge_properties={name: c for name, c in graph.edge_properties.items() if name in of_edges},
    )
