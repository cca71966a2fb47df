"""Answers whose slices are computed on a cluster: finding it, sending it a task, and fetching the results."""

from __future__ import annotations

import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Ints, Walks
from ..budget import Budget
from ..errors import DatabaseError, InputError, LimitError, warn
from ..forks import Lock, claim
from ..graph.graph import ArrayGraph, Rows
from ..plan import Goal, Plan
from ..tuning import TUNING
from . import cluster_worker
from .answers import Answer, Task
from .cluster_worker import Divided, Reply, Solving, candidates, divide
from .grouping import joined_walks
from .moves.store import store_of

if TYPE_CHECKING:
    from distributed import Client, Future

# Calls that are running or whose results wait, for each worker. This bounds the results in memory.
CALLS_AHEAD = 3
POLL_SECONDS = 0.1
# A result that takes longer to arrive was probably lost with its worker, and is being computed again.
FETCH_SECONDS = 30

# Several slices for each worker even out their sizes. A query gets fewer, as its slices share no reaches.
RULE_SLICES = 8
QUERY_SLICES = 2

PACKAGE = "cfpq-neo4j"
CONNECT_SECONDS = 2

# One connection to each address serves the whole process, and Dask closes it at the end.
_clients: dict[str, Client] = {}
_connecting = Lock()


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
        self._graph_token, needed = _needed_part(graph, task.plan)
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
                on_workers(self._client, cluster_worker.forget, self._token)

    def _supply(self) -> None:
        """Send the graph and the task to each worker that lacks them."""
        check_versions(self._client)
        lacking = on_workers(self._client, cluster_worker.lacking, list(self._cargo))
        self.workers = len(lacking)
        for token, cargo in self._cargo.items():
            if needy := [
                name for name, tokens in lacking.items() if isinstance(tokens, list) and token in tokens
            ]:
                self._send(token, pickle.dumps(cargo, protocol=5), needy)

    def _send(self, token: str, pickled: bytes, workers: list[str]) -> None:
        """Workers pass it on to each other, so that the scheduler's line does not carry it once for each.

        One that is passed over says so at its first call.
        """
        served = TUNING.served_workers
        self._budget.tick("sending the graph to the workers")
        errors = on_workers(self._client, cluster_worker.hold, token, pickled, only=workers[:served])
        for name, error in errors.items():
            if error:
                raise DatabaseError(f"The Dask worker {name} cannot take the graph: {error!r}")
        while peers := dict(zip(workers[served : 2 * served], workers, strict=False)):
            self._budget.tick("sending the graph to the workers")
            on_workers(self._client, cluster_worker.take_from_peer, token, peers, only=list(peers))
            served *= 2

    def _submit(self, work: Callable[..., Any], call: _Call) -> Future[Reply]:
        if self._client.status != "running":
            raise lost()
        key = f"cfpq-{work.__name__}-{uuid.uuid4().hex}"
        return self._client.submit(
            cluster_worker.run, self._graph_token, self._token, work, *call.arguments, key=key
        )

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


def _needed_part(graph: ArrayGraph, plan: Plan) -> tuple[str, ArrayGraph]:
    """The graph without the properties that the plan does not read, and a token that stands for it."""
    needs, columns = plan.needs, (name for relation in plan.relations[:-1] for name in relation.results)
    of_edges = frozenset(name for need in needs.edges for name in need.properties).union(columns)
    token = store_of(graph).once(("cluster", needs.node_properties, of_edges), lambda: uuid.uuid4().hex)
    return token, replace(
        graph,
        node_properties={
            name: c for name, c in graph.node_properties.items() if name in needs.node_properties
        },
        edge_properties={name: c for name, c in graph.edge_properties.items() if name in of_edges},
    )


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


def connect(scheduler: str | Client) -> Client:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs the extra `dask`. Install it with: pip install "dask[distributed]"'
        ) from None
    if isinstance(scheduler, Client):
        if not claim(scheduler):
            raise InputError("The Dask client was made before this process was forked. Give its address.")
        if scheduler.asynchronous:
            raise InputError("The Dask client is asynchronous. Give an ordinary one.")
        if scheduler.status != "running":
            raise DatabaseError("The Dask client is closed, or has lost its scheduler.")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError("The scheduler must be a Dask client, or an address such as tcp://HOST:8786.")
    with _connecting:
        client = _clients.get(scheduler)
        if client is None or client.status != "running" or not claim(client):
            client = _clients[scheduler] = _open(scheduler)
            claim(client)
        return client


def _open(address: str) -> Client:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (ValueError, TypeError, ImportError) as error:
        raise InputError(f"Cannot use {address!r} as a scheduler, such as tcp://HOST:8786: {error}") from None
    except Exception:
        raise DatabaseError(
            f"No Dask scheduler answers at {address}. Does `dask scheduler` run there?"
        ) from None


def lost() -> DatabaseError:
    return DatabaseError("The connection to the Dask scheduler was lost.")


def on_workers(
    client: Client, function: Callable[..., Any], *arguments: Any, only: Any = None
) -> dict[str, Any]:
    """Each worker's result or exception, by its address. A worker that has just died is left out."""
    try:
        replies = client.run(function, *arguments, workers=only, on_error="return")
    except (OSError, AttributeError):  # A client without a connection has no `scheduler` to call.
        raise lost() from None
    return {worker: reply for worker, reply in replies.items() if not isinstance(reply, OSError)}


def check_versions(client: Client) -> None:
    """Plans and graphs travel as pickles, which only the same code reads rightly."""
    from importlib.metadata import PackageNotFoundError, version

    ours = version(PACKAGE)
    found = {f"worker {worker}": reply for worker, reply in on_workers(client, version, PACKAGE).items()}
    try:
        found["scheduler"] = client.run_on_scheduler(version, PACKAGE)  # type: ignore[no-untyped-call]
    except PackageNotFoundError:
        found["scheduler"] = None
    except OSError:
        raise lost() from None
    for place, theirs in found.items():
        if theirs != ours:
            has = f"has {PACKAGE} {theirs}" if isinstance(theirs, str) else f"lacks {PACKAGE}"
            raise DatabaseError(f"The Dask {place} {has}. Install {ours}, the version here, and restart it.")
