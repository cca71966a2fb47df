"""What is derived, and whether it is current. Takes no lease and writes nothing."""

from collections.abc import Mapping
from dataclasses import replace

from ..adapter.catalogue import WRITING, Entry, load_params, read_catalogue
from ..adapter.connection import Connection
from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..errors import InputError, LimitError
from ..language import parse
from ..language.tree import Program
from ..questions.vocabulary import suggestion
from ..values import Value
from .changes import TypeDiff
from .comparison import Comparer
from .guards import DEFAULT_MAX_CHANGES, TooManyChanges
from .planning import name_of, nothing_derived, plan_sync
from .report import ProgramStatus, TypeStatus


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

    A parameter or `max_length` that is not given has the value of the last sync.
    """

    def compared(entry: Entry, program: Program) -> ProgramStatus:
        bound = entry.max_length if max_length is None else max_length
        plan = plan_sync(replace(program, name=entry.name), {**load_params(entry), **(params or {})}, bound)
        return _compared(Comparer(connection, plan, budget, executor), entry)

    def of_stored(entry: Entry) -> ProgramStatus:
        if entry.text is None:
            return _recorded(entry)
        try:
            return compared(entry, parse(entry.text, file=entry.file) if entry.text else Program("", ()))
        except (InputError, LimitError) as error:
            # One program that cannot be evaluated does not hide the others, unless the time is up.
            budget.tick("comparing")
            return replace(_recorded(entry), problem=str(error))

    catalogue = read_catalogue(connection, budget)
    if program is not None:
        name = name_of(program if name is None else name)
        entry = catalogue.get(name, Entry(name))
        if not program.derives and entry.text is None:
            raise nothing_derived()
        return [compared(entry, program)]
    if name is not None and name not in catalogue:
        raise InputError(f"The database has no program `{name}`.{suggestion(name, catalogue)}")
    if name is not None:
        return [of_stored(catalogue[name])]
    # A first sync that was killed before it wrote leaves an empty entry, which is no program.
    return [of_stored(entry) for entry in catalogue.values() if entry.text is not None or entry.holder]


def _compared(comparer: Comparer, entry: Entry) -> ProgramStatus:
    try:
        diff = comparer.compare(entry, DEFAULT_MAX_CHANGES)
    except TooManyChanges as error:
        return replace(_recorded(entry), problem=f"A sync would need {error.amount} changes.")
    types = {name: _of_type(own) for name, own in diff.types.items()}
    return replace(_recorded(entry), current=not diff.size, types=types)


def _of_type(diff: TypeDiff) -> TypeStatus:
    counts = diff.counts
    stale = counts.updated + counts.deleted if diff.derive.witness else 0
    return TypeStatus(counts.before, counts.created, counts.updated, counts.deleted, stale)


def _recorded(entry: Entry) -> ProgramStatus:
    if entry.holder:
        state = "syncing"
    else:
        state = "interrupted" if entry.state == WRITING else entry.state or "never synced"
    return ProgramStatus(entry.name, state, synced=entry.synced, file=entry.file, params=load_params(entry))
