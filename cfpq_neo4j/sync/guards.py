"""Reasons to stop before writing: changes that look unintended, and what is not the program's to write."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from ..adapter.catalogue import SETTLED, WRITING, Entry, text_digest
from ..adapter.connection import Connection
from ..adapter.derived import Layout, count_marked, count_stored
from ..budget import Budget
from ..digraphs import reachable
from ..errors import InputError, LimitError, suggestion, warn
from ..graph.reader import Key, as_label_keys
from ..language.tree import Program
from ..plan.needs import Name
from ..values.conditions import quote_name
from .planning import Output, Sizes, SyncPlan, has_vanished, nothing_derived, was_the_last
from .report import Counts

DEFAULT_MAX_CHANGES = 10_000_000
# A sync may delete this many rows of a `DERIVE` even if they are most of it.
FEW_DELETIONS = 100

_SEE_DIFF = "`diff` lists the changes."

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
            f"The sync needs {self.amount} changes. `diff` lists them, and `explain` estimates the whole "
            "answer. If that many are intended, raise --max-changes, or max_changes in Python."
        )


def rightly_empty(plan: SyncPlan, catalogue: Catalogue) -> set[str]:
    """The names that other programs derive, if each of those has finished and found no row for it."""
    empty: dict[Name, bool] = {}
    for other in (other for other in catalogue.values() if other.name != plan.name):
        for name, count in other.owned.items():
            empty[name] = empty.get(name, True) and other.state in SETTLED and count == 0
    return {name.name for name, is_empty in empty.items() if is_empty}


def check_losses(
    output: Output, entry: Entry, counts: Counts, sizes: Sizes, may_be_empty: Collection[str]
) -> None:
    """Stop at what usually means a typing mistake, a renaming, or a reload that is under way."""
    layout = output.layout
    if not counts.changes or (layout.names[0] not in entry.owned and not counts.before):
        return
    # Without the word, it would seem that nodes are deleted.
    rows = "" if layout.type else "rows "
    vanished = sorted((name for name in output.inputs if has_vanished(name, entry.inputs, sizes)), key=str)
    for name in vanished:
        if name.bare() not in may_be_empty and not was_the_last(name, entry.inputs):
            raise Guarded(
                f"The sync would {_actions(counts)} {rows}of {layout}, while the database has no "
                f"{name.describe()}, which the program reads. {_SEE_DIFF} If that is intended, add --force. "
                "For a name that is often absent, add --may-be-empty NAME. In Python, those are force=True "
                "and may_be_empty=['NAME']."
            )
    # A name that may vanish explains any number of deletions.
    if not vanished and counts.deleted > max(counts.before // 2, FEW_DELETIONS):
        what = f"delete {counts.deleted:,} of the {counts.before:,} {layout} relationships"
        of_nodes = f"remove {layout} from {counts.deleted:,} of its {counts.before:,} nodes"
        raise Guarded(
            f"The sync would {what if layout.type else of_nodes}, as it would in the middle of a reload. "
            f"{_SEE_DIFF} If that is intended, add --force, or force=True in Python."
        )


def _actions(counts: Counts) -> str:
    numbers = {"delete": counts.deleted, "update": counts.updated, "create": counts.created}
    return " and ".join(f"{action} {number:,}" for action, number in numbers.items() if number)


def check_finished(plan: SyncPlan, catalogue: Mapping[str, Entry]) -> None:
    """What another program has half written is no input to derive from."""
    for other in catalogue.values():
        used = sorted(plan.reads.intersection(other.owned))
        if used and other.state == WRITING and other.name != plan.name:
            raise Guarded(
                f"`{plan.name}` reads {shown(used)}, which `{other.name}` has not finished "
                f"writing. {_SEE_DIFF} Sync that program first."
            )


class Taken(InputError):
    """A name, type, label or property is not this program's to write."""


def check_name(plan: SyncPlan, entry: Entry, force: bool) -> None:
    """Refuse to take a name from what seems to be another program, or a later version of this one."""
    if not plan.outputs and entry.text is None:
        raise nothing_derived()
    if not _is_own(plan, entry) and not force:
        raise Taken(
            f"The name `{plan.name}` belongs to {_origin(entry)}, which derives {shown(entry.owned)}.\n"
            "  If this is a new version of that program, add --force. Otherwise give this one another "
            "--name. In Python, those are force=True and name=."
        )
    if plan.text != entry.text and text_digest(plan.text) in entry.earlier and not force:
        raise Taken(
            f"This is an earlier text of `{plan.name}`, which a later sync has replaced. Syncing it would "
            f"undo that. Nothing was written.\n  {_SEE_DIFF} To go back, add --force, or force=True in "
            "Python."
        )


def conflict(plan: SyncPlan, catalogue: Catalogue) -> str | None:
    """Why the program cannot stand beside the others, if it cannot."""
    for other in catalogue.values():
        if other.name != plan.name and (shared := [name for name in plan.owned if name in other.owned]):
            return (
                f"{_sentence(shown(shared))} belongs to `{other.name}`, {_origin(other)}."
                "\n  If this is that program under a new name, take its entry over: sync with "
                f"--name {other.name}, and with --force if the text has changed too.\n"
                f"  Otherwise derive another name, or first run `drop --name {other.name}`."
            )
    own = plan.as_entry()
    catalogue = {**catalogue, plan.name: own}
    if circle := [
        name for name in feeders(own, catalogue) if plan.name in feeders(catalogue[name], catalogue)
    ]:
        return (
            f"`{plan.name}` and {', '.join(f'`{name}`' for name in circle)} would feed each other, and their "
            "rows could keep each other alive after the cause has gone. Make them one program."
        )
    return None


def feeders(entry: Entry, catalogue: Catalogue) -> list[str]:
    """The other programs whose derived data this one reads, directly or through further programs."""
    reads = {
        name: [other.name for other in catalogue.values() if not own.reads.isdisjoint(other.owned)]
        for name, own in {**catalogue, entry.name: entry}.items()
    }
    return sorted(set(reachable([entry.name], reads)) - {entry.name})


def check_keys(plan: SyncPlan, key: Key) -> None:
    """A node's key must stay as it is while a sync writes to the node."""
    keys = as_label_keys(key)
    names = [Name("property", name) for name in ([keys.default] if keys.default else ["id", "name"])]
    names += [
        each for label, name in keys.by_label for each in (Name("label", label), Name("property", name))
    ]
    if derived := [name for name in plan.owned if name in names]:
        raise Taken(
            f"{_sentence(shown(derived))} is part of the nodes' key, and a key cannot be derived.\n"
            "  Give it another name, or choose another key with --key."
        )


def check_unused(connection: Connection, plan: SyncPlan, entry: Entry, budget: Budget) -> None:
    """Refuse to derive a name that the user has put on nodes, or on the program's relationships."""
    for found in _in_use(connection, plan, entry, budget):
        raise Taken(
            f"{found} that `{plan.name}` did not derive, and the sync would overwrite it. Nothing was "
            "written.\n"
            f"  Rename one of the two. To hand it over to the program, add --adopt, or adopt=True in Python. "
            f"{_SEE_DIFF}"
        )


def _in_use(connection: Connection, plan: SyncPlan, entry: Entry, budget: Budget) -> Iterator[str]:
    for layout in (output.layout for output in plan.outputs.values() if output.layout.type):
        for name in (name for name in layout.properties if name not in entry.properties.get(layout.type, ())):
            if count := count_marked(connection, plan.name, [layout.type], budget, name).get(layout.type):
                yield f"{count:,} of {layout} have a property `{name}`"
    for kind, name in (name for name in plan.owned if name.kind != "type" and name not in entry.owned):
        layout = Layout(label=name) if kind == "label" else Layout(values=(name,))
        if count := count_stored(connection, layout, budget):
            yield f"{count:,} {'node has' if count == 1 else 'nodes have'} a {kind} `{name}`"


def warn_about_readers(plan: SyncPlan, catalogue: Catalogue) -> None:
    own = catalogue.get(plan.name, Entry(plan.name))
    going = [name for name in own.owned if name not in plan.owned]
    for other in catalogue.values():
        if other is not own and (missed := [name for name in going if name in other.reads]):
            warn(f"`{other.name}` reads {shown(missed)}, which `{plan.name}` will no longer derive.")


def check_drop(program: Program, entry: Entry) -> None:
    """Refuse to drop another program than the one that the caller has in hand."""
    derived = {name for derive in program.derives for name in derive.owned(program.head(derive.name))}
    lost = [name for name in entry.owned if name not in derived]
    if lost and not _is_own(SyncPlan(entry.name, program), entry):
        raise Taken(
            f"The name `{entry.name}` belongs to {_origin(entry)}, which derives {shown(lost)}.\n"
            "  To drop that one, give only its --name."
        )


def check_unlisted(name: str, unlisted: Mapping[str, int], is_refused: bool) -> None:
    """Say what carries the marker of a program that has no catalogue entry, and is not to be deleted."""
    listed = ", ".join(f"{count:,} of :{quote_name(type_)}" for type_, count in unlisted.items())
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


def shown(names: Iterable[Name]) -> str:
    return " and ".join(map(str, names)) or "nothing"


def _sentence(start: str) -> str:
    return start[0].upper() + start[1:]
