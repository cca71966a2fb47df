"""`diff`: the rows that a sync would change, after the stored data or after another program's sync."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..adapter.catalogue import LENGTH, PROOF, read_catalogue
from ..adapter.connection import Connection
from ..adapter.derived import NO_LENGTH, Layout, Marked, read_by_id
from ..adapter.reader import DatabaseReader
from ..adapter.scan import joined
from ..arrays import Ints
from ..budget import Budget
from ..engine import Executor
from ..graph.column import Column
from ..graph.graph import ArrayGraph, Rows
from ..graph.reader import Fetch, Key, Reader
from ..questions.request import Request, check_names, checked_graph
from ..questions.tables import sampled
from ..render.tables import Batch, Cells
from ..tuning import TUNING
from .comparison import Changes, Comparer, allowance_for, spooled
from .migration import entry_in
from .planning import Output, SyncPlan
from .report import Extent
from .wanted import Wanted, compute

UNLIMITED = sys.maxsize // 2

# The stored rows with these ids, as a layout reads them.
Lookup = Callable[[Layout, Ints], Iterator[Marked]]


class ChangeListing:
    """A row for each change, with the old and the new value of every derived property.

    A node has no target.
    """

    def __init__(
        self,
        parts: Sequence[Changes],
        old: Lookup,
        reader: Reader,
        key: Key,
        budget: Budget,
        limit: int | None,
    ) -> None:
        self._old, self._keys_of = old, partial(reader.values, key=key, budget=budget)
        self._budget, self._limit = budget, limit
        names = (name for own in parts for name in (*own.layout.properties, *own.layout.retired))
        self._names = [name for name in dict.fromkeys(names) if name not in PROOF]
        sides = (f"{side}.{name}" for name in self._names for side in ("old", "new"))
        self.header = ("change", "type", "source", "target", *sides)
        self.size, self.cut = 0, False
        self._slices = (rows for own in parts for rows in self._rows(own))

    def batches(self) -> Iterator[Batch]:
        for rows in self._slices:
            yield Batch(len(rows), list(map(Cells.of, rows.values)))

    def domains(self) -> list[Column | None]:
        slices, samples = sampled(self._slices, len(self.header))
        self._slices = (rows for rows in slices)
        return [*samples]

    def _rows(self, changes: Changes) -> Iterator[Rows]:
        layout = changes.layout
        for action, spool in changes.spools.items():
            for records in spool.chunks(TUNING.write_batch):
                if self._limit is not None and self.size + len(records) > self._limit:
                    records, self.cut = records[: self._limit - self.size], True
                self._budget.tick(f"listing the changes, after {self.size:,}")
                new = None if action == "delete" else changes.as_stored(records)
                if action == "create":
                    yield from self._table(action, layout, None, new)
                else:
                    yield from self._with_old(action, layout, records["id"], new)
                if self.cut:
                    return

    def _with_old(self, action: str, layout: Layout, ids: Ints, new: Marked | None) -> Iterator[Rows]:
        """A row that someone has deleted since the comparison is left out."""
        order = np.argsort(ids)
        for old in self._old(_with_retired(layout), ids):
            beside = new and new.take(order[np.searchsorted(ids, old.ids, sorter=order)])
            yield from self._table(action, layout, old, beside)

    def _table(self, action: str, layout: Layout, old: Marked | None, new: Marked | None) -> Iterator[Rows]:
        ends = new or old
        if ends is None or not (count := len(ends.ids)):
            return
        nothing = Column.missing(count)
        sides = old.named(_with_retired(layout)) if old else {}, new.named(layout) if new else {}
        columns = [Column.constant(action, count), Column.constant(layout.title, count)]
        columns += [self._keys_of(ends.sources), self._keys_of(ends.targets) if layout.type else nothing]
        columns += [side.get(name, nothing) for name in self._names for side in sides]
        self.size += count
        yield Rows(np.empty((count, 0), np.int32), values=tuple(columns))


def _with_retired(layout: Layout) -> Layout:
    return replace(layout, values=layout.values + layout.retired, retired=())


def against_stored(
    connection: Connection, plan: SyncPlan, budget: Budget, executor: Executor, limit: int | None
) -> ChangeListing:
    """It takes no lease, and asks no guard."""
    comparer, reader = Comparer(connection, plan, budget, executor), DatabaseReader(connection)
    for output in plan.outputs.values():
        check_names(reader, output.question, (), budget)
    diff = comparer.compare(entry_in(read_catalogue(connection, budget), plan.name), Extent(), UNLIMITED)
    old = partial(read_by_id, connection, plan.name, budget=budget)
    return ChangeListing(list(diff.parts.values()), old, reader, comparer.key, budget, limit)


def against_program(
    reader: Reader, plan: SyncPlan, before: SyncPlan, budget: Budget, executor: Executor, limit: int | None
) -> ChangeListing:
    """What a sync would change right after one of `before`. Of witnesses, only the lengths count."""
    graph, key, _ = reader.fetch(Fetch(plan.needs | before.needs, keys=plan.key), budget)
    layouts = plan.layouts(before.as_entry())
    allowance = allowance_for(len(layouts) + len(before.outputs), budget)

    def changes(layout: Layout, output: Output | None, stored: Sequence[Marked]) -> Changes:
        wanted = Wanted.nothing(len(layout.values))
        if output:
            check_names(reader, output.question, (), budget)
            checked = checked_graph(graph, output.question, output.plan, reader, budget)
            request = Request(output.question, reader, key, output.plan, checked, {}, budget, executor)
            wanted = compute(output, request, allowance, 0, UNLIMITED)
        spool, _ = spooled(stored, layout, output is not None, graph, allowance)
        return Changes(layout, graph, wanted, allowance).compare(spool, budget)

    synced = _Synced(
        graph, [changes(output.layout, output, ()) for output in before.outputs.values()], budget
    )
    parts = [changes(own, plan.outputs.get(name), [synced.rows(own)]) for name, own in layouts.items()]
    return ChangeListing(parts, synced.by_id, reader, key, budget, limit)


class _Synced:
    """What a first sync with these changes would leave in the database."""

    def __init__(self, graph: ArrayGraph, parts: Sequence[Changes], budget: Budget) -> None:
        self._graph = graph
        self.rows = cache(lambda layout: self._relationships(layout) if layout.type else self._nodes(layout))
        self._types: dict[str, tuple[Marked, Mapping[str, Column]]] = {}
        self._labels: dict[str, Ints] = {}
        self._properties: dict[str, Column] = {}
        for part in parts:
            layout, created = part.layout, part.spools["create"]
            budget.reserve(2 * len(created) * created.dtype.itemsize, f"the old rows of {layout}")
            rows = part.as_stored(created.between(0, sys.maxsize))
            if layout.type:
                self._types[layout.type] = replace(rows, ids=np.arange(len(created))), rows.named(layout)
                continue
            nodes = self._labels[layout.label] = graph.positions(rows.ids)
            self._properties |= {
                n: own.spread(nodes, graph.node_count) for n, own in rows.named(layout).items()
            }

    def by_id(self, layout: Layout, ids: Ints) -> Iterator[Marked]:
        rows = self.rows(layout)
        yield rows.take(np.searchsorted(rows.ids, ids))

    def _relationships(self, layout: Layout) -> Marked:
        none = joined([])
        rows, values = self._types.get(layout.type) or (Marked(none, none, none, none, none < 0, ()), {})
        nothing = Column.missing(len(rows.ids))
        surplus = np.any([nothing.present, *(values[name].present for name in layout.retired)], axis=0)
        lengths = rows.lengths if LENGTH in values else np.full(len(rows.ids), NO_LENGTH)
        own = tuple(values.get(name, nothing) for name in layout.values)
        return replace(rows, lengths=lengths, surplus=surplus, values=own)

    def _nodes(self, layout: Layout) -> Marked:
        ids, nothing = self._graph.node_ids, Column.missing(self._graph.node_count)
        values = tuple(self._properties.get(name, nothing) for name in layout.values)
        has_label = np.isin(np.arange(len(ids)), self._labels.get(layout.label, []) if layout.label else [])
        lacks_label = ~has_label & bool(layout.label)
        every = Marked(ids, ids, ids, np.full(len(ids), NO_LENGTH), lacks_label, values)
        return every.take(np.flatnonzero(np.any([has_label, *(own.present for own in values)], axis=0)))
