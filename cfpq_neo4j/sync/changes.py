"""The changes that a comparison has found, as the adapter writes them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..adapter.catalogue import Properties
from ..adapter.derived import Layout
from ..adapter.ends import Ends
from ..adapter.scan import joined
from ..adapter.stored import LENGTH
from ..adapter.writing import Change
from ..arrays import Ints
from ..graph.graph import ArrayGraph
from ..language.tree import Derive
from ..tuning import TUNING
from . import diff
from .cells import from_cells
from .reading import Reading
from .report import Counts, Extent
from .spool import Records, Spool, fields_of
from .wanted import Wanted
from .witnesses import make_witnesses, portions, stored_steps

IDS = np.dtype([("key", np.int64), ("id", np.int64)])
# So many bytes on the shelf take as much memory as a step of a witness, once they are values again.
BYTES_PER_STEP = 20


class TypeDiff:
    """The changes to one type. `new_ends` marks the nodes that get a new relationship.

    `unread` counts the relationships that were not compared, since no change could touch them.
    """

    def __init__(
        self, derive: Derive, layout: Layout, graph: ArrayGraph, wanted: Wanted, allowance: int
    ) -> None:
        self.derive = derive
        self.layout = layout
        self.graph = graph
        self.wanted = wanted
        self.keys = diff.Keys(graph.node_count, derive.undirected)
        self.new_ends = np.zeros(graph.node_count, np.bool_)
        self._creates = Spool(wanted.rows.dtype, allowance)
        self._updates = Spool(np.dtype([*wanted.rows.dtype.descr, ("id", np.int64)]), allowance)
        self._deletes = Spool(IDS, allowance)
        self._kept = self.unread = 0

    @property
    def counts(self) -> Counts:
        return Counts(len(self._creates), len(self._updates), len(self._deletes), self._kept + self.unread)

    def leave_out(self, count: int) -> None:
        self.unread += count

    def add(self, difference: diff.Difference) -> None:
        self._creates.add(**fields_of(difference.create))
        self._updates.add(**fields_of(difference.update), id=difference.updated)
        self._deletes.add(key=difference.delete["key"], id=difference.delete["id"])
        self._kept += difference.kept
        for end in self.keys.ends(difference.create["key"]):
            self.new_ends[end] = True

    def deletes(self) -> Iterator[Change]:
        for records in self._deletes.chunks(TUNING.write_batch):
            yield Change("delete", self.derive.type, {"id": records["id"].tolist()})

    def clears(self, names: Sequence[str]) -> Iterator[Change]:
        for records in self._updates.chunks(TUNING.write_batch) if names else ():
            yield Change("clear", self.derive.type, {"id": records["id"].tolist()}, retired=names)

    def updates(self) -> Iterator[Change]:
        for records in self._portions(self._updates):
            yield self._change("update", {"id": records["id"].tolist()}, records)

    def creates(self) -> Iterator[Change]:
        for records in self._portions(self._creates):
            sources, targets = (self.graph.node_ids[end].tolist() for end in self.keys.ends(records["key"]))
            yield self._change("create", {"source": sources, "target": targets}, records)

    def _portions(self, spool: Spool) -> Iterator[Records]:
        for records in spool.chunks(5 * TUNING.write_batch):
            steps = stored_steps(records["length"]) * self.layout.witness
            if self.layout.values:
                steps += (1 + records["cells"]["size"] // BYTES_PER_STEP).sum(axis=1, dtype=np.int64)
            yield from (records[portion] for portion in portions(steps))

    def _change(
        self, action: Literal["create", "update"], columns: dict[str, list[Any]], records: Records
    ) -> Change:
        layout, wanted = self.layout, self.wanted
        if layout.length:
            columns[LENGTH] = records["length"].tolist()
        if wanted.witnesses:
            columns |= make_witnesses(wanted.witnesses, records)
        values = {
            name: from_cells(records["cells"][:, i], wanted.shelf) for i, name in enumerate(layout.values)
        }
        return Change(action, self.derive.type, columns, values, layout.retired)


@dataclass(frozen=True)
class Diff:
    """All that a sync has to write after a `reading`. Only with `ends` can it be written.

    `unique` has the derived properties that are under a uniqueness constraint.
    """

    reading: Reading
    types: Mapping[str, TypeDiff]
    extent: Extent
    ends: Ends | None = None
    unique: Properties = field(default_factory=dict)

    @property
    def counts(self) -> dict[str, Counts]:
        return {name: own.counts for name, own in self.types.items()}

    @property
    def size(self) -> int:
        return sum(counts.changes for counts in self.counts.values())

    @property
    def unwritten(self) -> dict[str, Counts]:
        """The counts if none of it is written."""
        return {name: Counts(kept=own.before) for name, own in self.counts.items()}

    @property
    def fits_one_batch(self) -> bool:
        """Whether it is surely one transaction, and adds no type or property that must be recorded first."""
        weights = (int(change.weights().sum()) for change in self.changes())
        return (
            self.extent.sources is not None
            and self.size <= TUNING.write_batch // 10
            and sum(weights) <= TUNING.write_batch
        )

    def new_ends(self) -> Ints:
        """The ids of the nodes that get a new relationship, ascending."""
        return np.unique(joined([own.graph.node_ids[own.new_ends] for own in self.types.values()]))

    def changes(self) -> Iterator[Change]:
        for own in self.types.values():
            yield from own.deletes()
        for name, own in self.types.items():
            # Neo4j checks a constraint at each write, so a value must leave before another row takes it.
            yield from own.clears(self.unique.get(name, ()))
            yield from own.updates()
        # Creations come last: a new relationship may get an id that an update or delete still names.
        for own in self.types.values():
            yield from own.creates()
