"""A checked connection that runs single statements, and can be interrupted while it waits."""

import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple, Self, TypeVar
from urllib.parse import urlsplit

import neo4j
import neo4j.auth_management

from ..budget import Budget
from ..errors import DatabaseError, InputError
from .failures import Conflict, Unreachable, explain

OLDEST_SERVER = (5, 26)
SCHEMES = ("bolt", "bolt+s", "bolt+ssc", "neo4j", "neo4j+s", "neo4j+ssc")

# How long a server may keep silent at the first contact. One that is down refuses at once.
GREETING_SECONDS = 10.0
# How long a failed statement is tried again. A write waits out a cluster's change of leader.
READ_PATIENCE = 1.5
WRITE_PATIENCE = 8.0
TICK_SECONDS = 0.1

T = TypeVar("T")
Parameters = Mapping[str, Any]
Records = list[tuple[Any, ...]]
Failures = tuple[type[Exception], ...]

PASSING: Failures = (Conflict, Unreachable)


class _Reply(NamedTuple):
    records: Records
    summary: neo4j.ResultSummary
    bookmark: frozenset[str]


class Connection:
    """One database, reached by a URI or through a borrowed driver, which `close` leaves open.

    Every statement is an auto-commit transaction, because a client that is paused inside an explicit
    one keeps its locks for ever. Raises `DatabaseError` unless the database answers.
    """

    def __init__(self, target: str | neo4j.Driver, auth: Any = None, database: str | None = None) -> None:
        self._owns_driver = isinstance(target, str)
        if isinstance(target, str):
            self.uri: str | None = _checked_uri(target)
            self._driver = _open_driver(self.uri, auth)
        elif isinstance(target, neo4j.Driver) and auth is None:
            self.uri, self._driver = None, target
        else:
            raise InputError("Connect with a URI and `auth`, or with a (synchronous) driver alone.")
        self.database = database
        self._closed = False
        self._running = 0
        self._state_lock = threading.Lock()
        # In a cluster, this makes each statement see what the ones before it saw or wrote. A borrowed
        # driver's own manager adds what its owner wrote with `execute_query`.
        self._bookmarks = self._driver.execute_query_bookmark_manager
        self._settings: dict[str, Any] = {}
        try:
            self._greet()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """A driver must not be closed while it is in use. If a statement was left behind, that closes it."""
        with self._state_lock:
            was_open, self._closed = not self._closed, True
            if was_open:
                self._close_driver_if_idle()

    def describe(self) -> str:
        """Where this leads, without the password."""
        return f"Neo4j {self.version} at {self.uri or self._address}, database {self.database}"

    def read(
        self,
        statement: str,
        parameters: Parameters | None = None,
        budget: Budget | None = None,
        doing: str = "reading from Neo4j",
    ) -> Records:
        return self._persist(READ_PATIENCE, statement, parameters, neo4j.READ_ACCESS, budget, doing).records

    def write(
        self,
        statement: str,
        parameters: Parameters | None = None,
        budget: Budget | None = None,
        doing: str = "writing to Neo4j",
        retry: Failures = PASSING,
    ) -> Records:
        """Unless running it twice is harmless, leave `Unreachable` out of `retry`."""
        access = neo4j.WRITE_ACCESS
        return self._persist(WRITE_PATIENCE, statement, parameters, access, budget, doing, retry).records

    def bookmark(self, budget: Budget | None = None, doing: str = "watching for changes") -> frozenset[str]:
        """An opaque value that stays equal while nobody commits."""
        return self._persist(READ_PATIENCE, "RETURN 1", None, neo4j.READ_ACCESS, budget, doing).bookmark

    def forget_bookmarks(self) -> None:
        """Stop waiting for what was seen so far, which a database restored from a backup never reaches."""
        self._bookmarks = neo4j.GraphDatabase.bookmark_manager()

    def _greet(self) -> None:
        deadline = time.monotonic() + GREETING_SECONDS

        def give_up_in_time() -> None:
            if time.monotonic() > deadline:
                raise Unreachable(f"{self._place()} did not answer within {GREETING_SECONDS:g} s.")

        summary = _in_background(
            lambda: self._run("RETURN 1", None, neo4j.READ_ACCESS), give_up_in_time
        ).summary
        self.version = checked_version(summary.server.agent)
        self._address = str(summary.server.address)
        # Pinned, so that a change of the user's home database cannot split a job over two.
        self.database = self.database or summary.database
        # Old servers do not know this setting, so it waits until here. It silences the notes about id().
        self._settings = {"notifications_min_severity": "OFF"}

    def _persist(
        self,
        patience: float,
        statement: str,
        parameters: Parameters | None,
        access: str,
        budget: Budget | None,
        doing: str,
        retry: Failures = PASSING,
    ) -> _Reply:
        """Run a statement, and again after a passing failure. The driver would go on for a minute."""

        def tick() -> None:
            if budget:
                budget.tick(doing)

        def run() -> _Reply:
            return self._run(statement, parameters, access, budget.seconds_left() if budget else None)

        waited, pause = 0.0, 0.02
        while True:
            tick()
            try:
                return _in_background(run, tick)
            except retry:
                if waited >= patience:
                    raise
            time.sleep(pause)
            waited, pause = waited + pause, min(2 * pause, 0.5)

    def _run(
        self, statement: str, parameters: Parameters | None, access: str, seconds: float | None = None
    ) -> _Reply:
        # The caller has given up before the server does. The timeout ends what it left running.
        timeout = None if seconds is None else max(seconds, 0) + 1
        query = neo4j.Query(statement, metadata={"app": "cfpq-neo4j"}, timeout=timeout)
        try:
            with self._session(access) as session:
                result = session.run(query, dict(parameters or {}))
                records = [tuple(record) for record in result]
                return _Reply(records, result.consume(), session.last_bookmarks().raw_values)
        except UnicodeEncodeError:
            raise InputError("Neo4j cannot take a name, value or password that is not Unicode.") from None
        except (neo4j.exceptions.GqlError, neo4j._exceptions.BoltError, OSError) as error:
            raise explain(error, self._place()) from None

    @contextmanager
    def _session(self, access: str) -> Iterator[neo4j.Session]:
        with self._state_lock:
            if self._closed:
                raise DatabaseError("The connection to Neo4j has been closed.")
            self._running += 1
        try:
            with self._driver.session(
                database=self.database,
                default_access_mode=access,
                bookmark_manager=self._bookmarks,
                fetch_size=-1,
                **self._settings,
            ) as session:
                yield session
        finally:
            with self._state_lock:
                self._running -= 1
                self._close_driver_if_idle()

    def _close_driver_if_idle(self) -> None:
        if self._owns_driver and self._closed and not self._running:
            self._driver.close()

    def _place(self) -> str:
        return f"Neo4j at {self.uri}" if self.uri else "Neo4j"


def _in_background(work: Callable[[], T], tick: Callable[[], None]) -> T:
    """Wait for `work`, calling `tick`. If that raises, or on Ctrl-C, the work is left behind.

    The driver cannot do this: when it is interrupted, it first waits for the result.
    """
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="cfpq-bolt", daemon=True).start()
    while not wait([future], TICK_SECONDS).done:
        tick()
    return future.result()


def checked_version(agent: str) -> str:
    """The version in a server's agent string. Raises `DatabaseError` if it is too old.

    >>> checked_version("Neo4j/2026.08.1"), checked_version("Neo4j/5.27-aura")
    ('2026.08.1', '5.27-aura')
    """
    version = agent.partition("/")[2] or agent
    numbers = re.match(r"(\d+)\.(\d+)", version)
    if numbers and (int(numbers[1]), int(numbers[2])) < OLDEST_SERVER:
        raise DatabaseError(f"The server is Neo4j {version}, and cfpq-neo4j needs 5.26 or later.")
    return version


def _checked_uri(uri: str) -> str:
    if "@" in uri:
        raise InputError("The URI may not hold a user or password. Give them separately.")
    # As in cypher-shell, `host:7687` is enough.
    uri = uri.strip() if "://" in uri else f"neo4j://{uri.strip()}"
    if uri.partition("://")[0] not in SCHEMES:
        raise InputError(f"{uri} is no Bolt address. It must start with one of {'://, '.join(SCHEMES)}://.")
    try:
        parts = urlsplit(uri)
        if not parts.hostname or parts.port == 0:
            raise ValueError("it needs a host, and may have a port")
        parts.hostname.encode("idna")
    except ValueError as error:
        raise InputError(f"{uri} is no Bolt address: {error}.") from None
    return uri


def _open_driver(uri: str, auth: Any) -> neo4j.Driver:
    # The driver's own complaint would repeat the password.
    is_pair = isinstance(auth, tuple | list) and len(auth) in (2, 3) and all(isinstance(s, str) for s in auth)
    if not (is_pair or auth is None or isinstance(auth, neo4j.Auth | neo4j.auth_management.AuthManager)):
        raise InputError("`auth` must be a pair (user, password), or one of the driver's tokens.")
    try:
        return neo4j.GraphDatabase.driver(
            uri,
            auth=tuple(auth) if isinstance(auth, list) else auth,
            connection_timeout=GREETING_SECONDS,
            # Load balancers drop idle connections without a word.
            liveness_check_timeout=30,
            telemetry_disabled=True,
        )
    except (neo4j.exceptions.ConfigurationError, ValueError) as error:
        raise InputError(f"{uri} is no Bolt address: {error}") from None
