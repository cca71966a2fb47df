"""The loop of every sync: choose the sources, run the program, compare, and write."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from ..adapter.catalogue import COMPLETE, SETTLED, WRITING, Entry, as_json, read_catalogue
from ..adapter.connection import Connection
from ..adapter.lease import Fence, Held, Lease, Turn, is_held, record_missed_change
from ..adapter.reader import DatabaseReader
from ..adapter.stored import FORMAT
from ..adapter.writing import write
from ..errors import InputError, StrictError, strictly, warn
from ..questions.vocabulary import missing
from . import guards, ownership
from .changes import Diff
from .comparison import Choice, Chosen
from .guards import Guarded, Guards
from .inputs import MANY, NONE, Sizes
from .migration import entry_in
from .report import Counts, SyncReport
from .sources import AllSources

# For each type, what has been written.
Done = Mapping[str, Counts]


class Loop:
    """Syncs one program. It keeps the tally of what was written since its last report."""

    def __init__(self, sources: AllSources, allowed: Guards) -> None:
        self._sources = sources
        self._comparer = comparer = sources.comparer
        self._connection, self._plan, self._budget = comparer.connection, comparer.plan, comparer.budget
        self._allowed = allowed
        self._tally: dict[str, Counts] = {}
        # The warnings about names that were given last, and the programs that feed this one and lag.
        self._missing: list[str] = []
        self._lagging: list[str] = []

    def start(self) -> Entry:
        """The program's entry, after the checks and warnings that need no comparison."""
        with self._guarding():
            catalogue = read_catalogue(self._connection, self._budget)
            entry = self.check(catalogue)
            self._warn_about_missing(self._may_be_empty(catalogue))
            ownership.warn_about_readers(self._plan, catalogue)
        return entry

    def run(self, entry: Entry, diff: Diff | None = None) -> SyncReport:
        """Write the difference, which the caller may have found already."""
        diff = diff or self._compare_without_lease(entry)
        if diff and (done := self._write_at_once(diff)) is not None:
            return self._ended(diff, done)
        with Lease(self._connection, self._plan.name, self._budget, self._sources.waits) as lease:
            now = lease.catalogue[entry.name]
            # Every write counts up `seq`, and every call that failed `missed`.
            if diff is None or (now.seq, now.missed) != (entry.seq, entry.missed):
                diff = self.compare(entry := self.check(lease.catalogue))
            done = self._write(lease, diff)
            for rounds_left in reversed(range(self._sources.further_rounds)):
                if diff.size:
                    del diff  # Its spools make room for the next.
                    diff = self.compare(entry)
                    done = self._write(lease, diff) if rounds_left else diff.unwritten
            self._finish(lease, diff, done)
        return self._ended(diff, done)

    def preview(self, entry: Entry) -> SyncReport:
        """A dry run stops where the real one would."""
        diff = self.compare(entry, is_dry=True)
        return replace(self._report(diff, not diff.size), types=diff.counts)

    def check(self, catalogue: Mapping[str, Entry]) -> Entry:
        """The program's entry, unless the program would take what belongs to the user or another one."""
        plan, entry = self._plan, entry_in(catalogue, self._plan.name)
        ownership.check_name(plan, entry, self._allowed.force)
        if conflict := ownership.conflict(plan, catalogue):
            raise ownership.Taken(conflict)
        if not self._allowed.adopt:
            ownership.check_properties(self._connection, plan, entry, self._budget)
        feeders = ownership.feeders(replace(entry, reads=tuple(plan.reads)), catalogue)
        lagging = [name for name in feeders if catalogue[name].state not in SETTLED]
        with strictly(self._allowed.strict):
            for name in (name for name in lagging if name not in self._lagging):
                warn(f"`{plan.name}` is not current, since it reads from `{name}`, which is behind.")
        self._lagging = lagging
        return entry

    def compare(self, entry: Entry, choice: Choice | None = None, is_dry: bool = False) -> Diff:
        """A diff that has passed the guards."""
        with self._guarding():
            diff = self._difference(entry, choice)
            if not is_dry:
                fingerprints, has_changed = self._comparer.fingerprints(diff)
                if has_changed:
                    del diff  # Its spools make room for the next.
                    diff = self._difference(entry, None)
                diff = self._comparer.writable(diff, fingerprints)
            if diff.size > self._limit:
                raise guards.TooManyChanges(f"{diff.size:,}")
            if diff.size and self._plan.outputs:
                self._guard(diff)
        return diff

    def _difference(self, entry: Entry, choice: Choice | None) -> Diff:
        choice = choice or self._sources.choose(entry, self._limit)
        diff = self._comparer.compare(entry, choice, self._limit)
        wider = self._sources.review(choice, diff)
        return diff if wider is None else self._difference(entry, wider)

    def _compare_without_lease(self, entry: Entry) -> Diff | None:
        """Only some sources. To vouch for all, a sync must hear of each call that fails meanwhile."""
        if is_held(entry):
            return None
        with self._guarding():
            choice = self._sources.choose(entry, self._limit)
        diff = self.compare(entry, choice) if isinstance(choice, Chosen) else None
        return diff if diff and diff.extent.sources is not None else None

    def _guard(self, diff: Diff) -> None:
        # A name may have gone at any time up to the read, so this comes after it.
        entry, sizes = diff.reading.entry, diff.reading.sizes
        is_checked = not self._allowed.force and not diff.extent.is_named
        needs_others = is_checked or NONE in sizes.values()
        catalogue = read_catalogue(self._connection, self._budget) if needs_others else {}
        may_be_empty = self._may_be_empty(catalogue)
        if is_checked:
            guards.check_finished(self._plan, catalogue)
            for name, output in self._plan.outputs.items():
                guards.check_losses(output, entry, diff.counts[name], sizes, may_be_empty)
        self._warn_about_missing(may_be_empty)

    def _write_at_once(self, diff: Diff) -> Done | None:
        """Most small syncs meet no other, and then one statement writes and records them."""
        if not diff.fits_one_batch:
            return None
        state = self._sources.state(diff, is_whole=True)
        fields = self._outcome(diff, diff.counts, state)
        turn = Turn(self._connection, diff.reading.entry, fields, state == COMPLETE, self._budget)
        with self._comparer.stopwatch.phase("write"), suppress(Held):
            if not diff.size:
                # Even so it writes, which stops any sync that read before this change.
                turn.commit("", {}, "updating the catalogue")
            return self._send(turn, diff)
        return None

    def _write(self, lease: Lease, diff: Diff) -> Done:
        """What was done falls short of the diff where nodes have changed since the read."""
        if not diff.size:
            return diff.counts
        with self._comparer.stopwatch.phase("write"):
            # The types and properties go first, so that whatever a crash leaves behind can be found.
            written = {"types": list(diff.types), "counts": None, **self._properties(diff, diff.types)}
            lease.record({**self._identity(diff), **written, "state": WRITING})
            return self._send(lease, diff)

    def _send(self, fence: Fence, diff: Diff) -> Done:
        assert diff.ends
        creations = sum(own.created for own in diff.counts.values())
        skipped = write(fence, diff.ends, diff.changes(), diff.size, creations, self._budget)
        done = {name: replace(own, created=own.created - skipped[name]) for name, own in diff.counts.items()}
        for name, counts in done.items():
            self._tally[name] = self._tally[name].then(counts) if name in self._tally else counts
        return done

    def _finish(self, lease: Lease, diff: Diff, done: Done) -> None:
        """Record the sync, and how many relationships of each type it leaves."""
        state = self._sources.state(diff, done == diff.counts)
        fields = {**self._identity(diff), **self._outcome(diff, done, state)}
        lease.record(fields, finished=state == COMPLETE or diff.extent.sources is None)

    def _ended(self, diff: Diff, done: Done) -> SyncReport:
        self._sources.settle(diff, done == diff.counts)
        return self._report(diff, done == diff.counts)

    def _report(self, last: Diff, is_current: bool) -> SyncReport:
        types, self._tally = last.unwritten | self._tally, {}
        is_current, seconds = is_current and not self._lagging, self._comparer.stopwatch.lap()
        return SyncReport(
            self._plan.name, is_current, types, seconds, last.extent.sources, last.extent.reason
        )

    def _outcome(self, diff: Diff, done: Done, state: str) -> dict[str, Any]:
        counts = {name: own.after for name, own in done.items() if own.after or name in self._plan.outputs}
        outcome = {"types": list(counts), "counts": list(counts.values()), "inputs": as_json(_sizes(diff))}
        is_whole = state == COMPLETE and diff.extent.sources is None
        return {**outcome, **self._properties(diff, counts, is_whole), "state": state}

    def _identity(self, diff: Diff) -> dict[str, Any]:
        """All that makes the entry this program's, in the newest format."""
        return {
            "format": FORMAT,
            "text": self._plan.text,
            "file": self._plan.file,
            "params": self._plan.params_digest(diff.reading.entry),
            "max_length": self._plan.max_length,
            "reads": sorted(self._plan.reads),
            "inputs": as_json(_sizes(diff)),
            "absent": None,
        }

    def _properties(self, diff: Diff, types: Collection[str], is_complete: bool = False) -> dict[str, Any]:
        """A property that is no longer derived stays on record until a complete sync has removed it."""
        derived = {name: output.properties for name, output in self._plan.outputs.items()}
        owned = self._plan.owned(diff.reading.entry)
        return {"properties": as_json(derived if is_complete else {name: owned[name] for name in types})}

    @property
    def _written(self) -> int:
        return sum(counts.changes for counts in self._tally.values())

    @property
    def _limit(self) -> int:
        return self._allowed.max_changes - self._written

    def _may_be_empty(self, catalogue: Mapping[str, Entry]) -> set[str]:
        return {*self._allowed.may_be_empty, *guards.rightly_empty(self._plan, catalogue)}

    def _warn_about_missing(self, may_be_empty: Collection[str]) -> None:
        """About the names that were not missing the last time already."""
        assert self._plan.program
        reader = DatabaseReader(self._connection)
        messages = missing(self._plan.program, self._plan.names, reader, self._budget, may_be_empty)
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
            done = f"It stopped after {self._written:,} changes." if self._written else "Nothing was written."
            if isinstance(stop, Guarded):
                raise Guarded(f"{stop} {done}") from None
            raise StrictError(f"{stop}\n  {done}") from None


def _sizes(diff: Diff) -> Sizes:
    """A call that names its changes may have come beside a renaming, which a later sync must notice."""
    reading = diff.reading
    if diff.extent.sources is None or not diff.extent.is_named:
        return reading.sizes
    return {name: max(size, reading.entry.inputs.get(name, MANY)) for name, size in reading.sizes.items()}


@contextmanager
def recording_a_stop(connection: Connection, name: str, *failures: type[BaseException]) -> Iterator[None]:
    """After a guard, an error in the data or one of these, the program is not left `complete`."""
    try:
        yield
    except BaseException as error:
        # What is taken may be the entry itself, which is then another program's.
        if isinstance(error, (Guarded, InputError, *failures)) and not isinstance(error, ownership.Taken):
            record_missed_change(connection, name)
        raise
