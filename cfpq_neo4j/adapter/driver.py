"""The driver: how one is opened, and what one process knows of the server behind it."""

import math
import os
import secrets
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit
from weakref import WeakSet

import neo4j
import neo4j.auth_management

from ..errors import DatabaseError, InputError
from ..forks import claim
from ..tuning import TUNING

SCHEMES = ("bolt", "bolt+s", "bolt+ssc", "neo4j", "neo4j+s", "neo4j+ssc")


FilePath = str | os.PathLike[str]

CLOSED = "The connection to Neo4j has been closed."


def checked_uri(uri: str) -> str:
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


def checked_auth(auth: Any, bearer_token: str | None) -> Any:
    """The login as the driver takes it. The driver's own complaints would repeat the secret."""
    if bearer_token is not None:
        if auth is not None:
            raise InputError("Give `auth` or `bearer_token`, not both.")
        if not isinstance(bearer_token, str) or not bearer_token.strip():
            raise InputError("The bearer token must be text, and not empty.")
        # One that was read from a file ends with a newline.
        return neo4j.bearer_auth(bearer_token.strip())
    if isinstance(auth, tuple | list) and len(auth) in (2, 3) and all(isinstance(s, str) for s in auth):
        return tuple(auth)
    if auth is None or isinstance(auth, neo4j.Auth | neo4j.auth_management.AuthManager):
        return auth
    raise InputError("`auth` must be a pair (user, password), or one of the driver's tokens.")


def open_driver(uri: str, auth: Any, ca_file: FilePath | None) -> neo4j.Driver:
    scheme, _, rest = uri.partition("://")
    trust: dict[str, Any] = {}
    if ca_file is not None:
        if not scheme.endswith("+s"):
            raise InputError(f"A CA file needs a URI with bolt+s:// or neo4j+s://, not {scheme}://.")
        # The driver takes authorities only with a scheme that says nothing of TLS.
        scheme = scheme.removesuffix("+s")
        trust = {"encrypted": True, "trusted_certificates": _authorities(ca_file)}
    try:
        return neo4j.GraphDatabase.driver(
            f"{scheme}://{rest}",
            auth=auth,
            connection_timeout=TUNING.connect_seconds,
            connection_acquisition_timeout=TUNING.silence_seconds,
            connection_write_timeout=TUNING.silence_seconds,
            # Load balancers drop idle connections without a word.
            liveness_check_timeout=30,
            telemetry_disabled=True,
            **trust,
        )
    except (neo4j.exceptions.ConfigurationError, ValueError) as error:
        raise InputError(f"{uri} is no Bolt address: {error}") from None


def _authorities(ca_file: FilePath) -> neo4j.TrustCustomCAs:
    import ssl

    if not isinstance(ca_file, str | os.PathLike):
        raise InputError("`ca_file` must be the path of a file.")
    path = os.path.abspath(os.path.expanduser(ca_file))
    # The driver reads the file only when it connects, where a bad one would look like a fault of the server.
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except (ssl.SSLError, ValueError):
        raise InputError(f"The CA file {ca_file} holds no certificate in PEM format.") from None
    except OSError as error:
        raise InputError(f"Cannot read the CA file {ca_file}: {error.strerror}.") from None
    return neo4j.TrustCustomCAs(path)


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
