"""What `sync`, `drop` and `status` tell their caller."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, astuple, dataclass, field, fields
from typing import Any

from ..render.tables import Table

STAGES = ("read", "compute", "write")


@dataclass(frozen=True)
class Counts:
    """What happened to the relationships or nodes of one `DERIVE` or, in a dry run, what would."""

    created: int = 0
    updated: int = 0
    deleted: int = 0
    kept: int = 0

    @property
    def changes(self) -> int:
        return self.created + self.updated + self.deleted

    @property
    def before(self) -> int:
        return self.kept + self.updated + self.deleted

    @property
    def after(self) -> int:
        return self.kept + self.updated + self.created

    def without(self, created: int, updated: int) -> "Counts":
        """The counts if so many of those were left out."""
        return Counts(self.created - created, self.updated - updated, self.deleted, self.kept + updated)

    def then(self, later: "Counts") -> "Counts":
        """The counts of two rounds together."""
        sums = self.created + later.created, self.updated + later.updated, self.deleted + later.deleted
        return Counts(*sums, kept=min(self.kept, later.kept))


@dataclass(frozen=True)
class Extent:
    """How much was compared: the stored pairs of so many `sources` or, if that is `None`, all.

    Where less might have done, `reason` says why it was all. With `is_named`, the caller has named the
    cause of every change.
    """

    sources: int | None = None
    reason: str | None = None
    is_named: bool = False


@dataclass(frozen=True)
class SyncReport:
    """`current` says whether the last comparison with the database found nothing more to change, and
    no program that this one reads from is known to be behind.

    Unless the comparison was `full`, it covered only the pairs of so many `sources`. A `reason` says why it
    had to be full. `unmatched` has the names of changed nodes that matched none.
    """

    program: str
    current: bool
    types: Mapping[str, Counts]
    seconds: Mapping[str, float]
    sources: int | None = None
    reason: str | None = None
    unmatched: tuple[str, ...] = ()

    @property
    def full(self) -> bool:
        return self.sources is None

    @property
    def changes(self) -> int:
        return sum(counts.changes for counts in self.types.values())

    def table(self) -> Table:
        rows = [(self.program, name, *astuple(counts)) for name, counts in self.types.items()]
        return Table(("program", "type", *field_names(Counts)), rows)

    def _repr_html_(self) -> str:
        return self.table().as_html([f"{self.program} is {'current' if self.current else 'not current'}."])

    def to_dict(self) -> dict[str, Any]:
        """A plain sync, which is always full, does not say so."""
        extent = {
            "full": self.full,
            "sources": self.sources,
            "reason": self.reason,
            "unmatched": [*self.unmatched],
        }
        return {
            "program": self.program,
            "current": self.current,
            "types": {name: asdict(counts) for name, counts in self.types.items()},
            "seconds": {phase: round(seconds, 3) for phase, seconds in self.seconds.items()},
            **({} if self.full and self.reason is None else extent),
        }


@dataclass(frozen=True)
class TypeStatus:
    """The relationships or nodes that are stored, and what a sync would do about them.

    `outdated` ones stay, with other values, or another length or witness. A `surplus` one would go, and
    its witness is stale too.
    """

    count: int
    missing: int
    outdated: int
    surplus: int
    stale_witnesses: int


@dataclass(frozen=True)
class ProgramStatus:
    """`state` is `never synced`, `syncing`, `interrupted`, `behind`, `followed` or `complete`.

    `current` is about now. Where that could not be worked out, or the cause lies in another program,
    `problem` says so. `params` has the names of the parameters, whose values are not stored.
    """

    program: str
    state: str
    current: bool = False
    synced: str | None = None
    file: str | None = None
    params: tuple[str, ...] = ()
    types: Mapping[str, TypeStatus] = field(default_factory=dict)
    problem: str | None = None

    def to_dict(self) -> dict[str, Any]:
        types = {name: asdict(own) for name, own in self.types.items()}
        return {**vars(self), "params": [*self.params], "types": types}

    def _repr_html_(self) -> str:
        return Statuses([self])._repr_html_()


class Statuses(list[ProgramStatus]):
    def table(self) -> Table:
        blank, rows = (None,) * (1 + len(field_names(TypeStatus))), []
        for status in self:
            own = [(name, *astuple(counts)) for name, counts in status.types.items()] or [blank]
            rows += [(status.program, status.current, status.state, status.synced, *each) for each in own]
        return Table(("program", "current", "state", "synced", "type", *field_names(TypeStatus)), rows)

    def _repr_html_(self) -> str:
        return self.table().as_html([f"{each.program}: {each.problem}" for each in self if each.problem])


def field_names(record: type) -> tuple[str, ...]:
    return tuple(each.name for each in fields(record))


class Stopwatch:
    """The seconds spent in each phase."""

    def __init__(self) -> None:
        self._seconds = dict.fromkeys(STAGES, 0.0)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[name] += time.perf_counter() - started

    def lap(self) -> dict[str, float]:
        """The seconds since the last lap."""
        seconds, self._seconds = self._seconds, dict.fromkeys(self._seconds, 0.0)
        return seconds
