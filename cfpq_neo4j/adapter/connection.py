"""A checked connection that runs single statements, and can be interrupted while it waits."""

import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Protocol, Self, TypeVar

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

OLDEST_SERVER = (5, 26)
READ, WRITE = neo4j.READ_ACCESS, neo4j.WRITE_ACCESS

# How long a read is tried again after a conflict, or when no server answers.
READ_PATIENCE = 1.5
TICK_SECONDS = 0.1

T = TypeVar("T")
Parameters = Mapping[str, Any]
Records = list[tuple[Any, ...]]
Gather = Callable[[Iterator[tuple[Any, ...]]], Records]
Failures = tuple[type[Exception], ...]

PASSING: Failures = (Conflict, Unreachable)

# The subqueries in one statement. The time to plan it grows faster than its length.
AT_ONCE = 25
MOST_MEMOS = 500


class _Reply(NamedTuple):
    records: Records
    summary: neo4j.ResultSummary
    bookmark: frozenset[str]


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
        return self._persist(READ_PATIENCE, statement, parameters, READ, budget, doing, gather=gather).records

    def write(
        self,
        statement: str,
        parameters: Parameters | None = None,
        budget: Budget | None = None,
        doing: str = "writing to Neo4j",
        retry: Failures = PASSING,
    ) -> Records:
        """Unless running it twice is harmless, leave `Unreachable` out of `retry`. `NoLeader` is implied."""
        return self._persist(
            TUNING.write_patience, statement, parameters, WRITE, budget, doing, retry
        ).records

    def bookmark(self, budget: Budget | None = None, doing: str = IDLE) -> frozenset[str]:
        """An opaque value that stays equal while nobody commits and the server is known to be the same."""
        return self._persist(READ_PATIENCE, "RETURN 1", None, READ, budget, doing).bookmark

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
        summary = self._persist(0, "RETURN 1", None, READ, budget, doing).summary
        self.version = checked_version(summary.server.agent)
        self._address = str(summary.server.address)
        # Pinned, so that a change of the user's home database cannot split a job over two.
        self.database = self.database or summary.database
        # Old servers do not know this setting, so it waits until here. It silences the notes about id().
        self._settings["notifications_min_severity"] = "OFF"

    def _persist(
        self,
        patience: float,
        statement: str,
        parameters: Parameters | None,
        access: str,
        budget: Budget | None,
        doing: str,
        retry: Failures = PASSING,
        gather: Gather = list,
    ) -> _Reply:
        """Run a statement, and again after a passing failure. The driver would wait for a dead server too."""

        def tick() -> None:
            if budget:
                budget.tick(doing)

        def run() -> _Reply:
            link = self._link()
            if self.version and link.may_have_restarted:
                self._look_for_restart(link, _query("RETURN 0", budget))
            query = _query(statement, budget)
            era, reply = link.era, self._run(query, access, link.bookmarks, parameters, gather)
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

    def _look_for_restart(self, link: Link, probe: neo4j.Query) -> None:
        """A server with another store would wait in vain for our bookmarks, so this sends none."""
        outdated = link.bookmarks.get_bookmarks()
        reply = self._run(probe, READ)
        if not link.knows(reply.summary.server):
            current = frozenset() if link.is_routed else reply.bookmark
            # In a cluster, only the leader surely has all that we have seen.
            if link.is_routed:
                with suppress(DatabaseError):
                    current = self._run(probe, WRITE).bookmark
            link.begin_era(outdated, current)
        link.has_heard(reply.summary.server)

    def _run(
        self,
        query: neo4j.Query,
        access: str,
        bookmarks: neo4j.api.BookmarkManager | None = None,
        parameters: Parameters | None = None,
        gather: Gather = list,
    ) -> _Reply:
        if self._closed:
            raise DatabaseError(CLOSED)
        try:
            with self._link().session(
                database=self.database,
                default_access_mode=access,
                bookmark_manager=bookmarks,
                fetch_size=-1,
                **self._settings,
            ) as session:
                result = session.run(query, dict(parameters or {}))
                records = gather(map(tuple, result))
                return _Reply(records, result.consume(), session.last_bookmarks().raw_values)
        except UnicodeEncodeError:
            raise InputError("Neo4j cannot take a name, value or password that is not Unicode.") from None
        except Exception as error:
            if not is_from_driver(error):
                raise
            failure = explain(error, self._peer)
            if isinstance(failure, Unreachable) and not isinstance(failure, NoLeader | LoginRenewed):
                self._link().has_lost_touch()
            raise failure from None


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


class _Server(Protocol):
    @property
    def latest_bookmark(self) -> frozenset[str]: ...

    def read(
        self, statement: str, parameters: Mapping[str, Any] | None, budget: Budget | None, doing: str
    ) -> list[tuple[Any, ...]]: ...


class _Memo(NamedTuple):
    """The value of one expression. If a commit may have come while it was read, only its `call` uses it."""

    value: Any
    bookmark: frozenset[str]
    call: object | None


class _Call(threading.local):
    """A thread's block of `remembering`. In `on_last_known`, `guesses` has the values it relies on."""

    token: object | None = None
    has_heard = False
    guesses: dict[str, Any] | None = None


class Memory:
    """The values of Cypher expressions. Outside `remembering`, each is read whenever it is asked for."""

    def __init__(self, server: _Server) -> None:
        self._server = server
        self._call = _Call()
        self._memos: dict[str, _Memo] = {}
        # The expressions that cost the server nothing, and so are read along with any others.
        self._cheap: dict[str, None] = {}

    def clear(self) -> None:
        self._memos, self._cheap = {}, {}

    def has_heard(self) -> None:
        """Tells that the server has just replied to this thread."""
        self._call.has_heard = True

    @property
    def is_current(self) -> bool:
        """Whether the thread's latest bookmark is from within a block of `remembering`."""
        return self._call.token is not None and self._call.has_heard

    @contextmanager
    def remembering(self) -> Iterator[None]:
        """Within the block, a value need only be as fresh as this thread's last statement in it."""
        self._call.token, self._call.has_heard = object(), False
        try:
            yield
        finally:
            self._call.token = None

    def on_last_known(self, job: Callable[[], T], budget: Budget) -> T:
        """Do a job that only reads, on the last known values, and again if one has changed since."""
        guesses = self._call.guesses = {}
        try:
            result: T | InputError = job()
        except InputError as error:
            result = error
        finally:
            self._call.guesses = None
        if self.recall(list(guesses), budget) != list(guesses.values()):
            return job()
        if isinstance(result, InputError):
            raise result
        return result

    def recall(
        self,
        expressions: Sequence[str],
        budget: Budget | None = None,
        doing: str = "reading the schema",
        *,
        is_cheap: bool = False,
        is_hint: bool = False,
    ) -> list[Any]:
        """The remembered values where they still hold, and otherwise the server's.

        A cheap one costs the server nothing. A hint affects only speed, so a guess at it is not checked.
        """
        if is_cheap and len(self._cheap) < AT_ONCE - 1:
            self._cheap = self._cheap | dict.fromkeys(expressions[: AT_ONCE - 1 - len(self._cheap)])
        guesses, memos = self._call.guesses, {each: self._memos.get(each) for each in expressions}
        known = {
            each: memo.value
            for each, memo in memos.items()
            if memo and (guesses is not None or self._holds(memo))
        }
        if missing := [each for each in memos if each not in known]:
            known |= self.read(missing, budget, doing)
        if guesses is not None and not is_hint:
            guesses |= known | guesses
        return [known[each] for each in expressions]

    def read(self, expressions: Sequence[str], budget: Budget | None, doing: str) -> dict[str, Any]:
        """Ask the server, even for what is remembered. Cheap values that may be outdated come along."""
        call, values = self._call.token, {}
        stale = [each for each in self._cheap if not self._holds(self._memos.get(each))] if call else []
        wanted = list(dict.fromkeys([*expressions, *stale]))
        if len(self._memos) > MOST_MEMOS:
            self._memos = {}
        for part in (wanted[start : start + AT_ONCE] for start in range(0, len(wanted), AT_ONCE)):
            before, columns = self._server.latest_bookmark, (f"{each} AS v{i}" for i, each in enumerate(part))
            (row,) = self._server.read(f"RETURN {', '.join(columns)}", None, budget, doing)
            bookmark = self._server.latest_bookmark
            for each, value in zip(part, row, strict=True):
                values[each] = value
                self._memos[each] = _Memo(value, bookmark, None if before == bookmark else call or object())
        return values

    def _holds(self, memo: _Memo | None) -> bool:
        if memo is None or not self.is_current:
            return False
        return memo.bookmark == self._server.latest_bookmark and memo.call in (None, self._call.token)
