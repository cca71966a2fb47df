"""The loop of every sync: choose the sources, run the program, compare, and write."""

import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from ..adapter.catalogue import (
    COMPLETE,
    EARLIER_TEXTS,
    FORMAT,
    SETTLED,
    WRITING,
    Entry,
    as_json,
    owned_fields,
    read_catalogue,
    reads_fields,
    text_digest,
)
from ..adapter.connection import Connection
from ..adapter.derived import count_marked
from ..adapter.failures import TryAgain
from ..adapter.lease import Fence, Held, Lease, Turn, Write, is_held, lock, record_missed_change
from ..adapter.quoting import quote
from ..adapter.reader import DatabaseReader
from ..adapter.writing import write
from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..errors import CfpqError, InputError, LimitError, StrictError, note, strictly, suggestion, warn
from ..language.tree import Program
from ..plan.needs import Name
from ..questions.vocabulary import missing
from . import guards
from .comparison import Choice, Chosen, Comparer, Diff
from .guards import Guarded, Guards
from .migration import entry_in, migrated
from .named import Named
from .planning import MANY, NONE, Sizes, SyncPlan, name_of
from .report import Counts, SyncReport
from .sources import AllSources, NamedSources, SourcesInTransaction

# For each layout, what has been written.
Done = Mapping[Name, Counts]

_NONE_FOUND = (
    "None of the changed nodes was found, so the program is behind. If they exist, name the property that "
    "holds their keys: --key or --unique-keys, or in Python key= or unique_keys=True."
)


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
            catalogue = migrated(read_catalogue(self._connection, self._budget))
            guards.check_keys(self._plan, self._comparer.key)
            self._sources.start()
            entry = self.check(catalogue)
            self._warn_about_missing(self._may_be_empty(catalogue))
            guards.warn_about_readers(self._plan, catalogue)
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
            self._claim(lease, entry)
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
        if self._replaces_text(entry):
            note(f"The sync would replace the stored text of `{entry.name}`.")
        return replace(self._report(diff, not diff.size), types=diff.titled(diff.counts))

    def check(self, catalogue: Mapping[str, Entry]) -> Entry:
        """The program's entry, unless the program would take what belongs to the user or another one."""
        plan, entry, catalogue = self._plan, entry_in(catalogue, self._plan.name), migrated(catalogue)
        guards.check_name(plan, entry, self._allowed.force)
        if conflict := guards.conflict(plan, catalogue):
            raise guards.Taken(conflict)
        if not self._allowed.adopt:
            guards.check_unused(self._connection, plan, entry, self._budget)
        feeders = guards.feeders(replace(entry, reads=plan.reads), catalogue)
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
        """The diff, if only some sources need comparing.

        A comparison of all sources waits for the lease, since it must hear of each call that fails meanwhile.
        """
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
        with suppress(Held):
            return self._take_turn(diff) if diff.fits_one_batch else None
        return None

    def _take_turn(self, diff: Diff) -> Done:
        state = self._sources.state(diff, is_whole=True)
        fields = self._outcome(diff, diff.counts, state)
        turn = Turn(self._connection, diff.reading.entry, fields, state == COMPLETE, self._budget)
        with self._comparer.stopwatch.phase("write"):
            if not diff.size:
                # Even so it writes, which stops any sync that read before this change.
                turn.commit(Write("", {}))
            return self._send(turn, diff)

    def _claim(self, lease: Lease, entry: Entry) -> None:
        """List new labels and node properties as the program's, since nothing else tells whose they are."""
        if self._replaces_text(entry):
            since = f", which was last synced at {entry.synced}" if entry.synced else ""
            note(f"This sync replaces the stored text of `{entry.name}`{since}.")
        new = [name for name in self._plan.owned if name.kind != "type" and name not in entry.owned]
        if not new:
            return
        if not self._allowed.adopt:
            guards.check_unused(self._connection, self._plan, entry, self._budget)
        lease.record(owned_fields({**entry.owned, **dict.fromkeys(new)}))
        # The lease keeps only this program's syncs apart.
        # Of two programs that claim at once, one sees the other.
        if conflict := guards.conflict(self._plan, migrated(read_catalogue(self._connection, self._budget))):
            lease.record(owned_fields(entry.owned))
            raise guards.Taken(conflict)

    def _replaces_text(self, entry: Entry) -> bool:
        return bool(entry.text and self._plan.text and entry.text != self._plan.text)

    def _write(self, lease: Lease, diff: Diff) -> Done:
        """What was done falls short of the diff where nodes have changed since the read."""
        if not diff.size:
            return diff.counts
        with self._comparer.stopwatch.phase("write"):
            # The names go first, so that whatever a crash leaves behind can be found.
            lease.record(
                {**self._identity(diff), **_names(diff, dict.fromkeys(diff.parts)), "state": WRITING}
            )
            return self._send(lease, diff)

    def _send(self, fence: Fence, diff: Diff) -> Done:
        assert diff.ends
        creations = sum(own.created for own in diff.counts.values())
        skipped = write(fence, diff.ends, diff.changes(), diff.size, creations, self._budget)
        done = {}
        for name, part in diff.parts.items():
            done[name] = part.counts.without(skipped[part.layout, "create"], skipped[part.layout, "update"])
        for title, counts in diff.titled(done).items():
            self._tally[title] = self._tally[title].then(counts) if title in self._tally else counts
        return done

    def _finish(self, lease: Lease, diff: Diff, done: Done) -> None:
        """Record the sync, and how many rows of each layout it leaves."""
        state = self._sources.state(diff, done == diff.counts)
        fields = {**self._identity(diff), **self._outcome(diff, done, state)}
        lease.record(fields, finished=state == COMPLETE or diff.extent.sources is None)

    def _ended(self, diff: Diff, done: Done) -> SyncReport:
        self._sources.settle(diff, done == diff.counts)
        return self._report(diff, done == diff.counts)

    def _report(self, last: Diff, is_current: bool) -> SyncReport:
        types, self._tally = last.titled(last.unwritten) | self._tally, {}
        is_current, seconds = is_current and not self._lagging, self._comparer.stopwatch.lap()
        return SyncReport(
            self._plan.name, is_current, types, seconds, last.extent.sources, last.extent.reason
        )

    def _outcome(self, diff: Diff, done: Done, state: str) -> dict[str, Any]:
        counts = {name: own.after for name, own in done.items() if own.after or name in self._plan.outputs}
        is_whole = state == COMPLETE and diff.extent.sources is None
        return {**_names(diff, counts, is_whole), "inputs": as_json(_sizes(diff)), "state": state}

    def _identity(self, diff: Diff) -> dict[str, Any]:
        """All that makes the entry this program's, in the newest format."""
        entry = diff.reading.entry
        earlier = (
            [text_digest(entry.text or ""), *entry.earlier] if self._replaces_text(entry) else entry.earlier
        )
        return {
            "format": FORMAT,
            "text": self._plan.text,
            "file": self._plan.file,
            "params": self._plan.params_digest(entry),
            "max_length": self._plan.max_length,
            "earlier": [each for each in earlier if each != text_digest(self._plan.text)][:EARLIER_TEXTS],
            **reads_fields(self._plan.reads),
            "inputs": as_json(_sizes(diff)),
            "absent": None,
        }

    @property
    def _written(self) -> int:
        return sum(counts.changes for counts in self._tally.values())

    @property
    def _limit(self) -> int:
        return self._allowed.max_changes - self._written

    def _may_be_empty(self, catalogue: Mapping[str, Entry]) -> set[str]:
        return {*self._allowed.may_be_empty, *guards.rightly_empty(self._plan, catalogue)}

    def _warn_about_missing(self, may_be_empty: Collection[str]) -> None:
        """Warn about the names that the graph lacks, unless the last call has already."""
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


class _InTransaction(Loop):
    """The lock on the catalogue node is taken before anything is read, and lasts until the caller commits.

    So callers follow one another, and each sees the changes of all those before it.
    """

    def run(self, entry: Entry, diff: Diff | None = None) -> SyncReport:
        if is_held(entry):
            # The other sync may need the caller's locks, and the server could not see that deadlock.
            raise TryAgain(f"Another sync holds `{entry.name}`. Roll the transaction back, and run it again.")
        diff = self.compare(entry)
        if is_behind := entry.state not in SETTLED:
            with self._guarding():
                warn(f"`{entry.name}` was behind before this change, and stays so until a plain sync.")
        report = self._ended(diff, self._take_turn(diff))
        return replace(report, current=False) if is_behind else report


def _names(diff: Diff, counts: Mapping[Name, int | None], is_complete: bool = False) -> dict[str, Any]:
    """What the catalogue is to list of these layouts.

    A property that is no longer derived stays on record until a complete sync has removed it.
    """
    layouts = {diff.parts[name].layout: count for name, count in counts.items()}
    properties = {
        own.type: own.properties + (() if is_complete else own.retired) for own in layouts if own.type
    }
    owned = {name: count for layout, count in layouts.items() for name in layout.names}
    return {**owned_fields(owned), "properties": as_json(properties)}


def _sizes(diff: Diff) -> Sizes:
    """The sizes of the inputs, as the catalogue is to record them.

    With `changed` no size may fall: a renaming may have come beside the call, and a later sync must notice
    it.
    """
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
        if isinstance(error, (Guarded, InputError, *failures)) and not isinstance(error, guards.Taken):
            record_missed_change(connection, name)
        raise


def sync(
    connection: Connection,
    plan: SyncPlan,
    budget: Budget,
    allowed: Guards,
    executor: Executor,
    dry_run: bool,
    changed: Named | None = None,
) -> SyncReport:
    """Make what the program has derived equal its answer, by writing only the difference.

    With `changed`, it compares only the pairs that those changes can touch, and waits for any other
    sync. Otherwise it raises `DatabaseError` if one holds the program. A guard raises `LimitError`.
    """
    allowed.check(plan)
    is_inside = connection.is_in_transaction
    if is_inside and changed is None:
        raise InputError("A sync in your transaction needs `changed`, since it never compares everything.")
    with ExitStack() as stack:
        if changed is not None:
            stack.enter_context(connection.memory.remembering())
        if not dry_run:
            failure = CfpqError if is_inside else LimitError if changed is None else BaseException
            stack.enter_context(recording_a_stop(connection, plan.name, failure))
        if is_inside and not dry_run:
            lock(connection, plan.name, budget)
        comparer = Comparer(connection, plan, budget, executor)
        naming = SourcesInTransaction if is_inside else NamedSources
        sources = AllSources(comparer) if changed is None else naming(comparer, changed)
        loop = (_InTransaction if is_inside and not dry_run else Loop)(sources, allowed)
        report = (loop.preview if dry_run else loop.run)(loop.start())
    if not isinstance(sources, NamedSources):
        return report
    if sources.found_none and not report.full:
        with strictly(allowed.strict):
            warn(_NONE_FOUND)
        report = replace(report, current=False)
    return replace(report, unmatched=sources.unmatched)


class _Drop(Loop):
    """The sync of a program that derives nothing. Its marked relationships of the `types` go too."""

    def __init__(self, comparer: Comparer, types: Collection[str]) -> None:
        super().__init__(AllSources(comparer), Guards(sys.maxsize, force=True))
        self._types = types

    def check(self, catalogue: Mapping[str, Entry]) -> Entry:
        entry = entry_in(catalogue, self._plan.name)
        return replace(
            entry, owned={**dict.fromkeys(Name("type", each) for each in self._types), **entry.owned}
        )

    def _finish(self, lease: Lease, diff: Diff, done: Done) -> None:
        if not diff.size:
            # A node without a text goes when its lease is given back.
            lease.record({"text": None, **owned_fields({})})


def drop(
    connection: Connection,
    program: Program | str,
    budget: Budget,
    dry_run: bool = False,
    types: Collection[str] = (),
) -> SyncReport:
    """Delete all that a program, or the one of this name, has derived, and then its catalogue node.

    Its marker alone does not prove that it derived a relationship. The type must also be one that its
    entry lists or that the caller names: in `types` or, if the entry is gone, in the program.
    """
    name, catalogue = name_of(program), migrated(read_catalogue(connection, budget))
    comparer = Comparer(connection, SyncPlan(name), budget, IN_TURN)
    for type_ in types:
        quote(type_)
    entry = catalogue.get(name, Entry(name))
    if isinstance(program, Program):
        guards.check_drop(program, entry)
    if entry.text is None:
        types = _left_behind(connection, program, types, catalogue, budget)
        if not types and name not in catalogue:
            return SyncReport(name, True, {}, comparer.stopwatch.lap())
    guards.warn_about_readers(comparer.plan, catalogue)
    loop = _Drop(comparer, types)
    return (loop.preview if dry_run else loop.run)(loop.check(catalogue))


def _left_behind(
    connection: Connection,
    program: Program | str,
    named: Collection[str],
    catalogue: Mapping[str, Entry],
    budget: Budget,
) -> list[str]:
    """The types to delete of a program that has no entry. It tells the caller about the others."""
    name, is_bare = name_of(program), isinstance(program, str) and not named
    allowed = {*named, *(derive.type for derive in ([] if isinstance(program, str) else program.derives))}
    types = DatabaseReader(connection).vocabulary(budget).types
    marked = count_marked(connection, name, sorted(types), budget)
    if unlisted := {type_: count for type_, count in marked.items() if type_ not in allowed}:
        guards.check_unlisted(name, unlisted, is_refused=is_bare)
    elif not marked and name not in catalogue:
        if isinstance(program, str):
            raise InputError(f"The database has no program `{name}`.{suggestion(name, catalogue)}")
        warn(f"The database has no program `{name}`, so there is nothing to drop.")
    return [type_ for type_ in marked if type_ in allowed]
