"""Reasons to stop before writing: changes that look unintended, and what is not the program's to write."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from ..adapter.catalogue import SETTLED, WRITING, Entry
from ..adapter.connection import Connection
from ..adapter.derived import count_marked
from ..budget import Budget
from ..digraphs import reachable
from ..errors import InputError, LimitError, suggestion, warn
from ..language.tree import Program
from ..values.conditions import quote_name
from .planning import Output, Sizes, SyncPlan, has_vanished, nothing_derived, was_the_last
from .report import Counts

DEFAULT_MAX_CHANGES = 10_000_000
# A sync may delete this many relationships of a type even if they are most of it.
FEW_DELETIONS = 100

Catalogue = Mapping[str, Entry]


@dataclass(frozen=True)
class Guards:
    """What the caller allows a sync. With `strict`, any warning before a write stops it."""

    max_changes: int = DEFAULT_MAX_CHANGES
    force: bool = False
    strict: bool = False
    may_be_empty: Collection[str] = ()
    adopt: bool = False

    def check(self, plan: SyncPlan) -> None:
        known = {name.bare() for name in plan.inputs}
        for name in self.may_be_empty:
            if name not in known:
                raise InputError(
                    f"`{name}` is said to be possibly empty, but the program derives nothing from a type, "
                    f"label or property of that name.{suggestion(name, known)}"
                )


class Guarded(LimitError):
    """The changes look unintended. They may look otherwise once the data has changed again."""


class TooManyChanges(Guarded):
    def __init__(self, amount: str) -> None:
        super().__init__(amount)
        self.amount = amount

    def __str__(self) -> str:
        return (
            f"The sync needs {self.amount} changes. `explain` estimates the whole answer. "
            "If that many are intended, raise --max-changes, or max_changes in Python."
        )


def rightly_empty(plan: SyncPlan, catalogue: Mapping[str, Entry]) -> set[str]:
    """The types that other programs derive, if each of those has finished and found no pair for it."""
    empty: dict[str, bool] = {}
    for other in catalogue.values():
        counts = dict(zip(other.types, other.counts, strict=False))
        for name in other.types if other.name != plan.name else ():
            empty[name] = empty.get(name, True) and other.state in SETTLED and counts.get(name) == 0
    return {name for name, is_empty in empty.items() if is_empty}


def check_losses(
    output: Output, entry: Entry, counts: Counts, sizes: Sizes, may_be_empty: Collection[str]
) -> None:
    """Stop at what usually means a typing mistake, a renaming, or a reload that is under way."""
    type_ = output.derive.type
    if not counts.changes or (type_ not in entry.types and not counts.before):
        return
    vanished = sorted((name for name in output.inputs if has_vanished(name, entry.inputs, sizes)), key=str)
    for name in vanished:
        if name.bare() not in may_be_empty and not was_the_last(name, entry.inputs):
            raise Guarded(
                f"The sync would {_actions(counts)} of {shown_types([type_])}, while the database has no "
                f"{name.describe()}, which the program reads. If that is intended, add --force. For a name "
                "that is often absent, add --may-be-empty NAME. In Python, those are force=True and "
                "may_be_empty=['NAME']."
            )
    # A name that may vanish explains any number of deletions.
    if not vanished and counts.deleted > max(counts.before // 2, FEW_DELETIONS):
        raise Guarded(
            f"The sync would delete {counts.deleted:,} of the {counts.before:,} {shown_types([type_])} "
            "relationships, as it would in the middle of a reload. If that is intended, add --force, or "
            "force=True in Python."
        )


def _actions(counts: Counts) -> str:
    numbers = {"delete": counts.deleted, "update": counts.updated, "create": counts.created}
    return " and ".join(f"{action} {number:,}" for action, number in numbers.items() if number)


def check_finished(plan: SyncPlan, catalogue: Mapping[str, Entry]) -> None:
    """What another program has half written is no input to derive from."""
    for other in catalogue.values():
        used = sorted(plan.reads.intersection(other.types))
        if used and other.state == WRITING and other.name != plan.name:
            raise Guarded(
                f"`{plan.name}` steps over {shown_types(used)}, which `{other.name}` has not finished "
                "writing. Sync that program first."
            )


class Taken(InputError):
    """A name, type or property is not this program's to write."""


def check_name(plan: SyncPlan, entry: Entry, force: bool) -> None:
    """Refuse to take a name from what seems to be another program."""
    if not plan.outputs and entry.text is None:
        raise nothing_derived()
    if not _is_own(plan, entry) and not force:
        raise Taken(
            f"The name `{plan.name}` belongs to {_origin(entry)}, which derives {shown_types(entry.types)}.\n"
            "  If this is a new version of that program, add --force. Otherwise give this one another "
            "--name. In Python, those are force=True and name=."
        )


def conflict(plan: SyncPlan, catalogue: Catalogue) -> str | None:
    """Why the program cannot stand beside the others, if it cannot."""
    for other in catalogue.values():
        if other.name != plan.name and (shared := [name for name in other.types if name in plan.outputs]):
            return (
                f"{shown_types(shared)} belongs to `{other.name}`, {_origin(other)}."
                "\n  If this is that program under a new name, take its entry over: sync with "
                f"--name {other.name}, and with --force if the text has changed too.\n"
                f"  Otherwise derive another type, or first run `drop --name {other.name}`."
            )
    own = Entry(plan.name, types=tuple(plan.outputs), reads=tuple(plan.reads))
    catalogue = {**catalogue, plan.name: own}
    if circle := [
        name for name in feeders(own, catalogue) if plan.name in feeders(catalogue[name], catalogue)
    ]:
        return (
            f"`{plan.name}` and {', '.join(f'`{name}`' for name in circle)} would feed each other, and their "
            "relationships could keep each other alive after the cause has gone. Make them one program."
        )
    return None


def feeders(entry: Entry, catalogue: Catalogue) -> list[str]:
    """The other programs whose relationships this one reads, directly or through further programs."""
    reads = {
        name: [other.name for other in catalogue.values() if not set(own.reads).isdisjoint(other.types)]
        for name, own in {**catalogue, entry.name: entry}.items()
    }
    return sorted(set(reachable([entry.name], reads)) - {entry.name})


def check_properties(connection: Connection, plan: SyncPlan, entry: Entry, budget: Budget) -> None:
    """Refuse to derive a property that the user has put on the program's relationships."""
    for type_, output in plan.outputs.items():
        for name in (name for name in output.properties if name not in entry.properties.get(type_, ())):
            if count := count_marked(connection, plan.name, [type_], budget, having=name).get(type_):
                raise Taken(
                    f"{count:,} of {shown_types([type_])} have a property `{name}` that `{plan.name}` did "
                    "not derive, and the sync would overwrite it. Nothing was written.\n"
                    "  Rename the column or the property. To hand the property over to the program, add "
                    "--adopt, or adopt=True in Python."
                )


def warn_about_readers(plan: SyncPlan, catalogue: Catalogue) -> None:
    own = catalogue.get(plan.name, Entry(plan.name))
    going = [name for name in own.types if name not in plan.outputs]
    for other in catalogue.values():
        if other is not own and (missed := [type_ for type_ in going if type_ in other.reads]):
            warn(
                f"`{other.name}` steps over {shown_types(missed)}, which `{plan.name}` will no longer derive."
            )


def check_drop(program: Program, entry: Entry) -> None:
    """Refuse to drop another program than the one that the caller has in hand."""
    derived = {derive.type for derive in program.derives}
    lost = [name for name in entry.types if name not in derived]
    if lost and not _is_own(SyncPlan(entry.name, program), entry):
        raise Taken(
            f"The name `{entry.name}` belongs to {_origin(entry)}, which derives {shown_types(lost)}.\n"
            "  To drop that one, give only its --name."
        )


def check_unlisted(name: str, unlisted: Mapping[str, int], is_refused: bool) -> None:
    """Say what carries the marker of a program that has no catalogue entry, and is not to be deleted."""
    listed = ", ".join(f"{count:,} of {shown_types([type_])}" for type_, count in unlisted.items())
    message = (
        f"The database has no program `{name}`, but relationships carry its marker: {listed}. "
        "They stay, since copying a derived relationship's properties copies the marker too.\n"
        "  To delete the marked relationships of a type, add --type TYPE."
    )
    if is_refused:
        raise InputError(message)
    warn(message)


def _is_own(plan: SyncPlan, entry: Entry) -> bool:
    """Whether the entry is free, or holds this program, perhaps as it was before an edit."""
    is_named = plan.program is not None and plan.program.name is not None
    return not entry.text or entry.text == plan.text or (entry.file == plan.file and is_named)


def _origin(entry: Entry) -> str:
    return f"the program in {entry.file}" if entry.file else "a program that came from no file"


def shown_types(names: Iterable[str]) -> str:
    return " and ".join(f":{quote_name(name)}" for name in names) or "nothing"
