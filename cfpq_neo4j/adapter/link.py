"""One process's use of a driver, and what it knows of the server behind that."""

import math
import secrets
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

import neo4j

from ..errors import DatabaseError
from ..forks import claim
from ..tuning import TUNING

CLOSED = "The connection to Neo4j has been closed."


class Link:
    """Bookmarks compare only within one `era`, since another store can give the same ones for other data."""

    def __init__(self, driver: neo4j.Driver, is_owned: bool) -> None:
        if not claim(driver):
            raise DatabaseError(
                "The driver was made before this process was forked, so other processes would get its "
                "replies.\n  Give `connect` a URI, or make the driver in each worker and connect there."
            )
        self._driver = driver
        self.is_routed = isinstance(driver, neo4j.Neo4jDriver)
        self._is_owned = is_owned
        self._closed = False
        self._running = 0
        self._lock = threading.Lock()
        # In a cluster, this makes each statement see what the ones before it saw or wrote. A borrowed
        # driver's own manager adds what its owner wrote with `execute_query`.
        self.bookmarks = driver.execute_query_bookmark_manager
        self.era = secrets.token_hex(8)
        self._heard_at = -math.inf
        # The driver has one of these for each socket, and replaces a dead socket without a word.
        self._sockets: WeakSet[neo4j.ServerInfo] = WeakSet()

    @property
    def may_have_restarted(self) -> bool:
        return time.monotonic() - self._heard_at >= TUNING.restart_seconds

    def knows(self, socket: neo4j.ServerInfo) -> bool:
        return socket in self._sockets

    def has_heard(self, socket: neo4j.ServerInfo) -> None:
        self._sockets.add(socket)
        self._heard_at = time.monotonic()

    def has_lost_touch(self) -> None:
        self._sockets, self._heard_at = WeakSet(), -math.inf

    def begin_era(self, outdated: Collection[str], current: Collection[str]) -> None:
        """Without `current` bookmarks, the `outdated` ones stay."""
        self.bookmarks.update_bookmarks(outdated, current)
        self.era = secrets.token_hex(8)

    @contextmanager
    def session(self, **settings: Any) -> Iterator[neo4j.Session]:
        with self._lock:
            if self._closed:
                raise DatabaseError(CLOSED)
            self._running += 1
        try:
            with self._driver.session(**settings) as session:
                yield session
        finally:
            with self._lock:
                self._running -= 1
                self._close_driver_if_idle()

    def close(self) -> None:
        """A driver must not be closed while it is in use. If a statement was left behind, that closes it."""
        with self._lock:
            was_open, self._closed = not self._closed, True
            if was_open:
                self._close_driver_if_idle()

    def _close_driver_if_idle(self) -> None:
        if self._is_owned and self._closed and not self._running:
            self._driver.close()
