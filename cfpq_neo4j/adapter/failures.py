"""Turns what the driver raises into one message that names the cause."""

from collections.abc import Iterator
from typing import NamedTuple

from neo4j import exceptions

from ..errors import CfpqError, DatabaseError, LimitError

MEMGRAPH = "The server is Memgraph, which lacks Cypher that cfpq-neo4j uses. It needs Neo4j 5.26 or later."


class Peer(NamedTuple):
    """The other end of a connection. `name` is such as "Neo4j at bolt://host"."""

    name: str
    is_routed: bool
    has_token: bool


class Unreachable(DatabaseError):
    """The database is away, and may come back. A statement that was under way may have committed."""


class Unavailable(Unreachable):
    """A server answers, but cannot serve the database yet, as when it starts."""


class NoLeader(Unavailable):
    """The cluster is between two leaders. The statement had no effect, so any may be sent again."""


class LoginRenewed(Unavailable):
    """The server refused a login, which an `AuthManager` has replaced. The statement had no effect."""


class Conflict(DatabaseError):
    """The statement ran into another transaction and was rolled back."""


class TryAgain(DatabaseError, exceptions.DriverError):
    """The caller's transaction cannot go on now. The driver's `execute_write` runs it again."""

    def is_retryable(self) -> bool:
        return True


class TooLarge(LimitError):
    """The statement was rolled back because the server lacks the memory for it."""


class Refused(DatabaseError):
    """The server said no. `code` is the last part of its status code, such as `Forbidden`.

    `said` is its whole message.
    """

    def __init__(self, message: str, code: str = "", said: str = "") -> None:
        super().__init__(message)
        self.code = code
        self.said = said


# A statement that meets a record which another has just deleted can fail with no code but the last.
_CONFLICTS = {"DeadlockDetected", "EntityNotFound", "LockAcquisitionTimeout", "Outdated", "ExecutionFailed"}
_TOO_LARGE = {
    "MemoryPoolOutOfMemoryError",
    "OutOfMemoryError",
    "TransactionMemoryLimit",
    "TransactionOutOfMemoryError",
}
# What a server that is shutting down tells the statements that it cuts short.
_CUT_SHORT = {"TransactionCommitFailed", "TransactionStartFailed"}
_BAD_BOOKMARK = {"BookmarkTimeout", "InvalidBookmark", "InvalidBookmarkMixture"}
_READ_ONLY = {"ForbiddenOnReadOnlyDatabase", "WriteOnReadOnlyAccessDatabase"}
# What a member of a cluster says to a write once another leads, and when it cannot pass a statement on.
_NOT_LEADING = {"NotALeader", "ForbiddenOnReadOnlyDatabase"}
_NOT_ROUTED = {"Routing", "RoutingFailed"}
_REFUSALS = {
    "Unauthorized": "refused the user name or password",
    "AuthenticationRateLimit": "refuses this user for a few seconds, after too many wrong passwords",
    "CredentialsExpired": "wants this user's password changed first",
    "TokenExpired": "says that the bearer token has expired",
    **dict.fromkeys(_READ_ONLY, "is read-only"),
}


def is_from_driver(error: Exception) -> bool:
    # The driver's errors of protocol have no public class.
    return isinstance(error, OSError) or type(error).__module__.partition(".")[0] == "neo4j"


def complaint(error: Exception) -> tuple[str, str]:
    """The code and the message of a refusal, which inside a caller's transaction is the driver's own."""
    if isinstance(error, exceptions.Neo4jError):
        return (error.code or "").rpartition(".")[2], error.message or ""
    return (error.code, error.said) if isinstance(error, Refused) else ("", "")


def explain(error: Exception, peer: Peer) -> CfpqError:
    """The error to raise for one of the driver's."""
    place = peer.name
    # With neo4j://, what a server said to the request for a routing table is among the causes.
    for cause in _causes(error):
        if isinstance(cause, exceptions.Neo4jError):
            return _from_server(cause, peer)
    if any(isinstance(cause, exceptions.WriteServiceUnavailable) for cause in _causes(error)):
        return NoLeader(f"{place} names no server for writes that answers. Its cluster may have no leader.")
    if isinstance(error, exceptions.ConfigurationError):
        return DatabaseError(f"{place} cannot be used: {error}")
    lost = (
        exceptions.ServiceUnavailable | exceptions.SessionExpired | exceptions.ConnectionPoolError | OSError
    )
    if isinstance(error, lost):
        return Unreachable(f"{place} cannot be reached: {_why_unreachable(error)}")
    return DatabaseError(f"{place} cannot be used: {_first_line(str(error))}")


def _from_server(error: exceptions.Neo4jError, peer: Peer) -> CfpqError:
    place, (code, message) = peer.name, complaint(error)
    said = _first_line(message or code)
    if (error.code or "").startswith("Memgraph."):
        return DatabaseError(MEMGRAPH)
    if code in _NOT_LEADING and peer.is_routed:
        return NoLeader(f"{place} has no leader that takes writes: {said}")
    if code in _REFUSALS and code not in _READ_ONLY and error.is_retryable():
        return LoginRenewed(f"{place} {_REFUSALS[code]}.")
    if code == "Unauthorized" and peer.has_token:
        return Refused(f"{place} refused the bearer token. Tokens need single sign-on on the server.", code)
    if code in _REFUSALS:
        return Refused(f"{place} {_REFUSALS[code]}.", code)
    if code == "DatabaseNotFound":
        return Refused(f"{place} has no such database. {said}", code)
    # Triggers fail with the same code.
    if code == "TransactionHookFailed" and "size limit" in said:
        return LimitError(
            f"{place} is full: {said}\n  Aura Free limits the number of nodes and relationships, and derived "
            "ones count. What was written so far stays.\n  `cfpq-neo4j drop` removes a program's "
            "relationships, and `query` and `path` answer without writing any."
        )
    if code in _TOO_LARGE:
        return TooLarge(f"{place} lacks the memory for a statement: {said}")
    if code in _CONFLICTS:
        return Conflict(f"{place} keeps rolling back a statement that meets other writers: {said}")
    if code == "NotALeader":
        return Unreachable(
            f"{place} does not lead its cluster. A URI with neo4j:// finds the server that does."
        )
    # These get only the short patience: a long wait would not mend them.
    if code in _CUT_SHORT or code in _BAD_BOOKMARK or code == "StackOverFlowError":
        return Unreachable(f"{place} is not available: {said}")
    if error.is_retryable() or code in _NOT_ROUTED:
        return Unavailable(f"{place} is not available: {said}")
    if code.startswith("TransactionTimedOut"):
        return LimitError(f"{place} stopped a statement at its time limit.")
    return Refused(f"{place} refused: {said} ({error.code})", code, message)


def _why_unreachable(error: Exception) -> str:
    # With neo4j:// the outermost message is always about routing, and with bolt:// often vague.
    causes = list(_causes(error))
    text = " ".join(f"{type(cause).__name__} {cause}" for cause in causes)
    if "certificate is not valid for" in text:
        return "its TLS certificate is for another host. Use the name that the certificate has."
    if "certificate has expired" in text:
        return "its TLS certificate has expired."
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return (
            "its TLS certificate is not trusted. Name its authority with --ca-file, "
            "or accept any with bolt+ssc:// or neo4j+ssc://."
        )
    if "Timed out trying to establish" in text:
        return "its host does not answer. Check the address, and any firewall."
    if "timed out" in text.lower() or "Deadline" in text:
        return "it accepted the connection, and then kept silent for too long."
    if "Failed to establish encrypted connection" in text:
        return "it does not answer with TLS. Leave +s or +ssc out of the URI, or check the port."
    if "looks like HTTP" in text:
        return "that port speaks HTTP. Bolt usually listens on 7687."
    if "ConnectionRefusedError" in text:
        return "nothing listens there. Is the server running?"
    if "gaierror" in text or "DNS resolve" in text:
        return "the host's name is unknown."
    if "handshake" in text.lower():
        return "it hung up at once. If the server requires TLS, use bolt+s:// or neo4j+s://."
    if "Failed to obtain connection towards" in text:
        return "no server that it advertises answers. If it is a single server, try bolt:// for neo4j://."
    if "defunct" in text:
        return "the connection was lost."
    return _first_line(str(causes[-1]) or str(error))


def _causes(error: BaseException) -> Iterator[BaseException]:
    yield error
    for inner in error.exceptions if isinstance(error, BaseExceptionGroup) else ():
        yield from _causes(inner)
    if error.__cause__:
        yield from _causes(error.__cause__)
    elif isinstance(error, exceptions.WriteServiceUnavailable) and error.__context__:
        # With bolt://, the driver raises this over a server's refusal to write.
        yield from _causes(error.__context__)


def _first_line(text: str) -> str:
    return text.strip().partition("\n")[0]
