"""The steps of a sync: compare, check the guards, write, and record."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ..adapter.catalogue import (
    COMPLETE,
    SETTLED,
    WRITING,
    Entry,
    as_json,
    read_catalogue,
)
from ..adapter.connection import Connection
from ..adapter.lease import Fence, Lease, Turn, record_missed_change
from ..adapter.reader import DatabaseReader
from ..adapter.stored import FORMAT
from ..adapter.writing import write
from ..budget import Budget
from ..errors import InputError, StrictError, strictly, warn
from ..questions.asked_keys import resolve_key
from ..questions.vocabulary import missing
from . import guards, ownership
from .changes import Diff
from .comparison import Comparer
from .guards import Guarded, Guards
from .inputs import MANY, NONE, Sizes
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
        # The entry as it was when it was last checked, and the programs that feed this one and lag.
        self._entry = Entry(plan.name)
        self.lagging: list[str] = []

    @property
    def written(self) -> int:
        return sum(counts.changes for counts in self._tally.values())

    def start(self) -> Entry:
        """The plan's entry, after the checks and warnings that need no comparison."""
        with self._guarding():
            catalogue = read_catalogue(self._connection, self._budget)
            entry = self.check(catalogue)
            self.comparer.readings.key = resolve_key(
                self.plan.key, DatabaseReader(self._connection), self._budget
            )
            self._warn_about_missing(self._may_be_empty(catalogue))
            ownership.warn_about_readers(self.plan, catalogue)
        return entry

    def check(self, catalogue: Mapping[str, Entry]) -> Entry:
        """The plan's entry, unless the plan would take what belongs to the user or another program."""
        entry = catalogue.get(self.plan.name, Entry(self.plan.name))
        ownership.check_name(self.plan, entry, self._allowed.force)
        if conflict := ownership.conflict(self.plan, catalogue):
            raise ownership.Taken(conflict)
        if not self._allowed.adopt:
            ownership.check_properties(self._connection, self.plan, entry, self._budget)
        feeders = ownership.feeders(replace(entry, reads=tuple(self.plan.reads)), catalogue)
        lagging = [name for name in feeders if catalogue[name].state not in SETTLED]
        with strictly(self._allowed.strict):
            for name in (name for name in lagging if name not in self.lagging):
                warn(f"`{self.plan.name}` is not current, since it reads from `{name}`, which is behind.")
        self.lagging = lagging
        return entry

    def compare(self, entry: Entry) -> Diff:
        """A diff that has passed the guards."""
        self._entry, limit = entry, self._allowed.max_changes - self.written
        compare = self.comparer.compare if self._is_dry else self.comparer.compare_to_write
        with self._guarding():
            diff = compare(entry, limit)
            if diff.size > limit:
                raise guards.TooManyChanges(f"{diff.size:,}")
            if diff.size and self.plan.outputs:
                self._guard(entry, diff)
        return diff

    def _guard(self, entry: Entry, diff: Diff) -> None:
        # A name may have gone at any time up to the read, so this comes after it.
        is_checked = not self._allowed.force and not diff.extent.is_named
        needs_others = is_checked or NONE in diff.sizes.values()
        catalogue = read_catalogue(self._connection, self._budget) if needs_others else {}
        may_be_empty = self._may_be_empty(catalogue)
        if is_checked:
            guards.check_finished(self.plan, catalogue)
            for name, output in self.plan.outputs.items():
                guards.check_losses(output, entry, diff.counts[name], diff.sizes, may_be_empty)
        self._warn_about_missing(may_be_empty)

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
            lease.record({**self._identity(diff), **written, "state": WRITING})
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
        fields = {**self._identity(diff), **self._outcome(diff, done, state)}
        lease.record(fields, finished=state == COMPLETE or diff.extent.sources is None)

    def report(self, last: Diff, is_current: bool) -> SyncReport:
        """Ends the tally."""
        types, self._tally = last.unwritten | self._tally, {}
        seconds = self.comparer.stopwatch.lap()
        is_current = is_current and not self.lagging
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
        outcome = {
            "types": list(counts),
            "counts": list(counts.values()),
            "inputs": as_json(self._sizes(diff)),
        }
        is_whole = state == COMPLETE and diff.extent.sources is None
        return {**outcome, **self._properties(diff, counts, is_whole), "state": state}

    def _identity(self, diff: Diff) -> dict[str, Any]:
        """All that makes the entry this program's, in the newest format."""
        plan = self.plan
        return {
            "format": FORMAT,
            "text": plan.text,
            "file": plan.file,
            "params": plan.params_digest(self._entry),
            "max_length": plan.max_length,
            "reads": sorted(plan.reads),
            "inputs": as_json(self._sizes(diff)),
            "absent": None,
        }

    def _sizes(self, diff: Diff) -> Sizes:
        """A call that names its changes may have come beside a renaming, which a later sync must notice."""
        if diff.extent.sources is None or not diff.extent.is_named:
            return diff.sizes
        return {name: max(size, self._entry.inputs.get(name, MANY)) for name, size in diff.sizes.items()}

    def _properties(self, diff: Diff, types: Collection[str], is_complete: bool = False) -> dict[str, Any]:
        """A property that is no longer derived stays on record until a complete sync has removed it."""
        derived = {name: output.properties for name, output in self.plan.outputs.items()}
        return {"properties": as_json(derived if is_complete else {name: diff.owned[name] for name in types})}

    def _may_be_empty(self, catalogue: Mapping[str, Entry]) -> set[str]:
        return {*self._allowed.may_be_empty, *guards.rightly_empty(self.plan, catalogue)}

    def _warn_about_missing(self, may_be_empty: Collection[str]) -> None:
        """About the names that were not missing the last time already."""
        assert self.plan.program
        reader = DatabaseReader(self._connection)
        messages = missing(self.plan.program, self.plan.names, reader, self._budget, may_be_empty)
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
    def recording_a_stop(self, *failures: type[BaseException]) -> Iterator[None]:
        """After a guard, an error in the data or one of these, the program is not left `complete`."""
        try:
            yield
        except BaseException as error:
            # What is taken may be the entry itself, which is then another program's.
            is_stop = isinstance(error, (Guarded, InputError, *failures))
            if is_stop and not isinstance(error, ownership.Taken) and not self._is_dry:
                record_missed_change(self._connection, self.plan.name)
            raise
