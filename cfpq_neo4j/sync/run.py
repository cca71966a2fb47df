"""The steps of a sync: compare, check the guards, write, and record."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from ..adapter.catalogue import (
    BEHIND,
    COMPLETE,
    FOLLOWED,
    SETTLED,
    WRITING,
    Entry,
    property_fields,
    read_catalogue,
)
from ..adapter.connection import Connection
from ..adapter.lease import Fence, Held, Lease, Turn
from ..adapter.reader import DatabaseReader
from ..adapter.writing import write
from ..budget import Budget
from ..errors import StrictError, strictly, warn
from ..questions.asked_keys import resolve_key
from ..questions.vocabulary import missing
from . import guards
from .changes import Diff
from .comparison import Comparer
from .guards import Guarded, Guards
from .planning import SyncPlan
from .report import Counts, SyncReport

MOST_ROUNDS = 3


class Run:
    """The steps that `sync`, `drop` and `watch` are made of, and the tally since the last report."""

    def __init__(
        self,
        connection: Connection,
        plan: SyncPlan,
        budget: Budget,
        allowed: Guards,
        comparer: Comparer,
        is_dry: bool = False,
    ) -> None:
        allowed.check(plan)
        self.plan = plan
        self.comparer = comparer
        self._connection = connection
        self._budget = budget
        self._allowed = allowed
        self._is_dry = is_dry
        self._tally: dict[str, Counts] = {}
        self._missing: list[str] = []

    @property
    def written(self) -> int:
        return sum(counts.changes for counts in self._tally.values())

    def start(self) -> Entry:
        """The plan's entry, after the checks and warnings that need no comparison."""
        catalogue = read_catalogue(self._connection, self._budget)
        entry = self.check(catalogue)
        self.comparer.readings.key = resolve_key(
            self.plan.key, DatabaseReader(self._connection), self._budget
        )
        with self.recording_a_stop(), self._guarding():
            self._warn_about_missing(self._may_be_empty(catalogue))
            guards.warn_about_others(self.plan, catalogue)
        return entry

    def check(self, catalogue: Mapping[str, Entry]) -> Entry:
        """The plan's entry, unless that is another program's."""
        entry = catalogue.get(self.plan.name, Entry(self.plan.name))
        with self._guarding():
            guards.check_name(self.plan, entry, self._allowed.force)
        return entry

    def compare(self, entry: Entry) -> Diff:
        """A diff that has passed the guards."""
        limit = self._allowed.max_changes - self.written
        compare = self.comparer.compare if self._is_dry else self.comparer.compare_to_write
        with self._guarding():
            diff = compare(entry, limit)
            if diff.size > limit:
                raise guards.TooManyChanges(f"{diff.size:,}")
            if diff.size and self.plan.outputs:
                # A name may have gone at any time up to the read, so this comes after it.
                catalogue = read_catalogue(self._connection, self._budget) if diff.absent else {}
                may_be_empty = self._may_be_empty(catalogue)
                if not self._allowed.force:
                    guards.check_vanished(self.plan, entry, diff.counts, diff.absent - may_be_empty)
                self._warn_about_missing(may_be_empty)
        return diff

    def preview(self, entry: Entry) -> SyncReport:
        diff = self.compare(entry)
        return replace(self.report(diff, not diff.size), types=diff.counts)

    def converge(self, lease: Lease, entry: Entry) -> Diff:
        """Write until nothing is left to write, or the rounds are used up. Returns what is left."""
        diff = self.compare(entry)
        for _ in range(MOST_ROUNDS):
            if not diff.size:
                break
            self.write(lease, diff)
            del diff  # Its spools make room for the next.
            diff = self.compare(entry)
        return diff

    def write(self, lease: Lease, diff: Diff) -> dict[str, Counts]:
        """Returns what was done, which falls short of the diff where nodes have changed since the read."""
        if not diff.size:
            return diff.counts
        with self.comparer.stopwatch.phase("write"):
            # The types and properties go first, so that whatever a crash leaves behind can be found.
            written = {"types": list(diff.types), "counts": None, **self._properties(diff, diff.types)}
            lease.record({**self._identity(), **written, "state": WRITING})
            return self._send(lease, diff)

    def write_at_once(self, entry: Entry, diff: Diff, state: str) -> dict[str, Counts]:
        """`write` and `finish` in one, for a small diff of a program that is stored as it is.

        Raises `Held` if another sync has the lease, or has written since the entry was read.
        """
        with self.comparer.stopwatch.phase("write"):
            fields = self._outcome(diff, diff.counts, state)
            turn = Turn(self._connection, entry, fields, state == COMPLETE, self._budget)
            if not diff.size:
                turn.commit("", {}, "updating the catalogue")
            return self._send(turn, diff)

    def finish(self, lease: Lease, diff: Diff, done: Mapping[str, Counts], state: str) -> None:
        """Record the sync, and how many relationships of each type it leaves."""
        fields = {**self._identity(), **self._outcome(diff, done, state)}
        lease.record(fields, finished=state != FOLLOWED)

    def report(self, last: Diff, is_current: bool) -> SyncReport:
        """Ends the tally."""
        types, self._tally = last.unwritten | self._tally, {}
        seconds = self.comparer.stopwatch.lap()
        return SyncReport(self.plan.name, is_current, types, seconds, last.extent.sources, last.extent.reason)

    def _send(self, fence: Fence, diff: Diff) -> dict[str, Counts]:
        assert diff.ends
        creations = sum(own.created for own in diff.counts.values())
        skipped = write(fence, diff.ends, diff.changes(), diff.size, creations, self._budget)
        done = {name: replace(own, created=own.created - skipped[name]) for name, own in diff.counts.items()}
        for name, counts in done.items():
            self._tally[name] = self._tally[name].then(counts) if name in self._tally else counts
        return done

    def _outcome(self, diff: Diff, done: Mapping[str, Counts], state: str) -> dict[str, Any]:
        counts = {name: own.after for name, own in done.items() if own.after or name in self.plan.outputs}
        outcome = {"types": list(counts), "counts": list(counts.values()), "absent": sorted(diff.absent)}
        is_whole = state == COMPLETE and diff.extent.sources is None
        return {**outcome, **self._properties(diff, counts, is_whole), "state": state}

    def _identity(self) -> dict[str, Any]:
        plan = self.plan
        if plan.program is None:
            return {"text": ""}
        arguments = {"params": plan.params, "max_length": plan.max_length}
        return {"text": plan.text, "file": plan.file, "reads": sorted(plan.reads), **arguments}

    def _properties(self, diff: Diff, types: Collection[str], is_complete: bool = False) -> dict[str, Any]:
        """A property that is no longer derived stays on record until a complete sync has removed it."""
        if diff.owned is None:
            return {}
        if is_complete:
            return property_fields({name: output.properties for name, output in self.plan.outputs.items()})
        return property_fields({name: diff.owned[name] for name in types})

    def _may_be_empty(self, catalogue: Mapping[str, Entry]) -> set[str]:
        return {*self._allowed.may_be_empty, *guards.rightly_empty(self.plan, catalogue)}

    def _warn_about_missing(self, may_be_empty: Collection[str]) -> None:
        """About the names that were not missing the last time already."""
        assert self.plan.program
        names = [output.derive.name for output in self.plan.outputs.values()]
        reader = DatabaseReader(self._connection)
        messages = missing(self.plan.program, names, reader, self._budget, may_be_empty)
        for message in messages:
            if message not in self._missing:
                warn(message)
        self._missing = messages

    @contextmanager
    def _guarding(self) -> Iterator[None]:
        try:
            with strictly(self._allowed.strict):
                yield
        except (Guarded, StrictError) as stop:
            done = f"It stopped after {self.written:,} changes." if self.written else "Nothing was written."
            if isinstance(stop, Guarded):
                raise Guarded(f"{stop} {done}") from None
            raise StrictError(f"{stop}\n  {done}") from None

    @contextmanager
    def recording_a_stop(self) -> Iterator[None]:
        """After a guard has stopped the sync, the catalogue does not go on saying that it is complete."""
        try:
            yield
        except (Guarded, StrictError):
            entry = read_catalogue(self._connection, self._budget).get(self.plan.name)
            if entry and entry.state in SETTLED and not self._is_dry:
                # Another sync that has the lease will record a state of its own.
                with suppress(Held), Lease(self._connection, entry.name, self._budget) as lease:
                    lease.record({"state": BEHIND})
            raise
