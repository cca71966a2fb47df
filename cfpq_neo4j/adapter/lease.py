"""The right to write one program's relationships, and the fence that every write goes through.

The lease only keeps syncs from wasting each other's work. Safety comes from the fence: a write locks
the catalogue node, and takes effect only if it finds its own token and the number of the write before.
"""

import os
import random
import re
import secrets
import socket
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import psutil

from ..budget import Budget
from ..errors import CfpqError, DatabaseError
from ..tuning import TUNING
from .catalogue import BEHIND, CATALOGUE, CONSTRAINT, FORMAT, SETTLED, Entry, Holder, read_catalogue
from .connection import PASSING, Connection, Failures, Parameters, Records
from .failures import Conflict, Refused, Unreachable
from .schema import ensure_unique

# After Ctrl-C, a timeout or a lost connection. A lease that is not given back runs out by itself.
HURRIED_SECONDS = 0.5
# The time for recording that a sync has failed, which its own limit may not have left.
RECORDING_SECONDS = 3.0
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.02, 0.3

# The lock comes first: a token that was read before it may already be another's.
_LOCK = "SET c._lock = true REMOVE c._lock WITH c"
_MINE = f"MATCH (c:{CATALOGUE} {{name: $name}}) {_LOCK} WHERE c.token = $token"
_NOW = "datetime.realtime().epochMillis"
# The number of the last batch of each writer, while two write at once.
LANES = ("lane1", "lane2")
_LANES = ", ".join(f"c.{lane}" for lane in LANES)
_ACQUIRE = f"""
    MERGE (c:{CATALOGUE} {{name: $name}}) ON CREATE SET c.format = {FORMAT}, c.seq = 0
    {_LOCK} WHERE c.format <= {FORMAT} AND (c.token IS NULL OR c.token IN $yielding OR c.until < {_NOW})
    SET c.token = $token, c.until = {_NOW} + $lifetime, c.host = $host, c.pid = $pid
    REMOVE {_LANES}
    RETURN c.seq"""
_RENEW = f"{_MINE} SET c.until = {_NOW} + $lifetime"
_VACATE = f"REMOVE c.token, c.until, c.host, c.pid, {_LANES}"
_RELEASE = f"{_MINE} {_VACATE} WITH c WHERE c.text IS NULL DETACH DELETE c"
_FALL_BEHIND = f"c.state = CASE WHEN c.state IN {list(SETTLED)} AND {{}} THEN '{BEHIND}' ELSE c.state END"

_tokens_in_use: set[str] = set()

# Users may list and end their own transactions without any privilege.
_BLOCKED = """
    SHOW TRANSACTIONS YIELD transactionId, status, parameters
    WHERE parameters.token = $wanted AND status STARTS WITH 'Blocked'
    RETURN transactionId, status"""


class Held(DatabaseError):
    """Another sync has the program."""


class Write(NamedTuple):
    """Clauses to run behind a fence, with the catalogue node as `c`. They must leave one row.

    Its result is the values of the expressions `returning` in that row.
    """

    clauses: str
    parameters: Parameters
    doing: str = "updating the catalogue"
    retry: Failures = PASSING
    returning: Sequence[str] = ()


class Turn:
    """Writes without the lease, for as long as no other sync has it or has written since `entry` was read.

    That is as safe as holding it all along, and saves the commits that take it and give it back. Each write
    also does what `Lease.record` would with `fields` and `finished`.
    """

    def __init__(
        self, connection: Connection, entry: Entry, fields: Mapping[str, Any], finished: bool, budget: Budget
    ) -> None:
        self._recording = _recording(finished)
        self._connection = connection
        self._budget = budget
        dead = None if is_held(entry) else entry.token
        self._fields = {"name": entry.name, "seq": entry.seq, "text": entry.text, "dead": dead}
        self._record = {"fields": dict(fields), "missed": entry.missed}

    def commit(self, write: Write) -> tuple[Any, ...]:
        """As for a `Lease`. It also raises `Held` where an earlier try had committed."""
        # A lease that has run out must go, or its holder would take the new `seq` for a write of its own.
        statement = (
            f"MATCH (c:{CATALOGUE} {{name: $name}}) {_LOCK} WHERE c.seq = $seq AND c.text = $text "
            f"AND (c.token IS NULL OR c.token = $dead OR c.until < {_NOW}) {_VACATE} SET c.seq = $seq + 1 "
            f"{self._recording} WITH c {write.clauses} RETURN {', '.join(['c.seq', *write.returning])}"
        )
        fields = {**write.parameters, **self._fields, **self._record}
        rows = self._connection.write(statement, fields, self._budget, write.doing, write.retry)
        if not rows:
            raise Held(f"Another sync has written to `{self._fields['name']}` meanwhile.")
        self._fields["seq"] = rows[0][0]
        return rows[0][1:]


class Lease:
    """Held inside a `with` block. `catalogue` is as it was just after the lease was taken.

    With `waits`, entering waits for another sync to give it back, in place of raising `Held`.
    """

    def __init__(self, connection: Connection, name: str, budget: Budget, waits: bool = False) -> None:
        self.name = name
        self._waits = waits
        self.catalogue: dict[str, Entry] = {}
        self._connection = connection
        self._budget = budget
        self._token = secrets.token_hex(16)
        self._fields = {"name": name, "token": self._token, "lifetime": int(TUNING.lease_seconds * 1000)}
        self._seq = 0
        self._renewed = 0.0
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        pause = FIRST_PAUSE_SECONDS
        while True:
            try:
                return self._take()
            except Held:
                if not self._waits:
                    raise
            self._budget.tick(f"waiting for another sync of `{self.name}`")
            # At random, so that those who wait do not all come back at once.
            time.sleep(random.uniform(0, pause))
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)

    def _take(self) -> Self:
        self._ended.clear()
        entry = read_catalogue(self._connection, self._budget).get(self.name)
        holder = entry.holder if entry else None
        if entry and is_held(entry):
            raise self._held_by(holder)
        ensure_unique(self._connection, CONSTRAINT, CATALOGUE, "name", self._budget)
        _tokens_in_use.add(self._token)
        try:
            self._acquire([holder.token] if holder else [])
        except BaseException as error:
            self.__exit__(type(error))
            raise
        threading.Thread(target=self._keep_renewing, name="cfpq-lease", daemon=True).start()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._ended.set()
        try:
            if failure is not Held:
                with suppress(CfpqError):
                    self._release(failure)
        finally:
            _tokens_in_use.discard(self._token)

    def commit(self, write: Write) -> tuple[Any, ...] | None:
        """Write exactly once. Raises `Held` without the lease.

        The result is `None` where an earlier try had committed but its reply was lost.
        """
        seq = self._seq + 1
        statement = (
            f"{_MINE} AND c.seq = $seq - 1 SET c.seq = $seq WITH c {write.clauses} "
            f"SET c.until = {_NOW} + $lifetime RETURN {', '.join(['c.seq', *write.returning])}"
        )
        fields = {**write.parameters, **self._fields, "seq": seq}
        rows = self._connection.write(statement, fields, self._budget, write.doing, write.retry)
        if not rows:
            # Either an earlier try did commit, though its answer never came, or the lease is gone.
            entry = read_catalogue(self._connection, self._budget).get(self.name)
            if entry is None or (entry.token, entry.seq) != (self._token, seq):
                raise _lost(self.name)
        self._seq, self._renewed = seq, time.monotonic()
        return rows[0][1:] if rows else None

    def lanes(self) -> list["Lane"]:
        """A fence each for two writers. Ask once in each round, and make no other write while they do."""
        self.record(dict.fromkeys(LANES, 0))
        return [Lane(self._connection, self._fields, counter, self._budget) for counter in LANES]

    def record(self, fields: Mapping[str, Any], *, finished: bool = False) -> None:
        """Set properties of the catalogue node. `None` removes one."""
        record = {"fields": dict(fields), "missed": self.catalogue[self.name].missed}
        self.commit(Write(_recording(finished), record))

    def _acquire(self, yielding: list[str]) -> None:
        fields = {
            **self._fields,
            "yielding": [self._token, *yielding],
            "host": socket.gethostname(),
            "pid": os.getpid(),
        }
        taken = self._write(_ACQUIRE, fields, "taking the lease")
        self._renewed = time.monotonic()
        self.catalogue = read_catalogue(self._connection, self._budget)
        entry = self.catalogue.get(self.name)
        if not taken or entry is None:
            raise self._held_by(entry.holder if entry else None)
        self._seq = taken[0][0]

    def _release(self, failure: type[BaseException] | None) -> None:
        left = self._budget.seconds_left()
        is_late = left is not None and left < HURRIED_SECONDS
        if is_late or (failure and issubclass(failure, KeyboardInterrupt | Unreachable)):
            self._connection.write(_RELEASE, self._fields, Budget(HURRIED_SECONDS))
        else:
            self._write(_RELEASE, self._fields, "giving the lease back")

    def _write(self, statement: str, fields: Parameters, doing: str) -> Records:
        """Raises `Unreachable` if the catalogue node stays locked."""
        what, asked = f"the catalogue node of `{self.name}`", time.monotonic()
        blocked_since: float | None = None

        def look(doing: str) -> None:
            nonlocal asked, blocked_since
            doing = f"waiting for the lock on {what}" if blocked_since else doing
            self._budget.tick(doing)
            if time.monotonic() - asked < TUNING.ask_seconds:
                return
            blocked = self._ask(_BLOCKED, {"wanted": self._token}, doing)
            asked = time.monotonic()
            blocked_since = (blocked_since or asked) if blocked else None
            if blocked_since and asked - blocked_since >= TUNING.lock_seconds:
                # Left waiting, the write would take effect whenever the lock is freed.
                self._ask("TERMINATE TRANSACTIONS $ids", {"ids": [row[0] for row in blocked]}, doing)
                holders = ", ".join(re.findall(r"[\w.-]+-transaction-\d+", blocked[0][1]))
                hint = f" It is {holders} in SHOW TRANSACTIONS." if holders else ""
                raise Unreachable(f"Another transaction keeps {what} locked.{hint}")

        watched = Budget(self._budget.seconds_left(), progress=look)
        return self._connection.write(statement, fields, watched, doing)

    def _ask(self, statement: str, parameters: Parameters, doing: str) -> Records:
        # As a write, it goes to a cluster's leader, which has the locks. If it fails, the write will say why.
        with suppress(DatabaseError):
            return self._connection.write(statement, parameters, self._budget, doing, retry=())
        return []

    def _keep_renewing(self) -> None:
        # A renewal is a commit, after which a read must be repeated. So quick work goes without.
        while not self._ended.wait(TUNING.lease_seconds / 15):
            if time.monotonic() - self._renewed > TUNING.lease_seconds / 3:
                # If this fails for good, the fence tells the next write.
                with suppress(CfpqError):
                    self._connection.write(_RENEW, self._fields, Budget(TUNING.lease_seconds))
                    self._renewed = time.monotonic()

    def _held_by(self, holder: Holder | None) -> Held:
        if holder is None:
            return Held(f"Another sync holds `{self.name}`. Try again.")
        return Held(
            f"Another sync holds `{self.name}`: process {holder.pid} on {holder.host}. "
            f"If that has died, its lease ends in {holder.seconds_left:.0f} s."
        )


class Lane:
    """A writer that checks the lease at the end of its statement, and so can work while the other commits.

    Cypher undoes a statement only if it fails, so this one divides by zero if the lease is gone.
    """

    def __init__(
        self, connection: Connection, fields: Mapping[str, Any], counter: str, budget: Budget
    ) -> None:
        self._connection = connection
        self._fields: dict[str, Any] = {**fields, "seq": 0}
        self._counter = counter
        self._budget = budget

    def commit(self, write: Write) -> tuple[Any, ...] | None:
        """As for a `Lease`."""
        counter, fields, rows = f"c.{self._counter}", self._fields, []
        is_open = f"c.token = $token AND {counter} = $seq"
        statement = (
            f"MATCH (c:{CATALOGUE} {{name: $name}}) {write.clauses} SET c._lock = true REMOVE c._lock WITH * "
            f"SET {counter} = ($seq + 1) / CASE WHEN {is_open} THEN 1 ELSE 0 END, "
            f"c.until = {_NOW} + $lifetime RETURN {', '.join([counter, *write.returning])}"
        )
        parameters = {**write.parameters, **fields}
        try:
            rows = self._connection.write(statement, parameters, self._budget, write.doing, write.retry)
        except Refused as refusal:
            if refusal.code not in ("ArithmeticError", "EntityNotFound"):
                raise
        fields["seq"] += 1
        applied = f"MATCH (c:{CATALOGUE} {{name: $name}}) WHERE {is_open} RETURN c.seq"
        if not rows and not self._connection.read(applied, fields, self._budget, write.doing):
            raise _lost(fields["name"])
        return rows[0][1:] if rows else None


Fence = Lease | Turn | Lane


def _lost(name: str) -> Held:
    return Held(
        f"This sync lost its hold on `{name}` and stopped writing: another sync took it over, or its "
        "catalogue node was deleted."
    )


def _recording(finished: bool) -> str:
    """A sync cannot vouch for a change that another call failed to follow while this one was at work."""
    synced = ", c.synced = datetime.realtime()" if finished else ""
    return f"SET c += $fields{synced} SET {_FALL_BEHIND.format('c.missed > $missed')}"


def lock(connection: Connection, name: str, budget: Budget) -> None:
    """Until the caller's transaction ends, nobody else can write for this program."""
    statement = f"MATCH (c:{CATALOGUE} {{name: $name}}) {_LOCK} RETURN c.seq"
    connection.write(statement, {"name": name}, budget, f"waiting for the lock on `{name}`")


def record_missed_change(connection: Connection, name: str) -> None:
    """Leave the program `behind`, without waiting for its lease. The server may be the cause, so it may fail.

    If the program is behind already and no sync is at work, nothing is committed, so a watch can rest.
    """
    statement = (
        f"MATCH (c:{CATALOGUE} {{name: $name}}) WHERE c.state IN {list(SETTLED)} OR c.until > {_NOW} "
        f"SET c.missed = coalesce(c.missed, 0) + 1 SET {_FALL_BEHIND.format('true')}"
    )
    with suppress(CfpqError):
        connection.write(statement, {"name": name}, Budget(RECORDING_SECONDS), retry=(Conflict,))


def is_held(entry: Entry) -> bool:
    return entry.holder is not None and not _has_ended(entry.holder)


def _has_ended(holder: Holder) -> bool:
    """Whether the holder ran on this machine and is gone. A wrong guess is safe: the fence stops it."""
    if holder.host != socket.gethostname():
        return False
    if holder.pid == os.getpid():
        return holder.token not in _tokens_in_use
    try:
        return psutil.Process(holder.pid).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)
