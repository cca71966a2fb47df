"""A write that waits for a slow server, but not for ever for a lock. Only the server can tell them apart."""

import re
import time
from contextlib import suppress

from ..budget import Budget
from ..errors import DatabaseError
from ..tuning import TUNING
from .connection import Connection, Parameters, Records
from .failures import Unreachable

# Users may list and end their own transactions without any privilege.
_BLOCKED = """
    SHOW TRANSACTIONS YIELD transactionId, status, parameters
    WHERE parameters.token = $wanted AND status STARTS WITH 'Blocked'
    RETURN transactionId, status"""


def write_unless_locked(
    connection: Connection, statement: str, parameters: Parameters, budget: Budget, doing: str, what: str
) -> Records:
    """Raises `Unreachable` if `what` stays locked. The parameter `token` must tell this write from others."""
    asked = time.monotonic()
    blocked_since: float | None = None

    def look(doing: str) -> None:
        nonlocal asked, blocked_since
        doing = f"waiting for the lock on {what}" if blocked_since else doing
        budget.tick(doing)
        if time.monotonic() - asked < TUNING.ask_seconds:
            return
        blocked = _ask(connection, _BLOCKED, {"wanted": parameters["token"]}, budget, doing)
        asked = time.monotonic()
        blocked_since = (blocked_since or asked) if blocked else None
        if blocked_since and asked - blocked_since >= TUNING.lock_seconds:
            # Left waiting, the write would take effect whenever the lock is freed.
            _ask(
                connection, "TERMINATE TRANSACTIONS $ids", {"ids": [row[0] for row in blocked]}, budget, doing
            )
            holders = ", ".join(re.findall(r"[\w.-]+-transaction-\d+", blocked[0][1]))
            hint = f" It is {holders} in SHOW TRANSACTIONS." if holders else ""
            raise Unreachable(f"Another transaction keeps {what} locked.{hint}")

    return connection.write(statement, parameters, Budget(budget.seconds_left(), progress=look), doing)


def _ask(
    connection: Connection, statement: str, parameters: Parameters, budget: Budget, doing: str
) -> Records:
    # As a write, it goes to a cluster's leader, which has the locks. If it fails, the write will say why.
    with suppress(DatabaseError):
        return connection.write(statement, parameters, budget, doing, retry=())
    return []
