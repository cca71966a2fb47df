"""A checked connection that runs single statements, and can be interrupted while it waits."""

import base64
import logging
import re
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from typing import Any, NamedTuple, Self, TypeVar

import neo4j

from ..budget import IDLE, Budget
from ..errors import DatabaseError, InputError
from ..forks import PerProcess
from ..tuning import TUNING
from .driver import CLOSED, FilePath, Link, checked_auth, checked_uri, open_driver
from .failures import (
    MEMGRAPH,
    Conflict,
    LoginRenewed,
    NoLeader,
    Peer,
    Unavailable,
    Unreachable,
    explain,
    is_from_driver,
)
from .memory import Memory

OLDEST_SERVER = (5, 26)
READ, WRITE = neo4j.READ_ACCESS, neo4j.WRITE_ACCESS

# How long a read is tried again after a conflict, or when no server answers.
READ_PATIENCE = 1.5
TICK_SECONDS = 0.1
# Inside a bookmark of Neo4j 5: the id of one database, and the number of its last commit, in PackStream.
_BOOKMARK = re.compile(rb"\x91\xcc\x10(.{16})[\xc9-\xcb]?(.{1,8})\x90", re.DOTALL)

T = TypeVar("T")
Parameters = Mapping[str, Any]
Records = list[tuple[Any, ...]]
Gather = Callable[[Iterator[tuple[Any, ...]]], Records]
Failures = tuple[type[Exception], ...]

PASSING: Failures = (Conflict, Unreachable)


class _Statement(NamedTuple):
    text: str
    parameters: Parameters | None = None
    access: str = READ
    gather: Gather = list


class Reply(NamedTuple):
    records: Records
    summary: neo4j.ResultSummary
    bookmark: frozenset[str]
    columns: tuple[str, ...]


class _Latest(threading.local):
    """The bookmark of a thread's last reply."""

    bookmark: frozenset[str] = frozenset()


class Connection:
    """One database, reached by a URI or through a borrowed driver, which `close` leaves open.

    Every statement is an auto-commit transaction, because a client that is paused inside an explicit
    one keeps its locks for ever. Raises `DatabaseError` unless the database answers. `budget` bounds
    and reports only the wait for that first answer. A forked child opens a driver of its own.
    """

    def __init__(
        self,
        target: str | neo4j.Driver,
        auth: Any = None,
        database: str | None = None,
        *,
        bearer_token: str | None = None,
        ca_file: FilePath | None = None,
        impersonate: str | None = None,
        budget: Budget | None = None,
    ) -> None:
        if impersonate is not None and not (isinstance(impersonate, str) and impersonate):
            raise InputError("`impersonate` must be the name of a user.")
        if isinstance(target, str):
            self.uri: str | None = checked_uri(target)
            uri, auth = self.uri, checked_auth(auth, bearer_token)
            self._link = PerProcess(lambda: Link(open_driver(uri, auth, ca_file), is_owned=True))
        elif isinstance(target, neo4j.Driver) and (auth, bearer_token, ca_file) == (None, None, None):
            self.uri = None
            self._link = PerProcess(lambda: Link(target, is_owned=False))
        else:
            raise InputError(
                "Connect with a URI and `auth`, or with a (synchronous) driver alone, "
                "which has its own login and certificates."
            )
        self._peer = Peer(
            f"Neo4j at {self.uri}" if self.uri else "Neo4j",
            is_routed=self._link().is_routed,
            has_token=getattr(auth, "scheme", None) == "bearer",
        )
        self._impersonated = impersonate
        self.database = database
        self.version = ""
        self._closed = False
        self._latest = _Latest()
        self.memory = Memory(self)
        self._settings: dict[str, Any] = {"impersonated_user": impersonate} if impersonate else {}
        try:
            self._greet(budget)
        except BaseException:
            self.close()
            raise

    @property
    def outside(self) -> "Connection":
        """The connection on which a refused statement cannot end a caller's transaction."""
        return self

    @property
    def is_in_transaction(self) -> bool:
        return self.outside is not self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True
        # In a forked child, a borrowed driver is refused, and there is nothing to close.
        with suppress(DatabaseError):
            self._link().close()

    def describe(self) -> str:
        """Where this leads, without the password."""
        user = f", as {self._impersonated}" if self._impersonated else ""
        return f"Neo4j {self.version} at {self.uri or self._address}, database {self.database}{user}"

    def read(
        self,
        statement: str,
        parameters: Parameters | None = None,
        budget: Budget | None = None,
        doing: str = "reading from Neo4j",
        gather: Gather = list,
    ) -> Records:
        """`gather` takes the records as they arrive, and may keep them in less room than a list would."""
        return self._send(_Statement(statement, parameters, READ, gather), budget, doing).records

    def write(
        self,
        statement: str,
        parameters: Parameters | None = None,
        budget: Budget | None = None,
        doing: str = "writing to Neo4j",
        retry: Failures = PASSING,
    ) -> Records:
        """Unless running it twice is harmless, leave `Unreachable` out of `retry`. `NoLeader` is implied."""
        return self._send(_Statement(statement, parameters, WRITE), budget, doing, retry).records

    def run(self, statement: str, parameters: Parameters, budget: Budget, writes: bool = False) -> Reply:
        """A user's statement. One that `writes` is not sent again, since a part of it may have committed."""
        sent = _Statement(statement, parameters, WRITE if writes else READ, _within(budget))
        return self._send(sent, budget, "running the statement", () if writes else PASSING)

    def bookmark(self, budget: Budget | None = None, doing: str = IDLE) -> frozenset[str]:
        """An opaque value that stays equal while nobody commits and the server is known to be the same."""
        return self._send(_Statement("RETURN 1"), budget, doing).bookmark

    @property
    def latest_bookmark(self) -> frozenset[str]:
        """The bookmark at the end of this thread's last statement. Asking for it sends nothing."""
        return self._latest.bookmark

    @property
    def era(self) -> str:
        """A number that changes at each reconnection, after which the database may hold anything."""
        return self._link().era

    def _greet(self, budget: Budget | None) -> None:
        # Without patience, a server that is down or a wrong address is reported at once.
        doing = f"waiting for {self._peer.name} to answer"
        summary = self._persist(_Statement("RETURN 1"), budget, doing, PASSING, patience=0).summary
        self.version = checked_version(summary.server.agent)
        self._address = str(summary.server.address)
        # Pinned, so that a change of the user's home database cannot split a job over two.
        self.database = self.database or summary.database
        # Old servers do not know this setting, so it waits until here. It silences the notes about id().
        self._settings["notifications_min_severity"] = "OFF"

    def _send(
        self, statement: _Statement, budget: Budget | None, doing: str, retry: Failures = PASSING
    ) -> Reply:
        patience = TUNING.write_patience if statement.access == WRITE else READ_PATIENCE
        return self._persist(statement, budget, doing, retry, patience)

    def _persist(
        self, statement: _Statement, budget: Budget | None, doing: str, retry: Failures, patience: float
    ) -> Reply:
        """Run a statement, and again after a passing failure. The driver would wait for a dead server too."""

        def tick() -> None:
            if budget:
                budget.tick(doing)

        def run() -> Reply:
            link = self._link()
            if self.version and link.may_have_restarted:
                self._look_for_restart(link, budget)
            era, reply = link.era, self._run(statement, budget, link.bookmarks)
            link.has_heard(reply.summary.server)
            return reply._replace(bookmark=frozenset([era, *reply.bookmark]))

        # Handing a statement to another thread and back takes as long as a short one does.
        can_be_interrupted = threading.current_thread() is threading.main_thread() or bool(
            budget and budget.is_watched
        )
        # Each kind of failure has its own clock, so that an election does not use up the time for a cut.
        waited: dict[type, float] = defaultdict(float)
        pause, last_failure = 0.02, None
        retry = (*retry, NoLeader, LoginRenewed)
        while True:
            tick()
            try:
                reply = result_of(started(run), tick) if can_be_interrupted else run()
                self._latest.bookmark = reply.bookmark
                self.memory.has_heard()
                return reply
            except retry as error:
                # More tries with a wrong password would lock the user out.
                if isinstance(error, LoginRenewed) and LoginRenewed in waited:
                    raise
                now = time.monotonic()
                # A slow statement gets as many tries against conflicts as a quick one.
                waited[type(error)] += pause if isinstance(error, Conflict) else now - (last_failure or now)
                last_failure = now
                is_alive = isinstance(error, Unavailable)
                if waited[type(error)] >= (TUNING.recovery_patience if is_alive else patience):
                    raise
                if is_alive:
                    what = "have a leader" if isinstance(error, NoLeader) else "become available"
                    doing = f"waiting for {self._peer.name} to {what}"
            time.sleep(pause)
            pause = min(2 * pause, 0.5)

    def _look_for_restart(self, link: Link, budget: Budget | None) -> None:
        """A server with another store would wait in vain for our bookmarks, so this sends none."""
        outdated = link.bookmarks.get_bookmarks()
        reply = self._run(_Statement("RETURN 0"), budget)
        if not link.knows(reply.summary.server):
            current = frozenset() if link.is_routed else reply.bookmark
            # In a cluster, only the leader surely has all that we have seen.
            if link.is_routed:
                with suppress(DatabaseError):
                    current = self._run(_Statement("RETURN 0", access=WRITE), budget).bookmark
            link.begin_era(outdated, current)
        link.has_heard(reply.summary.server)

    def _run(
        self, statement: _Statement, budget: Budget | None, bookmarks: neo4j.api.BookmarkManager | None = None
    ) -> Reply:
        if self._closed:
            raise DatabaseError(CLOSED)
        try:
            with self._link().session(
                database=self.database,
                default_access_mode=statement.access,
                bookmark_manager=bookmarks,
                fetch_size=-1,
                **self._settings,
            ) as session:
                result = session.run(_query(statement.text, budget), dict(statement.parameters or {}))
                columns, records = tuple(result.keys()), statement.gather(map(tuple, result))
                return Reply(records, result.consume(), session.last_bookmarks().raw_values, columns)
        except UnicodeEncodeError:
            raise InputError("Neo4j cannot take a name, value or password that is not Unicode.") from None
        except Exception as error:
            if not is_from_driver(error):
                raise
            failure = explain(error, self._peer)
            if isinstance(failure, Unreachable) and not isinstance(failure, NoLeader | LoginRenewed):
                self._link().has_lost_touch()
            raise failure from None


# Our own sessions turn the server's notes off. In the caller's, those about id() would flood its log.
_is_ours = ContextVar("is_ours", default=False)
logging.getLogger("neo4j.notifications").addFilter(lambda _: not _is_ours.get())


@contextmanager
def _without_notes() -> Iterator[None]:
    token = _is_ours.set(True)
    try:
        yield
    finally:
        _is_ours.reset(token)


class InTransaction(Connection):
    """Runs the statements of one call in the caller's open transaction.

    A statement that fails ends the transaction. So nothing is tried again here, and the driver's errors reach
    the caller as they are, whose `execute_write` knows which to retry. There are no bookmarks inside a
    transaction, so the whole call counts as one moment.
    """

    def __init__(
        self, outside: Connection, transaction: neo4j.Transaction | neo4j.ManagedTransaction
    ) -> None:
        vars(self).update(vars(outside))
        self._outside = outside
        self._transaction = transaction
        self._moment = frozenset([secrets.token_hex(8)])
        # Pages are read by two threads, and a transaction takes one statement at a time.
        self._turn = threading.Lock()
        self.memory = Memory(self, outside.memory)

    @property
    def outside(self) -> Connection:
        return self._outside

    @property
    def latest_bookmark(self) -> frozenset[str]:
        return self._moment

    def _send(
        self, statement: _Statement, budget: Budget | None, doing: str, retry: Failures = PASSING
    ) -> Reply:
        if budget:
            budget.tick(doing)
        with self._turn, _without_notes():
            result = self._transaction.run(statement.text, dict(statement.parameters or {}))
            columns, records = tuple(result.keys()), statement.gather(map(tuple, result))
            summary = result.consume()
        if (summary.database or "").lower() != (self.database or "").lower():
            raise InputError(
                f"The transaction is in the database {summary.database}, and `connect` chose {self.database}."
            )
        self.memory.has_heard()
        return Reply(records, summary, self._moment, columns)


def is_next(before: frozenset[str], after: frozenset[str]) -> bool:
    """Whether these bookmarks are just one commit apart. It is false for a form of bookmark that is unknown.

    >>> marks = ["FB:kcwQAO2aHs2BSoWZPONmuNQedMkC" + end for end in ("b5A=", "cJA=", "cZA=")]
    >>> one, two, three = (frozenset([mark]) for mark in marks)
    >>> is_next(one, two), is_next(one, three), is_next(two, one), is_next(frozenset("1"), frozenset("2"))
    (True, False, False, False)
    """
    old, new = (
        [_BOOKMARK.fullmatch(base64.b64decode(each[3:])) for each in changed if each.startswith("FB:")]
        for changed in (before - after, after - before)
    )
    match old, new:
        case [re.Match() as first], [re.Match() as second] if (
            len(before ^ after) == 2 and first[1] == second[1]
        ):
            return int.from_bytes(second[2]) == int.from_bytes(first[2]) + 1
    return False


def is_transaction(thing: object) -> bool:
    return isinstance(thing, neo4j.Transaction | neo4j.ManagedTransaction)


def _within(budget: Budget) -> Gather:
    def gather(records: Iterator[tuple[Any, ...]]) -> Records:
        gathered: Records = []
        while part := list(islice(records, TUNING.write_batch)):
            if gathered and budget.memory_left() < 0:
                raise budget.exhausted("the result of the statement")
            gathered += part
        return gathered

    return gather


def _query(statement: str, budget: Budget | None) -> neo4j.Query:
    seconds = budget.seconds_left() if budget else None
    # The caller has given up before the server does. The timeout ends what it left running.
    timeout = None if seconds is None else max(seconds, 0) + 1
    return neo4j.Query(statement, metadata={"app": "cfpq-neo4j"}, timeout=timeout)


def started(work: Callable[[], T]) -> Future[T]:
    """On a thread that does not keep the process alive."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="cfpq-bolt", daemon=True).start()
    return future


def result_of(future: Future[T], tick: Callable[[], None]) -> T:
    """Wait, calling `tick`. If that raises, or on Ctrl-C, the work is left behind.

    The driver cannot do this: when it is interrupted, it first waits for the result.
    """
    while not wait([future], TICK_SECONDS).done:
        tick()
    return future.result()


def checked_version(agent: str) -> str:
    """The version in a server's agent string. Raises `DatabaseError` if it is too old, or no Neo4j.

    >>> checked_version("Neo4j/2026.08.1"), checked_version("Neo4j/5.27-aura")
    ('2026.08.1', '5.27-aura')
    """
    # Memgraph calls itself "Neo4j/v5.11.0 compatible graph database server - Memgraph".
    if "memgraph" in agent.lower():
        raise DatabaseError(MEMGRAPH)
    version = agent.partition("/")[2] or agent
    numbers = re.match(r"(\d+)\.(\d+)", version)
    if numbers and (int(numbers[1]), int(numbers[2])) < OLDEST_SERVER:
        raise DatabaseError(f"The server is Neo4j {version}, and cfpq-neo4j needs 5.26 or later.")
    return version
