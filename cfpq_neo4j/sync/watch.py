"""Keeps a program current while the data changes.

A watch compares without the lease, and takes that only when there is something to write. So a commit
that changes nothing for it causes no commit in turn, and two watches cannot keep each other awake.
"""

import logging
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import NamedTuple

from ..adapter.catalogue import COMPLETE, SETTLED, WRITING, Entry, read_catalogue
from ..adapter.connection import Connection, is_next
from ..adapter.failures import Conflict, Refused, Unreachable
from ..adapter.lease import Held, is_held
from ..budget import Budget
from ..engine import Executor
from ..errors import DatabaseError, InputError, LimitError, MemoryLimitError
from .comparison import Choice, Comparer, Diff
from .guards import Guarded, Guards, Taken
from .loop import Done, Loop, recording_a_stop
from .migration import entry_in
from .planning import SyncPlan
from .report import SyncReport
from .sources import SeenSources

POLL_SECONDS = 0.2
RETRY_SECONDS = 1.0
# A server that is starting or stopping may for a moment deny its database, or end a statement.
_RESTARTING = {"DatabaseNotFound", "LockClientStopped", "Terminated"}
# A renewed login may be refused for a few seconds, and an answer may break a constraint only for a while.
_PASSING = {*_RESTARTING, "AuthenticationRateLimit", "ConstraintValidationFailed"}

log = logging.getLogger(__name__)


class Pace(NamedTuple):
    """The seconds of rest after each look, what ends the watch, and whether each look has the whole time.

    `metrics` says where to serve them.
    """

    interval: float
    stop: threading.Event
    restarts_clock: bool
    metrics: int | str | None = None


def watch(
    connection: Connection, plan: SyncPlan, budget: Budget, allowed: Guards, executor: Executor, pace: Pace
) -> Iterator[SyncReport]:
    """Sync now and after every change, until it is stopped. Yields the first sync, and each that wrote.

    It waits out a server that is away, another sync, a guard and an error in the data, and logs why.
    The guards' limits hold for each sync.
    """
    allowed.check(plan)
    with recording_a_stop(connection, plan.name):
        loop = _Watch(SeenSources(Comparer(connection, plan, budget, executor)), allowed, pace)
        loop.start()
    return loop.reports()


class _Watch(Loop):
    """Runs the loop whenever a look at the database has found something to do."""

    _sources: SeenSources

    def __init__(self, sources: SeenSources, allowed: Guards, pace: Pace) -> None:
        # Its library is slow to load, and only a watch needs it.
        from .metrics import Metrics

        super().__init__(sources, allowed)
        self._pace = pace
        # The bookmark at which there was last nothing to do.
        self._seen: frozenset[str] | None = None
        # A write is reported once the comparison after it has shown whether it was enough.
        self._unreported: SyncReport | None = None
        # The bookmark of the last write, if nobody else has committed since the read that it was made from.
        self._wrote_alone: frozenset[str] | None = None
        # What the last comparison found to do.
        self._due: Diff | None = None
        self._era = self._connection.era
        self._is_watching = self._has_synced = False
        self._trouble: str | None = None
        self._metrics = Metrics(self._plan.name)
        # When the last comparison began.
        self._looked = 0.0

    def reports(self) -> Iterator[SyncReport]:
        place = self._pace.metrics
        with nullcontext() if place is None else self._metrics.served(place):
            yield from self._watching()

    def _watching(self) -> Iterator[SyncReport]:
        interval, stop, self._is_watching = self._pace.interval, self._pace.stop, True
        while not stop.is_set():
            pause = interval
            self._restart_clock()
            try:
                asked, bookmark = time.time(), self._connection.bookmark(self._budget)
                if self._era != self._connection.era:
                    self._era = self._connection.era
                    self._sources.forget("the connection to the database was lost")
                if bookmark != self._seen or self._sources.wants_to_verify(bookmark):
                    with recording_a_stop(self._connection, self._plan.name):
                        yield from self._catch_up(bookmark)
                    self._tell(None)
                elif not self._trouble:
                    self._was_current(asked)
            except Guarded as error:
                self._metrics.enter("stopped")
                self._seen = bookmark
                self._sources.forget("the last sync was stopped")
                self._tell(f"{error} Waiting for the data to change.")
            except DatabaseError as error:
                if not _may_pass(error):
                    raise
                self._metrics.enter("waiting")
                self._seen, pause = None, max(interval, RETRY_SECONDS)
                if not isinstance(error, Held):
                    self._sources.forget("the last sync failed")
                self._tell(f"{error} Waiting.", again=not isinstance(error, Held))
            stop.wait(pause)
        if self._unreported:
            yield self._unreported

    def _catch_up(self, bookmark: frozenset[str]) -> Iterator[SyncReport]:
        """Write at most once, however fast the data changes."""
        if self._due is None or self._due.reading.bookmark != bookmark:
            yield from self._look()
        if self._due:
            diff, self._due = self._due, None
            self._metrics.enter("syncing")
            report = self.run(diff.reading.entry, diff)
            if report.current:
                self._was_current(self._looked)
            if diff.size or report.changes or not self._has_synced:
                self._unreported = report
            self._has_synced = True
            if report.current and self._wrote_alone:
                self._seen = self._wrote_alone
                yield from self._reported(is_current=True)
            else:
                del diff  # Its spools make room for the next.
                yield from self._look()

    def _write_at_once(self, diff: Diff) -> Done | None:
        done, now = super()._write_at_once(diff), self._connection.latest_bookmark
        self._wrote_alone = now if done is not None and is_next(diff.reading.bookmark, now) else None
        return done

    def _look(self) -> Iterator[SyncReport]:
        self._due, self._looked = None, time.time()
        with self._connection.memory.remembering():
            catalogue = read_catalogue(self._connection, self._budget)
            entry = catalogue.get(self._plan.name)
            if entry and entry.state == WRITING and is_held(entry) and self._sources.is_following:
                return  # What another sync has half written would look like an interrupted one.
            diff = self.compare(entry := self.check(catalogue))
        is_recorded = entry.state in (SETTLED if diff.extent.sources is not None else [COMPLETE])
        if self._has_synced and is_recorded and diff.reading.sizes == entry.inputs and not diff.size:
            self._ended(diff, diff.counts)
            self._seen = diff.reading.bookmark
            self._was_current(self._looked)
        else:
            self._due = diff
        yield from self._reported(is_current=not diff.size and not self._lagging)

    def _reported(self, is_current: bool) -> Iterator[SyncReport]:
        if self._unreported:
            report, self._unreported = self._unreported, None
            yield replace(report, current=is_current)
            self._restart_clock()

    def _was_current(self, at: float) -> None:
        self._metrics.enter("waiting" if self._lagging else "current")
        if not self._lagging:
            self._metrics.was_current(at)

    def _report(self, last: Diff, is_current: bool) -> SyncReport:
        report = super()._report(last, is_current)
        self._metrics.add(report)
        return report

    def _restart_clock(self) -> None:
        if self._pace.restarts_clock:
            self._budget.restart()

    def check(self, catalogue: Mapping[str, Entry]) -> Entry:
        entry = entry_in(catalogue, self._plan.name)
        if self._has_synced and entry.text and not self._plan.is_stored_as(entry):
            raise DatabaseError(
                f"Another sync has given `{entry.name}` a new text or new parameters. This watch ends, "
                "so as not to undo that."
            )
        with self._outlasting() if self._is_watching else nullcontext():
            return super().check(catalogue)

    def compare(self, entry: Entry, choice: Choice | None = None, is_dry: bool = False) -> Diff:
        with self._outlasting():
            return super().compare(entry, choice, is_dry)

    @contextmanager
    def _outlasting(self) -> Iterator[None]:
        """An error in the data may pass, so the watch waits as it does for a guard."""
        try:
            yield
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
