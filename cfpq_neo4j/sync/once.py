"""The syncs that end: of everything, of what named changes can touch, and of nothing, which is `drop`."""

import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

from ..adapter.catalogue import Entry, read_catalogue
from ..adapter.connection import Connection
from ..adapter.derived import count_marked
from ..adapter.lease import Lease
from ..adapter.quoting import quote
from ..adapter.reader import DatabaseReader
from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..errors import InputError, LimitError, strictly, suggestion, warn
from ..language.tree import Program
from ..plan.needs import Selector
from . import ownership
from .changes import Diff
from .comparison import Comparer
from .guards import Guards
from .loop import Done, Loop, recording_a_stop
from .migration import entry_in
from .planning import SyncPlan, name_of
from .report import SyncReport
from .sources import AllSources, NamedSources

_NONE_FOUND = (
    "None of the changed nodes was found, so the program is behind. If they exist, name the property that "
    "holds their keys: --key or --unique-keys, or in Python key= or unique_keys=True."
)


def sync(
    connection: Connection,
    plan: SyncPlan,
    budget: Budget,
    allowed: Guards,
    executor: Executor,
    dry_run: bool,
    changed: Sequence[Selector] | None = None,
) -> SyncReport:
    """Make the program's derived relationships equal its answer, by writing only the difference.

    With `changed`, it compares only the pairs that changes at those nodes can touch, and waits for any other
    sync. Otherwise it raises `DatabaseError` if one holds the program. A guard raises `LimitError`.
    """
    allowed.check(plan)
    with ExitStack() as stack:
        if changed is not None:
            stack.enter_context(connection.memory.remembering())
        if not dry_run:
            failure = LimitError if changed is None else BaseException
            stack.enter_context(recording_a_stop(connection, plan.name, failure))
        comparer = Comparer(connection, plan, budget, executor)
        sources = AllSources(comparer) if changed is None else NamedSources(comparer, changed)
        loop = Loop(sources, allowed)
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
        return replace(entry, types=(*entry.types, *self._types))

    def _finish(self, lease: Lease, diff: Diff, done: Done) -> None:
        if not diff.size:
            # A node without a text goes when its lease is given back.
            lease.record({"text": None, "types": None})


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
    name, catalogue = name_of(program), read_catalogue(connection, budget)
    comparer = Comparer(connection, SyncPlan(name), budget, IN_TURN)
    for type_ in types:
        quote(type_)
    entry = catalogue.get(name, Entry(name))
    if isinstance(program, Program):
        ownership.check_drop(program, entry)
    if entry.text is None:
        types = _left_behind(connection, program, types, catalogue, budget)
        if not types and name not in catalogue:
            return SyncReport(name, True, {}, comparer.stopwatch.lap())
    ownership.warn_about_readers(comparer.plan, catalogue)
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
        ownership.check_unlisted(name, unlisted, is_refused=is_bare)
    elif not marked and name not in catalogue:
        if isinstance(program, str):
            raise InputError(f"The database has no program `{name}`.{suggestion(name, catalogue)}")
        warn(f"The database has no program `{name}`, so there is nothing to drop.")
    return [type_ for type_ in marked if type_ in allowed]
