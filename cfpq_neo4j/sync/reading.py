"""Reads a program's input and what it has stored, as nearly at one moment as Neo4j allows."""

import hashlib
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from types import SimpleNamespace

import numpy as np

from ..adapter.catalogue import Entry
from ..adapter.connection import Connection
from ..adapter.derived import At, Layout, Marked, count_stored, read_marked
from ..adapter.reader import DatabaseReader
from ..adapter.writing import fingerprint
from ..arrays import Ints
from ..budget import Budget
from ..graph.graph import ArrayGraph
from ..graph.reader import Fetch
from ..plan.needs import Name
from ..questions.request import checked_graph
from ..tuning import TUNING
from .diff import Keys, hashes, stored_type
from .planning import Output, Sizes, SyncPlan, measure
from .spool import Spool, to_cells

MOST_READS = 3
# Each layout has five spools. Together they take at most this share of the memory, and the engine the rest.
SPOOLS_SHARE = 0.2


@dataclass(frozen=True)
class Input:
    """The graph that a program reads, its digest, and the reader that may still hold more of its nodes.

    With `around`, it has only what changes at those nodes can touch.
    """

    graph: ArrayGraph
    digest: bytes
    reader: DatabaseReader
    around: Ints | None


@dataclass(frozen=True)
class Reading:
    """`totals` counts all relationships or nodes of each layout, marked or not.

    `sizes` are those of the names that it reads. `bookmark` is from before the read: while the database has
    that one, the reading is up to date. `allowance` is the bytes that each spool may keep in memory.
    """

    entry: Entry
    layouts: Mapping[Name, Layout]
    input: Input
    totals: Mapping[Name, int]
    sizes: Sizes
    bookmark: frozenset[str]
    allowance: int


class Readings:
    """Takes the readings of one plan."""

    def __init__(self, connection: Connection, plan: SyncPlan, budget: Budget) -> None:
        self._connection = connection
        self._plan = plan
        self._budget = budget
        self._last: Input | None = None
        self.key = DatabaseReader(connection).key(plan.key, budget)
        self.fingerprint = fingerprint(plan.needs, self.key)

    def take(
        self, entry: Entry, with_stored: bool, around: Ints | None = None, known: Input | None = None
    ) -> tuple[Reading, dict[Name, Spool]]:
        """Even one statement can see a state that never existed. So after a commit, read until two agree.

        `known` counts as an earlier read.
        """
        digests, reads = [] if known is None else [(known.digest, 0)], 0
        while True:
            reading, reads = self._take_once(entry, around), reads + 1
            stored = {name: self.stored(reading, name) for name in reading.layouts if with_stored}
            digest = reading.input.digest, sum(checksum for _, checksum in stored.values()) % 2**64
            is_quiet = self._connection.latest_bookmark == reading.bookmark
            if is_quiet or digest in digests or reads == MOST_READS:
                break
            digests.append(digest)
            del reading, stored  # Two need not fit in memory at once.
        if self._last and self._last.digest == reading.input.digest:
            # The graph in hand has its indexes already.
            reading = replace(reading, input=replace(reading.input, graph=self._last.graph))
        self._last = reading.input
        return reading, {name: spool for name, (spool, _) in stored.items()}

    def input(self, layouts: Mapping[Name, Layout], around: Ints | None) -> Input:
        # What an earlier text of the program derived is about to go, so it is no input.
        hidden = {name for layout in layouts.values() for name in layout.names}
        reader = DatabaseReader(self._connection, self._plan.name, hidden, [self.fingerprint])
        needs = self._plan.needs if around is None else self._plan.needs_around
        graph = reader.fetch(Fetch(needs, around), self._budget).graph
        for output in self._plan.outputs.values():
            graph = checked_graph(graph, output.question, output.plan, reader, self._budget)
        digest = hashlib.sha256()
        content = [getattr(graph, field.name) for field in fields(graph)]
        # With this protocol the arrays are hashed where they lie, not copied. Texts are, bit by bit.
        sink = SimpleNamespace(write=digest.update)
        pickle.Pickler(sink, 5, buffer_callback=lambda array: digest.update(array.raw())).dump(content)
        return Input(graph, digest.digest(), reader, around)

    def stored(self, reading: Reading, name: Name, node_ids: Ints | None = None) -> tuple[Spool, int]:
        """All that is stored of one layout, or what the rows of some sources are, and a checksum."""
        output, layout = self._plan.outputs.get(name), reading.layouts[name]
        at = None if node_ids is None else At(node_ids, bool(output and output.derive.undirected))
        pages = (
            read_marked(self._connection, self._plan.name, layout, reading.totals[name], self._budget, at)
            if at is None or len(at.node_ids)
            else ()
        )
        return spooled(pages, layout, output, reading.input.graph, reading.allowance)

    def _take_once(self, entry: Entry, around: Ints | None) -> Reading:
        connection, budget, layouts = self._connection, self._budget, self._plan.layouts(entry)
        allowance = allowance_for(len(layouts), budget)
        is_known = connection.memory.is_current
        bookmark = connection.latest_bookmark if is_known else connection.bookmark(budget, "reading")
        read = self.input(layouts, around)
        sizes = measure(read.reader, self._plan.inputs, budget)
        # Counting the nodes with a property takes a scan, which a sync of a few nodes must do without.
        is_recorded = {name: around is not None and name.kind == "property" for name in layouts}
        totals = {
            name: (entry.owned.get(name) or 0)
            if is_recorded[name]
            else count_stored(connection, layout, budget)
            for name, layout in layouts.items()
        }
        return Reading(entry, layouts, read, totals, sizes, bookmark, allowance)


def allowance_for(layouts: int, budget: Budget) -> int:
    share = int(budget.memory_left() * SPOOLS_SHARE) // (5 * layouts or 1)
    return min(max(share, 1 << 20), TUNING.spool_bytes)


def spooled(
    pages: Iterable[Marked], layout: Layout, output: Output | None, graph: ArrayGraph, allowance: int
) -> tuple[Spool, int]:
    """Stored rows by their keys in this graph, and a checksum.

    Without an `output`, none of them is wanted.
    """
    keys = Keys(graph.node_count, bool(output and output.derive.undirected))
    spool, checksum = Spool(stored_type(len(layout.values)), allowance), 0
    for page in pages:
        sources, targets = graph.positions(page.sources), graph.positions(page.targets)
        is_stray = (sources < 0) | (targets < 0) | (output is None)
        # A stray gets a key of its own beyond those of all pairs, so it matches nothing and goes.
        beyond = 2 * (graph.node_count**2 + len(spool) + np.arange(len(is_stray)))
        key = np.where(is_stray, beyond, keys.of(sources, targets))
        values = {"cells": to_cells(page.values)} if page.values else {}
        spool.add(key=key, length=page.lengths, id=page.ids, surplus=page.surplus, **values)
        bits = values["cells"]["bits"].T if values else ()
        # A sum does not depend on the order of the rows, or on how they are paged.
        checksum += int(hashes(page.ids, page.sources, page.targets, page.lengths, *bits).sum())
    return spool, checksum
