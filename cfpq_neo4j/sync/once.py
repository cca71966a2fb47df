"""The syncs that end: of everything, of what named changes can touch, and of nothing, which is `drop`."""

import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..adapter.catalogue import BEHIND, COMPLETE, FOLLOWED, Entry, read_catalogue
from ..adapter.connection import Connection
from ..adapter.derived import count_marked
from ..adapter.finding import Finder
from ..adapter.lease import Held, Lease, is_held
from ..adapter.quoting import quote
from ..adapter.reader import DatabaseReader
from ..adapter.scan import joined
from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..errors import InputError, LimitError, strictly, warn
from ..language.tree import Program
from ..plan.needs import Selector
from ..questions.vocabulary import suggestion
from . import ownership
from .comparison import Comparer
from .following import MustCompareAll, NamedChanges
from .guards import Guards
from .planning import SyncPlan, name_of
from .report import SyncReport
from .run import MOST_ROUNDS, Run

_NONE_FOUND = (
    "None of the changed nodes was found, so the program is behind. If they exist, name the property that "
    "holds their keys: --key or --unique-keys, or in Python key= or unique_keys=True."
)


def sync(
    connection: Connection, plan: SyncPlan, budget: Budget, allowed: Guards, executor: Executor, dry_run: bool
) -> SyncReport:
    """Make the program's derived relationships equal its answer, by writing only the difference.

    Raises `DatabaseError` if another sync holds the program, and `LimitError` if a guard stops it.
    A dry run writes nothing, and stops where the real one would.
    """
    run = Run(connection, plan, budget, allowed, Comparer(connection, plan, budget, executor), dry_run)
    with run.recording_a_stop(LimitError):
        entry = run.start()
        if dry_run:
            return run.preview(entry)
        with Lease(connection, run.plan.name, budget) as lease:
            diff = run.converge(lease, run.check(lease.catalogue))
            run.finish(lease, diff, diff.unwritten, BEHIND if diff.size else COMPLETE)
    if diff.size:
        warn(f"The data kept changing for {MOST_ROUNDS} rounds, so `{run.plan.name}` is already behind it.")
    return run.report(diff, not diff.size)


def sync_changed(
    connection: Connection,
    plan: SyncPlan,
    budget: Budget,
    allowed: Guards,
    executor: Executor,
    dry_run: bool,
    changed: Sequence[Selector],
) -> SyncReport:
    """As `sync`, for the pairs that changes at these nodes can touch. It waits for any other sync.

    One round is enough, since whatever changes after its read is named in a later call.
    """
    comparer = NamedChanges(connection, plan, budget, executor)
    run = Run(connection, plan, budget, allowed, comparer, dry_run)
    with connection.memory.remembering(), run.recording_a_stop(BaseException):
        entry = run.start()
        found = Finder(connection, budget).find(changed, comparer.readings.key)
        comparer.node_ids = np.unique(joined(found))
        is_missed = bool(changed) and not len(comparer.node_ids)
        state = BEHIND if is_missed else FOLLOWED
        if dry_run:
            report = run.preview(entry)
        else:
            lease = Lease(connection, plan.name, budget, waits=True)
            report = _at_once(run, comparer, entry, state) or _with_lease(run, lease, state)
    if is_missed and not report.full:
        with strictly(allowed.strict):
            warn(_NONE_FOUND)
        report = replace(report, current=False)
    unmatched = (str(each) for each, ids in zip(changed, found, strict=True) if not len(ids))
    return replace(report, unmatched=tuple(unmatched))


def _at_once(run: Run, comparer: NamedChanges, entry: Entry, state: str) -> SyncReport | None:
    """Most calls meet no other and have little to write, and then one statement does it."""
    comparer.may_compare_all = False
    try:
        with suppress(MustCompareAll, Held):
            if not is_held(entry) and (diff := run.compare(entry)).fits_one_batch:
                # Even with nothing to change it writes, which stops any sync that read before this change.
                return run.report(diff, run.write_at_once(entry, diff, state) == diff.counts)
    finally:
        comparer.may_compare_all = True
    return None


def _with_lease(run: Run, lease: Lease, state: str) -> SyncReport:
    with lease:
        diff = run.compare(run.check(lease.catalogue))
        done = run.write(lease, diff)
        is_complete = done == diff.counts and diff.extent.sources is None
        run.finish(lease, diff, done, COMPLETE if is_complete else state)
    return run.report(diff, done == diff.counts)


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
    plan, allowed = SyncPlan(name_of(program)), Guards(sys.maxsize, force=True)
    run = Run(connection, plan, budget, allowed, Comparer(connection, plan, budget, IN_TURN), dry_run)
    name, catalogue = run.plan.name, read_catalogue(connection, budget)
    for type_ in types:
        quote(type_)
    entry = catalogue.get(name, Entry(name))
    if isinstance(program, Program):
        ownership.check_drop(program, entry)
    if entry.text is None:
        types = _left_behind(connection, program, types, catalogue, budget)
        if not types and name not in catalogue:
            return SyncReport(name, True, {}, run.comparer.stopwatch.lap())
    ownership.warn_about_readers(run.plan, catalogue)
    if dry_run:
        return run.preview(replace(entry, types=(*entry.types, *types)))
    with Lease(connection, name, budget) as lease:
        entry = lease.catalogue[name]
        diff = run.converge(lease, replace(entry, types=(*entry.types, *types)))
        if not diff.size:
            # A node without a text goes when its lease is given back.
            lease.record({"text": None, "types": None})
    return run.report(diff, not diff.size)


def _left_behind(
    connection: Connection,
    program: Program | str,
    named: Collection[str],
    catalogue: Mapping[str, Entry],
    budget: Budget,
) -> list[str]:
    """The types to delete of a program that has no entry. It tells the caller about the others."""
    name, is_bare = name_of(program), isinstance(program, str) and not named
    allowed = (
        {*named, *(derive.type for derive in program.derives)} if isinstance(program, Program) else named
    )
    marked = count_marked(
        connection, name, sorted(DatabaseReader(connection).vocabulary(budget).types), budget
    )
    if unlisted := {type_: count for type_, count in marked.items() if type_ not in allowed}:
        ownership.check_unlisted(name, unlisted, is_refused=is_bare)
    elif not marked and name not in catalogue:
        if isinstance(program, str):
            raise InputError(f"The database has no program `{name}`.{suggestion(name, catalogue)}")
        warn(f"The database has no program `{name}`, so there is nothing to drop.")
    return [type_ for type_ in marked if type_ in allowed]
