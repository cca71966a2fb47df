"""Keeps a program current while the data changes.

A watch compares without the lease, and takes that only when there is something to write. So a commit
that changes nothing for it causes no commit in turn, and two watches cannot keep each other awake.
"""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..adapter.catalogue import COMPLETE, SETTLED, WRITING, Entry, read_catalogue
from ..adapter.connection import Connection
from ..adapter.failures import Conflict, Refused, Unreachable
from ..adapter.lease import Held, Lease, is_held
from ..budget import Budget
from ..engine import Executor
from ..errors import DatabaseError, InputError, LimitError, MemoryLimitError
from .changes import Diff
from .following import SeenChanges
from .guards import Guarded, Guards
from .ownership import Taken
from .planning import SyncPlan
from .report import Counts, SyncReport
from .run import Run

POLL_SECONDS = 0.2
RETRY_SECONDS = 1.0
# A server that is starting or stopping may for a moment deny its database, or end a statement.
_RESTARTING = {"DatabaseNotFound", "LockClientStopped", "Terminated"}
# A renewed login may be refused for a few seconds, and an answer may break a constraint only for a while.
_PASSING = {*_RESTARTING, "AuthenticationRateLimit", "ConstraintValidationFailed"}

log = logging.getLogger(__name__)


class Pace(NamedTuple):
    """The seconds of rest after each look, what ends the watch, and whether each look has the whole time."""

    interval: float
    stop: threading.Event
    restarts_clock: bool


def watch(
    connection: Connection,
    plan: SyncPlan,
    budget: Budget,
    allowed: Guards,
    executor: Executor,
    pace: Pace,
) -> Iterator[SyncReport]:
    """Sync now and after every change, until it is stopped. Yields the first sync, and each that wrote.

    It waits out a server that is away, another sync, a guard and an error in the data, and logs why.
    The guards' limits hold for each sync.
    """
    comparer = SeenChanges(connection, plan, budget, executor)
    run = Run(connection, plan, budget, allowed, comparer)
    with run.recording_a_stop():
        run.start()
    return _Watch(connection, run, comparer, budget, pace).reports()


class _Watch:
    def __init__(
        self, connection: Connection, run: Run, comparer: SeenChanges, budget: Budget, pace: Pace
    ) -> None:
        self._connection = connection
        self._run = run
        self._comparer = comparer
        self._budget = budget
        self._pace = pace
        # The bookmark at which there was last nothing to do.
        self._seen: frozenset[str] | None = None
        # A write is reported once the comparison after it has shown whether it was enough.
        self._unreported: SyncReport | None = None
        # What the last comparison found to do.
        self._due: tuple[Entry, Diff] | None = None
        self._era = connection.era
        self._has_synced = False
        self._trouble: str | None = None

    def reports(self) -> Iterator[SyncReport]:
        interval, stop, _ = self._pace
        while not stop.is_set():
            pause = interval
            self._restart_clock()
            try:
                bookmark = self._connection.bookmark(self._budget)
                if self._era != self._connection.era:
                    self._era = self._connection.era
                    self._comparer.forget("the connection to the database was lost")
                if bookmark != self._seen or self._comparer.wants_to_verify(bookmark):
                    with self._run.recording_a_stop():
                        yield from self._catch_up(bookmark)
                    self._tell(None)
            except Guarded as error:
                self._seen = bookmark
                self._comparer.forget("the last sync was stopped")
                self._tell(f"{error} Waiting for the data to change.")
            except DatabaseError as error:
                if not _may_pass(error):
                    raise
                self._seen, pause = None, max(interval, RETRY_SECONDS)
                if not isinstance(error, Held):
                    self._comparer.forget("the last sync failed")
                self._tell(f"{error} Waiting.", again=not isinstance(error, Held))
            stop.wait(pause)
        if self._unreported:
            yield self._unreported

    def _catch_up(self, bookmark: frozenset[str]) -> Iterator[SyncReport]:
        """Write at most once, however fast the data changes."""
        if self._due is None or self._due[1].bookmark != bookmark:
            yield from self._look()
        if self._due:
            self._write()
            yield from self._look()

    def _look(self) -> Iterator[SyncReport]:
        self._due = None
        with self._connection.memory.remembering():
            catalogue = read_catalogue(self._connection, self._budget)
            entry = catalogue.get(self._run.plan.name)
            if entry and entry.state == WRITING and is_held(entry) and self._comparer.is_following:
                return  # What another sync has half written would look like an interrupted one.
            entry, diff = self._compare(catalogue)
        is_recorded = entry.state in (SETTLED if diff.extent.sources is not None else [COMPLETE])
        if self._has_synced and is_recorded and diff.sizes == entry.inputs and not diff.size:
            self._comparer.settle(diff)
            self._comparer.stopwatch.lap()
            self._seen = diff.bookmark
        else:
            self._due = entry, diff
        if self._unreported:
            report, self._unreported = self._unreported, None
            yield replace(report, current=not diff.size and not self._run.lagging)
            self._restart_clock()

    def _restart_clock(self) -> None:
        if self._pace.restarts_clock:
            self._budget.restart()

    def _write(self) -> None:
        assert self._due
        (entry, diff), self._due, done = self._due, None, None
        with suppress(Held):
            done = self._run.write_at_once(entry, diff, COMPLETE) if diff.fits_one_batch else None
        if done is None:
            diff, done = self._write_with_lease(entry, diff)
        self._comparer.settle(diff, is_whole=done == diff.counts)
        report = self._run.report(diff, done == diff.counts)
        if diff.size or not self._has_synced:
            self._unreported = report
        self._has_synced = True

    def _write_with_lease(self, entry: Entry, diff: Diff) -> tuple[Diff, dict[str, Counts]]:
        """Returns what there was to do, and what was done."""
        with Lease(self._connection, entry.name, self._budget) as lease:
            # Every write counts up `seq`, so an equal one shows that no other sync has got in between.
            if lease.catalogue[entry.name].seq != entry.seq:
                entry, diff = self._compare(lease.catalogue)
            done = self._run.write(lease, diff)
            # What was held back belongs to changes after the read, which the next look follows.
            self._run.finish(lease, diff, done, COMPLETE)
        return diff, done

    def _compare(self, catalogue: Mapping[str, Entry]) -> tuple[Entry, Diff]:
        plan = self._run.plan
        entry = catalogue.get(plan.name, Entry(plan.name))
        if self._has_synced and entry.text and not plan.is_stored_as(entry):
            raise DatabaseError(
                f"Another sync has given `{plan.name}` a new text or new parameters. This watch ends, "
                "so as not to undo that."
            )
        try:
            return self._run.check(catalogue), self._run.compare(entry)
        except (Taken, MemoryLimitError):
            raise
        except (InputError, LimitError) as error:
            self._budget.tick("comparing")  # Raises if the time is up, which no new data mends.
            raise Guarded(str(error)) from None

    def _tell(self, trouble: str | None, again: bool = True) -> None:
        """Log each trouble once, and its end. Without `again`, one that is logged already is enough."""
        if trouble is None and self._trouble:
            log.info("Watching again.")
        elif trouble and trouble != self._trouble and (again or not self._trouble):
            log.warning("%s", trouble)
        self._trouble = trouble


def _may_pass(error: DatabaseError) -> bool:
    if isinstance(error, Refused):
        return error.code in _PASSING
    return isinstance(error, Unreachable | Conflict | Held)
