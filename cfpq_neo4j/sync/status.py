"""What is derived, and whether it is current. Takes no lease and writes nothing."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from ..adapter.catalogue import WRITING, Entry, read_catalogue
from ..adapter.connection import Connection
from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..errors import InputError, LimitError, suggestion
from ..language import parse
from ..language.tree import Program
from ..values import Value
from .comparison import Changes, Comparer
from .guards import DEFAULT_MAX_CHANGES, TooManyChanges, conflict, feeders
from .migration import entry_in, migrated
from .planning import name_of, nothing_derived, plan_sync, used_parameters
from .report import Extent, ProgramStatus, TypeStatus


def status(
    connection: Connection,
    budget: Budget,
    program: Program | None = None,
    params: Mapping[str, Value] | None = None,
    name: str | None = None,
    max_length: int | None = None,
    executor: Executor = IN_TURN,
) -> list[ProgramStatus]:
    """The status of this program, else of the stored one called `name`, else of every stored one.

    Without `max_length`, that of the last sync holds.
    """
    catalogue, given = migrated(read_catalogue(connection, budget)), params or {}

    def compared(entry: Entry, program: Program, is_asked_for: bool) -> ProgramStatus:
        recorded = replace(_recorded(entry), params=used_parameters(program))
        if lacking := [f"${name}" for name in recorded.params if name not in given]:
            problem = f"It was not checked, since no value is stored for {', '.join(lacking)}. Give --param."
            return replace(recorded, problem=problem)
        bound = max_length if is_asked_for and max_length is not None else entry.max_length
        plan = plan_sync(replace(program, name=entry.name), given, bound)
        if not is_asked_for and entry.params and not plan.has_params_of(entry):
            return replace(recorded, problem="It was not checked, since its last sync had other parameters.")
        if clash := conflict(plan, catalogue):
            return replace(recorded, problem=clash)
        own = _compared(Comparer(connection, plan, budget, executor), entry, recorded)
        for feeder in feeders(replace(entry, reads=plan.reads), catalogue) if own.current else ():
            if not (other := of_stored(feeder)).current:
                cause = other.problem or "That is not current."
                return replace(own, current=False, problem=f"It reads from `{feeder}`. {cause}")
        return own

    @cache
    def of_stored(own_name: str) -> ProgramStatus:
        entry = catalogue[own_name]
        if entry.text is None:
            return _recorded(entry)
        try:
            stored = parse(entry.text, file=entry.file) if entry.text else Program("", ())
            return compared(entry, stored, own_name == name)
        except (InputError, LimitError) as error:
            # One program that cannot be evaluated does not hide the others, unless the time is up.
            budget.tick("comparing")
            return replace(_recorded(entry), problem=str(error))

    if program is not None:
        name = name_of(program if name is None else name)
        entry = entry_in(catalogue, name)
        if not program.derives and entry.text is None:
            raise nothing_derived()
        return [compared(entry, program, True)]
    if name is not None and name not in catalogue:
        raise InputError(f"The database has no program `{name}`.{suggestion(name, catalogue)}")
    if name is not None:
        return [of_stored(name)]
    # A first sync that was killed before it wrote leaves an empty entry, which is no program.
    return [of_stored(entry.name) for entry in catalogue.values() if entry.text is not None or entry.holder]


def _compared(comparer: Comparer, entry: Entry, recorded: ProgramStatus) -> ProgramStatus:
    try:
        diff = comparer.compare(entry, Extent(), DEFAULT_MAX_CHANGES)
    except TooManyChanges as error:
        return replace(recorded, problem=f"A sync would need {error.amount} changes.")
    types = {own.layout.title: _of_type(own) for own in diff.parts.values()}
    return replace(recorded, current=not diff.size, types=types)


def _of_type(diff: Changes) -> TypeStatus:
    counts = diff.counts
    stale = counts.updated + counts.deleted if diff.layout.witness else 0
    return TypeStatus(counts.before, counts.created, counts.updated, counts.deleted, stale)


def _recorded(entry: Entry) -> ProgramStatus:
    if entry.holder:
        state = "syncing"
    else:
        state = "interrupted" if entry.state == WRITING else entry.state or "never synced"
    return ProgramStatus(entry.name, state, synced=entry.synced, file=entry.file)
