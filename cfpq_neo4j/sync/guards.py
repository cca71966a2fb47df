"""The reasons to stop before writing changes that look unintended."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ..adapter.catalogue import SETTLED, WRITING, Entry
from ..errors import InputError, LimitError, suggestion
from .inputs import Sizes, has_vanished, was_the_last
from .ownership import shown_types
from .planning import Output, SyncPlan
from .report import Counts

DEFAULT_MAX_CHANGES = 10_000_000
# A sync may delete this many relationships of a type even if they are most of it.
FEW_DELETIONS = 100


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
