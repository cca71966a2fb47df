"""Turns what the driver raises into one message that names the cause."""

from collections.abc import Iterator

from neo4j import exceptions

from ..errors import CfpqError, DatabaseError, LimitError


class Unreachable(DatabaseError):
    """The database is away, and may come back. A statement that was under way may have committed."""


class Conflict(DatabaseError):
    """The statement ran into another transaction and was rolled back."""


class TooLarge(LimitError):
    """The statement was rolled back because the server lacks the memory for it."""


class Refused(DatabaseError):
    """The server said no. `code` is the last part of its status code, such as `Forbidden`."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


_CONFLICTS = {"DeadlockDetected", "EntityNotFound", "LockAcquisitionTimeout", "Outdated"}
_TOO_LARGE = {
    "MemoryPoolOutOfMemoryError",
    "OutOfMemoryError",
    "TransactionMemoryLimit",
    "TransactionOutOfMemoryError",
}
# What a server that is shutting down tells the statements that it cuts short.
_CUT_SHORT = {"TransactionCommitFailed", "TransactionStartFailed"}
_READ_ONLY = {"ForbiddenOnReadOnlyDatabase", "WriteOnReadOnlyAccessDatabase"}
_REFUSALS = {
    "Unauthorized": "refused the user name or password",
    "AuthenticationRateLimit": "refuses this user for a few seconds, after too many wrong passwords",
    "CredentialsExpired": "wants this user's password changed first",
    **dict.fromkeys(_READ_ONLY, "is read-only"),
}


def explain(error: Exception, place: str) -> CfpqError:
    """The error to raise for one of the driver's. `place` is such as "Neo4j at bolt://host"."""
    if isinstance(error, exceptions.Neo4jError):
        return _from_server(error, place)
    if isinstance(error, exceptions.ConfigurationError):
        return DatabaseError(f"{place} cannot be used: {error}")
    lost = (
        exceptions.ServiceUnavailable | exceptions.SessionExpired | exceptions.ConnectionPoolError | OSError
    )
    if isinstance(error, lost):
        return Unreachable(f"{place} cannot be reached: {_why_unreachable(error)}")
    return DatabaseError(f"{place} cannot be used: {_first_line(str(error))}")


def _from_server(error: exceptions.Neo4jError, place: str) -> CfpqError:
    code = (error.code or "").rpartition(".")[2]
    said = _first_line(error.message or code)
    if code in _REFUSALS:
        return Refused(f"{place} {_REFUSALS[code]}.", code)
    if code == "DatabaseNotFound":
        return Refused(f"{place} has no such database. {said}", code)
    if code in _TOO_LARGE:
        return TooLarge(f"{place} lacks the memory for a statement: {said}")
    if code in _CONFLICTS or "has been deleted" in said or "not in use" in said:
        return Conflict(f"{place} keeps rolling back a statement that meets other writers: {said}")
    if code == "NotALeader":
        return Unreachable(
            f"{place} does not lead its cluster. A URI with neo4j:// finds the server that does."
        )
    if error.is_retryable() or code in _CUT_SHORT or "Bookmark" in code:
        return Unreachable(f"{place} is not available: {said}")
    if code.startswith("TransactionTimedOut"):
        return LimitError(f"{place} stopped a statement at its time limit.")
    return Refused(f"{place} refused: {said} ({error.code})", code)


def _why_unreachable(error: Exception) -> str:
    # With neo4j:// the outermost message is always about routing, and with bolt:// often vague.
    causes = list(_causes(error))
    text = " ".join(f"{type(cause).__name__} {cause}" for cause in causes)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return "its TLS certificate is not trusted. For a self-signed one, use bolt+ssc:// or neo4j+ssc://."
    if "Failed to establish encrypted connection" in text:
        return "it does not answer with TLS. Leave +s or +ssc out of the URI, or check the port."
    if "looks like HTTP" in text:
        return "that port speaks HTTP. Bolt usually listens on 7687."
    if "ConnectionRefusedError" in text:
        return "nothing listens there. Is the server running?"
    if "gaierror" in text or "DNS resolve" in text:
        return "the host's name is unknown."
    if "handshake" in text.lower() and "timed out" not in text:
        return "it hung up at once. If the server requires TLS, use bolt+s:// or neo4j+s://."
    if isinstance(error, exceptions.WriteServiceUnavailable) or "Failed to obtain connection towards" in text:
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


def _first_line(text: str) -> str:
    return text.strip().partition("\n")[0]
