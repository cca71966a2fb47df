"""The reasons to stop before writing, and the warnings about other programs."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from ..adapter.catalogue import SETTLED, WRITING, Entry
from ..errors import InputError, LimitError, warn
from ..language.tree import Program
from ..questions.vocabulary import suggestion
from ..values.conditions import quote_name
from .planning import SyncPlan, nothing_derived
from .report import Counts

DEFAULT_MAX_CHANGES = 10_000_000


@dataclass(frozen=True)
class Guards:
    """What the caller allows a sync. With `strict`, any warning before a write stops it."""

    max_changes: int = DEFAULT_MAX_CHANGES
    force: bool = False
    strict: bool = False
    may_be_empty: Collection[str] = ()

    def check(self, plan: SyncPlan) -> None:
        for name in self.may_be_empty:
            if name not in plan.reads:
                raise InputError(
                    f"{_types([name])} is named as a type that may be empty, but no step that the program "
                    f"derives from names it.{suggestion(name, plan.reads)}"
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


def check_name(plan: SyncPlan, entry: Entry, force: bool) -> None:
    """Refuse to take a name from what seems to be another program, if that would lose its types."""
    if not plan.outputs and entry.text is None:
        raise nothing_derived()
    if _is_own(plan, entry):
        return
    lost = [name for name in entry.types if name not in plan.outputs]
    if lost and not force:
        raise InputError(
            f"The name `{plan.name}` belongs to {_origin(entry)}, whose {_types(lost)} would go.\n"
            "  Give this program another --name, or add --force to replace that one. In Python, those are "
            "name= and force=True."
        )
    if entry.file != plan.file:
        warn(f"This program replaces {_origin(entry)}, which had the name `{plan.name}`.")


def check_drop(program: Program, entry: Entry) -> None:
    """Refuse to drop another program than the one that the caller has in hand."""
    derived = {derive.type for derive in program.derives}
    lost = [name for name in entry.types if name not in derived]
    if lost and not _is_own(SyncPlan(entry.name, program), entry):
        raise InputError(
            f"The name `{entry.name}` belongs to {_origin(entry)}, which derives {_types(lost)}.\n"
            "  To drop that one, give only its --name."
        )


def check_unlisted(name: str, unlisted: Mapping[str, int], is_refused: bool) -> None:
    """Say what carries the marker of a program that has no catalogue entry, and is not to be deleted."""
    listed = ", ".join(f"{count:,} of {_types([type_])}" for type_, count in unlisted.items())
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


def rightly_empty(plan: SyncPlan, catalogue: Mapping[str, Entry]) -> set[str]:
    """The types that other programs derive, if each of those has finished and found no pair for it."""
    empty: dict[str, bool] = {}
    for other in catalogue.values():
        counts = dict(zip(other.types, other.counts, strict=False))
        for name in other.types if other.name != plan.name else ():
            empty[name] = empty.get(name, True) and other.state in SETTLED and counts.get(name) == 0
    return {name for name, is_empty in empty.items() if is_empty}


def check_vanished(
    plan: SyncPlan, entry: Entry, counts: Mapping[str, Counts], absent: Collection[str]
) -> None:
    """A type without relationships usually means a typing mistake, or a reload that is under way.

    One that was already absent at the last sync has not vanished.
    """
    for name, output in plan.outputs.items():
        vanished = sorted(read for read in output.reads if read in absent and read not in entry.absent)
        if vanished and counts[name].deleted:
            raise Guarded(
                f"The sync would delete {counts[name].deleted:,} of {_types([name])}, while the database has "
                f"no {_types(vanished)}, which the program steps over. If that is intended, add --force. "
                "For a type that is often empty, add --may-be-empty TYPE. In Python, those are force=True "
                "and may_be_empty=['TYPE']."
            )


def warn_about_others(plan: SyncPlan, catalogue: Mapping[str, Entry]) -> None:
    own = catalogue.get(plan.name, Entry(plan.name))
    going = [name for name in own.types if name not in plan.outputs]
    others = {name: entry for name, entry in catalogue.items() if name != plan.name}
    for name, other in others.items():
        if shared := [type_ for type_ in other.types if type_ in plan.outputs]:
            warn(
                f"`{name}` derives {_types(shared)} too. Each program keeps its own relationships, so a "
                "pair that both derive has two."
            )
        if missed := [type_ for type_ in going if type_ in other.reads]:
            warn(f"`{name}` steps over {_types(missed)}, which `{plan.name}` will no longer derive.")
        if other.state == WRITING and (used := plan.reads.intersection(other.types)):
            warn(f"`{plan.name}` steps over {_types(sorted(used))}, which `{name}` has not finished.")
    if _feeds_itself(plan, others.values()):
        warn(
            f"`{plan.name}` steps over a type that is derived from its own, through other programs. Such "
            "relationships can keep each other alive after their cause has gone. Make it one program."
        )


def _feeds_itself(plan: SyncPlan, others: Collection[Entry]) -> bool:
    fed: set[str] = set()
    new = set(plan.outputs)
    while new:
        new = {name for other in others if new.intersection(other.reads) for name in other.types} - fed
        fed |= new
    return bool(fed & plan.reads)


def _types(names: Iterable[str]) -> str:
    return " and ".join(f":{quote_name(name)}" for name in names)
