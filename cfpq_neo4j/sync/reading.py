"""Reads a program's input and its stored relationships, as nearly at one moment as Neo4j allows."""

import hashlib
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from types import SimpleNamespace

import numpy as np

from ..adapter.catalogue import Entry
from ..adapter.connection import Connection
from ..adapter.derived import At, Layout, read_marked
from ..adapter.reader import DatabaseReader
from ..adapter.schema import count_types
from ..adapter.writing import fingerprint
from ..arrays import Ints
from ..budget import Budget
from ..graph.graph import ArrayGraph
from ..graph.reader import Fetch
from ..questions.request import checked_graph
from ..tuning import TUNING
from .diff import Keys, hashes, stored_type
from .planning import Sizes, SyncPlan, measure
from .spool import Spool, to_cells

MOST_READS = 3
# Each type has five spools. Together they take at most this share of the memory, and the engine the rest.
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
    """`totals` counts all relationships of each type that the program derives, marked or not.

    `sizes` are those of the names that it reads. `bookmark` is from before the read: while the database has
    that one, the reading is up to date. `allowance` is the bytes that each spool may keep in memory.
    """

    entry: Entry
    layouts: Mapping[str, Layout]
    input: Input
    totals: Mapping[str, int]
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
    ) -> tuple[Reading, dict[str, Spool]]:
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

    def input(self, layouts: Mapping[str, Layout], around: Ints | None) -> Input:
        # What an earlier text of the program derived is about to go, so it is no input.
        reader = DatabaseReader(self._connection, dict.fromkeys(layouts, self._plan.name), [self.fingerprint])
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

    def stored(self, reading: Reading, type_: str, node_ids: Ints | None = None) -> tuple[Spool, int]:
        """The marked relationships of a type, or those that the rows of some sources are, and a checksum."""
        output, layout, graph = self._plan.outputs.get(type_), reading.layouts[type_], reading.input.graph
        keys, total = Keys(graph.node_count, bool(output and output.derive.undirected)), reading.totals[type_]
        spool, checksum = Spool(stored_type(len(layout.values)), reading.allowance), 0
        if node_ids is not None and not len(node_ids):
            return spool, checksum
        at = None if node_ids is None else At(node_ids, keys.undirected)
        for page in read_marked(self._connection, self._plan.name, type_, layout, total, self._budget, at):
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

    def _take_once(self, entry: Entry, around: Ints | None) -> Reading:
        connection, budget, layouts = self._connection, self._budget, self._plan.layouts(entry)
        share = int(budget.memory_left() * SPOOLS_SHARE) // (5 * len(layouts) or 1)
        is_known = connection.memory.is_current
        bookmark = connection.latest_bookmark if is_known else connection.bookmark(budget, "reading")
        read = self.input(layouts, around)
        sizes = measure(read.reader, self._plan.inputs, budget)
        totals = count_types(connection, list(layouts), budget)
        return Reading(
            entry, layouts, read, totals, sizes, bookmark, min(max(share, 1 << 20), TUNING.spool_bytes)
        )
